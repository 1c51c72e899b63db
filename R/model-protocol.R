# How a model plugs in.
#
# A model is a `spec` (R/spec.R): its frames, its responses and their latent variables. It has no
# posterior. The `spec_*()` generics below read any data through it, and a fit holds it as
# `fit$spec`. The `model_*()` generics put a query (R/query.R) to a fit, and dispatch on that spec.
#
# predict(), fitted(), simulate(), residuals() and the pointwise log-likelihood are written once, on
# these generics. Their `data` is a result of query_data() or spec_slice(), and has n complete
# observations. Methods ask through R/query-backend.R, and need not chunk, name or pad rows.
#
# The methods for "sunspec", in R/spec-units.R and R/spec-methods.R, serve any number of responses.
# A model replaces only those in which it differs.

#' What a generic dispatches on: the classes of a query's own methods, and then the spec's
#'
#' A query for a distributional parameter, or one that follows a recursive system, wraps the methods
#' of every spec.
#' @noRd
answering <- function(fit, query) {
  wrappers <- c(if (!is.null(query$dpar)) "sunquery_dpar", query$system$class)
  `class<-`(list(), c(wrappers, class(fit$spec)))
}

#' The observations of `newdata`, or for `NULL` the fitted ones
#'
#' @param response Whether the responses are needed.
#' @param fitted The spec's frame set, or one like it that asks for other variables.
#' @return A frame set, or any list with `n`, and optionally `labels` (the observations' names),
#'   `omitted` (see `pad_rows()`) and `rows$weights`. Then `spec_slice()` needs a method too.
#' @noRd
spec_data <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  UseMethod("spec_data")
}

#' `spec_data()` for a fit's own spec
#' @noRd
model_data <- function(fit, newdata = NULL, response = FALSE) spec_data(fit$spec, newdata, response)

#' The observations numbered `rows`
#' @noRd
spec_slice <- function(spec, data, rows) UseMethod("spec_slice")

#' The units whose probabilities make up the likelihood of one copy of each observation
#'
#' @return A list of units, without the frequency weights or a prior's pseudo-units. If they are not
#'   one per observation, `observation` gives each unit's, and `count` its power. `constant`, one
#'   per observation, is added to the log-likelihood.
#' @noRd
spec_units <- function(spec, data) UseMethod("spec_units")

#' The units of the builder's `data` as the backend fits them, with the frequency weights
#' @noRd
spec_likelihood <- function(spec, data) UseMethod("spec_likelihood")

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

#' The recorded responses, coded as by `model_simulate()`: a vector or an n x K matrix
#' @noRd
spec_response <- function(spec, data) UseMethod("spec_response")

#' One simulation, a vector or an n x K matrix, in the coding of the user's data
#' @noRd
spec_decode <- function(spec, values, data) UseMethod("spec_decode")

#' Recorded minus expected responses
#' @noRd
model_residuals <- function(fit, query, data) UseMethod("model_residuals", fit$spec)

#' Quantiles of a new response, for the prediction interval of `type`
#' @return An n x probs matrix, or an n x K x probs array.
#' @noRd
model_quantiles <- function(fit, query, data, type, probs) {
  UseMethod("model_quantiles", answering(fit, query))
}

#' What `model_quantiles()` gives, from simulated responses
#' @noRd
simulated_quantiles <- function(fit, query, data, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  row_summaries(fit, query, data, model_simulate, probs, type = 1L, smooth = FALSE)$quantiles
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

#' What `model_cdf()` gives, from simulated responses
#' @noRd
simulated_cdf <- function(fit, query, data) {
  parts <- by_chunks(fit, query, data, function(fit, query, data) {
    simulated <- model_simulate(fit, query, data)
    gap <- simulated - rep(spec_response(fit$spec, data), each = nrow(simulated))
    # The recorded response ranks among the simulated ones as one more draw.
    one_draw <- 1 / nrow(gap)
    share <- function(holds) {
      holds[is.na(holds)] <- FALSE
      bind_columns(lapply(split_columns(holds, 2L), draw_average, query = query), is.matrix(holds))
    }
    total <- share(!is.na(gap)) + one_draw
    total[total == one_draw] <- NA
    list(share(gap < 0) / total, (share(gap <= 0) + one_draw) / total)
  })
  list(below = bind_rows(lapply(parts, `[[`, 1L)), at_most = bind_rows(lapply(parts, `[[`, 2L)))
}

#' The log-likelihood of one copy of each observation under each draw: draws x n
#' @noRd
pointwise_log_lik <- function(fit, query = new_query(fit), data = query_data(fit, query)) {
  query <- with_draws(fit, query)
  if (!is_regression(fit) || !has_unit_each(fit$spec, data)) {
    return(collect_draws(fit, query, data, chunk_log_lik))
  }
  # The backend writes a plain result in place, so it needs no chunks. Rows that were omitted are
  # put back in a copy.
  check_draws_memory(fit, query, data, 1 + (length(data[["omitted"]]) > 0L))
  chunk_log_lik(fit, query, data)
}

#' Is each observation's likelihood the probability of one unit? The first tells for all.
#' @noRd
has_unit_each <- function(spec, data) {
  is.null(spec_units(spec, spec_slice(spec, data, 1L))[["observation"]])
}

#' What `pointwise_log_lik()` gives, for observations that are few enough to work on at once
#' @noRd
chunk_log_lik <- function(fit, query, data) {
  units <- spec_units(fit$spec, data)
  if (is_grouped(fit)) check_one_factor_each(fit, data, units)
  power <- units[["count"]]
  units$count <- NULL
  log_prob <- query_fit(fit, query, units, "each")$log_prob
  if (!is.null(power)) log_prob <- log_prob * across_draws(power, log_prob)
  if (!is.null(units$observation)) {
    total <- matrix(0, nrow(log_prob), data$n)
    total[, sort(unique(units$observation))] <- t(rowsum(t(log_prob), units$observation))
    log_prob <- total
  }
  plus_rows(log_prob, units$constant %||% 0)
}
