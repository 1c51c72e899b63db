#' A fit's parts for the package insight
#'
#' Methods that let insight, and the packages built on it, read a fit's formula, data, parameters
#' and predictions. Its other functions, such as `find_predictors()`, `find_random()`,
#' `get_response()`, `get_varcov()` and `n_obs()`, follow from these. `insight::is_model()` has a
#' fixed list of classes, so it is false for a fit.
#'
#' @param x A [sunfit].
#' @param type `"model"` for the number of parameters. Any other degrees of freedom are infinite.
#' @param summary `TRUE` for the coefficients' posterior means, laid out as for `glm()`. `FALSE` for
#'   the draws of `as.matrix()`.
#' @param flatten `TRUE` for a vector in place of a list.
#' @param source `"frame"` gives logical responses as 0 and 1.
#' @param additional_variables `TRUE` to add the data's other columns, if the data frame is still in
#'   the global environment and unchanged.
#' @param data A data frame, or `NULL` for the fitted rows.
#' @param predict `"expectation"`, `"link"`, `"prediction"` for the interval of a new response, or
#'   another `type` of [predict()][predict.sunfit] but `"class"`.
#' @param ci A number between 0 and 1: the credible intervals' probability. `NULL` gives none.
#' @param include_random `FALSE` to set random effects to zero.
#' @param ... Passed by insight. `get_predicted()` passes them to [posterior_epred()][sunfit-draws].
#' @return What insight documents, with these particulars.
#' * `find_formula()`: several equations are joined into one, with `cbind()` on its left. The
#'   variables of offsets, limits and scales that differ by row are in the element `extra`.
#' * `get_data()`: the fit's own copy of its untransformed variables, for the fitted rows.
#' * `get_datagrid()`: grouping factors are `NA`, so that predictions average over them.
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
  fit <- check_fit(x, "x")
  # The names differ between versions of insight, so they are read from its answer for lm().
  info <- insight::model_info(stats::lm(dist ~ speed, list(dist = c(1, 3, 2), speed = 1:3)))
  info[startsWith(names(info), "is_")] <- list(FALSE)
  families <- unique(vapply(fit$spec$responses, `[[`, "", "family"))
  kinds <- vapply(fit$spec$responses, `[[`, "", "kind")
  link <- link_name(fit) %||% "unknown"
  binary <- identical(families, "probit")
  ordered <- identical(families, "ordinal")
  classes <- inherits(fit, "sunfit_mnprobit")
  if (identical(families, "gaussian")) families <- fit$model[["law"]]$dist %||% families
  own <- list(
    is_bayesian = TRUE, is_binomial = binary, is_bernoulli = binary && !"binomial" %in% kinds,
    is_probit = link == "probit", is_logit = link == "logit", is_linear = link == "identity",
    is_censored = "tobit" %in% families, is_ordinal = ordered, is_cumulative = ordered,
    is_multinomial = classes, is_categorical = classes, is_mixed = is_grouped(fit),
    is_truncated = is_truncated(fit$spec),
    is_timeseries = inherits(fit, "sunfit_dynamic"), link_function = link, n_obs = fit$nobs,
    family = if (binary) "binomial" else if (length(families) == 1L) families else "mixed"
  )
  utils::modifyList(info, own)
}

#' @rdname sunfit-insight
#' @exportS3Method insight::find_parameters
find_parameters.sunfit <- function(x, flatten = FALSE, ...) {
  names <- names(check_fit(x, "x")$coefficients)
  if (check_flag(flatten, "flatten")) names else list(conditional = names)
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_parameters
get_parameters.sunfit <- function(x, ..., summary = TRUE) {
  fit <- check_fit(x, "x")
  if (!check_flag(summary, "summary")) {
    return(as.data.frame(as.matrix(fit)))
  }
  data.frame(Parameter = names(fit$coefficients), Estimate = unname(fit$coefficients))
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_predicted
get_predicted.sunfit <- function(x, data = NULL, predict = "expectation", ci = NULL, ...,
                                 include_random = TRUE) {
  fit <- check_row_predictions(x, "insight")
  choices <- c("expectation", "prediction", setdiff(fit$types, "class"))
  predict <- check_choice(predict, "predict", choices)
  for_ggeffects <- old_ggeffects_predictions(fit, ...)
  if (!is.null(for_ggeffects)) {
    return(for_ggeffects)
  }
  if (!check_flag(include_random, "include_random")) fit <- with_term_use(fit, "none")
  data <- data %||% get_data.sunfit(fit)
  long <- summarised_predictions(
    fit, data, if (predict %in% fit$types) predict else "response",
    if (predict == "prediction") "prediction" else "confidence", check_fraction(ci %||% 0.95, "ci"),
    ...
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

#' @rdname sunfit-insight
#' @exportS3Method insight::link_function
link_function.sunfit <- function(x, ...) fit_link(x)$linkfun

#' @rdname sunfit-insight
#' @exportS3Method insight::link_inverse
link_inverse.sunfit <- function(x, ...) fit_link(x)$linkinv

fit_link <- function(fit) {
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

#' @rdname sunfit-insight
#' @exportS3Method insight::get_df
get_df.sunfit <- function(x, type = "residual", ...) {
  if (identical(type, "model")) length(parameter_names(check_fit(x, "x"))) else Inf
}
