# Effective draws a second, ours beside peers'.

#' `timed()` for a `fit()` of ours on two threads.
timed_on_two <- function(fit) {
  before <- options(sunreg.threads = 2)
  on.exit(options(before))
  suppressMessages(suppressWarnings(timed(fit), classes = "sunreg_warning"))
}

rate_row <- function(sampler, seconds, draws, chains = 1) {
  bulk <- least_ess(draws, chains)
  data.frame(sampler, seconds, `bulk ESS` = bulk,
             `tail ESS` = least_ess(draws, chains, posterior::ess_tail),
             `bulk ESS a second` = bulk / seconds, check.names = FALSE)
}

#' The rows of one problem, with our ratio to each of `peers`, a named list of functions that give
#' draws. The gap is the greatest distance between two posterior means, in Monte Carlo errors.
#' @param is_same Whether the peers have our prior and our columns.
compare <- function(data, fit, peers, is_same = TRUE) {
  run <- timed_on_two(fit)
  draws <- as.matrix(run$value)
  chains <- posterior::nchains(posterior::as_draws(run$value))
  ours <- rate_row(run$value$method, run$seconds, draws, chains)
  theirs <- stack_rows(names(peers), function(name) {
    run <- suppressWarnings(timed_quietly(peers[[name]]))
    row <- rate_row(name, run$seconds, run$value)
    errors <- apply(draws, 2, sd) * sqrt(1 / row$`bulk ESS` + 1 / ours$`bulk ESS`)
    gap <- if (is_same) max(abs(colMeans(run$value) - colMeans(draws)) / errors) else NA
    stopifnot("the posteriors differ" = !is_same || gap < 5 || row$`bulk ESS` < 50)
    cbind(row, gap, ratio = ours$`bulk ESS a second` / row$`bulk ESS a second`)
  })
  cbind(data, rbind(cbind(ours, gap = NA, ratio = NA), theirs))
}

#' Print the ratios of a `table` to the best peer on each of its data sets.
print_best <- function(table) {
  best <- tapply(table$ratio, table$data, min, na.rm = TRUE)
  cat(sprintf("Against the best peer: geometric mean %.3g, least %.3g.\n\n",
              exp(mean(log(best))), min(best)))
}

#' Call those of the functions in `parts` that the command line names, or all of them.
run_parts <- function(parts) {
  chosen <- commandArgs(TRUE)
  if (length(chosen) > 0) parts <- parts[match.arg(chosen, names(parts), several.ok = TRUE)]
  for (part in parts) part()
}
