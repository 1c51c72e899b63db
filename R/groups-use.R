# How a call treats a fit's random effects. A term's `use` is one of
#   "levels"      a known level has its effect, and any other is averaged over; the default
#   "none"        its effects are zero
#   "population"  every row is averaged over the effects' distribution
#   "fresh"       every level is new, but keeps its rows together

term_uses <- function(spec) vapply(spec[["groups"]], function(term) term[["use"]] %||% "levels", "")

#' A fit whose terms called `keys` have this `use`, and need no more of new data than it calls for
#' @noRd
with_term_use <- function(fit, use, keys = names(fit$spec[["groups"]])) {
  for (key in keys) {
    fit$spec$groups[[key]]$use <- use
    if (use == "none") fit$spec$data$groups[[key]] <- NULL
    if (use == "population") fit$spec$data$groups[[key]]$ids <- NULL
  }
  fit
}

#' The `level` that the backend gets for `n` rows of a term
#' @noRd
used_levels <- function(term, level, n) {
  switch(term[["use"]] %||% "levels",
    levels = level, fresh = level + term$levels * (level > 0L), integer(n)
  )
}

#' Observations with the levels of `other`, which has the same rows
#' @noRd
with_levels_of <- function(data, other) {
  for (key in names(data[["groups"]])) data$groups[[key]]$level <- other$groups[[key]]$level
  data
}

#' Has a result of `spec_latent()` a row whose effects are averaged over?
#' @noRd
has_new_levels <- function(latent) {
  is_new <- function(term) any(term$level == 0L | term$level > term$levels)
  any(vapply(latent[["groups"]][term_uses(latent$spec) != "none"], is_new, NA))
}

#' Refuse what is worked out for new levels only under symmetric errors
#' @noRd
check_unskewed <- function(fit) {
  if (is_skewed(fit)) {
    stop_input(
      "With `skew`, several trials or steps cannot be averaged over new levels. Use the fitted ",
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

#' `design %*% beta` at the posterior mean, where the effects of new levels are zero
#' @noRd
linear_mean <- function(fit, units) {
  mean <- fit[["core"]]$mean %||% fit$coefficients
  design <- design_matrix(units$design)
  linear <- as.vector(design %*% mean[seq_len(ncol(design))])
  for (j in seq_along(units[["groups"]])) {
    term <- fit$spec$groups[[j]]
    level <- rep(units$groups[[j]]$level, units[["size"]] %||% 1L)
    effects <- rbind(0, matrix(mean[effect_columns(fit, j)], term$levels, byrow = TRUE))
    rows <- 1L + level * (level <= term$levels)
    linear <- linear + rowSums(units$groups[[j]]$design * effects[rows, , drop = FALSE])
  }
  linear
}

#' The numbers among the backend's coefficients of term `j`'s effects, level after level
#' @noRd
effect_columns <- function(fit, j) {
  counts <- effect_counts(fit$spec)
  fit$spec$view$size + sum(counts[seq_len(j - 1L)]) + seq_len(counts[[j]])
}
