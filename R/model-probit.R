#' Bayesian probit regression
#'
#' Fits a binary response that is a success when the latent \eqn{z = x'\beta + \epsilon} exceeds
#' `threshold`, with errors of scale 1. `dist = "logistic"` gives the logit; see [sunfit-errors].
#'
#' With several trials to a row, prediction intervals and simulations for `newdata` take the trials
#' from the columns that gave them in the fit: `n` for `cbind(s, n - s)`, or both `s` and `f` for
#' `cbind(s, f)`. Those columns may be left out if all fitted rows had the same number of trials.
#'
#' @inheritParams tobit_sun
#' @param formula A formula. The response is logical, two numbers or two levels (the second is
#'   success), text with two values (sorted without regard to case or locale), or
#'   `cbind(successes, failures)`, whose log evidence includes the binomial coefficients. As in
#'   [stats::glm()], it may also be a share of successes, with the number of trials as `weights`.
#' @param threshold One number, or one per row, looked up in `data` first.
#' @param sigma `NULL` for errors of scale 1. A formula such as `~ z`, or [prior_log_linear()],
#'   makes the log of their scale [depend on predictors][sunfit-errors].
#' @param weights A number for each row, looked up in `data` first: its frequency, or with
#'   shares its number of trials.
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods, [mvprobit_sun()] for several binary responses.
#' @examples
#' fit <- probit_sun(case ~ spontaneous + induced, infert)
#' summary(fit)
#' predict(fit, data.frame(spontaneous = 0:2, induced = 0), interval = "credible")
#' @export
probit_sun <- function(formula, data, threshold = 0, skew = 0, ..., prior = NULL, method = "auto",
                       draws = 4000, subset, weights, weight_type = NULL, offset, na.action,
                       contrasts = NULL, seed = NULL, threads = getOption("sunreg.threads"),
                       control = sun_control(), random = NULL, sigma = NULL, dist = "gaussian",
                       df = NULL) {
  check_model_dots(...)
  if (!missing(formula) && is.list(formula) && several_responses(formula)) {
    stop_input("`formula` is a list. For several binary responses, use `mvprobit_sun()`.")
  }
  formula <- check_formula(formula, env = parent.frame())
  by_row <- c("threshold", if (!missing(sigma)) "sigma")
  set <- count_shares(model_frames(list(formula), environment(), parent.frame(), by_row))
  settings <- fit_settings(method, draws, seed, threads, control)
  fit_scalar("probit", set, settings, environment(), match.call())
}
