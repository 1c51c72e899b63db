# The random effects of a spec. `spec$groups` has a term for each of `spec$data$groups`, with
#   label       the name of its grouping factor, which has `levels` levels
#   predictor   the name of the family's predictor that it adds to; absent for the main one
#   names       the names of one level's effects
#   equation    as from `fit_design()`, for the effects that each latent variable has to itself
#   attributes  the numbers of the alternatives' attributes that have an effect, after those
#   columns     for each latent variable, the numbers of its effects
#   prior       its entry in the `terms` of a "groups" prior (docs/boundary.md)
#   tiny        whether it has too few rows to a level for an approximation

#' Give a spec with errors the random effects of its formulas
#' @param random,contrasts The user's.
#' @noRd
add_groups <- function(spec, random, contrasts) {
  groups <- spec_data(spec)[["groups"]]
  if (is.null(groups)) {
    if (!is.null(random)) {
      stop_input("`random` is the prior of grouping terms such as `(1 | g)`, but there are none.")
    }
    return(spec)
  }
  if (!is.null(spec[["row_cov"]])) {
    stop_input("Grouping terms are for independent errors, not for a correlated `Sigma`.")
  }
  priors <- random_by_term(random, groups)
  spec$groups <- Map(group_term, groups, priors, MoreArgs = list(spec, contrasts))
  check_distinct_terms(spec$groups, groups)
  labels <- prior_labels(groups)
  sources <- lapply(spec$groups, `[[`, "source")
  spec$priors <- c(spec$priors, stats::setNames(sources, paste("effects of", make.unique(labels))))
  spec
}

#' One of `spec$groups`, from the frame set's term `given` and its part of `random`
#' @noRd
group_term <- function(given, random, spec, contrasts) {
  design <- if (is.null(given[["frame"]])) {
    names <- rep("(Intercept)", given$intercept)
    equation <- list(names = names, intercept = given$intercept)
    list(x = matrix(1, length(given$level), length(names)), equation = equation)
  } else {
    fit_design(given$frame, contrasts)
  }
  # Only a model of one response has formulas for further predictors.
  is_main <- is.null(given[["predictor"]])
  responses <- Filter(function(r) !is_main || r$equation %in% given$equations, spec$responses)
  equations <- rep(list(design$equation), length(spec$equations))
  blocks <- coefficient_blocks(responses, equations, latent_names(spec$responses))
  attributes <- attribute_numbers(spec, given$attributes)
  term <- list(
    label = given$label, levels = level_count(given$known), equation = design$equation,
    names = paste0(given[["prefix"]], c(blocks$names, spec[["attributes"]][attributes])),
    attributes = attributes,
    columns = lapply(blocks$columns, c, length(blocks$names) + seq_along(attributes))
  )
  term$predictor <- given[["predictor"]]
  check_levels(term, given, spec)
  term <- c(term, term_prior(term, random, given$correlated, term_scales(spec, responses, design)))
  sizes <- level_sizes(spec, given$level, responses)
  if (is.null(term$prior$covariance[["cov"]])) {
    check_level_sizes(term, sizes, spec, responses)
    term$tiny <- mean(sizes) <= 5.5 && any(vapply(responses, is_ever_censored, NA, spec))
  }
  term
}

#' The numbers among `spec$attributes` of the columns of the terms called `labels`
#' @noRd
attribute_numbers <- function(spec, labels) {
  if (!inherits(spec, "sunspec_long")) {
    return(match(gsub("`", "", labels, fixed = TRUE), spec[["attributes"]]))
  }
  which(attr(spec$varying$terms, "term.labels")[spec$varying$assign[-1L]] %in% labels)
}

