#' Fitted models
#'
#' Every model function returns a `sunfit`: a plain list that can be saved, and sent to other R
#' processes. These functions read it.
#'
#' A fit holds the rows that were fitted and the variables that its model uses, and not the rest of
#' the data. Later versions of the package can read it.
#'
#' @section Elements:
#' * `method`: the method that ran, and `algorithm`, its variant.
#' * `exact`: `TRUE` only for independent draws that no approximation has weighted.
#' * `diagnostics`: those entries of the table below that apply.
#' * `seed`, `call` and `format_version`.
#'
#' | In `diagnostics` | Meaning |
#' | --- | --- |
#' | `converged` | `FALSE` if the fit warned that it did not converge |
#' | `rhat`, `ess`, `ess_tail` | R-hat, and bulk and tail effective sample sizes, by parameter |
#' | `faults` | Why `"hmc"` did not converge: `"rhat"`, `"ess"`, `"ess_tail"` and others, as below |
#' | `worst_effect` | The `name`, `rhat` and `ess` of the level's effect that mixed worst |
#' | `paths`, `divergent` | The paths of `"hmc"` after warm-up, and how many of them diverged |
#' | `modes` | How many separate [modes][sunfit-errors] the chains moved between, if several |
#' | `acceptance` | The share of proposals that `"iid"` or `"hmc"` accepted |
#' | `chains`, `warmup` | The number of chains, and the iterations that each discarded |
#' | `steps`, `thinning` | For `"hmc"`: the steps in a path, and the paths to a draw |
#' | `iterations`, `bounds` | An approximation's iterations, and a variational bound after each |
#' | `predicted_seconds` | The predicted time of `"iid"` or `"hmc"`, even if it was declined |
#' | `declined` | Why `"auto"` took `"ep"`: `"time"`, or the sampler's error message |
#' | `check` | That fit's greatest `error` in sds, with the check's `pareto_k`, `ess` and `draws` |
#' | `expansion` | An expansion's `error` in sds, the rows or levels `kept`, and its `knots` |
#' | `separated` | The coefficients that only the prior keeps finite |
#'
#' With its default chains, `"hmc"` reports nested R-hat, which suits many short chains. Independent
#' draws have an R-hat of 1. Where they rest on importance-weighted nodes for the scales and
#' correlations, no effective sample size exceeds the nodes'. It says nothing of an approximation's
#' own error: see [check_approximation()].
#'
#' Every effect of every level is checked too, whether or not its draws are kept. The worst of many
#' looks poor by chance, so the fault `"effects"` means that it mixed worse than chance explains.
#' `"divergent"` means that over 20% of the paths diverged, or over 1% beside another fault.
#' `"modes"` means that some modes could not be weighed, and `"stuck"` that nothing moved.
#'
#' A fit made with `draws = 0` takes 4,000 draws from its stored approximation, with its seed,
#' whenever something needs them. Only `"pfm"` must find its approximation again to do so.
#'
#' @param object,x,fit,formula A `sunfit`.
#' @param parm Names or numbers of parameters, among the columns of `as.matrix()`. The default is
#'   the coefficients.
#' @param level A number between 0 and 1: the intervals' probability.
#' @param ... An argument that would change the result is an error. Those that other packages pass
#'   to no effect, such as `complete`, are ignored.
#' @param pars,regex_pars The columns to keep: names or numbers, and regular expressions. `NULL` for
#'   both keeps all.
#' @param effects `TRUE` to add the draws of each level's [random effects][sunfit-groups].
#' @param fixed.only `TRUE` to leave out the grouping terms.
#' @param data A data frame to use in place of the fitted rows. It needs no response, and its
#'   incomplete rows are left out.
#' @return
#' * `coef()` and `vcov()`: the coefficients' posterior means and covariance matrix.
#' * `confint()`: a matrix of central credible intervals.
#' * `sigma()` and `error_cov()`: the posterior mean of the error's scale and of its covariance
#'   matrix. With precisions as `weights`, they are for a precision of 1.
#'   Scales that differ by row give a vector of scales, and one of variances. With `skew`
#'   or truncation these are of the normal errors before either. `error_cov()` refuses logistic and
#'   t [errors][sunfit-errors].
#' * `as.matrix()`: draws in rows, of the coefficients and then of any estimated `sigma`, `rho` and
#'   the like. Those keep their names. So here, in `confint()` and in `print()`, a coefficient
#'   with the same name gets the prefix `b_`, as in `b_sigma`. So does one with a name that package
#'   posterior reserves, such as `.log_weight`.
#' * `nobs()`: the number of observations, counting each row as often as its frequency says.
#' * `formula()`, `terms()` and `model.matrix()`: as for `glm()`, or a list with one for each
#'   equation. Only `formula()` has the grouping terms. `model.frame()`: the variables of all
#'   equations.
#' @seealso [summary.sunfit()], [predict.sunfit()], [logLik.sunfit()], [simulate.sunfit()],
#'   [update.sunfit()].
#' @examples
#' fit <- lm_sun(dist ~ speed, cars)
#' coef(fit)
#' confint(fit, c("speed", "sigma"), level = 0.9)
#' head(as.matrix(fit))
#' @name sunfit
#' @importFrom stats coef vcov confint sigma nobs formula terms model.frame model.matrix
#' @importFrom stats AIC BIC anova fitted logLik na.action predict residuals simulate update weights
NULL

