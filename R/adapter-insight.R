#' A fit's parts for the package insight
#'
#' Methods that let insight, and the packages built on it, read a fit's formula, data, parameters
#' and predictions. Its other functions, such as `find_predictors()`, `find_random()`,
#' `get_response()`, `get_varcov()` and `n_obs()`, follow from these. `insight::is_model()` has a
#' fixed list of classes, so it is false for a fit.
#'
#' @param x A [sunfit].
#' @param type For `get_df()`, `"model"` gives the number of parameters. Any other degrees of
#'   freedom are infinite. For `get_predicted()`, another name for `predict`.
#' @param effects `"fixed"`, `"random"` or `"all"`, as for a fit of lme4. Random parameters are the
#'   levels' effects, and random variables the grouping factors.
#' @param component `"all"`, `"conditional"`, or `"dispersion"` for the other unknowns, such as the
#'   errors' scale. Without it, only the draws include those.
#' @param as_term_labels `TRUE` for the labels of `terms()`.
#' @param summary `TRUE` for the coefficients' posterior means, laid out as for `glm()`. `FALSE` for
#'   the draws of `as.matrix()`.
#' @param flatten `TRUE` for a vector in place of a list.
#' @param source `"frame"` gives logical responses as 0 and 1.
#' @param additional_variables `TRUE` to add the data's other columns, if the data frame is still in
#'   the global environment and unchanged.
#' @param data,newdata Two names for a data frame, or `NULL` for the fitted rows.
#' @param iterations A whole number of draws to use, or `NULL` for all.
#' @param predict `"expectation"`, `"link"`, `"prediction"` for the interval of a new response, or
#'   another `type` of [predict()][predict.sunfit] but `"class"`.
#' @param ci A number between 0 and 1: the credible intervals' probability. `NULL` gives none.
#' @param include_random For `get_predicted()`, `FALSE` sets random effects to zero, and a formula
#'   is a `re.form`. For `get_datagrid()`, `TRUE` treats the grouping factors like predictors.
#' @param include_response `TRUE` to treat the response like a predictor.
#' @param ... `get_predicted()` passes `re.form`, `ndraws` and their kin to
#'   [posterior_epred()][sunfit-draws], and `get_datagrid()` passes its arguments to the method for
#'   data frames. Any other argument that would change the result is an error.
#' @return What insight documents, with these particulars.
#' * `find_formula()`: several equations are joined into one, with `cbind()` on its left. The
#'   variables of offsets, limits and scales that differ by row are in the element `extra`. A
#'   formula for `sigma` is `dispersion`, and is joined too, as predictions may depend on it.
#' * `find_terms()`: the response is the transformation that would undo the predictions, such as
#'   `log(time)` for `Surv(log(time), status)`. If none would, it has no logarithm or root.
#' * `get_data()`: the fit's own copy of its untransformed variables, for the fitted rows.
#' * `get_datagrid()`: grouping factors that are not asked for are `NA`, so that predictions average
#'   over them.
#' * `get_predicted()`: posterior means. Classes and several responses give a data frame with the
#'   columns `Row`, `Response` and `Predicted`.
#' * `link_function()` and `link_inverse()`: where no one link applies, a function that stops.
#' * `get_loglikelihood()` and `get_deviance()`: an error, as a fit has only a
#'   [log evidence][logLik.sunfit].
#' @examples
#' if (requireNamespace("insight", quietly = TRUE)) {
#'   fit <- probit_sun(case ~ spontaneous + log(age), infert, method = "ep")
#'   print(insight::find_predictors(fit))
#'   head(as.data.frame(insight::get_predicted(fit, ci = 0.9)))
#' }
#' @name sunfit-insight
NULL

#' @rdname sunfit-insight
#' @exportS3Method insight::model_info
model_info.sunfit <- function(x, ...) {
  # insight asks every model about its first response, and a fit has one description for them all.
  check_dots_idle(..., .usual = list(response = list(1, 1L), return_family_only = FALSE))
  fit <- check_fit(x, "x")
  # The names differ between versions of insight, so they are read from its answer for lm().
  info <- insight::model_info(stats::lm(dist ~ speed, list(dist = c(1, 3, 2), speed = 1:3)))
  info[startsWith(names(info), "is_")] <- list(FALSE)
  link <- link_name(fit) %||% "unknown"
  own <- c(family_info(fit), list(
    is_bayesian = TRUE, is_probit = link == "probit", is_logit = link == "logit",
    is_linear = link == "identity", is_mixed = is_grouped(fit),
    is_timeseries = inherits(fit, "sunfit_dynamic"), link_function = link, n_obs = fit$nobs
  ))
  utils::modifyList(info, own)
}

