# The step from format version 2 to version 3. See R/saved-fits.R.

#' A fit of version 2 as one of version 3
#' @noRd
upgrade_version_2 <- function(fit) {
  fit <- version_2_parameters(fit)
  fit$evidence <- version_2_evidence(fit)
  fit$spec <- version_2_spec(fit$spec)
  fit$call <- version_2_call(fit)
  fit$na.action <- version_2_unscored_rows(fit$spec)
  fit$priors <- lapply(fit$priors, function(prior) {
    if (inherits(prior, "sun_prior_default")) prior[c("kind", "column", "centre")] <- NULL
    prior
  })
  if (!is.null(fit$spec[["kernel"]])) fit$priors$process <- fit$spec$kernel
  fit$settings <- version_2_settings(fit$settings)
  fit$posterior <- version_2_gaussians(fit)
  fit$effects <- version_2_effects(fit)
  fit$spec <- with_version_2_priors(fit$spec, fit$model)
  fit[c("model", "core")] <- NULL
  fit$format_version <- 3L
  fit
}

#' The `settings` of version 2, without those that were for one run and the default `max_time`
#' @noRd
version_2_settings <- function(settings) {
  settings$precise <- isTRUE(settings[["precise"]])
  if (!isTRUE(settings[["timed"]])) settings["max_time"] <- list(NULL)
  settings[!names(settings) %in% c("separation", "effects")]
}

#' The call of a fit of version 2, which says that a Gaussian response's weights are frequencies
#' @noRd
version_2_call <- function(fit) {
  call <- fit$call
  is_gaussian <- function(response) response$family == "gaussian"
  if (!is.null(call[["weights"]]) && all(vapply(fit$spec$responses, is_gaussian, NA))) {
    call$weight_type <- "frequency"
  }
  call
}

#' A spec of version 2 as one of version 3
#' @noRd
version_2_spec <- function(spec) {
  if (inherits(spec, "sunspec_general")) {
    return(spec)
  }
  spec <- version_2_families(spec)
  spec$data$frozen <- NULL
  spec$data <- record_saved_options(with_source_variables(spec$data))
  spec <- without_saved_idle_terms(spec)
  equations <- if (!inherits(spec, "sunspec_selection")) spec[["layout"]]$equation
  # A row informed all the equations or none, as if each response needed every other.
  if (length(unique(equations)) > 1L && is.null(spec$layout[["needs"]])) {
    spec$layout$needs <- lapply(equations, function(own) which(equations != own))
  }
  # A kernel's term with no `columns` read all the inputs as they were given.
  for (k in seq_along(spec[["kernel"]]$terms)) {
    term <- spec$kernel$terms[[k]]
    if (term$kind == "matrix" || !is.null(term[["columns"]])) next
    if (term$kind != "linear") term$same_unit <- TRUE
    term$columns <- c(1L, sum(spec$equations[[1L]]$assign > 0L))
    spec$kernel$terms[[k]] <- term
  }
  spec
}

#' A spec of version 2 in which the name of each response's family says all that it is
#'
#' That was spread over a response's `family`, `kind` and `truncated`, and the spec's class.
#' @noRd
version_2_families <- function(spec) {
  spec$responses <- lapply(spec$responses, function(response) {
    if (response$kind %in% c("surv", "binomial")) response$family <- response$kind
    if (isTRUE(response[["truncated"]])) response$family <- "truncated"
    if (inherits(spec, "sunspec_sequential")) response$family <- "sequential"
    response[!names(response) %in% c("kind", "truncated")]
  })
  class(spec) <- setdiff(class(spec), "sunspec_binomial")
  spec
}

