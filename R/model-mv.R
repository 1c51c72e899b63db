#' Bayesian regression with several responses
#'
#' `mv_sun()` fits any mix of Gaussian, binary, censored, ordered and multinomial responses whose
#' latent errors are correlated. `mvprobit_sun()` is the case where all are binary.
#'
#' Each response has its own coefficients, named `"y1:x"`, response by response. A multinomial
#' response has a set for each class but the first, named `"y1:class:x"`. A missing response is
#' integrated out, so its row still informs the others. So is a response in a row that lacks one of
#' its predictors or groups. Another response of that row is left out too if it would be biased on
#' its own: if it has the first as a predictor, or if whether it is recorded depends clearly on the
#' first. A row is dropped only if it informs no equation. `na.fail` refuses a missing predictor of
#' any recorded response.
#'
#' An ordered response is read as in [ordinal_sun()]. Its cutpoints follow all the coefficients,
#' named `"y1:low|middle"`, and the correlation of two such responses is the polychoric one. Any
#' formula may have [grouping terms][sunfit-groups].
#'
#' @section Identification:
#' The data cannot tell the scale of a binary or multinomial response, so an estimated `Sigma` is
#' constrained:
#'
#' * A binary or ordered response's error variance is 1.
#' * A multinomial response with \eqn{L} classes has \eqn{L - 1} errors, the differences of its
#'   utilities from the first class's. The trace of their covariance is \eqn{2 (L - 1)}.
#'
#' The other scales and all correlations are estimated, and are named `sigma[y1]` and `rho[y1,y2]`,
#' or just `sigma` or `rho` if there is one. A correlation that is poorly identified, or near -1 or
#' 1, gets a warning. Intervals, predictions and [logLik()][logLik.sunfit] include their
#' uncertainty. The covariance can be estimated for [up to 30 responses][sunreg-limits].
#'
#' `"hmc"` samples them, and is meant for up to 30 responses. With three or more of them, `"iid"`
#' and the approximations rest on weighted nodes, and warn if those are worth under 100 draws. A
#' multinomial response has the limits on classes of [mnprobit_sun()].
#'
#' @section Predictions:
#' [predict()][predict.sunfit] gives a column for each response, or each class, on its own.
#' `"censored"` and `"uncensored"` cover the tobit responses, and `"class"` is a data frame of the
#' binary, ordered and multinomial ones. [simulate()][simulate.sunfit] draws the responses jointly.
#' A response may be a predictor in another's formula; see [sunfit-systems].
#'
#' @inheritParams tobit_sun
#' @param formula `cbind(y1, y2) ~ x`, a formula with a matrix response, or a list of formulas.
#'   Each argument of `cbind()` keeps its type, so factors may stand beside numbers.
#' @param family `"gaussian"`, `"probit"`, `"tobit"`, `"ordinal"` or `"multinomial"`: one for all
#'   responses, or one for each, in order or by name.
#' @param left,right The limits of the tobit responses, looked up in `data` first: one number, one
#'   per row, one per response, or a matrix of rows by responses.
#' @param Sigma The errors' covariance. A matrix if it is known, with a row for each response and
#'   for each class of a multinomial one. Otherwise [prior_lkj()], or `NULL` for `prior_lkj()`'s
#'   defaults. For a multinomial response on its own, `NULL` is the identity.
#' @param skew The known shapes of skew-normal errors, as `alpha` in `sn::dmsn()`: one number, or
#'   one for each error. An estimated multinomial's errors are the differences from its first class.
#' @param offset A number for each row, added to every linear predictor. For one response alone,
#'   put `offset()` in its formula.
#' @return A [sunfit].
#' @seealso [tobit_sun()] for the methods, [error_cov()].
#' @examples
#' motors <- transform(mtcars, hp = pmin(hp, 200))
#' fit <- mv_sun(cbind(mpg, hp, vs) ~ wt, motors, c("gaussian", "tobit", "probit"),
#'               right = 200, method = "ep")
#' summary(fit)
#' predict(fit, data.frame(wt = c(2, 4)))
#'
#' titanic <- as.data.frame(Titanic)
#' mvprobit_sun(cbind(Survived, Sex) ~ Class, titanic, weights = Freq, method = "ep")
#' @export
mv_sun <- function(formula, data, family, left = 0, right = Inf, Sigma = NULL, skew = 0, ...,
                   prior = NULL, method = "auto", draws = 4000, subset, weights, weight_type = NULL,
                   offset, na.action, contrasts = NULL, seed = NULL,
                   threads = getOption("sunreg.threads"), control = sun_control(), random = NULL) {
  check_model_dots(...)
  settings <- fit_settings(method, draws, seed, threads, control)
  parsed <- joint_formulas(formula, parent.frame())
  parts <- joint_frames(
    parsed, if (!missing(family)) family, environment(), parent.frame(), c("left", "right")
  )
  fit_several(parts, settings, environment(), match.call(), "mv_sun")
}

#' @rdname mv_sun
#' @export
mvprobit_sun <- function(formula, data, Sigma = NULL, skew = 0, ..., prior = NULL, method = "auto",
                         draws = 4000, subset, weights, weight_type = NULL, offset, na.action,
                         contrasts = NULL, seed = NULL, threads = getOption("sunreg.threads"),
                         control = sun_control(), random = NULL) {
  check_model_dots(...)
  settings <- fit_settings(method, draws, seed, threads, control)
  parsed <- joint_formulas(formula, parent.frame())
  parts <- joint_frames(parsed, "probit", environment(), parent.frame(), character())
  fit_several(parts, settings, environment(), match.call(), "mvprobit_sun")
}

#' Build and fit the regression of a result of `joint_frames()`
#' @param args The model function's `environment()`.
#' @noRd
fit_several <- function(parts, settings, args, call, name) {
  designs <- joint_designs(parts, args$contrasts)
  spec <- new_spec(parts, c("sunfit_mv", "sunfit_joint"), settings, designs)
  title <- paste0("Bayesian multivariate regression (", describe_families(spec$responses), ")")
  spec <- add_groups(add_errors(spec, args$Sigma, args$skew), args$random, args$contrasts)
  fit_regression(spec, args$prior, call, name, title)
}
