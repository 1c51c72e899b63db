# A new response's quantiles and distribution function, from simulated responses.

#' What `model_quantiles()` gives, from simulated responses
#' @noRd
simulated_quantiles <- function(fit, query, data, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  row_summaries(fit, query, data, model_simulate, probs, type = 1L)$quantiles
}

#' What `model_cdf()` gives, from simulated responses
#' @noRd
simulated_cdf <- function(fit, query, data) {
  parts <- by_chunks(fit, query, data, function(fit, query, data) {
    simulated <- model_simulate(fit, query, data)
    gap <- simulated - rep(spec_response(fit$spec, data), each = nrow(simulated))
    # The recorded response ranks among the simulated ones as one more draw.
    one_draw <- 1 / nrow(gap)
    share <- function(holds) {
      holds[is.na(holds)] <- FALSE
      bind_columns(lapply(split_columns(holds, 2L), draw_average, query = query), is.matrix(holds))
    }
    total <- share(!is.na(gap)) + one_draw
    total[total == one_draw] <- NA
    list(share(gap < 0) / total, (share(gap <= 0) + one_draw) / total)
  })
  list(below = bind_rows(lapply(parts, `[[`, 1L)), at_most = bind_rows(lapply(parts, `[[`, 2L)))
}
