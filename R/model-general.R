#' Fit any likelihood that is conjugate to the SUN
#'
#' The lowest-level way to fit: matrices in, no formula, and known covariances.
#'
#' In [predict()][predict.sunfit], `newdata` is a matrix with one column per coefficient, which
#' gives \eqn{x'\beta}, or another likelihood. For a likelihood, `type = "response"` is the mean of
#' each row of `y1`, then the marginal probability of each row of the distribution function.
#'
#' @inheritParams tobit_sun
#' @param likelihood A result of [sun_likelihood()].
#' @param prior The prior on the coefficients: [prior_normal()], [prior_skew_normal()] or a [sun()]
#'   distribution. There is no default.
#' @return A [sunfit]. Unnamed coefficients are called `beta[1]`, `beta[2]` and so on.
#' @examples
#' X <- model.matrix(~ spontaneous + induced, infert)
#' probit <- sun_likelihood(y0 = 0, X0 = (2 * infert$case - 1) * X, Sigma0 = 1)
#' fit <- sun_fit(probit, prior_normal(sd = 5), method = "ep", draws = 0)
#' coef(fit)
#' logLik(fit)
#' @export
sun_fit <- function(likelihood, prior, ..., method = "auto", draws = 4000, seed = NULL,
                    threads = getOption("sunreg.threads"), control = sun_control()) {
  if (...length() > 0L) check_dots_empty(...)
  given <- check_likelihood(if (!missing(likelihood)) likelihood)
  likelihood <- unclass(given)
  if (missing(prior) || is.null(prior)) {
    stop_input("`sun_fit()` has no default `prior`. Give one such as `prior_normal(sd = 5)`.")
  }
  settings <- fit_settings(method, draws, seed, threads, control)
  names <- coefficient_names(likelihood$names, likelihood$p)
  resolved <- resolve_prior(prior, names)
  spec <- add_prior(general_spec(given), resolved)
  spec$sun_prior <- NULL
  counts <- likelihood_counts(likelihood$units)
  about <- list(
    call = named_call(match.call(), "sun_fit"), title = "Bayesian regression on a SUN likelihood",
    spec = spec, nobs = sum(counts), counts = counts, types = c("response", "link"),
    priors = list(coefficients = resolved$source)
  )
  model <- backend_model(about)
  fit_model(model, settings, names, "sunfit_general", about, FALSE, resolved$sun_prior)
}
