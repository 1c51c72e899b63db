#' Prior for a scale that depends on predictors
#'
#' Give this as `sigma` to make \eqn{\log \sigma} linear in some terms, with independent normal
#' priors on their coefficients. A formula alone gives the default prior. See [sunfit-errors] for
#' the model.
#'
#' @section The default prior:
#' It is the default of [prior_normal()] for the log scale, so it depends on no unit, origin or
#' reference level, and is widened where it would override the data. With \eqn{s} and \eqn{s_j} as
#' there, and \eqn{q} terms:
#'
#' * The log scale is \eqn{N(\log s, 2^2)} where the columns are at their means.
#' * Slope \eqn{j} is normal with mean 0 and standard deviation \eqn{\min(1, \sqrt{10 / q}) / s_j}.
#'   The difference between two levels of a factor has twice that first factor as its standard
#'   deviation, however many levels there are.
#'
#' A level whose rows are all censored, or are fitted perfectly, has no estimate of its scale, and
#' the prior is not widened for it.
#'
#' A binary or ordered response has no intercept here: see [sunfit-errors]. Its other coefficients
#' are in units of the reference level's scale, so with few rows its results do depend on which
#' level that is.
#'
#' @param formula A one-sided formula. The prior of its [grouping terms][sunfit-groups] is the model
#'   function's `random`.
#' @param mean,sd Numeric vectors, for the columns as given: one value for all coefficients, one for
#'   each in order, or values by name, such as `c(z = 1)`. Coefficients that are not named keep the
#'   default prior.
#' @return An object of class `sun_prior`, for a model function's `sigma`.
#' @examples
#' lm_sun(dist ~ speed, cars, sigma = prior_log_linear(~speed, sd = c(speed = 0.1)))
#' @export
prior_log_linear <- function(formula, mean = 0, sd) {
  prior <- list(
    formula = check_scale_formula(if (!missing(formula)) formula, "formula"),
    mean = check_numbers(mean, "mean"), sd = check_positives(if (!missing(sd)) sd, "sd")
  )
  structure(prior, class = c("sun_prior_log_linear", "sun_prior"))
}

#' @export
format.sun_prior_log_linear <- function(x, ...) {
  paste0("log-linear in ", deparse1(x$formula[[2L]]), ", ", format(prior_normal(x$mean, x$sd)))
}
