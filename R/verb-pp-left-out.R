# The plots of pp_check() that compare each response with its prediction from the other rows.

#' Is bayesplot's function `name` such a plot, for which the user's `arguments` have no weights?
#' @noRd
leaves_out <- function(name, arguments) {
  supplied <- c("lw", "psis_object", "pit", "intervals")
  grepl("^ppc_(loo|pit)_", name) && !any(supplied %in% names(arguments))
}

#' What bayesplot's function `name` needs, with the observations' numbers `rows`
#' @param arguments The user's arguments for that function.
#' @return A list with `pit`, or with `y` and `intervals`.
#' @noRd
left_out_check <- function(fit, query, response, name, arguments) {
  if (grepl("_pit", name)) {
    return(left_out_ranks(fit, query, response))
  }
  query <- with_simulated_parents(fit, with_draws(fit, query))
  # The replicates are as many as the thinned draws, but are picked among all the draws.
  simulate <- function(fit, thinned, ...) left_out_replicates(fit, query, ..., asked_count(thinned))
  check <- replicate_response(fit, limit_draws(fit, query, 1000L), response, simulate)
  inner <- check_fraction(arguments[["prob"]] %||% 0.5, "prob")
  outer <- check_fraction(arguments[["prob_outer"]] %||% 0.9, "prob_outer")
  probs <- sort(c(0.5, interval_probs(inner), interval_probs(outer)))
  # Given `intervals`, bayesplot leaves `subset` to its caller.
  kept <- seq_along(check$y)[arguments[["subset"]] %||% TRUE]
  if (anyNA(kept)) stop_input("`subset` goes beyond the last observation.")
  intervals <- draw_quantiles(check$yrep[, kept, drop = FALSE], probs)
  list(y = check$y[kept], intervals = intervals, rows = check$rows[kept])
}

#' Each copy's randomised probability integral transform, as `pit`, and its observation's `rows`
#' @noRd
left_out_ranks <- function(fit, query, response) {
  data <- model_data(fit)
  # A selection has no quantile residual, so it is ranked among simulations.
  is_selection <- identical(response$name, "selection") && "selection" %in% fit$types
  cdf <- if (is_selection) {
    left_out_cdf(fit, with_simulated_parents(fit, query), data, simulated_cdf)
  } else {
    left_out_cdf(fit, with_system(fit, query, "observed"), data)
  }
  cdf <- lapply(cdf, function(side) if (NCOL(side) > 1L) side[, response$name] else c(side))
  rows <- observation_copies(observation_weights(data) * !is.na(cdf$below), 1e5, query$seed)
  # The seed's first numbers may have simulated these very data.
  list(pit = with_seed(query$seed + 104729, uniform_scores(cdf, rows)), rows = rows)
}

#' What `shown_replicates()` gives, but `count` for each row from the posterior that lacks it
#' @noRd
left_out_replicates <- function(fit, query, data, rows, column, count) {
  places <- (seq_len(count) - 0.5) / count
  table <- leave_each_out(fit, query, data, function(fit, query, data) {
    bind_rows(by_chunks(fit, query, data, function(fit, query, data) {
      simulated <- split_columns(model_simulate(fit, query, data), 2L)[[column]]
      weights <- (query$weights %||% 1) * !is.na(simulated)
      t(vapply(seq_len(data$n), function(j) {
        order <- order(simulated[, j])
        reached <- cumsum(weights[order, j])
        simulated[order[findInterval(places * reached[length(reached)], reached) + 1L], j]
      }, places))
    }))
  })
  t(table[rows, , drop = FALSE])
}
