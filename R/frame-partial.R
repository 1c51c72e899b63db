# Rows that inform only some of a model's equations.
#
# Such a row stays, and the responses that it cannot inform are set to `NA`, which the likelihood
# integrates out. A response is left out where it lacks a predictor, or where a response that it
# `needs` is recorded but left out: its error would then be wrongly taken as unconditional.

#' The rule of `model_frames()` for a model with several responses
#'
#' A row is incomplete if it informs no equation. Frames beyond those of `layout` must be complete.
#' @param layout As from `joint_formulas()`. Once fitted, it has `needs` if it has two equations.
#' @param keep_unseen Whether to keep a row that shows no response.
#' @noRd
joint_incomplete <- function(layout, keep_unseen = FALSE) {
  rule <- function(set) {
    lacking <- lapply(set$frames, missing_rows, response = FALSE)
    others <- Reduce(`|`, lacking[-c(layout$frame, layout$equation)], FALSE)
    if (!has_response(set$frames[[1L]])) {
      return(others | Reduce(`&`, lacking[layout$equation]))
    }
    shown <- shown_responses(set, layout)
    informs <- Reduce(`|`, Map(`>`, shown, lost_responses(set, layout)))
    others | !informs & (!keep_unseen | Reduce(`|`, shown))
  }
  structure(rule, partly = function(set) Reduce(`|`, lost_responses(set, layout)))
}

#' For each response of `layout`, the rows that record it
#' @noRd
shown_responses <- function(set, layout) {
  lapply(set$frames[layout$frame], function(frame) {
    rep_len(shown_rows(frame_response(frame)), set$n)
  })
}

#' For each response of `layout`, the rows that record it but cannot inform its equation
#' @param set A result of `with_group_gaps()`.
#' @noRd
lost_responses <- function(set, layout) {
  shown <- shown_responses(set, layout)
  lost <- Map(`&`, shown, lapply(set$frames[layout$equation], missing_rows, response = FALSE))
  needs <- if (any(vapply(lost, any, NA))) layout[["needs"]] %||% response_needs(set, layout)
  # Each pass follows one more link of a chain.
  for (pass in seq_along(needs)) {
    lost <- Map(function(own, shown, k) shown & Reduce(`|`, lost[k], own), lost, shown, needs)
  }
  lost
}

#' For each response of `layout`, the numbers of those without which it would be biased
#'
#' They are its predictors in a recursive system, and those that decide whether it is recorded, at
#' the level 0.001. Two responses can each seem to decide the other's recording, through a predictor
#' that they share. Only the clearer direction then counts: to leave out the deciding response where
#' the other is recorded would select it by its own value.
#' @noRd
response_needs <- function(set, layout) {
  frames <- unname(set$frames[layout$frame])
  shown <- shown_responses(set, layout)
  weights <- frame_weights(set)
  log_p <- function(k, j) recording_test(frame_response(frames[[k]]), shown[[j]], weights)
  decides <- function(k, j) log_p(k, j) < log(0.001) && log_p(k, j) <= log_p(j, k)
  lapply(seq_along(frames), function(j) {
    Filter(function(k) {
      layout$equation[k] != layout$equation[j] &&
        (is_predictor_of(frames[[k]], frames[[j]]) || decides(k, j))
    }, seq_along(frames))
  })
}

#' Does the response of the frame `parent` enter the predictors of the frame `child`?
#' @noRd
is_predictor_of <- function(parent, child) {
  side <- function(frame, k) all.vars(attr(frame, "terms")[[k]])
  names(parent)[1L] %in% names(child)[-1L] ||
    any(setdiff(side(parent, 2L), side(parent, 3L)) %in% side(child, 3L))
}

#' Do the values of a response `y` differ between the rows where another is `shown` and the rest?
#'
#' @param weights Frequencies, or `NULL`.
#' @return The log of the p-value of Pearson's test, on the classes of `y` or on its quintiles.
#' @noRd
recording_test <- function(y, shown, weights) {
  if (all(shown)) {
    return(0)
  }
  if (is.matrix(y)) {
    return(min(apply(unclass(y), 2L, recording_test, shown, weights)))
  }
  weights <- rep_len(weights %||% 1, length(y))
  rows <- which(!is.na(y) & weights > 0)
  y <- y[rows]
  classes <- if (is.numeric(y) && length(unique(y)) > 10L) ceiling(5 * rank(y) / length(y)) else y
  counts <- rowsum(weights[rows] * cbind(shown[rows], !shown[rows]), match(classes, classes))
  expected <- outer(rowSums(counts), colSums(counts)) / sum(counts)
  statistic <- sum((counts - expected)^2 / expected)
  if (nrow(counts) < 2L || is.na(statistic)) {
    return(0)
  }
  stats::pchisq(statistic, nrow(counts) - 1L, lower.tail = FALSE, log.p = TRUE)
}

#' A frame set whose responses are `NA` in the rows that cannot inform their equations
#' @param gaps The set, as from `with_group_gaps()`.
#' @noRd
hide_lost_responses <- function(set, layout, gaps = with_group_gaps(set)) {
  lost <- if (has_response(set$frames[[1L]])) lost_responses(gaps, layout)
  for (k in which(vapply(lost, any, NA))) {
    y <- set$frames[[layout$frame[k]]][[1L]]
    if (is.matrix(y)) y[lost[[k]], ] <- NA else y[lost[[k]]] <- NA
    set$frames[[layout$frame[k]]][[1L]] <- y
  }
  set
}

#' `with_group_gaps()` for a frame set that is being fitted, in which a missing level is a gap too
#' @noRd
with_fitting_gaps <- function(set) {
  for (key in names(set[["groups"]])) set$groups[[key]]$level <- NULL
  with_group_gaps(set)
}