#' The evidence of a fit of version 2, which has none if it was EP's for a law that EP cannot fit
#'
#' Where bridge sampling failed, that estimate was reported although it can be far too low.
#' @noRd
version_2_evidence <- function(fit) {
  law <- fit$model[["law"]]
  # Under a SUN prior, "ep" may describe only the prior's constant.
  if (is.null(law) || fit$evidence$method != "ep" || !is.null(fit$model[["log_prior_constant"]])) {
    return(fit$evidence)
  }
  truncated <- isTRUE(fit$spec$responses[[1L]][["truncated"]])
  plain <- law$dist == "gaussian" && is.null(law[["skew"]])
  log_concave <- law$dist != "t" && !is.list(law[["skew"]]) && (plain || !truncated)
  if (log_concave) fit$evidence else list(log = NA_real_, se = NA_real_, method = "none")
}

#' The rows of the data that have no score: those omitted, and all but the first of a long choice
#' @noRd
version_2_unscored_rows <- function(spec) {
  omitted <- spec[["data"]]$omitted
  if (!inherits(spec, "sunspec_long")) {
    return(omitted)
  }
  rows <- seq_len(spec$data$n + length(omitted))
  first <- setdiff(rows, omitted)[!duplicated(spec$data$frames[[3L]][[1L]])]
  structure(setdiff(rows, first), class = "omit")
}

#' A frame set of version 2 whose variables include the workspace's vectors that its sources read
#' @noRd
with_source_variables <- function(set) {
  for (source in set$sources) {
    for (name in setdiff(names(environment(source)), names(set$variables))) {
      x <- environment(source)[[name]]
      if (is_per_row(x, set$n_given)) set$variables[[name]] <- take_rows(x, set$position %||% TRUE)
    }
  }
  set
}

#' A spec of version 2 without the variables that its formulas take out, as in `y ~ . - name`
#' @noRd
without_saved_idle_terms <- function(spec) {
  set <- without_idle_variables(spec$data)
  if (identical(lengths(set$frames), lengths(spec$data$frames))) {
    return(spec)
  }
  spec$data <- set
  trim <- function(equation) replace(equation, "terms", list(without_idle_terms(equation$terms)))
  spec$equations <- lapply(spec$equations, trim)
  for (name in c("log_sigma", "mean_equation", if (inherits(spec, "sunspec_long")) "varying")) {
    if (!is.null(spec[[name]])) spec[[name]] <- trim(spec[[name]])
  }
  spec
}

#' A frame set of version 2 whose terms record options under which they give their fitted levels
#' @noRd
record_saved_options <- function(set) {
  set$frames <- lapply(set$frames, with_saved_options, set$variables)
  for (key in names(set[["groups"]])) {
    for (part in intersect(c("frame", "ids"), names(Filter(length, set$groups[[key]])))) {
      set$groups[[key]][[part]] <- with_saved_options(set$groups[[key]][[part]], set$variables)
    }
  }
  set
}

#' A model frame that records R's default options, or the first others that give its levels
#'
#' Options such as `scipen` change how `factor(x)` and `cut(x, ...)` write their levels.
#' @param variables The variables that the frame was made from.
#' @noRd
with_saved_options <- function(frame, variables) {
  terms <- attr(frame, "terms")
  code <- as.list(attr(terms, "predvars"))[-1L]
  labelled <- Filter(function(j) is.call(code[[j]]) && is_categorical(frame[[j]]), seq_along(code))
  if (length(labelled) == 0L || !is.null(environment(terms)[[".term_options"]])) {
    return(frame)
  }
  env <- list2env(as.list(environment(terms), TRUE), parent = parent.env(environment(terms)))
  gives_levels <- function(j) {
    rows <- which(!duplicated(frame[[j]]))
    values <- try_code(code[[j]], slice_frame(variables, rows), env)
    same_values(values, take_rows(frame[[j]], rows), gaps = TRUE)
  }
  common <- Map(list, scipen = c(0, 999, 0, 999), OutDec = c(".", ".", ",", ","), digits = 7L)
  candidates <- c(common, list(options("scipen", "OutDec", "digits")))
  matches <- vapply(candidates, function(values) {
    env$.term_options <- values
    sum(vapply(labelled, gives_levels, NA))
  }, 0L)
  env$.term_options <- candidates[[which.max(matches)]]
  environment(attr(frame, "terms")) <- env
  frame
}
