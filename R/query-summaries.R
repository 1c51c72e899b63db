# Summaries over the draws of what is computed under each.

#' `draw_summaries()` of `f(fit, query, data)` for each observation, without holding every draw
#' @param f Gives a draws x n matrix, or a draws x n x K array.
#' @return A list of `mean` and `sd`, as vectors or n x K matrices, and `quantiles` with one more
#'   dimension.
#' @noRd
row_summaries <- function(fit, query, data, f, probs = numeric(), type = 7L) {
  labels <- NULL
  summarise <- function(fit, query, part) {
    columns <- f(fit, query, part)
    found <- reduce_draws(fit, query, columns, part$n, "summaries", probs = probs, type = type)
    labels <<- dimnames(found)[3L]
    matrix(t(matrix(found, nrow(found))), part$n)
  }
  table <- bind_rows(by_deferred_chunks(fit, query, data, summarise, identical(f, model_simulate)))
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
