# The last step of the builder (R/spec.R): from a spec and a prior to a fit.

#' Fit a spec's regression
#' @param prior,default As for `coefficient_prior()`.
#' @param call,name,title As for `fit_spec()`.
#' @noRd
fit_regression <- function(spec, prior, call, name, title, default = default_priors(spec)) {
  check_has_coefficients(spec)
  spec$cutpoints <- default_cutpoints(spec)
  model <- canonical_model(spec)
  prior <- coefficient_prior(spec, prior, default, model)
  # A horseshoe is chosen for columns that the data cannot tell apart or bound.
  sparse <- is_horseshoe(prior$source)
  if (!sparse) warn_aliased_terms(spec, model)
  spec$priors <- c(list(coefficients = prior$source), spec$priors)
  may_separate <- !has_errors(spec) || any(model$lower < model$upper)
  separation <- !sparse && may_separate && spec_data(spec)$n > length(spec$names)
  spec <- add_prior(spec, prior)
  if (!is.null(spec[["scale_prior"]])) {
    scale <- guard_scale_prior(spec$scale_prior, regression_model(spec, model), spec$settings)
    spec$law$log_scale <- normal_part(scale$prior)
    spec$priors$`log sigma` <- scale$source
  }
  fit_spec(spec, complete_model(spec, model), call, name, title, separation)
}

#' Fit a spec, whose `complete_model()` is `model`
#' @param call,name The model function's `match.call()` and name.
#' @param title One line, such as "Bayesian tobit regression".
#' @param separation As for `fit_model()`.
#' @noRd
fit_spec <- function(spec, model, call, name, title, separation = FALSE) {
  seen <- Reduce(union, lapply(spec$observed, `[[`, "seen"))
  spec$priors$cutpoints <- cutpoint_prior_text(spec[["cutpoints"]])
  view <- spec$view <- coefficient_view(spec)
  if (!is.null(view) && !is.null(spec[["shown"]])) {
    spec$shown <- c(which(view$kept %in% spec$shown), length(view$kept) + seq_along(view$cut))
  }
  if (!is.null(spec[["groups"]])) {
    spec$settings$effects <- keeps_effects(spec, spec$settings)
  }
  about <- c(
    list(
      call = named_call(call, name), title = title,
      nobs = sum(frame_weights(spec_data(spec))[seen] %||% length(seen)), spec = finish_spec(spec)
    ),
    unclass(spec)[names(spec) %in% fit_entries]
  )
  fit_model(model, spec$settings, spec$names, spec$fit_class, about, separation, spec$sun_prior)
}

#' Does a fit keep the draws of all its effects? If not, R/query-effects.R makes the rest on demand.
#'
#' EP and MF predict without them, and they would take longer than the fit. PFM has no other way to
#' give them. A sampler's are slow to make again where each level has three or more.
#' @noRd
keeps_effects <- function(spec, settings) {
  counts <- effect_counts(spec)
  is_wide <- term_sizes(spec)[which.max(counts)] > 2L
  most <- switch(settings$method,
    ep = 5e5, mf = 5e5, pfm = Inf, max(2.5e7, if (is_wide) settings$max_memory / 32)
  )
  settings$draws * sum(counts) <= most
}
