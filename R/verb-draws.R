#' Draws for the packages posterior and rstantools
#'
#' Methods for `posterior::as_draws()` and its kin, which also serve `summarise_draws()`, and for
#' the generics of rstantools. Through `as.array()`, the `mcmc_` plots of bayesplot take a fit.
#' So do tidybayes's `spread_draws()`, `add_epred_draws()` and their relatives.
#'
#' `as_draws()` keeps the chains of an `"hmc"` or `"gibbs"` fit apart. If they differ in length,
#' the longer ones lose their last draw. Other methods give one chain of independent draws, which
#' for `"ep"`, `"mf"` and `"pfm"` come from the approximation.
#'
#' At new inputs of a process, future times and new levels of a group, a draw is joint: it has one
#' curve, one path and one effect for each level, which all its rows share. `posterior_epred()`
#' keeps them from one call to the next, as does `posterior_predict()` with the same `seed`.
#'
#' @param x,.x,object A [sunfit].
#' @param newdata A data frame, or `NULL` for the fitted rows. `log_lik()` needs its responses. A
#'   row with a missing predictor gives `NA`.
#' @param draws,ndraws Two names for a whole number of evenly spaced draws. `NULL` uses all.
#' @param draw_ids The numbers of the draws to use, as rows of `as.matrix()`, in place of `draws` or
#'   `ndraws`.
#' @param seed A whole number, or `NULL` to use R's generator.
#' @param type A `type` of [predict()][predict.sunfit], other than `"class"`.
#' @param transform `TRUE` gives `posterior_epred()`.
#' @param prob A number between 0 and 1: the intervals' probability.
#' @param pars,regex_pars,effects The parameters to keep, as in [as.matrix()][sunfit].
#' @param variable,regex The parameters to keep, as in `posterior::subset_draws()`.
#' @param ... `as_draws()` and its kin pass on `pars`, `regex_pars`, `effects`, `variable` and
#'   `regex`. The functions for predictions take brms's `allow_new_levels = TRUE`, which is always
#'   so. Other arguments are errors.
#' @param dpar A parameter such as `"sigma"`, as in [predict()][predict.sunfit].
#'   `posterior_epred()` gives it on its own scale, and `posterior_linpred()` on that of its link.
#' @param endogenous For a [recursive system][sunfit-systems], as in [predict()][predict.sunfit].
#' @param re.form,re_formula For random effects, as in [predict()][predict.sunfit]. By default
#'   `log_lik()` is given the effects of the known levels.
#' @return
#' * `as.array()`: iterations by chains by the columns of `as.matrix()`.
#' * `as_draws()`: the same, as a `draws_array`. Its kin give their own formats.
#' * `as_draws_rvars()`: arrays such as `effect` and `sd` are indexed by the names of factors,
#'   levels and terms, as in `effect["Subject", "308", "Days"]`. Convert the fit itself: from other
#'   formats, posterior reads a level that is a number as a position.
#' * `posterior_linpred()`, `posterior_epred()` and `posterior_predict()`: draws by observations,
#'   with a third dimension for several responses or for the classes' means. They hold the linear
#'   predictor, the prediction of `type`, and a new response as it would be recorded. There, a
#'   binary response is 0 or 1, successes are a share of their trials, and a class is its number.
#' * `log_lik()`: draws by observations, for one copy of each, whatever its weight.
#' * `posterior_interval()` and `predictive_interval()`: central intervals for the parameters and
#'   for new responses.
#' * `prior_summary()`: a named list of the priors.
#' @examples
#' fit <- probit_sun(case ~ spontaneous, infert, method = "gibbs", draws = 1000)
#' posterior::summarise_draws(fit)
#' if (requireNamespace("rstantools", quietly = TRUE)) {
#'   print(rstantools::prior_summary(fit))
#'   rstantools::posterior_epred(fit, newdata = data.frame(spontaneous = 0:2), draws = 4)
#' }
#' @name sunfit-draws
NULL

#' @rdname sunfit-draws
#' @exportS3Method posterior::as_draws sunfit
as_draws.sunfit <- function(x, ..., variable = NULL, regex = FALSE) {
  draws <- posterior::as_draws_array(as.array.sunfit(x, ...))
  regex <- check_flag(regex, "regex")
  if (is.null(variable)) {
    return(draws)
  }
  with_input_errors(
    posterior::subset_draws(draws, variable = variable, regex = regex), "Cannot use `variable`"
  )
}

# The defaults of these would drop the arguments that choose parameters.

#' @rdname sunfit-draws
#' @exportS3Method posterior::as_draws_array sunfit
as_draws_array.sunfit <- function(x, ...) posterior::as_draws_array(as_draws.sunfit(x, ...))

#' @rdname sunfit-draws
#' @exportS3Method posterior::as_draws_df sunfit
as_draws_df.sunfit <- function(x, ...) posterior::as_draws_df(as_draws.sunfit(x, ...))

#' @rdname sunfit-draws
#' @exportS3Method posterior::as_draws_list sunfit
as_draws_list.sunfit <- function(x, ...) posterior::as_draws_list(as_draws.sunfit(x, ...))

#' @rdname sunfit-draws
#' @exportS3Method posterior::as_draws_matrix sunfit
as_draws_matrix.sunfit <- function(x, ...) posterior::as_draws_matrix(as_draws.sunfit(x, ...))

#' @rdname sunfit-draws
#' @exportS3Method posterior::summarise_draws sunfit
summarise_draws.sunfit <- function(.x, ...) {
  table <- posterior::summarise_draws(as_draws.sunfit(.x), ...)
  # Draws that rest on weighted nodes look independent, but are worth no more than the nodes.
  for (name in grep("^ess_", names(table), value = TRUE)) {
    table[[name]] <- pmin(table[[name]], fit_hyper(.x)[["ess"]] %||% Inf)
  }
  table
}

