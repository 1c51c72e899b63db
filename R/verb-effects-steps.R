# Which numeric predictors act by steps. That is read from how their terms behave, so it holds for
# any function.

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

unnamed_contrast <- function(from, to) stats::setNames(c(from, to), c("", ""))

jump_note <- function(predictor) {
  paste0("The slope of `", predictor$label, "` leaves out its jumps.")
}

#' Do terms make just two groups of a predictor's several values, as `pmin(count, 1)` does?
#' @noRd
is_dummy <- function(uses, probe) {
  alone <- all(lengths(lapply(uses, `[[`, "variables")) == 1L)
  alone && length(unique(probe$x)) > 2L && max(row_groups(probe$at(uses, probe$x))) == 2L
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
