# Small helpers that belong to no one subject.

`%||%` <- function(x, y) if (is.null(x)) y else x

one_or_list <- function(x) if (length(x) == 1L) x[[1L]] else x

given_names <- function(x) names(x) %||% character(length(x))

take_rows <- function(x, rows) if (length(dim(x)) == 2L) x[rows, , drop = FALSE] else x[rows]

#' For each row of a matrix or of a list of columns, the number of the first row equal to it
#' @noRd
first_equal_row <- function(x) {
  n <- if (is.list(x)) length(x[[1L]]) else nrow(x)
  # Each row's key is one of `size` whole numbers. Factors with few cells need no search.
  key <- rep.int(1L, n)
  size <- 1
  for (j in seq_len(if (is.list(x)) length(x) else ncol(x))) {
    column <- if (is.list(x)) x[[j]] else x[, j]
    is_coded <- is.factor(column) && !anyNA(unclass(column))
    codes <- if (is_coded) as.integer(column) else match(column, column)
    key <- key + size * (codes - 1L)
    size <- size * if (is_coded) nlevels(column) else n
    if (size > n) {
      key <- match(key, key)
      size <- as.double(n)
    }
  }
  first <- numeric(size)
  first[rev(key)] <- rev(seq_len(n))
  first[key]
}

distinct_rows <- function(x) x[first_equal_row(x) == seq_len(nrow(x)), , drop = FALSE]

#' Evaluate `expr` with R's generator seeded, and leave the generator as it was
#' @noRd
with_seed <- function(seed, expr) {
  global <- globalenv()
  state <- ".Random.seed"
  old <- global[[state]]
  on.exit(if (is.null(old)) rm(list = state, envir = global) else global[[state]] <- old)
  set.seed(seed %% 2147483647)
  expr
}

#' Spread one value per row over a result that is per row, or draws x rows
#' @noRd
across_draws <- function(values, result) {
  if (is.matrix(result) && length(values) > 1L) rep(values, each = nrow(result)) else values
}

#' A `result` plus `values`, as for `across_draws()`, and without a copy if they are zero
#' @noRd
plus_rows <- function(result, values) {
  if (isTRUE(all(values == 0))) result else result + across_draws(values, result)
}

#' The mean of `x`, one number or one per row, under frequencies that may be `NULL`
#' @noRd
mean_over_rows <- function(x, weights) {
  if (length(x) > 1L && !is.null(weights)) stats::weighted.mean(x, weights) else mean(x)
}

blank_observations <- function(column, unknown) {
  if (any(unknown)) column[across_draws(unknown, column)] <- NA
  column
}