#' @rdname sunfit
#' @export
coef.sunfit <- function(object, ...) {
  check_dots_idle(...)
  check_fit(object, "object")$coefficients
}

#' @rdname sunfit
#' @export
vcov.sunfit <- function(object, ...) {
  check_dots_idle(..., .usual = list(correlation = FALSE, full = FALSE))
  object <- check_fit(object, "object")
  cov <- object[["cov"]] %||% posterior_covariance(object)
  dimnames(cov) <- rep(list(names(object$coefficients)), 2L)
  cov
}

#' @rdname sunfit
#' @export
confint.sunfit <- function(object, parm, level = 0.95, ...) {
  check_dots_idle(..., .idle = "trace")
  probs <- interval_probs(level)
  fit <- check_fit(object, "object")
  names <- parameter_names(fit)
  index <- if (missing(parm)) {
    fit$shown %||% seq_along(fit$coefficients)
  } else {
    parameter_index(parm, names)
  }
  table <- parameter_table(fit, interval_posterior(fit), index, probs)
  limits <- table[, c("lower", "upper"), drop = FALSE]
  dimnames(limits) <- list(names[index], paste(format(100 * probs, trim = TRUE, digits = 3L), "%"))
  limits
}

interval_probs <- function(level) (1 + c(-1, 1) * check_fraction(level, "level")) / 2

parameter_index <- function(parm, names, name = "parm") {
  index <- if (is.numeric(parm)) {
    with_input_errors(seq_along(names)[parm], paste0("Cannot use `", name, "`"))
  } else {
    match(parm, names)
  }
  if (anyNA(index)) {
    stop_input(
      "`", name, "` has ", quote_values(parm[is.na(index)]), ", but the parameters are ",
      quote_names(names), "."
    )
  }
  index
}

#' @rdname sunfit
#' @export
sigma.sunfit <- function(object, ...) {
  check_dots_idle(...)
  object <- check_fit(object, "object")
  if (!is.null(object$spec[["log_sigma"]])) {
    return(mean_row_scales(object, 1))
  }
  if (is.null(model_errors(object)[["cov"]])) {
    scales <- hyper_moments(object, function(values) values_of_kind(values, "sigma"))$mean
    return(stats::setNames(scales, object$error_names))
  }
  cov <- squared_scales(object)
  sqrt(if (is.matrix(cov)) diag(cov) else cov)
}

#' @rdname sunfit
#' @export
error_cov <- function(fit) {
  fit <- check_fit(fit)
  if (!has_errors(fit$spec)) {
    stop_input("There is no error in ", law_subject(fit), ": its variance follows from its mean.")
  }
  if (fit_law(fit)$label != "normal") {
    stop_input(
      "The variance of ", fit_law(fit)$label, " errors is not the square of their scale. Use ",
      "`sigma()` for that scale."
    )
  }
  if (is.null(fit$spec[["log_sigma"]])) squared_scales(fit) else mean_row_scales(fit, 2)
}

#' @rdname sunfit
#' @export
as.matrix.sunfit <- function(x, ..., pars = NULL, regex_pars = NULL, effects = FALSE) {
  check_dots_idle(..., .idle = "rownames.force")
  fit <- check_fit(x, "x")
  chosen_draws(fit, with_draws(fit, new_query(fit)), pars, regex_pars, effects)
}

#' The columns of `all_draws()` that the user's `pars` and `regex_pars` ask for
#' @noRd
chosen_draws <- function(fit, query, pars, regex_pars, effects) {
  draws <- all_draws(fit, query$posterior)
  if (check_flag(effects, "effects")) {
    draws <- cbind(draws, effect_draws_matrix(check_grouped(fit), query))
  }
  if (is.null(pars) && is.null(regex_pars)) {
    return(draws)
  }
  matched <- unlist(lapply(regex_pars, function(pattern) {
    found <- with_input_errors(grep(pattern, colnames(draws)), "Cannot use `regex_pars`")
    if (length(found) == 0L) stop_expected(pattern, "regex_pars", "part of a parameter's name")
    found
  }))
  draws[, union(parameter_index(pars, colnames(draws), "pars"), matched), drop = FALSE]
}

#' @rdname sunfit
#' @export
nobs.sunfit <- function(object, ...) {
  check_dots_idle(...)
  object$nobs
}
