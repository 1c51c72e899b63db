#' Bayesian regression for counts
#'
#' Fits a Poisson regression, in which the log of the mean count is \eqn{x'\beta} plus any offset.
#' It is the model of `glm(family = poisson)`, and with terms such as `(1 | g)` that of
#' `lme4::glmer()`. The exponential of a coefficient is a rate ratio.
#'
#' @section Exposures:
#' For counts over unequal times, areas or populations, write `offset(log(exposure))` in the
#' formula, or give `offset = log(exposure)`. Predictions are then counts at each row's exposure,
#' so `newdata` needs that column. Set it to 1 there to predict rates.
#'
#' A row with an exposure of zero is dropped from the fit with a message, and is an error if its
#' count is not zero. In `newdata`, it has a predicted count of zero.
#'
#' @section Coming from `glm()`:
#' | With `glm()` | Here |
#' | --- | --- |
#' | `predict(fit)`, the log of the mean | `predict(fit, type = "link")` |
#' | `predict(fit, type = "response")` | `predict(fit)` |
#' | `exp(confint(fit))` | The same, for credible intervals of the rate ratios |
#' | `residuals(fit)`, the deviance residuals | `residuals(fit, "quantile")`, for checks |
#' | `anova()`, `AIC()` | [sun_bayes_factor()], `loo::loo()` |
#' | `family = quasipoisson` | An effect for each row; see below |
#'
#' `logLik()` is the log evidence, not a maximised likelihood. Counts have probabilities where a
#' linear model has densities, so a comparison with [lm_sun()] is refused.
#'
#' Where a level has only zeros, its maximum likelihood estimate is infinite. The posterior is
#' proper, and a warning says that the prior decides that coefficient.
#'
#' @section Overdispersion:
#' A Poisson's variance equals its mean. If the counts vary clearly more, the intervals are too
#' narrow, and the fit gives a warning of class `sunreg_dispersion_warning`. Add `(1 | row)`, where
#' `row` is a column of row numbers, to give each row a lognormal factor of its own.
#'
#' @inheritParams tobit_sun
#' @param formula A formula. The response holds whole numbers, zero or more; a number within 1e-6 of
#'   a whole one is taken as that. Terms such as `(1 | g)` add [random effects][sunfit-groups].
#' @param family The counts' distribution: `"poisson"`, or as in [stats::glm()] `poisson` or
#'   `poisson()`. The link is always the log.
#' @param prior The prior on the coefficients: [prior_normal()], [prior_skew_normal()], a [sun()]
#'   distribution, [prior_horseshoe()], or `NULL` for the [default][prior_normal]. That is centred
#'   on the log of the overall rate, and takes the spread \eqn{s} of the log mean to be 1.
#' @param method `"auto"`, `"hmc"` or `"ep"`; see the methods in [tobit_sun()]. The others need a
#'   posterior that is a SUN, which a Poisson likelihood does not give.
#' @param draws A whole number of draws to keep, over all chains. With `"ep"` they come from the
#'   approximation, and 0 skips them.
#' @param weights A frequency of zero or more for each row, looked up in `data` first. It is not an
#'   exposure.
#' @param weight_type `"frequency"`, which may be left out if the `weights` are whole numbers.
#' @return A [sunfit].
#' @seealso [probit_sun()] for counts of successes out of known numbers of trials.
#' @examples
#' fit <- count_sun(count ~ spray, InsectSprays, family = "poisson")
#' exp(confint(fit))
#' predict(fit, data.frame(spray = c("A", "C")), interval = "prediction")
#'
#' if (requireNamespace("MASS", quietly = TRUE)) {
#'   claims <- count_sun(Claims ~ Age + Group + offset(log(Holders)), MASS::Insurance, "poisson")
#'   # Claims for each 100 policyholders.
#'   predict(claims, data.frame(Age = c("<25", ">35"), Group = "<1l", Holders = 100))
#' }
#' @export
count_sun <- function(formula, data, family, ..., prior = NULL, method = "auto", draws = 4000,
                      subset, weights, offset, na.action, contrasts = NULL, seed = NULL,
                      threads = getOption("sunreg.threads"), control = sun_control(),
                      random = NULL, weight_type = NULL) {
  check_count_dots(...)
  family <- count_family(if (!missing(family)) family)
  formula <- check_formula(formula, env = parent.frame())
  set <- model_frames(list(formula), environment(), parent.frame(), usable = drop_unexposed)
  settings <- fit_settings(method, draws, seed, threads, control)
  fit_scalar(family, set, settings, environment(), match.call())
}

#' The name of a `family` of counts, which may be given in any of the forms that `glm()` takes
#' @noRd
count_family <- function(family) {
  if (is.function(family)) family <- with_input_errors(family(), "Cannot use `family`")
  if (inherits(family, "family")) {
    if (family$family == "poisson" && family$link != "log") {
      stop_input("The link of `count_sun()` is the log, not ", quote_values(family$link), ".")
    }
    family <- family$family
  }
  if (identical(family, "quasipoisson")) {
    stop_input(
      "A quasi-Poisson model has no likelihood, and so no posterior. For overdispersed counts, ",
      "use `family = \"poisson\"` and add `(1 | row)`, with a column of row numbers."
    )
  }
  check_choice(family, "family", "poisson")
}

#' As `check_model_dots()`, whose advice on errors and links does not hold for counts
#' @noRd
check_count_dots <- function(...) {
  of_errors <- c("sigma", "dist", "df", "skew", "link", "scale", "dispformula", "dispersion")
  found <- intersect(...names(), of_errors)
  if (length(found) > 0L) {
    stop_input(
      "`count_sun()` has no `", found[1L], "`. The counts' distribution is `family`, its link is ",
      "the log, and its variance follows from its mean."
    )
  }
  check_model_dots(...)
}
