# The call that a fit keeps. `do.call()` puts whole objects in a call, in place of their names.

#' A matched call to the model function `name`, which may have come by value or as `FUN`
#' @noRd
named_call <- function(call, name) {
  name <- as.name(name)
  if (!identical(call[[1L]], name)) call[[1L]] <- call("::", quote(sunreg), name)
  call
}

#' A call that holds no workspace, and of the data only what its `spec` has fitted
#' @noRd
saved_call <- function(call, spec) {
  attr(call, "srcref") <- NULL
  if (!is.null(spec[["data"]])) {
    by_value <- holds_values(call[["data"]])
    call <- if (by_value) with_fitted_data(call, spec) else with_hidden_rows(call, spec$data)
    if (inherits(call[["kernel"]], "sun_kernel")) call$kernel <- bare_kernel(call$kernel, spec$data)
  }
  for (i in seq_along(call)[-1L]) {
    by_value <- is.recursive(call[[i]]) && (is.object(call[[i]]) || !is.call(call[[i]]))
    if (by_value) call[[i]] <- detach_argument(call[[i]])
  }
  without_source(call)
}

#' Does an argument's `code` hold a vector or another object, and not only names and constants?
#' @noRd
holds_values <- function(code) {
  if (is.call(code)) {
    called_name(code) != "function" && any(vapply(code, holds_values, NA))
  } else {
    !is.name(code) && (is.recursive(code) || length(code) > 1L)
  }
}

#' An argument as code where it is a formula or holds one, and otherwise as a detached value
#' @noRd
detach_argument <- function(value) {
  if (is.call(value)) {
    if (is.object(value)) attributes(value) <- NULL
    value
  } else if (inherits(value, "sun_prior_log_linear")) {
    as.call(c(quote(sunreg::prior_log_linear), lapply(unclass(value), detach_argument)))
  } else if (is.list(value) && !is.object(value) && any(vapply(value, is.language, NA))) {
    as.call(c(quote(list), lapply(value, detach_argument)))
  } else {
    detach_value(value)
  }
}

#' The names of a call's by-row arguments that hold a value for every row given to a frame set
#' @noRd
row_values_in <- function(call, set) {
  names <- names(call)[names(call) %in% c("weights", names(set$rows))]
  names[vapply(names, function(name) is_per_row(call[[name]], set$n_given), NA)]
}

#' A call whose by-row values are `NaN`, which no fit accepts, in the rows that were left out
#' @noRd
with_hidden_rows <- function(call, set) {
  for (name in row_values_in(call, set)) {
    values <- bare_column(call[[name]])
    is_kept <- seq_len(set$n_given) %in% (set$position %||% seq_len(set$n))
    if (!all(is_kept)) values[!is_kept & !is.na(values)] <- NaN
    call[[name]] <- values
  }
  call
}

#' A call whose `data`, and whose other values by row, are only those that the `spec` has fitted
#' @noRd
with_fitted_data <- function(call, spec) {
  set <- spec$data
  # A series keeps a blank row for each time that was omitted.
  rows <- seq_len(set$n)
  if (!is.null(spec[["times"]])) rows <- match(seq_len(spec$times), set$variables$.time)
  position <- (set$position %||% seq_len(set$n))[rows]
  call <- with_formulas_of(call, names(set$variables))
  call$data <- fitted_columns(call, set, rows, position)
  for (name in row_values_in(call, set)) {
    call[[name]] <- bare_column(take_rows(call[[name]], position))
  }
  if (is.null(set$position)) {
    return(call)
  }
  for (name in setdiff(names(Filter(is.language, as.list(call))), names(set$sources))) {
    if (is_per_row(set$rows[[name]], set$n)) call[[name]] <- take_rows(set$rows[[name]], rows)
  }
  if (identical(dim(call[["Sigma"]]), rep(set$n_given, 2L)) && inherits(spec, "sunspec_lm")) {
    call$Sigma <- unname(call$Sigma[position, position, drop = FALSE])
  }
  without_spent_subset(call)
}

#' A call without its `subset`, unless that is a condition which every row of its `data` meets
#'
#' Such a condition stays, for `update()` to apply to other data.
#' @noRd
without_spent_subset <- function(call) {
  met <- if (!holds_values(call[["subset"]])) try_code(call[["subset"]], call$data, baseenv())
  if (!is.logical(met) || !all(met, na.rm = TRUE)) call["subset"] <- NULL
  call
}

#' The columns that a `call` uses of the data in it, as a data frame or as a list with constants
#' @param rows,position The rows to keep, numbered in the frame `set` and in the data.
#' @noRd
fitted_columns <- function(call, set, rows, position) {
  given <- if (!is.language(call$data)) as.list(as_table(call$data, "data"))
  codes <- Filter(is.language, as.list(call)[-1L])
  used <- c(written_variables(set), unlist(lapply(codes[names(codes) != "data"], all.vars)))
  data <- slice_frame(set$variables[names(set$variables) %in% used], rows)
  # A variable from the workspace joins the data only if it would otherwise have too many rows.
  if (!is.null(given) && is.null(set$position)) data <- data[names(data) %in% names(given)]
  others <- given[names(given) %in% c(setdiff(used, names(data)), names(set[["labelled"]]))]
  by_row <- vapply(others, is_per_row, NA, set$n_given)
  data[names(others)[by_row]] <- lapply(others[by_row], function(x) {
    bare_column(take_rows(x, position))
  })
  data <- data[order(match(names(data), names(given)))]
  if (all(by_row)) data else c(data, others[!by_row])
}

#' A call whose formulas take out no variable that is not among the `columns` of its data
#'
#' R would look for `name` in `y ~ . - name`, although no term has it.
#' @noRd
with_formulas_of <- function(call, columns) {
  is_idle <- function(code) is.name(code) && !as.character(code) %in% c(".", columns)
  change <- function(code) {
    if (called_name(code) == "~" && "-" %in% all.names(code)) {
      code[[length(code)]] <- without_terms(code[[length(code)]], is_idle) %||% 1
    } else if (called_name(code) == "list" || (is.list(code) && !is.object(code))) {
      for (i in which(vapply(code, is.call, NA))) code[[i]] <- change(code[[i]])
    }
    code
  }
  for (name in setdiff(names(Filter(is.recursive, as.list(call))), c("", "data"))) {
    call[[name]] <- change(call[[name]])
  }
  call
}

#' A kernel whose anchors, if they are a data frame, have only the variables of the frame `set`
#' @noRd
bare_kernel <- function(kernel, set) {
  at <- kernel[["anchors"]]$at
  if (is.data.frame(at)) {
    inputs <- needed_variables(stats::delete.response(attr(set$frames[[1L]], "terms")))
    columns <- lapply(as.list(at)[names(at) %in% inputs], bare_column)
    kernel$anchors$at <- plain_frame(columns, nrow(at))
  }
  kernel
}
