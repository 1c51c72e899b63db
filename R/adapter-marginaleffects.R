#' Predictions, slopes and comparisons with the package marginaleffects
#'
#' `marginaleffects::predictions()`, `slopes()` and `comparisons()`, with their `avg_` and `plot_`
#' forms, work on the fit's draws. They report posterior medians and credible intervals, and
#' `get_draws()` gives the draws. marginaleffects needs the package collapse for this.
#'
#' `type` is any of [predict()][predict.sunfit]'s types but `"class"`, or `"prediction"` for new
#' responses. The default, `"response"`, is for a tobit model the mean of what is recorded,
#' whereas for `survreg()` it is the latent mean, our `"link"`. Classes and several responses are
#' told apart by the column `group`.
#'
#' `re_formula`, `re.form`, `ndraws`, `draw_ids`, `endogenous` and `dpar` reach
#' [posterior_epred()][sunfit-draws]. marginaleffects warns that it does not know them, but they
#' are used. Other models' arguments, such as `resp`, give an error.
#' With several equations, the default rows are the fitted ones that have every predictor.
#' Averages count each row once: give `wts` for weights or trials. In a
#' [recursive system][sunfit-systems] effects are direct, unless `endogenous = "averaged"`. Rows for
#' a dynamic model that have no `.time` are at its last time.
#'
#' `hypotheses()` applies the delta method to the posterior mean and covariance of the coefficients.
#' `vcov` and `inferences()` cannot replace the draws, and long choice data do not fit
#' marginaleffects' layout; these give an error. marginaleffects holds every row under every draw,
#' so on large data use `ndraws`, or [average_effects()].
#'
#' @param model A [sunfit].
#' @param newdata,type,vcov,coefs,... Passed by marginaleffects.
#' @return What marginaleffects needs.
#' @examples
#' if (requireNamespace("marginaleffects", quietly = TRUE) &&
#'       requireNamespace("collapse", quietly = TRUE)) {
#'   fit <- probit_sun(case ~ spontaneous + age, infert, method = "ep", draws = 200)
#'   marginaleffects::avg_slopes(fit)
#' }
#' @name sunfit-marginaleffects
NULL

#' @rdname sunfit-marginaleffects
#' @exportS3Method marginaleffects::get_predict
get_predict.sunfit <- function(model, newdata = NULL, type = "response", ...) {
  fit <- check_row_predictions(model, "marginaleffects")
  if (isTRUE(fit[["coefficients_replaced"]])) {
    stop_input("Intervals come from the posterior's draws, which `inferences()` cannot replace.")
  }
  newdata <- newdata %||% get_data.sunfit(fit)
  query <- with_both_sides(fit, new_query(fit), newdata)
  arguments <- marginaleffects_arguments(...)
  long <- long_predictions(fit, query, newdata, type %||% "response", arguments)
  # In a comparison, which has a `term`, marginaleffects would drop such rows from one side only.
  if ("term" %in% names(newdata) && anyNA(long$draws)) {
    stop_input(
      "Some rows lack a predictor, so they have no prediction to compare. Give `newdata` without ",
      "them, or use `average_effects()`."
    )
  }
  table <- data.frame(rowid = (newdata[["rowid"]] %||% seq_len(nrow(newdata)))[long$row])
  table$group <- long$group
  table$estimate <- draw_quantiles(long$draws, 0.5)[, 1L]
  structure(table, posterior_draws = t(long$draws))
}

#' @rdname sunfit-marginaleffects
#' @exportS3Method marginaleffects::get_coef
get_coef.sunfit <- function(model, ...) {
  marginaleffects_arguments(...)
  check_fit(model, "model")$coefficients
}

#' @rdname sunfit-marginaleffects
#' @exportS3Method marginaleffects::set_coef
set_coef.sunfit <- function(model, coefs, ...) {
  marginaleffects_arguments(...)
  model <- check_fit(model, "model")
  model$coefficients[] <- check_length(check_numbers(coefs, "coefs"), "coefs", length(model$sd))
  model$coefficients_replaced <- TRUE
  model
}

#' @rdname sunfit-marginaleffects
#' @exportS3Method marginaleffects::get_vcov
get_vcov.sunfit <- function(model, vcov = NULL, ...) {
  marginaleffects_arguments(...)
  if (!is.null(vcov) && !is.logical(vcov)) {
    stop_input(
      "Intervals come from the posterior's draws, so `vcov` cannot change them. Only ",
      "`hypotheses()` takes one, as a matrix."
    )
  }
  if (!isFALSE(vcov)) vcov.sunfit(model)
}

#' The `prediction_arguments()` among what marginaleffects passes, which includes its own
#' @noRd
marginaleffects_arguments <- function(...) {
  prediction_arguments(..., .idle = marginaleffects_own())
}

#' The names of the arguments that marginaleffects uses itself, and hands on all the same
#' @noRd
marginaleffects_own <- function() {
  verbs <- if (isNamespaceLoaded("marginaleffects")) {
    c(marginaleffects::predictions, marginaleffects::comparisons, marginaleffects::slopes)
  }
  internal <- c(
    "mfx", "modeldata", "internal_call", "calling_function", "conf.int", "conf.level", "delta",
    "draw", "hypothesis_is_formula", "null", "side", "variables_grid"
  )
  c(unlist(lapply(verbs, methods::formalArgs)), internal)
}

#' A query whose draws are joint over both sides of a comparison that marginaleffects is making
#'
#' It predicts the sides in separate calls, and shows each call only its own. A user's kernel needs
#' both, so they are read from the function that holds them.
#' @param newdata The rows of this call, which have a `term` if they are one side.
#' @noRd
with_both_sides <- function(fit, query, newdata) {
  if (is.null(fit$spec[["points"]]) || !"term" %in% names(newdata)) {
    return(query)
  }
  for (frame in rev(sys.frames())) {
    if (environmentName(topenv(frame)) != "marginaleffects") next
    sides <- mget(c("lo", "hi"), frame, ifnotfound = list(NULL))
    if (all(vapply(sides, is.data.frame, NA))) {
      query$alongside <- lapply(sides, function(x) model_data(fit, as.data.frame(x)))
      return(query)
    }
  }
  stop_input(
    "Under a kernel function of your own, the two sides of a comparison must be drawn together. ",
    "Use `average_effects()`, or give both sides' rows to one call of `posterior_epred()`."
  )
}
