# A fit's parameters, in the parts by which insight and parameters ask for them.

#' The user's `component` as `"all"`, `"conditional"` or `"dispersion"`
#' @noRd
check_component <- function(component) {
  parts <- c(
    all = "all", conditional = "conditional", location = "conditional", dispersion = "dispersion",
    sigma = "dispersion", distributional = "dispersion", auxiliary = "dispersion"
  )
  parts[[check_choice(component %||% "all", "component", names(parts))]]
}

#' Which of the parameters called `names` belong to a result of `check_component()`?
#'
#' The conditional model has the coefficients, and the sds and correlations of its random effects.
#' @noRd
in_component <- function(names, fit, component) {
  coefficients <- parameter_names(fit)[seq_along(fit$coefficients)]
  conditional <- names %in% c(coefficients, group_parameter_names(fit, "conditional"))
  component == "all" | conditional == (component == "conditional")
}

#' Which of a fit's grouping terms belong to a result of `check_component()`?
#' @noRd
terms_in_component <- function(fit, component) {
  conditional <- term_predictors(fit$spec[["groups"]]) == "mu"
  component == "all" | conditional == (component == "conditional")
}

#' The names of the sds and correlations of the grouping terms in a `component`
#' @noRd
group_parameter_names <- function(fit, component = "all") {
  table <- fit$parameters[fit$parameters$kind %in% c("sd", "cor"), ]
  terms <- vapply(table$key, function(key) key_indices(key)[1L], 0L)
  table$name[terms_in_component(fit, component)[terms]]
}

#' The names of the parameters in the component `"dispersion"` that belong to no grouping term
#' @noRd
fixed_dispersion_names <- function(fit) {
  names <- setdiff(parameter_names(fit), group_parameter_names(fit))
  names[in_component(names, fit, "dispersion")]
}

#' For each grouping factor that has effects in a `component`, their names
#' @noRd
component_effects <- function(fit, component) {
  terms <- fit$spec[["groups"]][terms_in_component(fit, component)]
  labels <- vapply(terms, `[[`, "", "label")
  by_factor <- split(lapply(terms, `[[`, "names"), factor(labels, unique(labels)))
  lapply(by_factor, unlist, use.names = FALSE)
}

#' Those effects' posterior means, as `ranef()` gives them for a fit of lme4
#' @noRd
level_means <- function(fit, component) {
  names <- component_effects(fit, component)
  if (length(names) > 0L) Map(`[`, ranef.sunfit(fit, FALSE)[names(names)], names)
}

#' @rdname sunfit-insight
#' @exportS3Method insight::find_parameters
find_parameters.sunfit <- function(x, flatten = FALSE, ..., effects = "all", component = "all") {
  check_dots_idle(...)
  fit <- check_fit(x, "x")
  effects <- check_choice(effects, "effects", c("all", "fixed", "random"))
  component <- check_component(component)
  fixed <- if (component == "dispersion") {
    list(dispersion = fixed_dispersion_names(fit))
  } else {
    list(conditional = names(fit$coefficients))
  }
  random <- list(
    random = if (component != "dispersion") component_effects(fit, "conditional"),
    dispersion_random = if (component != "conditional") component_effects(fit, "dispersion")
  )
  found <- c(if (effects != "random") fixed, if (effects != "fixed") random)
  found <- found[lengths(found) > 0L]
  if (check_flag(flatten, "flatten")) unique(unlist(found, use.names = FALSE)) else found
}

#' @rdname sunfit-insight
#' @exportS3Method insight::n_parameters
n_parameters.sunfit <- function(x, ..., effects = "fixed", component = "all") {
  check_dots_idle(..., .idle = "remove_nonestimable")
  length(unlist(find_parameters.sunfit(x, effects = effects, component = component)))
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_parameters
get_parameters.sunfit <- function(x, ..., effects = NULL, component = "all", summary = TRUE) {
  # `marginaleffects::hypotheses()` passes its own arguments, with `mfx` as its record of them.
  own <- if ("mfx" %in% ...names()) marginaleffects_own()
  check_dots_idle(..., .idle = own, .usual = list(centrality = "mean"))
  fit <- check_fit(x, "x")
  if (!is.null(effects)) check_choice(effects, "effects", c("all", "fixed", "random"))
  component <- check_component(component)
  if (!check_flag(summary, "summary")) {
    return(as.data.frame(parameter_draws(fit, effects, component)))
  }
  if (identical(effects, "random")) {
    return(level_means(fit, component))
  }
  if (identical(effects, "all") && any(terms_in_component(fit, component))) {
    stop_input("The means are for `effects = \"fixed\"` or `\"random\"`, one at a time.")
  }
  if (component != "dispersion") {
    return(parameter_means(fit$coefficients))
  }
  parameter_means(if (has_parameters(fit)) hyper_moments(fit)$mean[fixed_dispersion_names(fit)])
}

parameter_means <- function(means) {
  data.frame(Parameter = as.character(names(means)), Estimate = as.double(means))
}

#' The columns of `as.matrix()` that `effects` and `component` ask for
#' @noRd
parameter_draws <- function(fit, effects, component) {
  terms <- terms_in_component(fit, component)
  levels <- any(terms) && any(effects %in% c("all", "random"))
  draws <- as.matrix.sunfit(fit, effects = levels)
  names <- parameter_names(fit)
  random <- seq_len(ncol(draws)) > length(names) | colnames(draws) %in% group_parameter_names(fit)
  kept <- switch(effects %||% "all", all = TRUE, fixed = !random, random = random)
  belongs <- c(in_component(names, fit, component), if (levels) rep(terms, effect_counts(fit$spec)))
  draws[, kept & belongs, drop = FALSE]
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_varcov
get_varcov.sunfit <- function(x, ...) {
  check_dots_idle(
    ..., .idle = c("vcov", "vcov_args"),
    .usual = list(component = list("all", "conditional", "location"), effects = "fixed")
  )
  NextMethod()
}
