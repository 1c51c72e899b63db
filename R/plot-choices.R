# The curves of a choice's probabilities, which are slow to compute at every point under every draw.
#
# Under each draw their logs are smooth in a predictor, so they are interpolated from Chebyshev's
# points. Some draws are computed at all the points, to measure the error.

#' Is it quicker to interpolate the curves of a prediction of `type` at this many `points`?
#' @noRd
has_slow_curves <- function(fit, query, type, points) {
  draws <- asked_count(query)
  all(
    is_single(fit$spec), family_of(fit$spec$responses[[1L]])$has_utilities, type == "response",
    is_regression(fit), draws >= 500L
  ) && prediction_seconds(fit, query) * points * draws > 0.5
}

#' The means and credible limits of the classes' probabilities, as points x classes x 3
#'
#' Points where the error is over 0.005 posterior sds are computed under every draw.
#' @param rows_at A function from values of the predictor to `newdata`.
#' @noRd
interpolated_bands <- function(fit, query, rows_at, grid, probs) {
  query <- with_joint_draws(with_draws(fit, query))
  chances <- function(query, values) {
    collect_draws(fit, query, query_data(fit, query, rows_at(values)), each_prediction("response"))
  }
  # The ends are slowest, so the order shares their neighbours among threads.
  angles <- pi * (c(rbind(1:4, 8:5)) - 0.5) / 8
  nodes <- mean(range(grid)) + cos(angles) * diff(range(grid)) / 2
  basis <- function(angles) cos(outer(seq_along(nodes) - 1, angles))
  weights <- solve(basis(angles), basis(acos(seq(-1, 1, length.out = length(grid)))))
  logs <- split_columns(log(chances(query, nodes)), 2L)
  if (ncol(logs[[1L]]) != length(nodes)) {
    return(predict_rows(fit, query, rows_at(grid), "response", "credible", probs))
  }
  masses <- lapply(logs, function(logs) exp(logs %*% weights))
  total <- Reduce(`+`, masses)
  checked <- round(seq(1, asked_count(query), length.out = 40L))
  truth <- split_columns(chances(select_draws(fit, query, checked), grid), 2L)
  bands <- array(0, c(length(grid), length(masses), 3L), list(NULL, names(masses), NULL))
  is_close <- TRUE
  for (k in seq_along(masses)) {
    values <- masses[[k]] / total
    found <- draw_summaries(values, probs, threads = query$threads)
    bands[, k, ] <- c(found$mean, found$quantiles)
    is_close <- is_close & sqrt(colMeans((values[checked, ] - truth[[k]])^2)) <= 0.005 * found$sd
  }
  rough <- which(!is_close %in% TRUE)
  if (length(rough) > 0L) {
    found <- draw_summaries(chances(query, grid[rough]), probs, threads = query$threads)
    bands[rough, , ] <- c(found$mean, found$quantiles)
  }
  bands
}
