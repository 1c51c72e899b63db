# A fit's formula and data, in the form from which insight and the packages on it build their grids.

#' @rdname sunfit-insight
#' @exportS3Method insight::find_formula
find_formula.sunfit <- function(x, ...) {
  spec <- check_fit(x, "x")$spec
  frames <- Filter(function(frame) !identical(frame, choice_keys(spec)), spec_frames(spec))
  formulas <- lapply(unname(frames), function(frame) stats::formula(attr(frame, "terms")))
  as_formula <- function(...) {
    stats::as.formula(as.call(c(quote(`~`), ...)), environment(formulas[[1L]]))
  }
  right_side <- function(formula) formula[[length(formula)]]
  left <- unique(lapply(formulas[lengths(formulas) == 3L], `[[`, 2L))
  if (length(left) > 1L) left <- as.call(c(quote(cbind), left))
  found <- list(conditional = as_formula(left, sum_of(unique(lapply(formulas, right_side)))))

  written <- lapply(unname(frame_formulas(spec$data)), right_side)
  bars <- unique(unlist(lapply(written, function(code) split_bars(code)$bars)))
  if (length(bars) > 0L) found$random <- one_or_list(lapply(bars, as_formula))

  sources <- spec$data$sources[names(spec$data$sources) != "weights"]
  extra <- intersect(unlist(lapply(sources, free_variables)), names(spec$data$variables))
  extra <- setdiff(c(extra, loose_arguments(spec$data)), all.vars(found$conditional))
  if (length(extra) > 0L) found$extra <- as_formula(sum_of(lapply(extra, as.name)))
  structure(found, class = c("insight_formula", "list"))
}

#' The by-row arguments of a frame set that came from no column. New data give them by name.
#' @noRd
loose_arguments <- function(set) {
  names <- setdiff(names(set$rows), c("weights", names(set$sources), names(set$variables)))
  Filter(function(name) set$n > 1L && is_per_row(set$rows[[name]], set$n), names)
}

#' The method of `insight::find_transformation()`, which is a generic only in later versions
#' @noRd
insight_transformation <- function(x, ...) {
  insight::find_transformation(deparse1(find_formula.sunfit(x)$conditional[[2L]]))
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_data
get_data.sunfit <- function(x, ..., source = "environment", additional_variables = FALSE) {
  fit <- check_fit(x, "x")
  columns <- term_columns(fit)
  set <- fit$spec$data
  data <- set$variables
  for (name in loose_arguments(set)) data[[name]] <- set$rows[[name]]
  if (isTRUE(additional_variables)) data <- with_other_columns(data, fit$call[["data"]])
  data <- droplevels(data)
  if (identical(source, "frame")) {
    # ggeffects asks for this, and refuses logical columns.
    responses <- setdiff(names(Filter(is.logical, data)), predictor_variables(fit))
    data[responses] <- lapply(data[responses], `+`, 0)
  }
  # insight marks the numbers that a formula makes into factors, which must not be averaged.
  makers <- c("factor", "as.factor", "ordered", "as.ordered")
  converted <- Filter(function(column) called_name(column$code) %in% makers, columns)
  marked <- unlist(lapply(converted, function(column) deparse1(column$code[[2L]])))
  marked <- intersect(marked, names(Filter(is.numeric, data)))
  for (name in marked) attr(data[[name]], "factor") <- TRUE
  structure(data, factors = if (length(marked) > 0L) marked)
}

predictor_variables <- function(fit) unique(unlist(lapply(term_columns(fit), `[[`, "variables")))

#' A fit's `variables` with the other columns of its data, if those still have the same values
#' @param code The expression that gave the data.
#' @noRd
with_other_columns <- function(variables, code) {
  data <- if (is.name(code)) get0(as.character(code), globalenv())
  if (!is.data.frame(data)) {
    return(variables)
  }
  data <- plain_data(data, "data")
  rows <- match(row.names(variables), row.names(data))
  shared <- intersect(names(variables), names(data))
  is_same <- function(name) {
    identical(as.vector(variables[[name]]), as.vector(take_rows(data[[name]], rows)))
  }
  if (length(shared) > 0L && !anyNA(rows) && all(vapply(shared, is_same, NA))) {
    for (name in setdiff(names(data), shared)) variables[[name]] <- take_rows(data[[name]], rows)
  }
  variables
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_datagrid
get_datagrid.sunfit <- function(x, ...) {
  data <- get_data.sunfit(x)
  data[attr(data, "factors")] <- lapply(data[attr(data, "factors")], factor)
  predictors <- intersect(names(data), insight::find_predictors(x, flatten = TRUE))
  grid <- insight::get_datagrid(data[predictors], ...)
  for (name in attr(data, "factors")) grid[[name]] <- as.double(as.character(grid[[name]]))
  grid[setdiff(insight::find_random(x, split_nested = TRUE, flatten = TRUE), predictors)] <- NA
  grid
}
