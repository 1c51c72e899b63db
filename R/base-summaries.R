# Means, sds and quantiles of columns of draws.

#' The `mean`, `sd` and `quantiles` over the first dimension of a matrix or array
#'
#' @param type That of `quantile()`: 7 or 1.
#' @return A list of two vectors over the other dimensions, and a matrix with a row for each.
#' @noRd
draw_summaries <- function(draws, probs = numeric(), type = 7L, threads = 1L) {
  if (!is.double(draws)) storage.mode(draws) <- "double"
  from_rust(rs_summarise(draws, list(probs = probs, type = type, threads = threads)))
}

#' Quantiles over the first dimension of a matrix or array, which become its last dimension
#' @noRd
draw_quantiles <- function(draws, probs, type = 7L) {
  labels <- dimnames(draws)[-1L]
  array(
    draw_summaries(draws, probs, type)$quantiles, c(dim(draws)[-1L], length(probs)),
    if (!is.null(labels)) c(labels, list(NULL))
  )
}
