# Summaries over the draws of what is computed under each.

#' `draw_summaries()` of `f(fit, query, data)` for each observation, without holding every draw
#'
#' Whether draws are completed depends on the fit and the observation, never on the other rows.
#' @param f Gives a draws x n matrix, or a draws x n x K array.
#' @param smooth Whether `f` is a prediction, and not a simulation.
#' @inheritParams by_chunks
#' @return A list of `mean` and `sd`, as vectors or n x K matrices, and `quantiles` with one more
#'   dimension.
#' @noRd
row_summaries <- function(fit, query, data, f, probs = numeric(), type = 7L, smooth = TRUE) {
  query <- with_draws(fit, query)
  labels <- NULL
  labelled <- function(fit, query, part) {
    draws <- f(fit, query, part)
    if (length(dim(draws)) == 3L) labels <<- list(dimnames(draws)[[3L]])
    draws
  }
  every_draw <- function(data) {
    bind_rows(by_chunks(fit, query, data, function(fit, query, part) {
      found <- draw_summaries(labelled(fit, query, part), probs, type, query$threads)
      matrix(unlist(found, use.names = FALSE), part$n)
    }))
  }
  plan <- if (smooth && is.null(query$system)) completion_plan(fit, query, observation_count(fit))
  table <- if (is.null(plan)) {
    every_draw(data)
  } else {
    with_one_mean_warning(complete_rows(fit, query, data, labelled, probs, plan, every_draw))
  }
  width <- ncol(table) / (2L + length(probs))
  statistic <- function(k, last = NULL) {
    values <- table[, rep((k - 1L) * width, each = width) + seq_len(width)]
    shape <- c(data$n, if (!is.null(labels)) width, last)
    names <- if (!is.null(labels)) c(list(NULL), labels, if (!is.null(last)) list(NULL))
    if (length(shape) == 1L) values else array(values, shape, names)
  }
  list(
    mean = statistic(1L), sd = statistic(2L),
    quantiles = statistic(2L + seq_along(probs), length(probs))
  )
}

#' `draw_summaries()` of `f(query)`, an array whose first dimension is the draws
#'
#' @param rows How many predictions are made under each draw.
#' @param most The most draws to use.
#' @return With that array's `dim` and `dimnames`, and whether `most` fell `short`.
#' @noRd
total_summaries <- function(fit, query, f, probs, rows, most) {
  total <- asked_count(query)
  plan <- completion_plan(fit, query, rows)
  if (!is.null(plan) && plan$first <= most) {
    return(complete_total(fit, query, f, probs, plan, min(most, total)))
  }
  c(array_summaries(f(limit_draws(fit, query, most)), probs), short = most < total)
}

#' `draw_summaries()` of an array, with its `dim` and `dimnames`
#' @noRd
array_summaries <- function(values, probs) {
  c(draw_summaries(values, probs), attributes(values)[c("dim", "dimnames")])
}
