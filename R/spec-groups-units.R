# How a spec's grouping terms (R/spec-groups.R) enter its latent variables and its units.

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

#' A term of `group_latents()`, with zeros in its designs for its `zeroed` effects
#' @noRd
zero_effects <- function(term) {
  for (k in if (!is.null(term$zeroed)) seq_along(term$x)) {
    term$x[[k]][, term$columns[[k]][seq_len(ncol(term$x[[k]]))] %in% term$zeroed] <- 0
  }
  term
}
