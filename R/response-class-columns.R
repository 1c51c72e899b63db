# Predictions of classes, as lists with a column for each. A binary response has one, of success.

predicted_class <- function(margin) {
  list(most_likely_class(predict_margin(margin, "response"), margin$response))
}

most_likely_class <- function(columns, response) {
  codes <- if (length(columns) > 1L) largest_column(columns) else 1 + (columns[[1L]] > 0.5)
  as_class(codes, response)
}

as_class <- function(codes, response) {
  factor(response$levels[codes], response$levels, ordered = family_of(response)$has_cutpoints)
}

#' The quantiles of outcomes that are 1 with each column's chance, and otherwise 0
#' @noRd
indicator_quantiles <- function(margin, probs) {
  lapply(predict_margin(margin, "response"), function(chances) outer(1 - probs, chances, "<") + 0)
}

#' Which of a list of columns is largest in each element; the first of any ties
#' @noRd
largest_column <- function(columns) {
  top <- Reduce(larger_of, columns)
  best <- 1
  beaten <- 1
  for (column in columns[-length(columns)]) {
    beaten <- beaten * (top > column)
    best <- best + beaten
  }
  best
}

#' Set each class's column to `value` where the class is not on offer
#' @noRd
where_unavailable <- function(columns, latent, value) {
  if (is.null(latent$available)) {
    return(columns)
  }
  lapply(seq_along(columns), function(l) {
    replace(columns[[l]], across_draws(!latent$available[, l], columns[[l]]), value)
  })
}

#' Probabilities, less the small error of approximating each on its own
#' @noRd
normalise_classes <- function(chances, latent) {
  masses <- where_unavailable(chances, latent, 0)
  total <- Reduce(`+`, masses)
  where_unavailable(lapply(masses, function(x) x / total + .Machine$double.xmin), latent, 0)
}

#' What `normalise_classes()` gives, from `logs` that may share any constant
#' @noRd
normalise_logs <- function(logs, latent) {
  top <- Reduce(larger_of, where_unavailable(logs, latent, -Inf))
  normalise_classes(lapply(logs, function(x) exp(x - top)), latent)
}
