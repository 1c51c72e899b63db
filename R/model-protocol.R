# How a model plugs in.
#
# A model function is a builder. It reads top to bottom (R/scalar-model.R is the shortest example):
#
#   settings  check_dots_empty(...); fit_settings(method, draws, seed, threads, control)
#   frame     model_frames(formulas, environment(), parent.frame(), by_row), then fit_design() and
#             frame_offset() for each formula, and frame_weights()
#   response  frame_response(), then the readers of R/response.R, which give latent bounds
#   prior     resolve_prior(), or default_prior() per equation and stack_priors(); resolve_scale()
#   fit       add_prior() on the model list of docs/boundary.md, then fit_model()
#
# `about`, the list that fit_model() copies into the fit, holds:
#
#   call         detach_call(match.call(), "<function>", names(data$variables))
#   title        one line, such as "Bayesian tobit regression"
#   data         the fitted observations: a frame set (R/frame.R), or see model_data()
#   equations    the equations of fit_design(), one per frame
#   nobs         the number of observations, with their weights
#   counts       named counts by kind of response, or a named list of such, one per response
#   priors       a named list of objects whose format() is one line; `coefficients` comes first
#   types        the types of prediction, "response" first
#   error_names  optional: names of the D errors, for `sigma[a]`, `rho[a,b]` and error_cov()
#   scale_names  optional: names of the prior's unknown scales; the default is "prior_sd"
#   scale_squared  optional: the numbers of those scales that are reported as variances
#   notes        optional: lines for the summary, such as identifying constraints
#   shown        optional: the numbers of the coefficients to print and summarise
#   width        optional: latent rows per observation, if more than D. It sizes the chunks;
#                0 keeps correlated observations in one
#
# and whatever the model's own methods need. None of it may hold the caller's environment: pass
# users' functions through detach_function().
#
# predict(), fitted(), simulate(), residuals() and the pointwise log-likelihood are written once, on
# the generics below. Their `data` is a result of model_data() or model_slice(), and has n complete
# observations. Methods ask the posterior through R/query.R, and need not chunk, name or pad rows.
# A model with one scalar response inherits from "sunfit_scalar", and at most replaces
# model_margin(). A model with several can treat each as a margin (R/margin.R). Where one
# response is another's predictor, the verbs first pass the fit through with_system().

#' The observations of `newdata`, or for `NULL` the fitted ones
#'
#' @param response Whether the responses are needed.
#' @return A frame set, or any list with `n`, and optionally `labels` (the observations' names),
#'   `omitted` (see `pad_rows()`) and `rows$weights`. Then `model_slice()` needs a method too.
#' @noRd
model_data <- function(fit, newdata = NULL, response = FALSE) UseMethod("model_data")

#' @export
model_data.sunfit <- function(fit, newdata = NULL, response = FALSE) {
  if (is.null(newdata)) fit$data else new_frames(fit$data, newdata, response)
}

#' The observations numbered `rows`
#' @noRd
model_slice <- function(fit, data, rows) UseMethod("model_slice")

#' @export
model_slice.sunfit <- function(fit, data, rows) slice_frames(data, rows)

#' The units whose probabilities make up the likelihood of one copy of each observation
#'
#' @return A list of units, without the frequency weights or a prior's pseudo-units. If they are not
#'   one per observation, `observation` gives each unit's, and `count` its power. `constant`, one
#'   per observation, is added to the log-likelihood.
#' @noRd
model_units <- function(fit, data) UseMethod("model_units")

#' Predictions of one of `fit$types`
#'
#' @param each `FALSE`: averaged over the posterior, as a vector, a factor for `"class"`, or an
#'   n x K matrix with column names. `TRUE`: under each draw, as a draws x n matrix or a
#'   draws x n x K array; never asked for `"class"`.
#' @noRd
model_predict <- function(fit, data, type, each = FALSE) UseMethod("model_predict")

