# Evaluating a frame's terms again, on variables that may have been changed.

#' All columns of one frame, as `term_columns()` describes them
#' @param known The names of the data's variables.
#' @noRd
frame_columns <- function(frame, known) {
  is_offset <- seq_along(frame) %in% attr(attr(frame, "terms"), "offset")
  Map(function(term, offset) {
    c(term, list(variables = intersect(free_variables(term$code), known), offset = offset))
  }, frame_terms(frame), is_offset)
}

#' One of `term_columns()` for other `variables`
#' @noRd
evaluate_column <- function(column, variables) {
  with_input_errors(
    suppressWarnings(eval_term(column$code, variables, column$env)),
    paste0("Cannot evaluate `", deparse1(column$code), "`")
  )
}
