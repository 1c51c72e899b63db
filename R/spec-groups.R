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

#' The names of the effects with these rising numbers, which count through all the terms
#' @noRd
effect_name <- function(spec, index) {
  counts <- effect_counts(spec)
  names <- Map(function(term, given, before, count) {
    own <- index[index > before & index <= before + count] - before - 1L
    size <- length(term$names)
    levels <- level_labels(given$known)[own %/% size + 1L]
    paste0("effect[", term$label, ",", levels, ",", term$names[own %% size + 1L], "]",
           recycle0 = TRUE)
  }, spec$groups, spec$data$groups, cumsum(counts) - counts, counts)
  unlist(names, use.names = FALSE)
}
