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
#   cutpoints   optional: the prior of each ordered response's cutpoints (R/spec-cutpoints-prior.R)
#   coefficient_prior  as from add_prior(): the numbers that were used, and not a rule for them
#   share       only in a fit to part of the data: as for partial_fit()
#   width       latent rows per observation. It sizes the chunks; 0 keeps correlated rows in one
#   groups      optional: its random effects, described in R/spec-groups.R
#   log_sigma   optional: the equation of its errors' scale, described in R/spec-scale.R
#   view        optional: how its coefficients differ from the backend's, described in R/fit-view.R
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

#' Warn of columns of the design `x` that repeat earlier ones, when it has more rows than columns
#' @param design The result of `fit_design()` that `x` is from, if any. A power of a predictor far
#'   from zero then counts by what it adds to its lower terms.
#' @noRd
warn_aliased <- function(x, names = colnames(x), design = NULL) {
  aliased <- if (nrow(x) > ncol(x)) from_rust(rs_aliased(x))$columns
  products <- if (length(aliased) > 0L && !is.null(design)) design_products(design, NULL)
  if (!is.null(products)) {
    x[, products$changed] <- products$values
    aliased <- from_rust(rs_aliased(x))$columns
  }
  if (length(aliased) > 0L) {
    warn_sunreg(
      "aliased", "Aliased columns, which are constant or combine earlier ones: ",
      quote_names(names[aliased]),
      ". Only the prior tells their effects apart. Consider dropping them."
    )
  }
}