#' @rdname sunfit-draws
#' @export
as.array.sunfit <- function(x, ..., pars = NULL, regex_pars = NULL, effects = FALSE) {
  check_dots_empty(...)
  fit <- check_fit(x, "x")
  query <- with_draws(fit, new_query(fit))
  layout <- chain_layout(fit, query$posterior)
  draws <- chosen_draws(fit, query, pars, regex_pars, effects)[c(layout), , drop = FALSE]
  names <- list(iteration = NULL, chain = NULL, variable = make.unique(colnames(draws)))
  array(draws, c(dim(layout), ncol(draws)), names)
}

#' The draws `f(fit, query, data)`, with a column for each fitted observation or row of `newdata`
#' @noRd
observation_draws <- function(fit, query, newdata, f, response = FALSE) {
  data <- query_data(fit, query, newdata, response)
  values <- f(fit, query, data)
  if (is.null(newdata)) data$omitted <- NULL
  layout <- padded_layout(data)
  index <- layout$index
  if (!is.null(index)) {
    values <- if (is.matrix(values)) {
      values[, index, drop = FALSE]
    } else {
      values[, index, , drop = FALSE]
    }
  }
  # An assignment would copy the values.
  `dimnames<-`(values, c(list(NULL, layout$names), dimnames(values)[-(1:2)]))
}

#' @rdname sunfit-draws
#' @exportS3Method rstantools::posterior_epred
posterior_epred.sunfit <- function(object, newdata = NULL, draws = NULL, type = "response", ...,
                                   endogenous = c("set", "observed", "averaged"),
                                   re.form = NULL, re_formula = NULL, ndraws = NULL,
                                   draw_ids = NULL, dpar = NULL) {
  fit <- check_fit(object, "object")
  query <- with_dpar(fit, new_query(fit, re.form, re_formula), dpar)
  type <- check_scale(type, "type", query)
  query <- with_system(fit, query, endogenous, newdata)
  expected_draws(fit, with_asked_draws(fit, query, draws, ndraws, draw_ids, ...), newdata, type)
}

#' What `posterior_epred()` gives, from checked arguments
#' @noRd
expected_draws <- function(fit, query, newdata, type) {
  observation_draws(fit, query, newdata, joint_draws(each_prediction(type)))
}

#' @rdname sunfit-draws
#' @exportS3Method rstantools::posterior_linpred
posterior_linpred.sunfit <- function(object, transform = FALSE, newdata = NULL, draws = NULL, ...,
                                     dpar = NULL) {
  type <- if (check_flag(transform, "transform")) "response" else "link"
  posterior_epred.sunfit(object, newdata, draws, type, ..., dpar = dpar)
}

#' @rdname sunfit-draws
#' @exportS3Method rstantools::posterior_predict
posterior_predict.sunfit <- function(object, newdata = NULL, draws = NULL, seed = NULL, ...,
                                     re.form = NULL, re_formula = NULL, ndraws = NULL,
                                     draw_ids = NULL) {
  fit <- check_fit(object, "object")
  query <- new_query(fit, re.form, re_formula, resolve_seed(seed))
  simulated_draws(fit, with_asked_draws(fit, query, draws, ndraws, draw_ids, ...), newdata)
}

#' What `posterior_predict()` gives, from checked arguments
#' @noRd
simulated_draws <- function(fit, query, newdata) {
  observation_draws(fit, with_simulated_parents(fit, query), newdata, joint_draws(model_simulate))
}

#' @rdname sunfit-draws
#' @exportS3Method rstantools::log_lik
log_lik.sunfit <- function(object, newdata = NULL, draws = NULL, ..., re.form = NULL,
                           re_formula = NULL, ndraws = NULL, draw_ids = NULL) {
  fit <- check_fit(object, "object")
  query <- with_asked_draws(fit, new_query(fit, re.form, re_formula), draws, ndraws, draw_ids, ...)
  observation_draws(fit, query, newdata, pointwise_log_lik, response = TRUE)
}

#' @rdname sunfit-draws
#' @exportS3Method rstantools::posterior_interval
posterior_interval.sunfit <- function(object, prob = 0.9, ...) {
  check_dots_empty(...)
  object <- check_fit(object, "object")
  limits <- stats::confint(object, seq_along(parameter_names(object)), check_fraction(prob, "prob"))
  `colnames<-`(limits, percent_labels(prob))
}

#' @rdname sunfit-draws
#' @exportS3Method rstantools::predictive_interval
predictive_interval.sunfit <- function(object, prob = 0.9, newdata = NULL, ..., re.form = NULL,
                                       re_formula = NULL) {
  check_dots_empty(...)
  limits <- stats::predict(
    object, newdata, interval = "prediction", level = check_fraction(prob, "prob"),
    re.form = re.form, re_formula = re_formula
  )
  limits <- if (is.matrix(limits)) limits[, -1L, drop = FALSE] else limits[, , -1L, drop = FALSE]
  dimnames(limits)[[length(dim(limits))]] <- percent_labels(prob)
  limits
}

percent_labels <- function(prob) paste0(100 * interval_probs(prob), "%")

#' @rdname sunfit-draws
#' @exportS3Method rstantools::prior_summary
prior_summary.sunfit <- function(object, ...) {
  check_dots_idle(..., .idle = "all")
  structure(check_fit(object, "object")$priors, class = "sun_priors")
}

#' @export
print.sun_priors <- function(x, ...) {
  priors <- with_decimal_mark(vapply(x, function(prior) format(prior)[1L], ""))
  writeLines(wrap_lines(paste0("Prior on ", names(x), ": ", priors)))
  invisible(x)
}
