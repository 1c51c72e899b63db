# The prior on a spec's coefficients, and the scales of the data that its default rests on.

#' The user's `prior` on the coefficients of a spec, in the form that `resolve_prior()` gives
#' @param default The result for `prior = NULL`; evaluated only then.
#' @noRd
coefficient_prior <- function(spec, prior, default) {
  if (length(spec$names) == 0L) {
    stop_input("The model has no coefficients. Add a term to `formula`.")
  }
  if (is.null(prior)) {
    return(default)
  }
  view <- coefficient_view(spec)
  located <- any(view$intercept > 0L)
  if (located) ordinal_prior(spec, prior, view) else resolve_prior(prior, spec$names)
}

#' Refuse a prior whose scale is unknown, in a model that has scales of its own
#' @noRd
check_known_scale <- function(resolved, model) {
  if (!is.null(resolved$prior[["scale"]])) {
    stop_input("In `", model, "()`, the `sd` of `prior` must be numbers, not a scale prior.")
  }
  resolved
}

#' The location and spread of a response's latent variable, as from `latent_scale()`
#' @param defaults The arguments to ask for when the data cannot give them.
#' @noRd
response_scale <- function(spec, response, defaults = "prior") {
  observed <- spec$observed[[response$index]]
  if (!is.null(observed[["scale"]])) {
    return(observed$scale)
  }
  view <- response_view(spec_data(spec), response)
  seen <- function(x) if (length(x) > length(observed$seen)) x[observed$seen] else x
  offset <- seen(frame_offset(view))
  known <- sqrt(mean(spec$error_scale[response$latents]^2))
  if (!has_free_scale(response)) {
    threshold <- seen(row_numbers(view, "threshold") %||% 0) - offset
    return(list(location = binary_scale(threshold, observed$weights)$location, spread = known))
  }
  bounds <- lapply(observed$bounds, function(bound) less_offset(seen(bound), offset))
  latent_scale(bounds, observed$weights, response$name, if (is.finite(known)) known, defaults)
}

#' The default prior of each free latent variable's coefficients, as results of `default_prior()`
#' @noRd
block_priors <- function(spec) {
  unlist(lapply(unname(spec$responses), function(response) {
    design <- seen_design(spec, response)
    if (ncol(design$x) == 0L) {
      return(list())
    }
    weights <- spec$observed[[response$index]]$weights
    prior <- default_prior(design, weights, response_scale(spec, response))
    rep(list(prior), length(free_latents(response)))
  }), recursive = FALSE)
}

#' The default prior of all of a spec's blocks, in the form that `resolve_prior()` gives
#' @noRd
default_priors <- function(spec) {
  blocks <- block_priors(spec)
  if (length(blocks) == 1L) blocks[[1L]] else stack_priors(blocks)
}
