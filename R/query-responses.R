# The protocol of R/query-protocol.R for "sunspec". Each response gives a list of columns: one, or
# one per class. A column is a vector over the observations, or a draws x observations matrix.

#' Apply `f(response, latent)` to the `responses`, and join their columns into one named list
#'
#' Columns are `NA` for the observations that lack a predictor.
#' @noRd
response_columns <- function(spec, data, f, responses = spec$responses) {
  latent <- spec_latent(spec, data)
  unlist(lapply(unname(responses), function(response) {
    columns <- f(response, latent)
    names(columns) <- column_names(columns, response, spec)
    lapply(columns, blank_observations, latent$unknown[[response$index]])
  }), recursive = FALSE)
}

#' The names of a response's `columns` in a prediction: its own for one, and otherwise its classes'
#' @noRd
column_names <- function(columns, response, spec) {
  classes <- names(columns) %||% if (length(columns) > 1L) response$levels
  if (is.null(classes)) response$name else class_column_names(response, spec, classes)
}

class_column_names <- function(response, spec, classes) {
  paste0(if (!is_single(spec)) paste0(response$name, ":"), classes)
}

#' @export
model_predict.sunspec <- function(fit, query, data, type, each = FALSE) {
  responses <- Filter(function(response) type %in% response_types(response), fit$spec$responses)
  columns <- response_columns(fit$spec, data, function(response, latent) {
    margin <- new_margin(fit, query, response, latent, each)
    existing_means(predict_margin(margin, type), fit, margin, type, each)
  }, responses)
  if (type == "class" && !is_single(fit$spec)) {
    return(list2DF(columns))
  }
  bind_columns(columns, is_single(fit$spec) && names(columns)[1L] == names(responses))
}

#' @export
model_simulate.sunspec <- function(fit, query, data) {
  bind_columns(simulated_columns(fit, query, data), is_single(fit$spec))
}

#' A column of simulated values for each response, from one joint draw of the latent variables
#' @noRd
simulated_columns <- function(fit, query, data) {
  query <- with_draws(fit, query)
  if (length(query$system$averaged) > 0L) {
    return(system_columns(fit, query, data))
  }
  latent <- spec_latent(fit$spec, data)
  # The draw is made once, and only if some family reads it.
  lapply(fit$spec$responses, function(response, values) {
    recorded <- record_response(fit, query, response, latent, values[response$latents])
    blank_observations(recorded, latent$unknown[[response$index]])
  }, simulated_latents(fit, query, latent))
}

#' What is recorded of a response whose latent variables are `values`; a reference class's is `NULL`
#' @noRd
record_response <- function(fit, query, response, latent, values) {
  family_of(response)$record(new_margin(fit, query, response, latent, TRUE), values)
}

#' The latent variables, or their errors, drawn once under each draw; `NULL` for a reference class
#' @noRd
simulated_latents <- function(fit, query, latent, errors_only = FALSE) {
  spec <- latent$spec
  if (errors_only) {
    latent$x <- lapply(latent$x, `*`, 0)
    latent$offset[] <- 0
  }
  rows <- unlist(lapply(unname(spec$responses), function(response) {
    lapply(free_latents(response), latent_row, minus = sum(response$latents[response$reference]))
  }), recursive = FALSE)
  units <- error_units(latent, rows)
  free <- vapply(rows, `[[`, 0L, "plus")
  values <- vector("list", length(spec$columns))
  values[free] <- split_latents(query_fit(fit, query, units, "latent")$values, latent, free)
  values
}

#' @export
spec_response.sunspec <- function(spec, data) {
  values <- lapply(spec$responses, function(r) response_values(r, response_view(data, r)))
  bind_columns(values, is_single(spec))
}

#' @export
spec_decode.sunspec <- function(spec, values, data) {
  columns <- lapply(spec$responses, function(response) {
    column <- if (is.matrix(values)) values[, response$index] else values
    family_of(response)$decode(response, column, response_view(data, response))
  })
  if (is_single(spec)) {
    return(columns[[1L]])
  }
  if (any(vapply(columns, is_categorical, NA))) list2DF(columns) else bind_columns(columns, FALSE)
}

#' @export
model_residuals.sunspec <- function(fit, query, data) {
  recorded <- unlist(lapply(unname(fit$spec$responses), function(response) {
    values <- response_values(response, response_view(data, response))
    classes <- family_of(response)$has_classes
    if (classes) lapply(response_codes(response), `==`, values) else list(values)
  }), recursive = FALSE)
  unlist(recorded, use.names = FALSE) - model_predict(fit, query, data, "response")
}

#' @export
model_quantiles.sunspec <- function(fit, query, data, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  if (any_family_lacks(fit$spec, "quantiles")) {
    return(simulated_quantiles(fit, query, data, type, probs))
  }
  columns <- response_columns(fit$spec, data, function(response, latent) {
    family_of(response)$quantiles(new_margin(fit, query, response, latent), probs)
  })
  bind_quantiles(columns, is_single(fit$spec))
}

any_family_lacks <- function(spec, field) {
  any(vapply(spec$responses, function(response) is.null(family_of(response)[[field]]), NA))
}

#' Columns of probs x observations in the shape that `model_quantiles()` gives
#' @noRd
bind_quantiles <- function(columns, drop) {
  values <- bind_columns(columns, drop)
  aperm(values, c(seq_along(dim(values))[-1L], 1L))
}

#' @export
model_cdf.sunspec <- function(fit, query, data) {
  if (any_family_lacks(fit$spec, "cdf")) {
    return(simulated_cdf(fit, query, data))
  }
  columns <- response_columns(fit$spec, data, function(response, latent) {
    list(margin_cdf(new_margin(fit, query, response, latent)))
  })
  bind_cdf(columns, is_single(fit$spec))
}

#' A family's `cdf` as a 2 x observations column, with `NA` where the response is missing
#' @noRd
margin_cdf <- function(margin) {
  cdf <- do.call(rbind, family_of(margin$response)$cdf(margin))
  blank_observations(cdf, is.na(response_values(margin$response, margin$view)))
}

#' Columns of 2 x observations as the list that `model_cdf()` gives
#' @noRd
bind_cdf <- function(columns, drop) {
  lapply(c(below = 1L, at_most = 2L), function(side) {
    bind_columns(lapply(columns, function(column) unname(column[side, ])), drop)
  })
}
