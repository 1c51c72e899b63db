# Finding, by trial, where a term steps as one of its variables moves.

# A staircase with more levels than this stands for a slope.
most_steps <- 20L

#' A predictor's known values `x`, and the means to try others
#' @return A list with `x`; `show()`, which formats values; and `at(uses, values, rows)`, a matrix
#'   of the columns `uses` in those `rows` with the predictor at `values`. Only equality has meaning
#'   in it: levels are coded by their text.
#' @noRd
term_probe <- function(variables, predictor) {
  predictor$alternative <- NULL
  given <- take_column(variables[[predictor$variable]], predictor)
  known <- which(!is.na(given))
  at <- function(uses, values, rows = seq_along(known)) {
    needed <- unique(unlist(lapply(uses, `[[`, "variables")))
    changed <- plain_frame(lapply(variables[needed], take_rows, known[rows]), length(rows))
    changed <- set_predictor(changed, predictor, values)
    do.call(cbind, lapply(unname(uses), function(use) {
      value <- evaluate_column(use, changed)
      if (is_categorical(value)) match(as.character(value), unique(use$values)) else unclass(value)
    }))
  }
  show <- function(x) format(`attributes<-`(x, attributes(unname(given[1L]))), digits = 4L)
  list(x = as.double(given[known]), at = at, show = function(x) vapply(x, show, ""))
}

same_rows <- function(a, b) rowSums(is.na(a) != is.na(b) | a != b, na.rm = TRUE) == 0

#' Is a column constant just below and just above each of a predictor's values?
#' @noRd
is_flat <- function(use, probe) {
  if (is_discrete(use$values) || is.name(use$code)) {
    return(is_discrete(use$values))
  }
  x <- probe$x
  limits <- range(x, finite = TRUE)
  step <- max(1e-7 * diff(limits), 1e-12 * abs(limits))
  for (side in c(-step, step)) {
    near <- lapply(1:3, function(k) {
      probe$at(list(use), pmin(pmax(x + k * side, limits[1L]), limits[2L]))
    })
    # One of the two gaps may hold a jump.
    if (!all(same_rows(near[[1L]], near[[2L]]) | same_rows(near[[2L]], near[[3L]]))) {
      return(FALSE)
    }
  }
  limits[1L] < limits[2L]
}

#' Number the distinct rows of a matrix in order of appearance
#' @noRd
row_groups <- function(values) {
  first <- first_equal_row(values)
  match(first, unique(first))
}

#' The sorted values of a predictor, and the `group` of those that the columns `uses` treat alike
#' @return `list(values, group)`, or `NULL` if the groups depend on another variable.
#' @noRd
step_groups <- function(uses, probe) {
  values <- sort(unique(probe$x))
  rows <- 1L
  actual <- probe$at(uses, probe$x)
  # A step may show in some rows only, as that of `I(x > 0 & z > 0)` does.
  for (attempt in 1:6) {
    tried <- lapply(rows, function(row) probe$at(uses, values, rep(row, length(values))))
    group <- row_groups(do.call(cbind, tried))
    stand_ins <- values[match(group, group)][match(probe$x, values)]
    wrong <- which(!same_rows(probe$at(uses, stand_ins), actual))
    if (length(wrong) == 0L) {
      return(list(values = values, group = group))
    }
    rows <- c(rows, wrong[1L])
  }
  NULL
}

#' Where each run of equal groups but the first begins, by bisection
#' @param found A result of `step_groups()`.
#' @noRd
step_edges <- function(uses, probe, found) {
  first <- which(diff(found$group) != 0L) + 1L
  low <- found$values[first - 1L]
  high <- found$values[first]
  rows <- match(high, probe$x)
  target <- probe$at(uses, high, rows)
  for (halving in 1:30) {
    middle <- (low + high) / 2
    inside <- same_rows(probe$at(uses, middle, rows), target)
    high[inside] <- middle[inside]
    low[!inside] <- middle[!inside]
  }
  high
}

#' `variables` with a predictor set to `values`: bare numbers, or one of its `levels`
#' @noRd
set_predictor <- function(variables, predictor, values) {
  x <- variables[[predictor$variable]]
  rows <- predictor_rows(variables, predictor)
  if (is_discrete(x)) {
    if (is.factor(x)) levels(x) <- union(levels(x), as.character(values))
    x[rows] <- if (is.logical(x)) values else as.character(values)
  } else {
    index <- rows + NROW(x) * ((predictor$column %||% 1) - 1)
    x <- `attributes<-`(replace(as.double(x), index, as.double(values)), attributes(x))
  }
  variables[[predictor$variable]] <- x
  variables
}

#' Which rows of `variables` a predictor has a value in
#' @noRd
predictor_rows <- function(variables, predictor) {
  only <- predictor$alternative
  if (is.null(only)) seq_len(nrow(variables)) else which(variables[[only$column]] == only$level)
}
