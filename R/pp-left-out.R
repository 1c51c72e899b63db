# The plots of pp_check() that compare each response with its prediction from the other rows.

#' Is bayesplot's function `name` such a plot, for which the user's `arguments` have no weights?
#' @noRd
leaves_out <- function(name, arguments) {
  own <- c("lw", "psis_object", "pit", "intervals")
  grepl("^ppc_(loo|pit)_", name) && !any(own %in% names(arguments))
}

#' What bayesplot's function `name` needs, with the observations' numbers `rows`
#' @param arguments The user's arguments for that function.
#' @return A list with `pit`, or with `y` and `intervals`.
#' @noRd
left_out_check <- function(fit, response, name, arguments) {
  if (grepl("_pit", name)) {
    return(left_out_ranks(fit, response))
  }
  fit <- with_simulated_parents(with_query_draws(fit))
  count <- min(nrow(fit$draws), 1000L)
  simulate <- function(thinned, ...) left_out_replicates(fit, ..., count)
  check <- replicate_response(thin_draws(fit, count), response, simulate)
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
left_out_ranks <- function(fit, response) {
  data <- model_data(fit)
  # A selection has no quantile residual, so it is ranked among simulations.
  is_selection <- identical(response$name, "selection") && "selection" %in% fit$types
  cdf <- if (is_selection) {
    left_out_cdf(with_simulated_parents(fit), data, simulated_cdf)
  } else {
    left_out_cdf(with_system(fit, "observed"), data)
  }
  cdf <- lapply(cdf, function(side) if (NCOL(side) > 1L) side[, response$name] else c(side))
  rows <- observation_copies(observation_weights(data) * !is.na(cdf$below), 1e5, fit$query_seed)
  # The seed's first numbers may have simulated these very data.
  list(pit = with_seed(fit$query_seed + 104729, uniform_scores(cdf, rows)), rows = rows)
}

#' What `shown_replicates()` gives, but `count` for each row from the posterior that lacks it
#' @noRd
left_out_replicates <- function(fit, data, rows, column, count) {
  places <- (seq_len(count) - 0.5) / count
  table <- leave_each_out(fit, data, function(fit, data) {
    bind_rows(by_chunks(fit, data, function(fit, data) {
      simulated <- split_columns(model_simulate(fit, data), 2L)[[column]]
      weights <- (fit[["draw_weights"]] %||% 1) * !is.na(simulated)
      t(vapply(seq_len(data$n), function(j) {
        order <- order(simulated[, j])
        reached <- cumsum(weights[order, j])
        simulated[order[findInterval(places * reached[length(reached)], reached) + 1L], j]
      }, places))
    }))
  })
  t(table[rows, , drop = FALSE])
}
