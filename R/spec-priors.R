# The prior on a spec's coefficients, and the scales of the data that its default rests on.

#' The user's `prior` on the coefficients of a spec, in the form that `resolve_prior()` gives
#'
#' Whatever part of it is a default is widened where it would override the data.
#' @param default The base prior for `prior = NULL`; evaluated only if the prior rests on it.
#' @param model As for `guard_prior()`.
#' @noRd
coefficient_prior <- function(spec, prior, default, model) {
  guarded <- function(resolved) guard_prior(resolved, model, spec$settings)
  if (is.null(prior)) {
    return(guarded(default))
  }
  if (is_horseshoe(prior)) {
    return(horseshoe_prior(spec, prior, model))
  }
  view <- coefficient_view(spec)
  located <- any(view$intercept > 0L)
  if (inherits(prior, "sun_prior_scaled")) {
    return(scaled_default(spec, prior, guarded(default), located))
  }
  part <- named_part(prior, if (located) view$names else spec$names)
  if (is.null(part)) {
    if (located) ordinal_prior(spec, prior, view) else resolve_prior(prior, spec$names)
  } else if (located) {
    guarded(with_named_ordinal_part(spec, default, part, view))
  } else {
    guarded(with_named_part(default, part))
  }
}

check_has_coefficients <- function(spec) {
  if (length(spec$names) == 0L) {
    stop_input("The model has no coefficients. Add a term to `formula`.")
  }
}

#' Refuse a prior whose scale is unknown, in a model that has scales of its own
#' @noRd
check_known_scale <- function(resolved, model) {
  if (!is.null(resolved$prior[["scale"]])) {
    stop_input("In `", model, "()`, the `sd` of `prior` must be numbers, not a scale prior.")
  }
  resolved
}

#' The default prior of each free latent variable's coefficients, as results of `default_prior()`
#' @param shrunk The numbers of the spec's coefficients that a horseshoe shrinks.
#' @noRd
block_priors <- function(spec, shrunk = integer()) {
  unlist(lapply(unname(spec$responses), function(response) {
    design <- seen_design(spec, response)
    if (ncol(design$x) == 0L) {
      return(list())
    }
    weights <- spec$observed[[response$index]]$weights
    own <- which(spec$columns[[free_latents(response)[1L]]][seq_len(ncol(design$x))] %in% shrunk)
    prior <- default_prior(design, weights, response_scale(spec, response), own)
    rep(list(prior), length(free_latents(response)))
  }), recursive = FALSE)
}

#' The default prior of all of a spec's blocks, in the form that `resolve_prior()` gives
#' @param shrunk As for `block_priors()`.
#' @noRd
default_priors <- function(spec, shrunk = integer()) {
  blocks <- block_priors(spec, shrunk)
  if (length(blocks) == 1L) blocks[[1L]] else stack_priors(blocks)
}