#' The entries of `model_info()` that all of a fit's families share. One censored response counts.
#' @noRd
family_info <- function(fit) {
  each <- lapply(fit$spec$responses, function(response) family_of(response)$info)
  shared <- function(a, b) a[vapply(names(a), function(name) identical(a[[name]], b[[name]]), NA)]
  info <- as.list(Reduce(shared, each))
  info$is_censored <- any(vapply(each, function(x) isTRUE(x[["is_censored"]]), NA))
  info$family <- info[["family"]] %||% "mixed"
  if (info$family == "gaussian") info$family <- model_law(fit)$dist %||% "gaussian"
  info
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_predicted
get_predicted.sunfit <- function(x, data = NULL, predict = "expectation", ci = NULL, ...,
                                 include_random = TRUE, newdata = NULL, type = NULL,
                                 iterations = NULL) {
  fit <- check_row_predictions(x, "insight")
  for_ggeffects <- old_ggeffects_predictions(fit, ...)
  if (!is.null(for_ggeffects)) {
    return(for_ggeffects)
  }
  if (missing(predict) && !is.null(type)) predict <- NULL
  choices <- c("expectation", "prediction", setdiff(fit$types, "class"))
  predict <- check_choice(either_name(predict = predict, type = type), "predict", choices)
  arguments <- prediction_arguments(...)
  query <- new_query(fit, included_effects(include_random))
  if (!is.null(iterations)) {
    query <- thin_draws(fit, query, check_count(iterations, "iterations", 1))
  }
  data <- either_name(data = data, newdata = newdata) %||% get_data.sunfit(fit)
  long <- summarised_predictions(
    fit, query, data, if (predict %in% fit$types) predict else "response",
    if (predict == "prediction") "prediction" else "confidence", check_fraction(ci %||% 0.95, "ci"),
    arguments
  )
  keys <- if (!is.null(long$group)) list(Row = long$row, Response = long$group)
  values <- if (is.null(keys)) long$mean else data.frame(keys, Predicted = long$mean)
  limits <- list2DF(c(keys, list(SE = long$sd, CI_low = long$lower, CI_high = long$upper)))
  structure(
    values,
    class = c("get_predicted", class(values)), ci = ci, ci_data = if (!is.null(ci)) limits,
    data = data, predict = predict
  )
}

#' The value of an argument that has two names, of which at most one is not `NULL`
#' @noRd
either_name <- function(...) {
  if (!is.null(..1) && !is.null(..2)) stop_input("Give only one of ", quote_names(...names()), ".")
  ..1 %||% ..2
}

#' insight's `include_random` as a `re.form`
#' @noRd
included_effects <- function(include) {
  if (inherits(include, "formula")) {
    return(include)
  }
  if (!identical(include, "default") && !check_flag(include, "include_random")) NA
}

#' @rdname sunfit-insight
#' @exportS3Method insight::link_function
link_function.sunfit <- function(x, ...) fit_link(x, ...)$linkfun

#' @rdname sunfit-insight
#' @exportS3Method insight::link_inverse
link_inverse.sunfit <- function(x, ...) fit_link(x, ...)$linkinv

fit_link <- function(fit, ...) {
  check_dots_idle(..., .usual = list(what = "mean"))
  name <- link_name(check_fit(fit, "x"))
  if (is.null(name)) list(linkfun = refuse_link, linkinv = refuse_link) else stats::make.link(name)
}

# Other packages would take `NULL` for the identity.
refuse_link <- function(...) stop_input("This model has no one link function. Use `predict()`.")

#' @rdname sunfit-insight
#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.sunfit <- function(x, ...) stop_no_criterion("get_loglikelihood")

#' @rdname sunfit-insight
#' @exportS3Method insight::get_deviance
get_deviance.sunfit <- function(x, ...) stop_no_criterion("get_deviance")

# `performance::compare_performance()` and its kin start here. They would drop every fit, and fail.
#' @exportS3Method insight::ellipsis_info
ellipsis_info.sunfit <- function(objects, ...) {
  stop_input(
    "This comparison takes only the classes in `insight::supported_models()`. Compare fits with ",
    "`loo::loo_compare()` or `sun_bayes_factor()`."
  )
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_df
get_df.sunfit <- function(x, type = "residual", ...) {
  check_dots_idle(..., .idle = "data", .usual = list(df_per_obs = FALSE))
  if (identical(type, "model")) length(parameter_names(check_fit(x, "x"))) else Inf
}
