# Predictions for an ordered response, as lists with a column per class (R/spec-methods.R).

#' The columns of an ordered response's prediction
#' @noRd
ordinal_predict <- function(fit, query, response, latent, type, each) {
  if (type == "link") {
    margin <- latent_margin(response, without_location(response, latent), TRUE)
    return(list(margin_predict(fit, query, margin, type, each)))
  }
  probabilities <- ordinal_probabilities(fit, query, response, latent, each)
  switch(type,
    response = probabilities,
    cumulative = cumulative_columns(probabilities),
    class = list(as_class(largest_column(probabilities), response))
  )
}

cumulative_columns <- function(columns) {
  for (k in seq_along(columns)[-1L]) columns[[k]] <- pmin(columns[[k - 1L]] + columns[[k]], 1)
  columns[[length(columns)]][] <- 1
  columns
}

#' Latent variables without the intercept that is part of an ordered response's cutpoints
#' @noRd
without_location <- function(response, latent) {
  if (!is.null(response[["intercept"]])) {
    # A process's own column comes before those of its mean.
    latent$x[[response$latents]][, 1L + !is.null(latent$spec[["processes"]])] <- 0
  }
  latent
}

#' The latent rows that say that an ordered response is in the class numbered `class`
#' @noRd
ordinal_rows <- function(response, class) {
  list(bounded_row(ifelse(is.na(class), NA, response$latents), ordinal_bounds(response, class)))
}

ordinal_probabilities <- function(fit, query, response, latent, each) {
  chances <- lapply(seq_along(response$levels), function(class) {
    query_chances(fit, query, latent_units(latent, ordinal_rows(response, class)), each)$prob
  })
  lapply(chances, `+`, .Machine$double.xmin)
}

#' The class numbers of draws x observations of latent `values`, under each draw's own cutpoints
#' @noRd
ordinal_record <- function(fit, query, response, values) {
  cuts <- cbind(numeric(nrow(values)), centred_cutpoints(fit, query$posterior$hyper$draws))
  class <- 1
  for (j in response$cuts) class <- class + (values > cuts[, j + 1L])
  class
}