#' Responses as they would be recorded, simulated once under each draw
#' @return A numeric draws x n matrix, or a draws x n x K array. Binary responses are 0 and 1, a
#'   class is its number, and a response that would not be seen is `NA`.
#' @noRd
model_simulate <- function(fit, data) UseMethod("model_simulate")

#' The recorded responses, coded as by `model_simulate()`: a vector or an n x K matrix
#' @noRd
model_response <- function(fit, data) UseMethod("model_response")

#' One simulation, a vector or an n x K matrix, in the coding of the user's data
#' @noRd
model_decode <- function(fit, values, data) UseMethod("model_decode")

#' @export
model_decode.sunfit <- function(fit, values, data) values

#' Recorded minus expected responses
#' @noRd
model_residuals <- function(fit, data) UseMethod("model_residuals")

#' @export
model_residuals.sunfit <- function(fit, data) {
  recorded <- model_response(fit, data)
  expected <- model_predict(fit, data, "response")
  # One class against a matrix of probabilities.
  if (NCOL(recorded) == 1L && NCOL(expected) > 1L) recorded <- c(recorded) == col(expected)
  -(expected - recorded)
}

#' Quantiles of a new response, for the prediction interval of `type`
#' @return An n x probs matrix, or an n x K x probs array.
#' @noRd
model_quantiles <- function(fit, data, type, probs) UseMethod("model_quantiles")

#' @export
model_quantiles.sunfit <- function(fit, data, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  chunk_quantiles(fit, data, probs, model_simulate, type = 1L)
}

stop_no_prediction_interval <- function(type) {
  stop_input(
    "A prediction interval is for a new response, not for `type = \"", type, "\"`. ",
    "Use `interval = \"credible\"`."
  )
}

#' Quantiles over the draws of `f(fit, data)`, in the shape that `model_quantiles()` gives
#' @noRd
chunk_quantiles <- function(fit, data, probs, f, type = 7L) {
  parts <- by_chunks(fit, data, function(fit, data) draw_quantiles(f(fit, data), probs, type))
  first <- parts[[1L]]
  values <- do.call(rbind, lapply(parts, function(part) matrix(part, nrow(part))))
  array(
    values, c(data$n, dim(first)[-1L]),
    if (!is.null(dimnames(first))) c(list(NULL), dimnames(first)[-1L])
  )
}

#' The predictive probabilities that a new response is `below` the recorded one, and `at_most` it
#' @return A list of two vectors or n x K matrices.
#' @noRd
model_cdf <- function(fit, data) UseMethod("model_cdf")

#' @export
model_cdf.sunfit <- function(fit, data) {
  parts <- by_chunks(fit, data, function(fit, data) {
    simulated <- model_simulate(fit, data)
    gap <- simulated - rep(model_response(fit, data), each = nrow(simulated))
    # The recorded response ranks among the simulated ones as one more draw.
    total <- colSums(!is.na(gap)) + 1
    total[total == 1] <- NA
    list(colSums(gap < 0, na.rm = TRUE) / total, (colSums(gap <= 0, na.rm = TRUE) + 1) / total)
  })
  list(below = bind_rows(lapply(parts, `[[`, 1L)), at_most = bind_rows(lapply(parts, `[[`, 2L)))
}

#' The log-likelihood of one copy of each observation under each draw: draws x n
#' @noRd
pointwise_log_lik <- function(fit, data = model_data(fit)) {
  collect_draws(fit, data, function(fit, data) {
    units <- model_units(fit, data)
    power <- units[["count"]] %||% 1
    units$count <- NULL
    log_prob <- query_fit(fit, units, "each")$log_prob
    log_prob <- log_prob * across_draws(power, log_prob)
    if (!is.null(units$observation)) {
      total <- matrix(0, nrow(log_prob), data$n)
      total[, sort(unique(units$observation))] <- t(rowsum(t(log_prob), units$observation))
      log_prob <- total
    }
    log_prob + across_draws(units$constant %||% 0, log_prob)
  })
}
