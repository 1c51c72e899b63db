# How a query treats a fit's random effects. Each term's entry in its `uses` is one of
#   "levels"      a known level has its effect, and any other is averaged over; the default
#   "none"        its effects are zero
#   "population"  every row is averaged over the effects' distribution
#   "fresh"       every level is new, but keeps its rows together

#' A query whose terms called `keys` have this `use`, and need no more of new data than it calls for
#' @noRd
with_term_use <- function(query, use, keys = names(query$uses)) {
  for (key in keys) {
    query$uses[[key]] <- use
    if (use == "none") query$frames$groups[[key]] <- NULL
    if (use == "population") query$frames$groups[[key]]$ids <- NULL
  }
  query
}

#' Observations with the levels that a query uses, and without the terms that it does not
#'
#' A level of 0 is averaged over, and one above the term's number of levels is new. A term gains the
#' numbers of its `zeroed` effects.
#' @noRd
with_used_levels <- function(data, spec, query) {
  for (key in names(data[["groups"]])) {
    term <- data$groups[[key]]
    term$zeroed <- query$zeroed[[key]]
    term$level <- switch(query$uses[[key]],
      levels = term$level, fresh = term$level + spec$groups[[key]]$levels * (term$level > 0L),
      integer(data$n)
    )
    data$groups[[key]] <- if (query$uses[[key]] != "none") term
  }
  data
}

#' Observations in which each row without a level has a new one to itself
#'
#' A level's effects are drawn from its number, so the numbers are random, and above all others.
#' @noRd
with_lone_levels <- function(data, seed) {
  for (j in seq_along(data[["groups"]])) {
    lone <- which(data$groups[[j]]$level == 0L)
    data$groups[[j]]$level[lone] <- 2^30 + with_seed(seed + j, sample.int(2^29, length(lone)))
  }
  data
}

#' Observations with the levels of `other`, which has the same rows
#' @noRd
with_levels_of <- function(data, other) {
  for (key in names(data[["groups"]])) data$groups[[key]]$level <- other$groups[[key]]$level
  data
}

#' Refuse what is worked out for new levels only under symmetric errors
#' @noRd
check_unskewed <- function(fit) {
  if (is_skewed(fit)) {
    stop_input(
      "With `skew`, several steps cannot be averaged over new levels. Use the fitted ",
      "levels, or `re.form = NA` in `predict()`."
    )
  }
}

#' Refuse to average over a new level one factor at a time, where an observation has several
#' @noRd
check_one_factor_each <- function(fit, data, units) {
  several <- anyDuplicated(units[["observation"]]) > 0L || any(units[["count"]] > 1)
  if (several && has_new_levels(spec_latent(fit$spec, data))) {
    stop_input(
      "The likelihood of several trials or steps is not available for a new level. To predict ",
      "whole groups, use `loo::kfold()` with `group`."
    )
  }
}
