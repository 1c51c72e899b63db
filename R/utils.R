# Small helpers that belong to no one subject.

`%||%` <- function(x, y) if (is.null(x)) y else x

one_or_list <- function(x) if (length(x) == 1L) x[[1L]] else x

given_names <- function(x) names(x) %||% character(length(x))

take_rows <- function(x, rows) if (length(dim(x)) == 2L) x[rows, , drop = FALSE] else x[rows]
