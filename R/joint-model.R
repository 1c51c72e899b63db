# The steps that the builders of a "sunfit_joint" share. They pass along a `spec`: the fit's entries
# before there is a posterior, with the fit's class, so that the model's methods work on it.

#' The frames and responses of `mv_sun()`, `gp_sun()` or `dynamic_sun()`
#'
#' @param parsed A result of `joint_formulas()`.
#' @param args,caller,by_row As for `model_frames()`.
#' @param keep_unseen As for `joint_incomplete()`.
#' @return `list(data, layout, responses)`.
#' @noRd
joint_frames <- function(parsed, family, args, caller, by_row, keep_unseen = FALSE) {
  data <- model_frames(
    parsed$formulas, args, caller, by_row, joint_incomplete(parsed$layout, keep_unseen),
    any_length = c("left", "right")
  )
  responses <- joint_responses(data, parsed$layout, family)
  list(data = spread_limits(data, names(responses)), layout = parsed$layout, responses = responses)
}

#' Start a spec, unless its equations form a cycle
#'
#' @param parts `list(data, layout, responses)`, and anything else that the fit should hold.
#' @param class The model's own classes.
#' @param designs A result of `fit_design()` for each equation.
#' @return The spec, with `columns` and `names` for one block of coefficients per free channel.
#' @noRd
joint_spec <- function(parts, class, settings, designs) {
  spec <- c(parts, list(equations = lapply(designs, `[[`, "equation"), settings = settings))
  read_system(spec)
  labels <- channel_names(spec$responses)
  spec$columns <- rep(list(integer()), length(labels))
  spec$names <- character()
  for (response in spec$responses) {
    terms <- spec$equations[[response$equation]]$names
    for (k in free_channels(response)) {
      spec$columns[[k]] <- length(spec$names) + seq_along(terms)
      prefix <- if (length(labels) > 1L) paste0(labels[k], ":") else ""
      spec$names <- c(spec$names, paste0(prefix, terms, recycle0 = TRUE))
    }
  }
  structure(spec, class = c(class, "sunfit_joint", "sunfit"))
}

#' A result of `fit_design()` for each equation of `parts`
#' @noRd
joint_designs <- function(parts, contrasts) {
  lapply(parts$data$frames[unique(parts$layout$equation)], fit_design, contrasts)
}

#' The errors that the user's `sigma` or `Sigma` stand for, as R/joint-errors.R describes them
#'
#' With `Sigma = NULL`, a lone multinomial has independent utilities unless `estimate` is true.
#' @noRd
chosen_errors <- function(spec, covariance, estimate) {
  single <- is_single(spec)
  spread <- function(response) {
    scale <- response_scale(spec, response, defaults = c(if (single) "sigma" else "Sigma", "prior"))
    default_spread(scale, spec$centred %||% spec$equations[[response$equation]]$intercept)
  }
  sigma <- spec$data$rows[["sigma"]]
  if (single && is.null(covariance)) {
    response <- spec$responses[[1L]]
    if (has_free_scale(response)) {
      return(single_errors(response, sigma, spec$data, spread))
    }
    if (is_multinomial(response) && !estimate) covariance <- diag(length(response$levels))
  }
  if (!is.null(sigma)) {
    stop_input("`sigma` is for one Gaussian or tobit response, in place of `Sigma`.")
  }
  joint_errors(spec$responses, covariance, spread)
}

#' Give a spec its errors and their skew
#' @param covariance The user's `Sigma`.
#' @param estimate As for `chosen_errors()`.
#' @noRd
add_errors <- function(spec, covariance, skew, estimate = FALSE) {
  errors <- chosen_errors(spec, covariance, estimate)
  skew <- joint_skew(skew, errors$names)
  spec$model <- c(list(errors = errors$errors), if (!is.null(skew)) list(skew = skew))
  spec$priors <- c(errors$priors, if (!is.null(skew)) list(skew = format_scale(skew)))
  spec[c("loadings", "error_names", "error_scale")] <- errors[c("loadings", "names", "scale")]
  spec$notes <- errors$notes
  spec
}

#' The location and spread of a response's latent variable, as from `latent_scale()`
#' @param defaults The arguments to ask for when the data cannot give them.
#' @noRd
response_scale <- function(spec, response, defaults = "prior") {
  view <- response_view(model_data(spec), response)
  seen <- seen_rows(view)
  weights <- frame_weights(view)[seen]
  offset <- check_length(frame_offset(view), "offset", view$n)[seen]
  known <- sqrt(mean(spec$error_scale[response$channels]^2))
  if (!has_free_scale(response)) {
    return(list(location = binary_scale(-offset, weights)$location, spread = known))
  }
  bounds <- lapply(scalar_bounds(response, view), function(bound) bound[seen] - offset)
  latent_scale(bounds, weights, response$name, if (is.finite(known)) known, defaults)
}

