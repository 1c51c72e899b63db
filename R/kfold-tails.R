# The predictive density of an observation far in a tail. Its likelihood is then largest at values
# of the parameters that the posterior's draws or nodes do not reach, and their average is too low.
# But p(y | rest) = p(y, rest) / p(rest), and each of those is found where its own mass lies.

#' Is a ratio of a fit's evidences a predictive density? Not if each is maximised.
#' @noRd
has_evidence_ratios <- function(fit) !identical(fit$settings$hyper, "optimize")

#' The draws that a fit needs to predict, when it is run again by `method`
#' @noRd
refit_draws <- function(fit, method = fit$method) {
  if (method %in% c("ep", "mf")) 0 else fit$settings$draws
}

#' The result of `rs_fit()` for a `share` of the copies of each of the data's units
#' @noRd
part_evidence <- function(fit, share, method = fit$method) {
  fit$model <- thinned_model(fit, share)
  refit(fit, method = method, draws = refit_draws(fit, method))
}

#' The log of the ratio of two results' evidences, or `NA` if either is missing or rough
#' @noRd
evidence_ratio <- function(with, without) {
  ratio <- with[["log_evidence"]] - without[["log_evidence"]]
  errors <- c(with[["log_evidence_se"]], without[["log_evidence_se"]])
  if (isTRUE(is.finite(ratio)) && sum(errors^2, na.rm = TRUE) < 0.25) ratio else NA_real_
}

#' The observations of `data` whose predictive `density` rests on too few of a fit's draws or nodes
#' @noRd
tail_rows <- function(fit, data, density) {
  if (fit$posterior$kind != "draws" && is.null(spec_units(fit$spec, data)[["observation"]])) {
    return(beyond_nodes(fit, data, density))
  }
  fit <- with_query_draws(fit)
  lowest <- sort(utils::head(order(density), 500L))
  sizes <- bind_rows(by_chunks(fit, some_rows(fit, data, lowest), function(fit, data) {
    log_lik <- chunk_log_lik(fit, data)
    nrow(log_lik) * exp(2 * log_draw_average(fit, log_lik) - log_draw_average(fit, 2 * log_lik))
  }))
  sizes[is.na(sizes)] <- 0
  # The log of an average over n effective draws has a standard error of about 1 / sqrt(n).
  enough <- min(50, nrow(fit$draws) / 20)
  lowest[sizes < enough / 10 | (sizes < enough & rank(sizes) <= 5L)]
}

#' The same for nodes, which average over the coefficients exactly: those whose `density` is far
#' above what the heaviest node gives
#' @noRd
beyond_nodes <- function(fit, data, density) {
  heaviest <- which.max(fit$posterior$weights)
  if (length(fit$posterior$weights) < 2L) {
    return(integer())
  }
  parts <- c("theta", "first", "second")
  fit$posterior[parts] <- lapply(fit$posterior[parts], function(x) x[, heaviest, drop = FALSE])
  fit$posterior$weights <- 1
  which(density - predictive_density(fit, data) > 1.5)
}
