#' R-squared and errors of prediction with the package performance
#'
#' `performance::r2()` and `r2_bayes()` summarise the draws of [bayes_R2()][sunfit-r2]. With random
#' effects there are two values: the conditional one uses the levels' effects, and the marginal one
#' sets them to zero. For several responses, `r2()` gives each its own.
#'
#' `performance::mae()` and `r2_efron()` use the response residuals of one response, on the scale on
#' which it was fitted. As in `performance::rmse()`, each row counts once.
#'
#' @param model A [sunfit].
#' @param ci A number between 0 and 1: the probability of the highest-density interval.
#' @param robust `TRUE` for the posterior median, and `FALSE` for the mean.
#' @param ... `ndraws` or `draw_ids`, as in [bayes_R2()][sunfit-r2]. Any other argument that would
#'   change the result is an error.
#' @return `r2()`: what `performance::r2_bayes()` documents. `r2_posterior()`: a list of draws.
#'   The others give a number.
#' @examples
#' if (requireNamespace("performance", quietly = TRUE)) performance::r2(lm_sun(dist ~ speed, cars))
#' @name sunfit-performance
NULL

#' @rdname sunfit-performance
#' @exportS3Method performance::r2
r2.sunfit <- function(model, ci = 0.95, robust = TRUE, ...) {
  fit <- check_fit(model, "model")
  # By the attribute `is_mv`, performance knows to expect a list for each response.
  several <- structure(list(fit = fit), class = "sun_several_r2", is_mv = "1")
  performance::r2_bayes(
    if (length(outcome_responses(fit)) > 1L) several else fit, check_flag(robust, "robust"),
    check_fraction(ci %||% 0.95, "ci"), ...
  )
}

#' @rdname sunfit-performance
#' @exportS3Method performance::r2_posterior
r2_posterior.sunfit <- function(model, ...) {
  draws <- r2_draws(model, ...)
  if (is.matrix(draws$R2_Bayes)) {
    stop_input("For several responses, use `performance::r2()` or `rstantools::bayes_R2()`.")
  }
  draws
}

#' @exportS3Method performance::r2_posterior
r2_posterior.sun_several_r2 <- function(model, ...) { # nolint: object_name_linter.
  draws <- r2_draws(model$fit, ...)
  lapply(stats::setNames(nm = colnames(draws$R2_Bayes)), function(name) {
    lapply(draws, function(values) values[, name])
  })
}

#' A list of the draws of R-squared, and with random effects of its marginal form
#' @noRd
r2_draws <- function(fit, ...) {
  check_dots_idle(..., .idle = c("ndraws", "draw_ids"))
  draws <- list(R2_Bayes = bayes_R2.sunfit(fit, ...))
  if (is_grouped(fit)) draws$R2_Bayes_marginal <- bayes_R2.sunfit(fit, ..., re.form = NA)
  draws
}

# The defaults of these would compare predictions of `log(y)` with `y`, or shares with counts.

#' @rdname sunfit-performance
#' @exportS3Method performance::performance_mae
performance_mae.sunfit <- function(model, ...) {
  check_dots_idle(...)
  mean(abs(single_residuals(model)), na.rm = TRUE)
}

#' @rdname sunfit-performance
#' @exportS3Method performance::r2_efron
r2_efron.sunfit <- function(model) {
  residuals <- single_residuals(model)
  recorded <- stats::fitted(model) + residuals
  deviations <- recorded - mean(recorded, na.rm = TRUE)
  1 - sum(residuals^2, na.rm = TRUE) / sum(deviations^2, na.rm = TRUE)
}

single_residuals <- function(fit) {
  residuals <- stats::residuals(fit, type = "response")
  if (NCOL(residuals) > 1L) {
    stop_input("This needs one response that is a number or binary. See `residuals()` for others.")
  }
  residuals
}
