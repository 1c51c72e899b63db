#' Bayesian ordinal probit regression
#'
#' Fits a response of ordered classes, with \eqn{P(y \le k) = \Phi(c_k - x'\beta)} for rising
#' cutpoints \eqn{c_k}. The posterior includes their uncertainty. `dist = "logistic"` gives the
#' ordered logit; see [sunfit-errors].
#'
#' The cutpoints take the place of an intercept, so `0 +` in the formula changes nothing. `coef()`,
#' `vcov()`, `confint()` and `as.matrix()` hold the slopes and then the cutpoints, which are named
#' as in `"low|middle"`. Two classes give the model of [probit_sun()], with the cutpoint as minus
#' its intercept. A class that no row has is dropped, with a message.
#'
#' @section The order of the classes:
#' R sorts a factor's levels as text unless it is told their order. So where three or more levels
#' are in alphabetical order, numerals such as `"1"`, `"10"` and `"2"` are put in order of value,
#' with a message. Words such as `"high"`, `"low"` and `"medium"` are refused, unless the factor is
#' `ordered()`. Codes that surveys keep for "no answer", such as 8, 9 or -1 beside 1 to 5, get a
#' warning and are fitted as classes.
#'
#' @section Priors:
#' By default the slopes have the [default prior][prior_normal] of a probit, and minus the
#' cutpoints' mean has that of its intercept. Their deviations from that mean are those of ordered
#' t variables with 3 degrees of freedom, which share a scale of 2.5.
#'
#' A [prior_normal()] covers the slopes and then the cutpoints. It is restricted to rising cutpoints
#' and renormalised. Its scale must be known, and each cutpoint independent of all else. One that
#' names only some parameters must name all the cutpoints or none.
#'
#' @section Predictions:
#' | `type` | Gives |
#' | --- | --- |
#' | `"response"` | A matrix of each class's probability |
#' | `"cumulative"` | A matrix of the probabilities of each class or a lower one |
#' | `"class"` | The likeliest class, as an ordered factor |
#' | `"link"` | \eqn{x'\beta}, with any offset and random effects |
#'
#' [average_effects()] gives the effects on each class, and `plot(fit, "classes")` stacks the
#' probabilities against each predictor.
#'
#' @inheritParams tobit_sun
#' @param formula A formula, which may have [grouping terms][sunfit-groups]. The response is an
#'   ordered factor, a factor whose levels are in order, or whole numbers. For several responses,
#'   use [mv_sun()] with `family = "ordinal"`. For counts of each class, give a row for each class
#'   with its count as `weights`.
#' @param sigma `NULL` for errors of scale 1. A formula such as `~ z`, or [prior_log_linear()],
#'   makes the log of their scale [depend on predictors][sunfit-errors].
#' @param prior [prior_normal()] for the slopes and cutpoints, [prior_horseshoe()] for the slopes,
#'   [prior_default()], or `NULL` for the default.
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods, and [mnprobit_sun()] for classes without an order or
#'   that are reached in turn.
#' @examples
#' fit <- ordinal_sun(ordered(gear) ~ wt, mtcars)
#' summary(fit)
#' predict(fit, data.frame(wt = c(2, 4)))
#' plot(fit, "classes")
#' @export
ordinal_sun <- function(formula, data, ..., random = NULL, skew = 0, prior = NULL, method = "auto",
                        draws = 4000, subset, weights, weight_type = NULL, offset, na.action,
                        contrasts = NULL, seed = NULL, threads = getOption("sunreg.threads"),
                        control = sun_control(), sigma = NULL, dist = "gaussian", df = NULL) {
  check_model_dots(...)
  call <- match.call()
  if (!missing(formula) && several_responses(formula)) {
    if (inherits(formula, "formula")) {
      code <- as.call(c(quote(list), as.list(formula[[2L]])[-1L]))
      columns <- try_code(code, data_argument(environment()), environment(formula))
      check_not_class_counts(columns, deparse1(formula[[2L]]))
    }
    return(hand_to_mv(call, "ordinal", parent.frame()))
  }
  formula <- check_formula(formula, env = parent.frame())
  set <- model_frames(list(formula), environment(), parent.frame(), if (!missing(sigma)) "sigma")
  if (has_matrix_response(set)) {
    check_not_class_counts(as.list(set$frames[[1L]])[1L], names(set$frames[[1L]])[1L])
    return(hand_to_mv(call, "ordinal", parent.frame()))
  }
  set$frames[[1L]] <- with_intercept(set$frames[[1L]])
  settings <- fit_settings(method, draws, seed, threads, control)
  fit_scalar("ordinal", set, settings, environment(), call)
}