#' The numbers of the rows in which a view shows its response
#' @noRd
seen_rows <- function(view) which(rep_len(shown_rows(frame_response(view$frames[[1L]])), view$n))

#' The default prior of each free channel's block of coefficients, as results of `default_prior()`
#' @param designs A result of `fit_design()` for each equation.
#' @noRd
block_priors <- function(spec, designs) {
  data <- model_data(spec)
  unlist(lapply(unname(spec$responses), function(response) {
    design <- designs[[response$equation]]
    if (ncol(design$x) == 0L) {
      return(list())
    }
    seen <- seen_rows(response_view(data, response))
    prior <- default_prior(
      slice_design(design, seen), frame_weights(data)[seen], response_scale(spec, response)
    )
    rep(list(prior), length(free_channels(response)))
  }), recursive = FALSE)
}

#' The user's `prior` on the coefficients of a spec, in the form that `resolve_prior()` gives
#' @param default The result for `prior = NULL`; evaluated only then.
#' @noRd
joint_prior <- function(spec, prior, default) {
  if (length(spec$names) == 0L) {
    stop_input("The model has no coefficients. Add a term to `formula`.")
  }
  if (is.null(prior)) default else resolve_prior(prior, spec$names)
}

#' Refuse a prior whose scale is unknown, in a model that has scales of its own
#' @noRd
check_known_scale <- function(resolved, model) {
  if (!is.null(resolved$prior[["scale"]])) {
    stop_input("In `", model, "()`, the `sd` of `prior` must be numbers, not a scale prior.")
  }
  resolved
}

#' The model list of a spec's data, with its errors but no prior yet
#' @noRd
joint_model <- function(spec) {
  data <- model_data(spec)
  model <- c(model_units(spec, data), spec$model)
  model$count <- frame_weights(data)[model[["observation"]] %||% seq_len(data$n)]
  model$observation <- NULL
  model
}

#' Warn of aliased columns in each response's design, and among the alternatives' attributes
#' @noRd
warn_aliased_terms <- function(spec, designs, model) {
  for (response in spec$responses) {
    x <- designs[[response$equation]]$x
    seen <- seen_rows(response_view(model_data(spec), response))
    own <- spec$columns[[free_channels(response)[1L]]][seq_len(ncol(x))]
    design <- slice_design(designs[[response$equation]], seen)
    if (ncol(x) > 0L) warn_aliased(design$x, spec$names[own], design)
  }
  if (length(spec$attributes) > 0L) {
    kept <- endsWith(spec$names, ":(Intercept)") | spec$names %in% spec$attributes
    warn_aliased(model$design[, kept, drop = FALSE], spec$names[kept])
  }
}

#' Fit a spec's regression under a resolved `prior`
#' @param designs A result of `fit_design()` for each equation.
#' @noRd
fit_joint_regression <- function(spec, designs, prior, call, name, title) {
  model <- joint_model(spec)
  warn_aliased_terms(spec, designs, model)
  spec$priors <- c(list(coefficients = prior$source), spec$priors)
  separation <- any(model$lower < model$upper) && model_data(spec)$n > length(spec$names)
  fit_joint(spec, add_prior(model, prior), call, name, title, separation)
}

# Entries of a spec that a fit does not need, or has in another form.
building_only <- c("model", "settings", "names", "types", "error_scale", "centred")

#' Fit a spec's finished `model`
#' @param call,name The model function's `match.call()` and name.
#' @noRd
fit_joint <- function(spec, model, call, name, title, separation = FALSE) {
  data <- model_data(spec)
  views <- lapply(spec$responses, response_view, data = data)
  counts <- Map(count_response, spec$responses, views)
  seen <- unique(unlist(lapply(views, seen_rows), use.names = FALSE))
  about <- c(
    list(
      call = detach_call(call, name, names(spec$data$variables)), title = title,
      nobs = sum(frame_weights(data)[seen] %||% length(seen)), width = length(spec$columns),
      counts = if (length(counts) == 1L) counts[[1L]] else counts,
      types = spec$types %||% unique(unlist(lapply(spec$responses, response_types)))
    ),
    unclass(spec)[setdiff(names(spec), building_only)]
  )
  fit_model(model, spec$settings, spec$names, setdiff(class(spec), "sunfit"), about, separation)
}

response_types <- function(response) {
  family_types(switch(response$kind, classes = "probit", surv = "gaussian", response$family))
}

#' The responses' families in a few words, for a title
#' @noRd
describe_families <- function(responses) {
  paste(unique(vapply(responses, `[[`, "", "family")), collapse = ", ")
}
