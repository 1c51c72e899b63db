# Predictions for a multinomial response, as lists with a column per class (R/joint-methods.R).

#' The columns of a multinomial response's prediction
#' @noRd
class_predict <- function(response, latent, type, each) {
  if (type == "link") {
    return(class_utilities(response, latent, each))
  }
  probabilities <- class_probabilities(latent$fit, response, latent, each)
  if (type == "response") probabilities else list(as_class(largest_column(probabilities), response))
}

as_class <- function(codes, response) factor(response$levels[codes], response$levels)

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
class_utilities <- function(response, latent, each) {
  channels <- response$channels
  # One unit holds all classes, so that a draw of a process or of a future state is shared.
  units <- slot_units(latent, lapply(channels, row_slot))
  # The errors play no part, and their own covariance may be singular.
  units$patterns <- list(list(cov = diag(length(channels))))
  values <- query_linear(latent$fit, units, each)
  where_unavailable(split_channels(values, latent, channels), latent, NA)
}

#' Each class's probability: positive where it is on offer, and summing to one
#' @noRd
class_probabilities <- function(fit, response, latent, each) UseMethod("class_probabilities")

#' @export
class_probabilities.sunfit_joint <- function(fit, response, latent, each) {
  if (each && fit$model$prior$kind != "regression") {
    return(normalise_classes(logs_given_utilities(fit, response, latent), latent))
  }
  normalise_classes(class_logs(fit, response, latent, each), latent)
}

#' Each class's log probability, from a query of its own
#' @noRd
class_logs <- function(fit, response, latent, each) {
  lapply(seq_along(response$levels), function(l) {
    units <- slot_units(latent, class_slots(response, l, latent$available))
    query_units(fit, units, each)$log_prob
  })
}

#' The same under each draw, for a process or a state, which each query would draw afresh
#'
#' The utilities are drawn once. They then stand as the draws of a regression with one observation,
#' whose coefficients are its utilities.
#' @noRd
logs_given_utilities <- function(fit, response, latent) {
  utilities <- class_utilities(response, latent, TRUE)
  count <- nrow(utilities[[1L]])
  fit <- with_draws(fit)
  fit$draws <- do.call(cbind, lapply(utilities, as.vector))
  if (NCOL(fit$draw_theta) > 1L) {
    fit$draw_theta <- fit$draw_theta[, rep(seq_len(count), latent$n), drop = FALSE]
  }
  size <- length(fit$columns)
  fit$columns <- replace(vector("list", size), response$channels, seq_along(utilities))
  one <- list(fit = fit, n = 1L, x = rep(list(diag(1)), size), offset = matrix(0, 1L, size))
  prior <- list(
    kind = "regression", mean = numeric(length(utilities)), sd = rep(1, length(utilities))
  )
  fit$model <- c(
    slot_units(one, class_slots(response, 1L)), list(prior = prior),
    latent$fit$model[intersect(c("errors", "skew"), names(latent$fit$model))]
  )
  lapply(class_logs(fit, response, one, TRUE), matrix, count)
}

#' Probabilities from their logs, less the small error of approximating each on its own
#' @noRd
normalise_classes <- function(logs, latent) {
  logs <- where_unavailable(logs, latent, -Inf)
  top <- Reduce(pmax, logs)
  masses <- lapply(logs, function(x) exp(x - top))
  total <- Reduce(`+`, masses)
  where_unavailable(lapply(masses, function(x) pmax(x / total, .Machine$double.xmin)), latent, 0)
}

#' The probabilities of a class before the recorded one, and of one up to it
#' @noRd
class_cdf <- function(response, latent) {
  chosen <- observed_classes(response, latent$views[[response$index]])
  probabilities <- do.call(cbind, class_probabilities(latent$fit, response, latent, FALSE))
  classes <- col(probabilities)
  list(rowSums(probabilities * (classes < chosen)), rowSums(probabilities * (classes <= chosen)))
}
