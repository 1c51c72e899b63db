# Columns whose values under each draw are described, and left for the backend to compute.
#
# A draws x observations matrix is slow to work on in R, and a verb seldom keeps it. So a query may
# have a **tape**, an environment with the `questions` and `steps` of `rs_reduce()` in
# docs/boundary.md. Its answers are then deferred columns, whose arithmetic adds steps to the tape.
#
# A deferred column has its `tape` and the number of its step. Several, bound together, have named
# `steps`. Like a column of averages it is no matrix, so a plain vector beside it has a value for
# each observation. It takes `+`, `-`, `*`, `/`, `>`, `exp()`, `log()`, assignment by a logical
# index, and the functions below. Code that keeps to those serves every kind of column.

new_tape <- function() list2env(list(questions = list(), steps = list()), parent = emptyenv())

is_deferred <- function(x) inherits(x, "sun_deferred")

new_deferred <- function(tape, steps) `class<-`(list(tape = tape, steps = steps), "sun_deferred")

#' The column of a new step of some `kind`
#' @param ... The step's `values`, or the numbers that it is `of`.
#' @noRd
add_step <- function(tape, kind, ...) {
  step <- list(kind = kind, ...)
  tape$steps <- c(tape$steps, list(step))
  new_deferred(tape, length(tape$steps))
}

#' A step that works on some columns, of which at least one is deferred
#' @noRd
deferred_step <- function(kind, ...) {
  columns <- list(...)
  tape <- Find(is_deferred, columns)$tape
  number <- function(x) {
    if (is_deferred(x)) x$steps else add_step(tape, "observations", values = x)$steps
  }
  add_step(tape, kind, of = vapply(columns, number, 0L))
}

#' @export
Ops.sun_deferred <- function(e1, e2) deferred_step(.Generic, e1, e2) # nolint: object_usage_linter.

#' @export
exp.sun_deferred <- function(x) deferred_step("exp", x)

#' @export
log.sun_deferred <- function(x, base) deferred_step("log", x)

#' @export
`[<-.sun_deferred` <- function(x, i, value) {
  deferred_step("replace", x, if (missing(i)) TRUE else i, value)
}

#' `pmin()` of two columns
#' @noRd
smaller_of <- function(x, y) {
  if (is_deferred(x) || is_deferred(y)) deferred_step("smaller", x, y) else pmin(x, y)
}

#' `pmax()` of two columns
#' @noRd
larger_of <- function(x, y) {
  if (is_deferred(x) || is_deferred(y)) deferred_step("larger", x, y) else pmax(x, y)
}

#' One value for each draw, in the form that goes with a `column` under each draw
#' @noRd
across_observations <- function(values, column) {
  if (is_deferred(column)) add_step(column$tape, "draws", values = values) else values
}

#' The column of one `part` of the same answer that the deferred column `x` is a part of
#' @noRd
answer_part <- function(x, part) {
  add_step(x$tape, "answer", of = c(x$tape$steps[[x$steps]]$of[1L], part))
}
