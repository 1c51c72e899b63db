# The location and spread of a response, on which the default priors rest.

#' The `location` and `spread` of a response's main predictor, on which default priors rest
#' @param defaults The arguments to ask for when the data cannot give them.
#' @noRd
response_scale <- function(spec, response, defaults = "prior") {
  observed <- spec$observed[[response$index]]
  if (!is.null(observed[["scale"]])) {
    return(observed$scale)
  }
  view <- response_view(spec_data(spec), response)
  take <- function(x) if (length(x) > length(observed$seen)) x[observed$seen] else x
  seen <- list(
    bounds = lapply(observed$bounds, take), offset = take(frame_offset(view)),
    threshold = take(row_threshold(view)), weights = observed$weights
  )
  error_sd <- sqrt(mean(spec$error_scale[response$latents]^2))
  family_of(response)$prior_scale(response, seen, error_sd, defaults)
}

#' Whether some columns of a response's equation add up to 1, as an intercept does
#' @noRd
has_constant <- function(spec, response) {
  length(constant_columns(spec$designs[[response$equation]])) > 0L
}

#' A response's result of `fit_design()`, in the rows that show it
#' @noRd
seen_design <- function(spec, response) {
  slice_design(spec$designs[[response$equation]], spec$observed[[response$index]]$seen)
}
