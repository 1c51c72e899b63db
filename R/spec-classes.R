# Predictions for a multinomial response, as lists with a column per class (R/spec-methods.R).

#' The columns of a multinomial response's prediction
#' @noRd
class_predict <- function(fit, query, response, latent, type, each) {
  if (type == "link") {
    return(class_utilities(fit, query, response, latent, each))
  }
  probabilities <- class_probabilities(fit, query, response, latent, each)
  if (type == "response") probabilities else list(as_class(largest_column(probabilities), response))
}

as_class <- function(codes, response) {
  factor(response$levels[codes], response$levels, ordered = is_ordinal(response))
}

#' Which of a list of columns is largest in each element; the first of any ties
#' @noRd
largest_column <- function(columns) {
  best <- columns[[1L]]
  best[] <- max.col(do.call(cbind, lapply(columns, as.vector)), "first")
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

#' The mean utility of each class
#' @noRd
class_utilities <- function(fit, query, response, latent, each) {
  latents <- response$latents
  units <- latent_units(latent, lapply(latents, latent_row))
  # The errors play no part, and their own covariance may be singular.
  units$patterns <- list(list(cov = diag(length(latents))))
  values <- query_linear(fit, query, units, each)
  where_unavailable(split_latents(values, latent, latents), latent, NA)
}

#' Each class's probability: positive where it is on offer, and summing to one
#' @noRd
class_probabilities <- function(fit, query, response, latent, each) {
  UseMethod("class_probabilities", fit$spec)
}

#' @export
class_probabilities.sunspec <- function(fit, query, response, latent, each) {
  if (is_ordinal(response)) {
    return(ordinal_probabilities(fit, query, response, latent, each))
  }
  normalise_classes(class_chances(fit, query, response, latent, each), latent)
}

#' Each class's probability, from a query of its own
#' @noRd
class_chances <- function(fit, query, response, latent, each) {
  lapply(seq_along(response$levels), function(l) {
    units <- latent_units(latent, class_rows(response, l, latent$available))
    query_chances(fit, query, units, each)$prob
  })
}

#' Probabilities, less the small error of approximating each on its own
#' @noRd
normalise_classes <- function(chances, latent) {
  masses <- where_unavailable(chances, latent, 0)
  total <- Reduce(`+`, masses)
  where_unavailable(lapply(masses, function(x) x / total + .Machine$double.xmin), latent, 0)
}

#' The same from `logs` that may share any constant
#' @noRd
normalise_logs <- function(logs, latent) {
  top <- Reduce(pmax, where_unavailable(logs, latent, -Inf))
  normalise_classes(lapply(logs, function(x) exp(x - top)), latent)
}

#' The probabilities of a class before the recorded one, and of one up to it
#' @noRd
class_cdf <- function(fit, query, response, latent) {
  chosen <- observed_classes(response, latent$views[[response$index]])
  weighted <- !is.null(query$weights)
  columns <- class_probabilities(fit, query, response, latent, weighted)
  if (weighted) columns <- lapply(columns, draw_average, query = query)
  probabilities <- do.call(cbind, columns)
  classes <- col(probabilities)
  list(rowSums(probabilities * (classes < chosen)), rowSums(probabilities * (classes <= chosen)))
}