#' The random effects of the observations in `data`, in the manner of `spec_latent()`
#' @return `NULL` if all are zero. Otherwise for each term: its `level`, its number of `levels`, its
#'   `size`, `x` and `columns` for each latent variable, the numbers of its `zeroed` effects, and
#'   the rows with `unknown` predictors.
#' @noRd
group_latents <- function(spec, data) {
  if (length(data[["groups"]]) == 0L) {
    return(NULL)
  }
  lapply(stats::setNames(nm = names(spec$groups)), function(key) {
    term <- spec$groups[[key]]
    given <- data$groups[[key]] %||% list(level = integer(data$n), zeroed = seq_along(term$names))
    x <- if (is.null(given[["frame"]])) {
      matrix(1, data$n, length(term$equation$names))
    } else {
      unname(equation_design(term$equation, given$frame))
    }
    unknown <- missing_values(x)
    if (any(unknown)) x[unknown, ] <- 0
    has_effects <- lengths(term$columns) > length(term$attributes)
    zero_effects(list(
      level = given$level, levels = term$levels, size = length(term$names), columns = term$columns,
      zeroed = given[["zeroed"]], unknown = unknown,
      x = lapply(has_effects, function(has) if (has) x else x[, 0L, drop = FALSE])
    ))
  })
}

#' A term of `group_latents()`, with zeros in its designs for its `zeroed` effects
#' @noRd
zero_effects <- function(term) {
  for (k in if (!is.null(term$zeroed)) seq_along(term$x)) {
    term$x[[k]][, term$columns[[k]][seq_len(ncol(term$x[[k]]))] %in% term$zeroed] <- 0
  }
  term
}

#' The rows in which latent variable `k` lacks a predictor of its effects in `group_latents()`
#' @noRd
unknown_effects <- function(groups, k) {
  Reduce(`|`, lapply(groups, function(term) ncol(term$x[[k]]) > 0L & term$unknown), FALSE)
}

#' Add the alternatives' attributes, an n x attributes matrix per class, to `group_latents()`
#' @noRd
with_group_attributes <- function(groups, spec, values) {
  for (key in names(groups)) {
    shared <- lapply(values, function(x) x[, spec$groups[[key]]$attributes, drop = FALSE])
    groups[[key]]$x <- Map(cbind, groups[[key]]$x, shared)
    groups[[key]] <- zero_effects(groups[[key]])
  }
  groups
}

#' A list of the field `groups` of units, or `NULL` if there are no effects
#' @param units The observation of each unit.
#' @param ... As for `latent_design()`. With one latent variable, a unit is one row.
#' @noRd
group_units <- function(latent, units = NULL, ...) {
  if (is.null(latent[["groups"]])) {
    return(NULL)
  }
  list(groups = lapply(unname(latent$groups), function(term) {
    design <- if (...length() == 0L) term$x[[1L]] else latent_design(latent, ..., part = term)
    list(level = if (is.null(units)) term$level else term$level[units], design = design)
  }))
}

#' The field `groups` of one-row units, for those numbered `rows`
#' @noRd
take_group_units <- function(groups, rows) {
  if (!is.null(groups)) lapply(groups, lapply, take_rows, rows)
}

#' A model with its regression prior, as one with the random effects of `spec`
#'
#' A unit without a level shows no response that has the effect, and a prior's pseudo-units have no
#' effects. So their designs are zero, and any level serves.
#' @noRd
add_group_prior <- function(model, spec) {
  model$groups <- lapply(model$groups, function(term) {
    added <- length(model$lower) - nrow(term$design)
    if (added > 0L) term$design <- rbind(term$design, matrix(0, added, ncol(term$design)))
    term$level <- c(pmax(term$level, 1L), rep(1L, unit_count(model) - length(term$level)))
    term
  })
  terms <- lapply(unname(spec$groups), `[[`, "prior")
  model$prior <- list(kind = "groups", fixed = model$prior, terms = terms)
  model
}

#' How many random effects each term of a spec has, over all its levels
#' @noRd
effect_counts <- function(spec) {
  vapply(spec[["groups"]], function(term) as.double(term$levels) * length(term$names), 0)
}

#' How many effects a level has in each term of a spec
#' @noRd
term_sizes <- function(spec) lengths(lapply(spec[["groups"]], `[[`, "names"))

is_grouped <- function(fit) !is.null(fit$spec[["groups"]])
