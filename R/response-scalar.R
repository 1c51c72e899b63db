# One Gaussian, censored or binary response: how to read it, and how to write it back.
# Each function's `data` is the response's `response_view()`.

#' How to read a frame set's response: `list(family, name, kind, levels)`
#'
#' `kind` is `"numeric"`, `"surv"`, `"binary"`, `"binomial"` (successes and failures) or
#' `"ordered"`. `with_read_limits()` may turn a numeric response into one of the kind `"surv"`.
#' @noRd
scalar_response <- function(family, data) {
  y <- frame_response(data$frames[[1L]])
  response <- list(family = family, name = names(data$frames[[1L]])[1L], kind = "numeric")
  if (family == "tobit" && inherits(y, "Surv")) {
    response$kind <- "surv"
  } else if (inherits(y, "Surv")) {
    stop_input("The response `", response$name, "` is a Surv object. Fit it with `tobit_sun()`.")
  } else if (family == "ordinal") {
    return(ordinal_response(y, response$name))
  } else if (family == "probit") {
    check_not_share(y, response$name, !is.null(data$rows$weights))
    response$shares <- data[["shares"]]
    response$kind <- if (is.matrix(y)) "binomial" else "binary"
    response$levels <- if (is.matrix(y)) c(0, 1) else binary_levels(y, response$name)
    response$as_factor <- is.factor(y)
  }
  response
}

#' The latent bounds of a frame set's responses, before the offset is subtracted
#' @noRd
scalar_bounds <- function(response, data, warn = FALSE) {
  y <- frame_response(data$frames[[1L]])
  name <- response$name
  if (inherits(y, "Surv")) {
    return(surv_bounds(y, name, data))
  }
  switch(response$kind,
    ordered = ordinal_bounds(response, observed_classes(response, data)),
    binary = binary_bounds(
      binary_success(y, response$levels, name), row_numbers(data, "threshold") %||% 0
    ),
    surv = ,
    numeric = numeric_bounds(numeric_response(y, name), response, data, warn)
  )
}

numeric_bounds <- function(y, response, data, warn) {
  if (isTRUE(response[["truncated"]])) check_within_limits(y, response$name, data)
  limits <- if (response$kind == "surv") row_limits(data) else scalar_limits(response, data)
  y <- snap_to_limits(y, limits, response)
  bounds <- censored_bounds(y, limits, response$name, data, warn)
  if (warn && response$family == "tobit") warn_missed_limits(y, limits, response$name, data)
  bounds
}

#' The limits at which a new value of a response would be censored
#' @noRd
scalar_limits <- function(response, data) {
  if (response$family != "tobit" || response$kind == "surv") {
    return(list(left = -Inf, right = Inf))
  }
  row_limits(data)
}

#' The recorded values that latent `bounds` stand for; an interval's is its middle
#' @noRd
scalar_values <- function(response, bounds) {
  below <- is.finite(bounds$lower)
  above <- is.finite(bounds$upper)
  recorded <- if (response$family == "probit") {
    as.double(below)
  } else {
    (ifelse(below, bounds$lower, bounds$upper) + ifelse(above, bounds$upper, bounds$lower)) / 2
  }
  replace(recorded, !below & !above, NA)
}

#' Simulated `values` in the coding of the user's data
#' @noRd
scalar_decode <- function(response, values) {
  if (is_ordinal(response)) {
    return(response$values[values])
  }
  if (response$kind != "binary") {
    return(values)
  }
  values <- response$levels[values + 1]
  if (response$as_factor) factor(values, response$levels) else values
}
