# The builder that every model with a formula goes through. A model function reads top to bottom:
#
#   settings   check_dots_empty(...); fit_settings(method, draws, seed, threads, control)
#   frame      model_frames(), its responses (R/spec-responses.R), and fit_design() for each formula
#   spec       new_spec(), then add_errors(), add_groups() and the model's own steps
#   fit        fit_regression(); or for another kind of prior, add_prior() and fit_spec()
#
# A spec is a list of class "sunspec", after the model's own classes. A fit keeps these entries, and
# whatever the model's own methods need:
#
#   data        the fitted frame set (R/frame.R)
#   responses   a named list, described in R/spec-responses.R
#   layout      optional: as from joint_formulas(). Without it a row needs its response
#   equations   the equations of fit_design(), one per formula
#   columns     for each latent variable, the numbers of its coefficients
#   loadings    latent variables x D: how the model's D errors make up theirs
#   errors      their covariance or its prior, and optionally their `skew` or their `law`
#   cutpoints   optional: the prior of each ordered response's cutpoints (R/ordinal-prior.R)
#   coefficient_prior  as from add_prior(): the numbers that were used, and not a rule for them
#   share       only in a fit to part of the data: as for partial_fit()
#   width       latent rows per observation. It sizes the chunks; 0 keeps correlated rows in one
#   groups      optional: its random effects, described in R/groups-spec.R
#   log_sigma   optional: the equation of its errors' scale, described in R/law-scale.R
#   view        optional: how its coefficients differ from the backend's, described in R/view.R
#   max_memory  the limit on the matrices that it builds
#
# None may hold the caller's environment: pass users' functions through detach_function().

# The entries that describe a fit to its user, and move from the spec to the fit itself:
#   counts         named counts by kind of response, or a named list of such, one per response
#   priors         a named list of objects whose format() is one line; `coefficients` comes first
#   types          the types of prediction, "response" first
#   error_names    optional: names of the D errors, for `sigma[a]`, `rho[a,b]` and error_cov()
#   notes          optional: lines for the summary, such as identifying constraints
#   shown          optional: the numbers of the coefficients to print and summarise
fit_entries <- c("counts", "priors", "types", "error_names", "notes", "shown")

# The entries that only the builder needs.
building_entries <- c(
  "settings", "fit_class", "names", "designs", "observed", "error_scale", "centred", "scale_prior",
  "sun_prior"
)

#' Start a spec, unless its equations form a cycle
#'
#' @param parts `list(data, responses)`, and anything else that the spec should hold.
#' @param class The fit's classes, which go before `"sunfit"`.
#' @param designs A result of `fit_design()` for each equation.
#' @return The spec, with `columns` and `names` for a block of coefficients per free latent
#'   variable, and what is `observed` of each response.
#' @noRd
new_spec <- function(parts, class, settings, designs) {
  spec <- c(parts, list(
    equations = lapply(designs, `[[`, "equation"), max_memory = settings$max_memory,
    settings = settings, fit_class = class, designs = designs
  ))
  check_weight_type(spec$data, spec$responses)
  check_system(spec)
  spec <- c(spec, coefficient_blocks(spec$responses, spec$equations))
  spec$responses <- number_cutpoints(spec$responses, spec$columns, is.null(spec[["times"]]))
  class(spec) <- spec_class(spec, class)
  data <- spec_data(spec)
  spec$observed <- lapply(spec$responses, observe_response, data, "sunfit_scalar" %in% class)
  spec$counts <- one_or_list(lapply(spec$observed, `[[`, "counts"))
  spec$types <- unique(unlist(lapply(spec$responses, response_types), use.names = FALSE))
  spec
}

#' The classes of the spec with the entries `parts`, for a fit of the classes `class`
#' @noRd
spec_class <- function(parts, class) {
  c(
    if (!is.null(parts[["row_cov"]])) "sunspec_correlated",
    sub("sunfit", "sunspec", class, fixed = TRUE), "sunspec"
  )
}

#' The `columns` of each latent variable, and the `names` of all coefficients
#' @param labels The names of all latent variables, if `responses` are only some.
#' @noRd
coefficient_blocks <- function(responses, equations, labels = latent_names(responses)) {
  columns <- rep(list(integer()), length(labels))
  names <- character()
  for (response in responses) {
    terms <- equations[[response$equation]]$names
    for (k in free_latents(response)) {
      columns[[k]] <- length(names) + seq_along(terms)
      own <- if (length(labels) > 1L) paste0(labels[k], ":", terms, recycle0 = TRUE) else terms
      names <- c(names, own)
    }
  }
  list(columns = columns, names = names)
}

#' A result of `fit_design()` for each equation of `parts`
#' @noRd
joint_designs <- function(parts, contrasts) {
  lapply(parts$data$frames[unique(parts$layout$equation)], fit_design, contrasts)
}

#' Warn of aliased columns in each response's design, and among the alternatives' attributes
#' @noRd
warn_aliased_terms <- function(spec, model) {
  for (response in spec$responses) {
    design <- seen_design(spec, response)
    own <- spec$columns[[free_latents(response)[1L]]][seq_len(ncol(design$x))]
    if (length(own) > 0L) warn_aliased(design$x, spec$names[own], design)
  }
  if (length(spec$attributes) > 0L) {
    kept <- endsWith(spec$names, ":(Intercept)") | spec$names %in% spec$attributes
    warn_aliased(model$design[, kept, drop = FALSE], spec$names[kept])
  }
}

#' A response's result of `fit_design()`, in the rows that show it
#' @noRd
seen_design <- function(spec, response) {
  slice_design(spec$designs[[response$equation]], spec$observed[[response$index]]$seen)
}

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

#' A spec as a fit holds it
#' @noRd
finish_spec <- function(spec) {
  spec[names(spec) %in% c(fit_entries, building_entries)] <- NULL
  spec$width <- is.null(spec[["row_cov"]]) * (length(spec$columns) + cutpoint_count(spec))
  spec
}

#' The responses' families in a few words, for a title
#' @noRd
describe_families <- function(responses) {
  paste(unique(family_field(responses, "label", "")), collapse = ", ")
}
