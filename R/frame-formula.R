# From one formula to its model frame.

#' A formula, also from a string; with a response if `two_sided` is true
#' @noRd
check_formula <- function(formula, name = "formula", two_sided = TRUE, env = globalenv()) {
  if (missing(formula)) stop_input("`", name, "` is missing. Give one such as `y ~ x`.")
  if (is.character(formula) && length(formula) == 1L) {
    formula <- with_input_errors(
      stats::as.formula(formula, env), paste0("Cannot read `", name, "`")
    )
  }
  if (!inherits(formula, "formula")) stop_expected(formula, name, "a formula such as `y ~ x`")
  if (two_sided && length(formula) != 3L) {
    stop_input("`", name, "` needs a response on its left, as in `y ~ x`.")
  }
  formula
}

#' One formula's model frame, with every row
#' @param ids The variables of grouping factors, which a dot leaves out.
#' @noRd
formula_frame <- function(formula, data, ids = NULL) {
  used <- all.vars(formula)
  if ("." %in% used && length(data) > 1000L) {
    inform(
      "R expands `.` slowly over ", format_count(length(data)), " columns. A matrix term is much ",
      "quicker: put the predictors in a matrix `X` and write `y ~ X`."
    )
  }
  # Only a dot needs the data, and `terms()` would copy a list of them into a data frame.
  dot_data <- if ("." %in% used) data
  if (is.list(dot_data) && !is.null(ids)) dot_data[setdiff(ids, used)] <- NULL
  check_idle_powers(formula[[length(formula)]])
  terms <- with_input_errors(stats::terms(formula, data = dot_data), "Cannot evaluate the formula")
  check_foreign_terms(terms)
  check_idle_terms(terms, data)
  # Names need no change for prediction, and R takes quadratic time to find that out.
  variables <- attr(terms, "variables")
  if (is.null(attr(terms, "predvars")) && all(vapply(as.list(variables), is.name, NA))) {
    attr(terms, "predvars") <- variables
  }
  frame <- named_frame(terms, data) %||% with_input_errors(
    withCallingHandlers(
      stats::model.frame(terms, data, na.action = NULL),
      error = function(error) check_raw_columns(data, used)
    ),
    "Cannot evaluate the formula"
  )
  all_nan <- function(x) is.double(x) && is.nan(.subset(x, 1L)) && all(is.nan(x))
  if (any(vapply(unclass(frame), all_nan, NA))) check_raw_columns(data, used)
  frame
}

#' Name any infinite value or empty column, which makes `poly()` fail and `scale()` give all `NaN`
#' @noRd
check_raw_columns <- function(data, used) {
  if (is.data.frame(data)) {
    columns <- data[intersect(used, names(data))]
    check_finite_columns(columns)
    check_empty_columns(columns)
  }
}
