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
#' `prior = NULL` gives a weakly informative prior that cannot override the data. It does not depend
#' on the data's units, or on a predictor's origin, reference level or contrasts unless the model
#' does. It is a base prior for each term, which is then widened where the data ask for it.
#'
#' **The base prior.** Let \eqn{m} and \eqn{s} be the mean and standard deviation of the latent
#' response: the threshold and 1 for a binary response, and otherwise those of a censored normal fit
#' with only an intercept. For counts they are the log of the overall rate and 1. Let \eqn{p} count
#' the coefficients, with a factor counted once, and let \eqn{r = 2.5 \min(1, \sqrt{10 / p}) s}.
#'
#' * Where the columns are at their means, the linear predictor is \eqn{N(m, (2.5 s)^2)}.
#' * Slope \eqn{j} is normal with mean 0 and standard deviation \eqn{r / s_j}, where \eqn{s_j} is
#'   the column's standard deviation, or half its range if it has two values.
#' * The \eqn{k} levels of a factor have independent effects with standard deviation
#'   \eqn{r \sqrt{k}}, of which only the differences matter. The same holds for the cells of crossed
#'   factors, and for a slope that differs by level.
#' * A product or power, such as `x:z`, `f:x`, `f:g`, `I(x^2)` or a column of
#'   `poly(x, 3, raw = TRUE)`, is centred on those of its lower terms that the formula has: it is
#'   replaced by its residual from a regression on them. Its \eqn{s_j} is the residual's root mean
#'   square or, if that is larger, the product of its variables' \eqn{s_j}.
#' * An unknown `sigma` is exponential with mean \eqn{s}.
#'
#' `y ~ 0 + f + x` has the prior of `y ~ f + x`, as the dummies of `f` stand in for the intercept.
#' With neither, \eqn{s} and \eqn{s_j} are root mean squares about zero. All of these respect
#' weights and offsets. Results are always for the columns as given.
#'
#' **The widening.** A skewed predictor, a code such as 9999 or a product made by hand can need a
#' coefficient far outside the base prior. So the coefficients are also estimated under a flat
#' prior, from each equation's rows on their own. Along each axis of the information there, the
#' prior's standard deviation becomes \eqn{3 \sqrt{b^2 + e^2}}, for the estimate \eqn{b} and its
#' standard error \eqn{e}, if the base prior would override them:
#'
#' * With ten informative rows for each coefficient, that is where it would move \eqn{b} by over
#'   \eqn{0.1 e}, or hold over a tenth of the precision.
#' * With fewer rows the estimate overfits, and shrinking it predicts better. The prior is widened
#'   only where it would so move an estimate that is clearly not zero, or where \eqn{e} is five
#'   times its standard deviation and there are two rows for each coefficient.
#' * Separated and aliased axes have no estimate, and keep the base prior.
#'
#' The print says when the prior was widened. The [evidence][logLik.sunfit] and draws from the prior
#' are under the prior that was used, which like \eqn{m} and \eqn{s} depends on the response.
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
