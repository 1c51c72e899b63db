# Which numeric predictors act by steps. That is read from how their terms behave, so it holds for
# any function.

# A staircase with more levels than this stands for a slope.
most_steps <- 20L

#' A result of `fit_predictors()`, with what its average effect needs to know of steps
#'
#' It gains `levels` if it has contrasts, or `stairs` if it has many steps. If it has both steps and
#' a slope, `otherwise` is the predictor as the steps alone would make it. `note` is for the print.
#' One that is `plain` enters only as itself, so it can have no jump.
#' @param columns The fit's `term_columns()`, with offsets.
#' @noRd
with_steps <- function(predictor, fit, columns) {
  if (!is.null(predictor$levels)) {
    return(predictor)
  }
  x <- as.double(take_column(fit$spec$data$variables[[predictor$variable]], predictor))
  if (setequal(x[!is.na(x)], 0:1)) {
    return(c(predictor[names(predictor) != "levels"], list(levels = unnamed_contrast(0, 1))))
  }
  uses <- Filter(function(column) predictor$variable %in% column$variables, columns)
  if (all(vapply(uses, function(use) is.name(use$code), NA))) {
    in_arguments <- unlist(lapply(fit$spec$data$sources, all.vars))
    return(c(predictor, plain = !predictor$variable %in% in_arguments))
  }
  probe <- term_probe(fit$spec$data$variables, predictor)
  flat <- vapply(uses, is_flat, NA, probe)
  if (all(flat) || is_dummy(uses, probe)) {
    return(step_predictor(predictor, uses, probe))
  }
  if (any(flat)) {
    predictor$otherwise <- step_predictor(predictor, uses[flat], probe)
    predictor$note <- jump_note(predictor)
  }
  predictor
}

take_column <- function(x, predictor) if (NCOL(x) > 1L) x[, predictor$column] else x

unnamed_contrast <- function(from, to) stats::setNames(c(from, to), c("", ""))

jump_note <- function(predictor) {
  paste0("The slope of `", predictor$label, "` leaves out its jumps.")
}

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

#' A list of columns as a data frame of `n` numbered rows
#' @noRd
plain_frame <- function(columns, n) {
  structure(columns, class = "data.frame", row.names = .set_row_names(n))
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

#' Do terms make just two groups of a predictor's several values, as `pmin(count, 1)` does?
#' @noRd
is_dummy <- function(uses, probe) {
  alone <- all(lengths(lapply(uses, `[[`, "variables")) == 1L)
  alone && length(unique(probe$x)) > 2L && max(row_groups(probe$at(uses, probe$x))) == 2L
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

#' The predictor as the step functions `uses` make it
#' @noRd
step_predictor <- function(predictor, uses, probe) {
  found <- step_groups(uses, probe)
  name <- paste0("`", predictor$label, "`")
  if (is.null(found) || max(found$group) == 1L) {
    ends <- range(probe$x)
    predictor$levels <- unnamed_contrast(ends[1L], ends[2L])
    predictor$note <- paste0(
      name, " acts by steps that depend on other variables. Its effect is that of a change from ",
      probe$show(ends[1L]), " to ", probe$show(ends[2L]), "."
    )
    return(predictor)
  }
  starts <- found$values[!duplicated(found$group)]
  if (length(starts) > most_steps && !is.unsorted(found$group)) {
    predictor$stairs <- list(starts = starts, edges = step_edges(uses, probe, found))
    predictor$note <- paste0(name, " acts by many steps. Its effect is the slope across them.")
    return(predictor)
  }
  labels <- probe$show(starts)
  predictor$levels <- stats::setNames(starts, if (length(starts) > 2L) labels else c("", ""))
  predictor$note <- paste0(
    name, " acts by steps. Its effect is that of a change from the step with ", labels[1L],
    " to that with ", enumerate(labels[-1L]), "."
  )
  predictor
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
