# The protocol of R/model-protocol.R for "sunspec". Each response gives a list of columns: one, or
# one per class. A column is a vector over the observations, or a draws x observations matrix.

#' Apply `f(response, latent)` to the `responses`, and join their columns into one named list
#'
#' Columns are `NA` for the observations that lack a predictor.
#' @noRd
response_columns <- function(spec, data, f, responses = spec$responses) {
  latent <- spec_latent(spec, data)
  unlist(lapply(unname(responses), function(response) {
    columns <- f(response, latent)
    names(columns) <- if (length(columns) > 1L) column_names(response, spec) else response$name
    lapply(columns, blank_observations, latent$unknown[[response$index]])
  }), recursive = FALSE)
}

#' The names of a response's columns in a prediction of `type = "response"`
#' @noRd
column_names <- function(response, spec) {
  if (!has_classes(response)) {
    return(response$name)
  }
  paste0(if (!is_single(spec)) paste0(response$name, ":"), response$levels)
}

blank_observations <- function(column, unknown) {
  if (any(unknown)) column[across_draws(unknown, column)] <- NA
  column
}

#' Named columns as the protocol returns them: along a last dimension, unless `drop` and only one
#' @noRd
bind_columns <- function(columns, drop) {
  first <- columns[[1L]]
  if (drop && length(columns) == 1L) {
    return(first)
  }
  shape <- dim(first) %||% length(first)
  array(
    unlist(columns, use.names = FALSE), c(shape, length(columns)),
    c(vector("list", length(shape)), list(names(columns)))
  )
}

is_single <- function(spec) length(spec$responses) == 1L

#' A scalar response as a margin (R/margin.R)
#' @param link Whether only the linear predictor is wanted, which needs no limits or scales.
#' @noRd
latent_margin <- function(response, latent, link = FALSE) {
  units <- latent_units(latent, list(latent_row(response$latents)))
  units[c("lower", "upper", "lower_cut", "upper_cut", "size", "pattern")] <- NULL
  margin <- list(
    units = units, n = latent$n, offset = latent_offset(latent, response$latents),
    levels = response$levels, family = if (response$kind == "surv") "gaussian" else response$family
  )
  if (link) {
    return(margin)
  }
  view <- latent$views[[response$index]]
  if (response$family == "probit") {
    return(c(margin, list(threshold = row_numbers(view, "threshold") %||% 0)))
  }
  margin$units <- with_truncation(with_row_sigma(units, latent$spec, view), latent)
  c(margin, scalar_limits(response, view))
}

#' @export
model_predict.sunspec <- function(fit, query, data, type, each = FALSE) {
  responses <- Filter(function(response) type %in% response_types(response), fit$spec$responses)
  columns <- response_columns(fit$spec, data, function(response, latent) {
    if (is_multinomial(response)) {
      return(class_predict(fit, query, response, latent, type, each))
    }
    if (is_ordinal(response)) {
      return(ordinal_predict(fit, query, response, latent, type, each))
    }
    plain_mean <- response$kind == "surv" || response$family == "gaussian"
    link <- type == "link" || (plain_mean && has_centred_errors(fit))
    list(margin_predict(fit, query, latent_margin(response, latent, link), type, each))
  }, responses)
  if (type == "class" && !is_single(fit$spec)) {
    list2DF(columns)
  } else {
    bind_columns(columns, is_single(fit$spec))
  }
}

#' Columns for the `latents`, offsets included, from `values` that run through them unit by unit
#' @noRd
split_latents <- function(values, latent, latents) {
  lapply(seq_along(latents), function(j) {
    rows <- seq(j, by = length(latents), length.out = latent$n)
    column <- values
    if (length(latents) > 1L) {
      column <- if (is.matrix(values)) values[, rows, drop = FALSE] else values[rows]
    }
    plus_rows(column, latent_offset(latent, latents[j]))
  })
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
  values <- simulated_latents(fit, query, latent, data)
  lapply(fit$spec$responses, function(response) {
    recorded <- record_response(fit, query, response, latent, values[response$latents])
    blank_observations(recorded, latent$unknown[[response$index]])
  })
}

#' The latent variables, or their errors, drawn once under each draw; `NULL` for a reference class
#' @noRd
simulated_latents <- function(fit, query, latent, data, errors_only = FALSE) {
  spec <- latent$spec
  if (errors_only) {
    latent$x <- lapply(latent$x, `*`, 0)
    latent$offset[] <- 0
  }
  rows <- unlist(lapply(unname(spec$responses), function(response) {
    lapply(free_latents(response), latent_row, minus = sum(response$latents[response$reference]))
  }), recursive = FALSE)
  units <- with_truncation(with_row_sigma(latent_units(latent, rows), spec, data), latent)
  free <- vapply(rows, `[[`, 0L, "plus")
  values <- vector("list", length(spec$columns))
  values[free] <- split_latents(query_fit(fit, query, units, "latent")$values, latent, free)
  values
}

#' What is recorded of a response whose latent variables are `values`; a reference class's is `NULL`
#' @noRd
record_response <- function(fit, query, response, latent, values) {
  if (is_ordinal(response)) {
    return(ordinal_record(fit, query, response, values[[1L]]))
  }
  if (!is_multinomial(response)) {
    margin <- utils::modifyList(latent_margin(response, latent), list(offset = 0))
    return(margin_record(margin, values[[1L]]))
  }
  baseline <- values[-response$reference][[1L]]
  baseline[] <- across_draws(latent$offset[, response$latents[response$reference]], baseline)
  values[[response$reference]] <- baseline
  largest_column(where_unavailable(values, latent, -Inf))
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
    if (is_multinomial(response)) as_class(column, response) else scalar_decode(response, column)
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
    if (has_classes(response)) lapply(seq_along(response$levels), `==`, values) else list(values)
  }), recursive = FALSE)
  unlist(recorded, use.names = FALSE) - model_predict(fit, query, data, "response")
}

#' @export
model_quantiles.sunspec <- function(fit, query, data, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  columns <- response_columns(fit$spec, data, function(response, latent) {
    if (!has_classes(response)) {
      return(list(t(margin_quantiles(fit, query, latent_margin(response, latent), type, probs))))
    }
    # The quantiles of each class's indicator.
    probabilities <- class_probabilities(fit, query, response, latent, FALSE)
    lapply(probabilities, indicator_quantiles, probs)
  })
  bind_quantiles(columns, is_single(fit$spec))
}

#' Columns of probs x observations in the shape that `model_quantiles()` gives
#' @noRd
bind_quantiles <- function(columns, drop) {
  values <- bind_columns(columns, drop)
  aperm(values, c(seq_along(dim(values))[-1L], 1L))
}

#' @export
model_cdf.sunspec <- function(fit, query, data) {
  columns <- response_columns(fit$spec, data, function(response, latent) {
    view <- latent$views[[response$index]]
    cdf <- if (has_classes(response)) {
      class_cdf(fit, query, response, latent)
    } else {
      margin_cdf(fit, query, latent_margin(response, latent), scalar_bounds(response, view))
    }
    list(blank_observations(do.call(rbind, cdf), is.na(response_values(response, view))))
  })
  bind_cdf(columns, is_single(fit$spec))
}

#' Columns of 2 x observations as the list that `model_cdf()` gives
#' @noRd
bind_cdf <- function(columns, drop) {
  lapply(c(below = 1L, at_most = 2L), function(side) {
    bind_columns(lapply(columns, function(column) unname(column[side, ])), drop)
  })
}
