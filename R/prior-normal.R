#' Normal prior on the coefficients
#'
#' The prior is in the data's own units, and covers every coefficient, the intercept too, unless it
#' names only some.
#'
#' @section A prior for some coefficients:
#' In `prior_normal(mean = c(x = 1), sd = c(x = 0.5))`, the coefficients that are not named keep the
#' default prior. A single unnamed `mean` or `sd` is for all the named ones, and a coefficient that
#' only `sd` or `cov` names has the mean 0. If the intercept is named, or a lower term of a product,
#' the default no longer centres other columns on it. This needs a model with a formula.
#'
#' @section The default prior:
#' `prior = NULL` gives a weakly informative prior that does not depend on the data's units, or on
#' a predictor's origin unless the model does. Let
#' \eqn{m} and \eqn{s} be the mean and standard deviation of the latent response: the threshold and
#' 1 for a binary response, and otherwise those of a censored normal fit with only an intercept.
#' With \eqn{p} coefficients:
#'
#' * The predictors are centred, and the intercept of the centred model is \eqn{N(m, (2.5 s)^2)}.
#' * Slope \eqn{j} is normal with mean 0 and standard deviation
#'   \eqn{2.5 \min(1, \sqrt{10 / p}) s / s_j}, where \eqn{s_j} is the column's standard deviation,
#'   or half its range if it has two values.
#' * A product or power of a numeric predictor, such as `x:z`, `f:x`, `I(x^2)` or a column of
#'   `poly(x, 3, raw = TRUE)`, is centred on those of its lower terms that the formula has: it is
#'   replaced by its residual from a regression on them. Its \eqn{s_j} is the residual's root mean
#'   square or, if that is larger, the product of its variables' \eqn{s_j}, with 1/2 for a factor.
#' * An unknown `sigma` is exponential with mean \eqn{s}.
#'
#' Without an intercept \eqn{s} and \eqn{s_j} are root mean squares about zero, as \eqn{s_j} is for
#' a constant column, and only products are centred. In a formula with products, such as
#' `y ~ 0 + f + f:x`, a factor's dummies then stand in for the intercept. All of these respect
#' weights and offsets. Results are always for the columns as given.
#'
#' A product that was computed before the formula cannot be recognised, and may then get too narrow
#' a prior. So a fit warns if the default prior moves an estimate by more than one standard error,
#' where the data alone put it at least three from zero and beyond what the prior expects. The
#' states of [dynamic_sun()] are not checked.
#'
#' @param mean A numeric vector: one value for all coefficients, one for each in order, or values
#'   by name.
#' @param sd Positive standard deviations, given as `mean` is. A [scale prior][prior_exponential]
#'   makes it one unknown scale that all coefficients share, reported as `prior_sd`.
#' @param cov A covariance matrix, in place of `sd`. Its row names, if any, are matched to the
#'   coefficients.
#' @return An object of class `sun_prior`, for a model function's `prior`.
#' @seealso [prior_default()], [prior_horseshoe()], and `prior = TRUE` in
#'   [simulate()][simulate.sunfit] and [pp_check()][sunfit-pp-check].
#' @examples
#' lm_sun(dist ~ speed, cars, prior = prior_normal(mean = c(speed = 3), sd = c(speed = 0.5)))
#' lm_sun(dist ~ speed, cars, prior = prior_normal(sd = c("(Intercept)" = 50, speed = 5)))
#' prior_normal(sd = prior_half_t(3, 1))
#' @export
prior_normal <- function(mean = 0, sd = NULL, cov = NULL) {
  if (is.null(sd) == is.null(cov)) {
    stop_input("Give `prior_normal()` exactly one of `sd` and `cov`.")
  }
  prior <- list(mean = if (missing(mean)) mean else check_numbers(mean, "mean"))
  if (is.null(sd)) {
    prior$cov <- check_covariance(cov, "cov")
  } else {
    prior$sd <- if (is_scale_prior(sd)) sd else check_positives(sd, "sd")
  }
  class(prior) <- c("sun_prior_normal", "sun_prior")
  prior
}

#' @export
format.sun_prior_normal <- function(x, ...) {
  spread <- if (is.null(x$sd)) {
    paste("cov =", describe(x$cov))
  } else if (is_scale_prior(x$sd)) {
    paste("sd ~", format(x$sd))
  } else {
    paste("sd =", format_numbers(x$sd))
  }
  paste0("normal(mean = ", format_numbers(x$mean), ", ", spread, ")")
}

#' @export
print.sun_prior <- function(x, ...) {
  cat("Prior: ", format(x), "\n", sep = "")
  invisible(x)
}

#' @export
resolve_prior.sun_prior_normal <- function(prior, names) {
  given <- unclass(prior)
  resolved <- list(kind = "regression", mean = match_coefficients(given$mean, names, "mean"))
  if (is.null(given$sd)) {
    resolved$cov <- match_covariance(given$cov, names)
  } else if (is.list(given$sd)) {
    resolved$sd <- rep(1, length(names))
    resolved$scale <- unclass(given$sd)
  } else {
    resolved$sd <- match_coefficients(given$sd, names, "sd")
  }
  list(prior = resolved, source = prior)
}
