# One response of a spec at a time: its part of a frame set, and what that shows of it.

#' The frame set as one response sees it, for the functions of its family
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

#' What the fitted `data` show of a response, with the warnings that they call for
#' @param alone Whether the model is the family's own, and not a joint one.
#' @return A list: the numbers of the rows in which it is `seen`; as `weights`, their
#'   `summary_weights()` times their trials; all rows' latent `bounds`, if it has any; and its
#'   `counts` for the print.
#' @noRd
observe_response <- function(response, data, alone) {
  family <- family_of(response)
  view <- response_view(data, response)
  bounds <- family$observed_bounds(response, view)
  family$check(response, view)
  shown <- shown_rows(view_response(view))
  seen <- if (all(shown)) seq_len(view$n) else which(shown)
  weights <- summary_weights(view)
  trials <- family$trials(view)
  if (!is.null(trials)) weights <- trials * (weights %||% 1)
  counts <- family$counts(response, view, bounds, alone)
  if (!is.null(response[["unseen"]])) names(counts)[names(counts) == "missing"] <- response$unseen
  list(seen = seen, weights = weights[seen], bounds = bounds, counts = counts)
}
