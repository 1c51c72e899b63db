# How a model answers a query (R/query.R). These generics dispatch on the fit's spec.
#
# predict(), fitted(), simulate() and residuals() are written once, on them. Their `data` is a
# result of query_data() or spec_slice(), and has n complete observations. Methods ask through
# R/query-backend.R, and need not chunk, name or pad rows.
# The methods for "sunspec" are in R/query-responses.R.

#' What a generic dispatches on: the classes of a query's own methods, and then the spec's
#'
#' A query for a distributional parameter, or one that follows a recursive system, wraps the methods
#' of every spec.
#' @noRd
answering <- function(fit, query) {
  wrappers <- c(if (!is.null(query$dpar)) "sunquery_dpar", query$system$class)
  `class<-`(list(), c(wrappers, class(fit$spec)))
}

#' `spec_data()` for a fit's own spec
#' @noRd
model_data <- function(fit, newdata = NULL, response = FALSE) spec_data(fit$spec, newdata, response)

#' Predictions of one of `query$types`
#'
#' @param each `FALSE`: averaged over the posterior, as a vector, a factor for `"class"`, or an
#'   n x K matrix with column names. `TRUE`: under each draw, as a draws x n matrix or a
#'   draws x n x K array; never asked for `"class"`.
#' @noRd
model_predict <- function(fit, query, data, type, each = FALSE) {
  UseMethod("model_predict", answering(fit, query))
}

#' A function of a fit, a query and data that gives the predictions of `type` under each draw
#' @noRd
each_prediction <- function(type) {
  function(fit, query, data) model_predict(fit, query, data, type, TRUE)
}

#' Responses as they would be recorded, simulated once under each draw
#' @return A numeric draws x n matrix, or a draws x n x K array. Binary responses are 0 and 1, a
#'   class is its number, and a response that would not be seen is `NA`.
#' @noRd
model_simulate <- function(fit, query, data) UseMethod("model_simulate", fit$spec)

#' Recorded minus expected responses
#' @noRd
model_residuals <- function(fit, query, data) UseMethod("model_residuals", fit$spec)

#' Quantiles of a new response, for the prediction interval of `type`
#' @return An n x probs matrix, or an n x K x probs array.
#' @noRd
model_quantiles <- function(fit, query, data, type, probs) {
  UseMethod("model_quantiles", answering(fit, query))
}

stop_no_prediction_interval <- function(type) {
  stop_input(
    "A prediction interval is for a new response, not for `type = \"", type, "\"`. ",
    "Use `interval = \"credible\"`."
  )
}

#' The predictive probabilities that a new response is `below` the recorded one, and `at_most` it
#' @return A list of two vectors or n x K matrices.
#' @noRd
model_cdf <- function(fit, query, data) UseMethod("model_cdf", answering(fit, query))
