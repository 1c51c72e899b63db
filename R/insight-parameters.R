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
#' The conditional model has the coefficients, and the sds and correlations of random effects.
#' @noRd
in_component <- function(names, fit, component) {
  coefficients <- parameter_names(fit)[seq_along(fit$coefficients)]
  conditional <- names %in% c(coefficients, group_parameter_names(fit))
  component == "all" | conditional == (component == "conditional")
}

group_parameter_names <- function(fit) {
  parameter_names(fit)[fit$parameters$kind %in% c("sd", "cor")]
}

#' Each grouping factor's posterior means, as `ranef()` gives them for a fit of lme4
#' @noRd
level_means <- function(fit) {
  if (is_grouped(fit)) lapply(ranef.sunfit(fit, FALSE), function(table) table[seq_along(table)])
}

#' @rdname sunfit-insight
#' @exportS3Method insight::find_parameters
find_parameters.sunfit <- function(x, flatten = FALSE, ..., effects = "all", component = "all") {
  check_dots_idle(...)
  fit <- check_fit(x, "x")
  effects <- check_choice(effects, "effects", c("all", "fixed", "random"))
  found <- if (check_component(component) == "dispersion") {
    names <- parameter_names(fit)
    list(dispersion = if (effects != "random") names[in_component(names, fit, "dispersion")])
  } else {
    terms <- if (effects != "fixed") fit$spec[["groups"]]
    labels <- vapply(terms, `[[`, "", "label")
    by_factor <- split(lapply(terms, `[[`, "names"), factor(labels, unique(labels)))
    list(
      conditional = if (effects != "random") names(fit$coefficients),
      random = lapply(by_factor, unlist, use.names = FALSE)
    )
  }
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
  if (component == "dispersion") {
    means <- if (has_parameters(fit) && !identical(effects, "random")) hyper_moments(fit)$mean
    return(parameter_means(means[in_component(names(means), fit, component)]))
  }
  if (identical(effects, "all") && is_grouped(fit)) {
    stop_input("The means are for `effects = \"fixed\"` or `\"random\"`, one at a time.")
  }
  if (identical(effects, "random")) level_means(fit) else parameter_means(fit$coefficients)
}

parameter_means <- function(means) {
  data.frame(Parameter = as.character(names(means)), Estimate = as.double(means))
}

#' The columns of `as.matrix()` that `effects` and `component` ask for
#' @noRd
parameter_draws <- function(fit, effects, component) {
  levels <- is_grouped(fit) && component != "dispersion" && any(effects %in% c("all", "random"))
  draws <- as.matrix.sunfit(fit, effects = levels)
  of_level <- seq_len(ncol(draws)) > length(parameter_names(fit))
  random <- of_level | colnames(draws) %in% group_parameter_names(fit)
  kept <- switch(effects %||% "all", all = TRUE, fixed = !random, random = random)
  draws[, kept & (of_level | in_component(colnames(draws), fit, component)), drop = FALSE]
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
