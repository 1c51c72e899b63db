# One response of a spec at a time: its part of a frame set, and what that shows of it.

#' The frame set as one response sees it, for the readers of R/response-scalar.R
#'
#' Its one frame has that response, and its limits are that response's.
#' @noRd
response_view <- function(data, response) {
  frame <- data$frames[[response$equation]]
  if (length(data$frames) == 1L && identical(names(frame)[1L], response$name)) {
    return(data)
  }
  if (has_response(frame)) {
    y <- frame_response(data$frames[[response$frame]])
    frame[[1L]] <- if (is.null(response$column)) y else y[, response$column]
    names(frame)[1L] <- response$name
  }
  data$frames <- list(frame)
  if (isTRUE(response$own_offset)) data$rows$offset <- data$absent$offset <- NULL
  for (name in c("left", "right")) {
    limit <- data$rows[[name]]
    column <- match(response$name, colnames(limit), nomatch = response$index)
    if (NCOL(limit) > 1L) data$rows[[name]] <- limit[, column]
  }
  data
}

#' Each row's class number, or `NA`
#' @noRd
observed_classes <- function(response, view) {
  y <- frame_response(view$frames[[1L]])
  as.integer(known_factor(y, response$levels, response$name))
}

#' A response's recorded values, coded as by `model_simulate()`
#' @noRd
response_values <- function(response, view) {
  switch(response$kind,
    ordered = ,
    classes = observed_classes(response, view),
    binomial = unname(frame_response(view$frames[[1L]])[, 1L] / row_trials(view)),
    scalar_values(response, scalar_bounds(response, view))
  )
}

#' What the fitted `data` show of a response, with the warnings that they call for
#' @return A list: the numbers of the rows in which it is `seen`; their `weights`, or `NULL`; its
#'   `counts` for the print; and for a scalar response, all rows' latent `bounds`.
#' @noRd
observe_response <- function(response, data) {
  view <- response_view(data, response)
  if (response$kind == "binomial") {
    return(observe_trials(response, view))
  }
  shown <- shown_rows(frame_response(view$frames[[1L]]))
  seen <- if (all(shown)) seq_len(view$n) else which(shown)
  bounds <- if (!is_multinomial(response)) scalar_bounds(response, view, warn = TRUE)
  list(
    seen = seen, weights = frame_weights(view)[seen], bounds = bounds,
    counts = count_response(response, view, bounds)
  )
}

#' Counts of a response's rows by kind
#' @param bounds Its latent bounds, or `NULL` for classes.
#' @noRd
count_response <- function(response, view, bounds) {
  weights <- frame_weights(view)
  unseen <- response$unseen %||% "missing"
  if (has_free_scale(response)) {
    counts <- censoring_counts(bounds, weights)
    names(counts)[names(counts) == "missing"] <- unseen
    return(counts)
  }
  size <- length(response$levels) + 1L
  codes <- if (has_classes(response)) {
    observed_classes(response, view)
  } else {
    (bounds$lower == -Inf) + 2L * (bounds$upper == Inf)
  }
  if (anyNA(codes)) codes[is.na(codes)] <- size
  counts <- weighted_counts(codes, size, weights)
  names(counts) <- c(encodeString(as.character(response$levels), quote = "\""), unseen)
  if (counts[size] > 0) counts else counts[-size]
}
