# Keeping only what a verb needs of the values under each draw: `rs_reduce()` in docs/boundary.md.

#' What `rs_predict()` gives for its arguments `question`, deferred if there is a `tape`
#' @noRd
answer_question <- function(question, tape) {
  if (is.null(tape)) {
    return(from_rust(rs_predict(
      question$model, question$posterior, question$draws, question$query, question$settings
    )))
  }
  # One copy of the draws stays in the processor's cache, where several would not.
  if (!identical(question$draws, tape$draws)) tape$draws <- question$draws
  question$draws <- tape$draws
  tape$questions <- c(tape$questions, list(question))
  settings <- question$settings
  parts <- switch(settings$what, each = "log_prob", chance = "prob", "values")
  if (settings$with_mean) parts <- c(parts, "mean")
  lapply(stats::setNames(seq_along(parts), parts), function(part) {
    add_step(tape, "answer", of = c(length(tape$questions), part))
  })
}

#' Can a query's predictions be deferred, and with `simulates` its simulated responses?
#'
#' A recursive system builds designs from values under each draw. Correlated rows are not worked out
#' one at a time. Trials and steps are simulated by R's generator.
#' @noRd
can_defer <- function(fit, query, simulates = FALSE) {
  responses <- fit$spec[["responses"]]
  is.null(query$system) && length(responses) > 0L && fit$spec$width > 0L &&
    !(simulates && !is.null(family_of(responses[[1L]])$independent_rows))
}

#' `by_chunks()` for an `f` that gives its columns to `reduce_draws()`, and so lets them be deferred
#' @param simulates Whether `f` simulates responses.
#' @noRd
by_deferred_chunks <- function(fit, query, data, f, simulates = FALSE) {
  query <- with_draws(fit, query)
  query$tape <- NULL
  if (!can_defer(fit, query, simulates)) {
    return(by_chunks(fit, query, data, f))
  }
  taped <- function(fit, query, data) f(fit, replace(query, "tape", list(new_tape())), data)
  has_effects <- has_effect_draws(query$posterior) ||
    sum(effect_counts(fit$spec)) <= most_drawn(fit, query)
  if (!is_regression(fit) || !has_effects) {
    return(by_chunks(fit, query, data, taped))
  }
  # Only designs are held, at most one for each class. They may fill some 30 million values.
  designs <- length(fit$spec$columns) * fit$spec$width * (length(fit$coefficients) + 4)
  by_chunks(fit, query, data, taped, each = designs / 30)
}

#' What to `keep` of some columns under each draw
#'
#' @param columns Deferred columns for `n` observations, or a draws x n (x K) matrix or array.
#' @param keep,... As in the settings of `rs_reduce()`.
#' @return A matrix with a column for each observation, or for several columns an array with a third
#'   dimension. For `"totals"`, a matrix of draws x columns.
#' @noRd
reduce_draws <- function(fit, query, columns, n, keep, ...) {
  if (!is_deferred(columns)) {
    if (keep == "values") {
      return(columns)
    }
    columns <- as_deferred(columns)
  }
  bar <- query_progress(query, "Predicting")
  on.exit(bar$close())
  settings <- list(
    keep = keep, ..., results = columns$steps, draws = asked_count(query), observations = n,
    threads = query$threads, max_memory = fit$settings$max_memory,
    progress = if (query$progress) bar$update
  )
  kept <- from_rust(rs_reduce(columns$tape$questions, columns$tape$steps, settings))$values
  labels <- names(columns$steps)
  if (keep == "totals") {
    return(`colnames<-`(kept, labels))
  }
  if (is.null(labels)) {
    return(kept)
  }
  shape <- list(dim = c(nrow(kept), n, length(labels)), dimnames = list(NULL, NULL, labels))
  `attributes<-`(kept, shape)
}

#' A draws x observations matrix, or an array of them, as deferred columns
#' @noRd
as_deferred <- function(values) {
  tape <- new_tape()
  if (!is.double(values)) storage.mode(values) <- "double"
  columns <- lapply(split_columns(values, 2L), function(x) add_step(tape, "matrix", values = x))
  bind_columns(columns, drop = is.matrix(values))
}
