#' Bayesian regression for counts
#'
#' A Poisson regression with a log link. Give an exposure as `offset(log(exposure))`.
#'
#' Rows with an exposure of zero are dropped, and must have a count of zero. The fit warns if the
#' counts vary clearly more than a Poisson allows. The posterior is not a SUN, so the methods are
#' `"hmc"` and `"ep"`.
#'
#' @inheritParams probit_sun
#' @param family The counts' distribution: `"poisson"`.
#' @return An object of class `sunfit`.
#' @examples
#' fit <- count_sun(count ~ spray, InsectSprays, family = "poisson")
#' predict(fit, data.frame(spray = c("A", "C")), interval = "credible")
#' @export
count_sun <- function(formula, data, family, ..., prior = NULL, method = "auto", draws = 4000,
                      subset, weights, offset, na.action, contrasts = NULL, seed = NULL,
                      threads = getOption("sunreg.threads"), control = sun_control(),
                      random = NULL, weight_type = NULL) {
  check_model_dots(...)
  family <- check_choice(if (!missing(family)) family, "family", "poisson")
  formula <- check_formula(formula, env = parent.frame())
  set <- model_frames(list(formula), environment(), parent.frame(), usable = drop_unexposed)
  settings <- fit_settings(method, draws, seed, threads, control)
  fit_scalar(family, set, settings, environment(), match.call())
}
