# A fit's formulas, frames and designs, for the generics of package stats.
# The help is in R/verb-accessors.R.

#' The terms of each of the user's formulas
#' @noRd
equation_terms <- function(spec) lapply(spec_frames(spec)[seq_along(spec$equations)], attr, "terms")

#' @rdname sunfit
#' @export
terms.sunfit <- function(x, ...) {
  # R's own functions pass `data`, for a dot that the fit has expanded already.
  check_dots_idle(..., .idle = "data", .usual = list(fixed.only = TRUE))
  one_or_list(equation_terms(check_fit(x, "x")$spec))
}

#' @rdname sunfit
#' @export
formula.sunfit <- function(x, ..., fixed.only = FALSE) { # nolint: object_name_linter.
  check_dots_idle(..., .idle = "env")
  fit <- check_fit(x, "x")
  set <- fit$spec$data
  spec_frames(fit$spec)
  if (check_flag(fixed.only, "fixed.only")) set$groups <- NULL
  cluster_formula(fit, sys.function(sys.parent())) %||%
    one_or_list(frame_formulas(set)[seq_along(fit$spec$equations)])
}

#' @rdname sunfit
#' @export
model.frame.sunfit <- function(formula, ..., data = NULL) {
  check_dots_idle(..., .usual = list(drop.unused.levels = TRUE))
  spec <- check_fit(formula, "formula")$spec
  given <- !is.null(data)
  data <- given_frames(spec, data, response = TRUE)
  frames <- data$frames
  frame <- frames[[1L]]
  for (other in c(frames[-1L], group_frames(data[["groups"]]))) {
    for (name in setdiff(names(other), names(frame))) frame[[name]] <- other[[name]]
  }
  equations <- c(unname(spec$equations), list(spec[["log_sigma"]]))
  xlevels <- unlist(lapply(equations, `[[`, "xlevels"), recursive = FALSE)
  for (name in intersect(names(xlevels), names(Filter(is.factor, frame)))) {
    known <- unlist(xlevels[names(xlevels) == name], use.names = FALSE)
    if (given) {
      frame[[name]] <- factor(frame[[name]], union(known, frame[[name]][!is.na(frame[[name]])]))
    } else if (nlevels(frame[[name]]) > length(xlevels[[name]])) {
      frame[[name]] <- droplevels(frame[[name]])
    }
  }
  for (name in c("weights", "offset")) frame[[paste0("(", name, ")")]] <- data$rows[[name]]
  structure(frame, na.action = data$omitted)
}

#' @rdname sunfit
#' @export
model.matrix.sunfit <- function(object, ..., data = NULL) {
  check_dots_idle(...)
  object <- check_fit(object, "object")
  if (inherits(object, "sunfit_general")) {
    return(`colnames<-`(model_data(object, data)$units$design, names(object$coefficients)))
  }
  equations <- object$spec$equations
  set <- given_frames(object$spec, data, fitted = design_query(object)$frames)
  one_or_list(Map(equation_design, equations, set$frames[seq_along(equations)]))
}

#' The frame set of the complete rows of a user's `data`, or for `NULL` the fitted one
#' @param response Whether to include the responses, if `data` has them.
#' @param fitted As for `spec_data()`.
#' @noRd
given_frames <- function(spec, data, response = FALSE, fitted = spec$data) {
  spec_frames(spec)
  if (is.null(data)) {
    return(fitted)
  }
  data <- plain_data(data, "data")
  if (!is.list(data)) stop_expected(data, "data", "a data frame")
  needed <- unlist(lapply(fitted$frames, frame_variables))
  response <- response && all(intersect(needed, names(spec$data$variables)) %in% names(data))
  set <- if (is.null(choice_keys(spec))) {
    spec_data(spec, data, response, fitted)
  } else {
    new_frames(fitted, data, response, incomplete_choices)
  }
  if (!is.null(set$placeholder_for)) stop_input("`data` has no complete row.")
  if (!is.null(set$omitted)) class(set$omitted) <- "omit"
  set
}

#' @export
weights.sunfit <- function(object, ...) {
  check_dots_idle(..., .usual = list(type = "prior"))
  data <- check_fit(object, "object")$spec$data
  weights <- if (isTRUE(data[["shares"]])) row_trials(data) else data$rows$weights
  if (!is.null(weights)) stats::napredict(data$omitted, rep_len(weights, data$n))
}

#' @export
na.action.sunfit <- function(object, ...) {
  check_dots_idle(...)
  check_fit(object, "object")$spec$data$omitted
}
