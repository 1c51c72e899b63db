# The protocol of R/model-protocol.R for "sunfit_joint". Each response gives a list of columns: one,
# or one per class. A column is a vector over the observations, or a draws x observations matrix.

#' Apply `f(response, latent)` to the `responses`, and join their columns into one named list
#'
#' Columns are `NA` for the observations that lack a predictor.
#' @noRd
response_columns <- function(fit, data, f, responses = fit$responses) {
  latent <- joint_latent(fit, data)
  labels <- channel_names(fit$responses)
  unlist(lapply(unname(responses), function(response) {
    columns <- f(response, latent)
    names(columns) <- if (length(columns) > 1L) labels[response$channels] else response$name
    lapply(columns, blank_observations, latent$unknown[[response$index]])
  }), recursive = FALSE)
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

is_single <- function(fit) length(fit$responses) == 1L

#' One channel as a margin (R/margin.R)
#' @param link As for `model_margin()`.
#' @noRd
channel_margin <- function(response, latent, link = FALSE, channel = response$channels) {
  units <- slot_units(latent, list(row_slot(channel)))
  units[c("lower", "upper", "size", "pattern")] <- NULL
  scalar <- list(response = response, data = latent$fit$data)
  margin <- scalar_margin(scalar, latent$views[[response$index]], units, link)
  margin$offset <- latent$offset[, channel]
  margin
}

#' @export
model_predict.sunfit_joint <- function(fit, data, type, each = FALSE) {
  responses <- Filter(function(response) type %in% response_types(response), fit$responses)
  columns <- response_columns(fit, data, function(response, latent) {
    if (is_multinomial(response)) {
      return(class_predict(response, latent, type, each))
    }
    list(margin_predict(latent$fit, channel_margin(response, latent, type == "link"), type, each))
  }, responses)
  if (type == "class" && !is_single(fit)) {
    list2DF(columns)
  } else {
    bind_columns(columns, is_single(fit))
  }
}

#' Columns for the `channels`, offsets included, from `values` that run through them unit by unit
#' @noRd
split_channels <- function(values, latent, channels) {
  lapply(seq_along(channels), function(j) {
    rows <- seq(j, by = length(channels), length.out = latent$n)
    column <- if (is.matrix(values)) values[, rows, drop = FALSE] else values[rows]
    column + across_draws(latent$offset[, channels[j]], column)
  })
}

#' @export
model_simulate.sunfit_joint <- function(fit, data) {
  bind_columns(simulated_columns(fit, data), is_single(fit))
}

#' A column of simulated values for each response, from one joint draw of the latent variables
#' @noRd
simulated_columns <- function(fit, data) {
  if (length(fit[["system"]]$averaged) > 0L) {
    return(system_columns(fit, data))
  }
  latent <- joint_latent(fit, data)
  values <- simulated_channels(latent, data)
  lapply(fit$responses, function(response) {
    recorded <- record_response(response, latent, values[response$channels])
    blank_observations(recorded, latent$unknown[[response$index]])
  })
}

#' One joint draw of the channels under each draw, or of their errors; `NULL` for a reference class
#' @noRd
simulated_channels <- function(latent, data, errors_only = FALSE) {
  fit <- latent$fit
  if (errors_only) {
    latent$x <- lapply(latent$x, `*`, 0)
    latent$offset[] <- 0
  }
  slots <- unlist(lapply(unname(fit$responses), function(response) {
    lapply(free_channels(response), row_slot, minus = sum(response$channels[response$reference]))
  }), recursive = FALSE)
  units <- with_row_sigma(slot_units(latent, slots), fit, data)
  free <- vapply(slots, `[[`, 0L, "plus")
  values <- vector("list", length(fit$columns))
  values[free] <- split_channels(query_fit(fit, units, "latent")$values, latent, free)
  values
}

#' What is recorded of a response whose channels are `values`; a reference class's is `NULL`
#' @noRd
record_response <- function(response, latent, values) {
  if (!is_multinomial(response)) {
    margin <- utils::modifyList(channel_margin(response, latent), list(offset = 0))
    return(margin_record(margin, values[[1L]]))
  }
  baseline <- values[-response$reference][[1L]]
  baseline[] <- across_draws(latent$offset[, response$channels[response$reference]], baseline)
  values[[response$reference]] <- baseline
  largest_column(where_unavailable(values, latent, -Inf))
}

#' @export
model_response.sunfit_joint <- function(fit, data) {
  values <- lapply(fit$responses, function(r) response_values(r, response_view(data, r)))
  bind_columns(values, is_single(fit))
}

#' @export
model_decode.sunfit_joint <- function(fit, values, data) {
  columns <- lapply(fit$responses, function(response) {
    column <- as.matrix(values)[, response$index]
    if (is_multinomial(response)) {
      return(as_class(column, response))
    }
    model_decode.sunfit_scalar(list(response = response), column, data)
  })
  if (is_single(fit)) {
    return(columns[[1L]])
  }
  if (any(vapply(columns, is_categorical, NA))) list2DF(columns) else bind_columns(columns, FALSE)
}

#' @export
model_residuals.sunfit_joint <- function(fit, data) {
  recorded <- response_columns(fit, data, function(response, latent) {
    values <- response_values(response, latent$views[[response$index]])
    if (is_multinomial(response)) lapply(seq_along(response$levels), `==`, values) else list(values)
  })
  bind_columns(recorded, is_single(fit)) - model_predict(fit, data, "response")
}

#' @export
model_quantiles.sunfit_joint <- function(fit, data, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  columns <- response_columns(fit, data, function(response, latent) {
    if (!is_multinomial(response)) {
      return(list(t(margin_quantiles(latent$fit, channel_margin(response, latent), type, probs))))
    }
    # The quantiles of each class's indicator.
    probabilities <- class_probabilities(latent$fit, response, latent, FALSE)
    lapply(probabilities, function(p) outer(1 - probs, p, "<") + 0)
  })
  bind_quantiles(columns, is_single(fit))
}

#' Columns of probs x observations in the shape that `model_quantiles()` gives
#' @noRd
bind_quantiles <- function(columns, drop) {
  values <- bind_columns(columns, drop)
  aperm(values, c(seq_along(dim(values))[-1L], 1L))
}

#' @export
model_cdf.sunfit_joint <- function(fit, data) {
  columns <- response_columns(fit, data, function(response, latent) {
    view <- latent$views[[response$index]]
    cdf <- if (is_multinomial(response)) {
      class_cdf(response, latent)
    } else {
      margin_cdf(latent$fit, channel_margin(response, latent), scalar_bounds(response, view))
    }
    list(blank_observations(do.call(rbind, cdf), is.na(response_values(response, view))))
  })
  bind_cdf(columns, is_single(fit))
}

#' Columns of 2 x observations as the list that `model_cdf()` gives
#' @noRd
bind_cdf <- function(columns, drop) {
  lapply(c(below = 1L, at_most = 2L), function(side) {
    bind_columns(lapply(columns, function(column) unname(column[side, ])), drop)
  })
}

#' A fit with only the frames of the user's formulas
#' @noRd
equation_frames <- function(fit) {
  fit$data$frames <- fit$data$frames[seq_along(fit$equations)]
  fit
}

#' @export
terms.sunfit_joint <- function(x, ...) terms.sunfit(equation_frames(x), ...)

#' @export
formula.sunfit_joint <- function(x, ...) formula.sunfit(equation_frames(x), ...)
