# The rows of a frame set: arguments with a value for each, and taking some of them.

#' Evaluate the model function's argument `name`, looking in `data` first
#' @return `list(value, source)`; `source` is the expression if it used a column of `data`.
#' @noRd
row_argument <- function(name, args, data, caller, home) {
  symbol <- as.name(name)
  given <- list(eval(call("substitute", symbol), args))
  if (identical(given[[1L]], substitute())) {
    return(list())
  }
  expr <- given[[1L]]
  if (!is.language(expr)) {
    return(list(value = expr))
  }
  in_data <- any(free_variables(expr) %in% names(data))
  read <- if (in_data) argument_data(expr, data, caller, name == "subset") else list(data = data)
  check_idle_lags(list(expr), read$data, caller)
  value <- with_input_errors(
    tryCatch(
      if (in_data) eval(expr, read$data, caller) else eval(symbol, args),
      error = function(error) {
        if (inherits(error, "sunreg_error") || is_time_limit(error)) stop(error)
        eval(expr, read$data, home)
      }
    ),
    paste0("Cannot evaluate `", name, "`")
  )
  if (inherits(value, "varFunc")) {
    stop_input(
      "`", name, "` cannot be a variance function. For errors whose scale depends on `z`, give ",
      "`sigma = ~ z`."
    )
  }
  source <- if (in_data && is.atomic(value)) restore_labels(expr, read$labelled)
  list(value = plain_column(value), source = source)
}

check_row_length <- function(value, name, n) {
  if (is.atomic(value) && !is.null(value) && length(value) != 1L && NROW(value) != n) {
    stop_input(
      "`", name, "` must have one value, or one for each of the ", n, " rows, not ", NROW(value),
      "."
    )
  }
}

#' Stop at the first row of a frame set for which `bad` is true
#' @param values The values of the argument or column `name`: one, or one per row.
#' @param rule What they must be, as text.
#' @noRd
check_rows <- function(bad, values, name, rule, set, advice = NULL) {
  if (!any(bad, na.rm = TRUE)) {
    return(invisible())
  }
  first <- which(bad)[1L]
  where <- if (length(bad) > 1L) {
    paste(" in row", row_label(set$variables, (first - 1L) %% set$n + 1L))
  }
  value <- values[min(first, length(values))]
  stop_input("`", name, "` must be ", rule, ", but is ", quote_values(value), where, ".", advice)
}

#' The by-row argument `name` of a frame set, as doubles: one value, one per row, or `NULL`
#'
#' For new data that lack it, this is where the error is raised, so that predictions which do not
#' need the argument still work.
#' @param finite Whether to refuse `Inf` and `NaN`.
#' @noRd
row_numbers <- function(set, name, finite = TRUE) {
  if (!is.null(set$absent[[name]])) stop_input(set$absent[[name]])
  x <- set$rows[[name]]
  if (is.null(x)) {
    return(NULL)
  }
  if (inherits(x, c("Date", "POSIXct", "difftime")) || (is.logical(x) && all(is.na(x)))) {
    x <- as.double(x)
  }
  if (!is.numeric(x) || NCOL(x) != 1L) stop_expected(x, name, "a number, or one for each row")
  x <- as.double(x)
  if (finite && first_bad(x) > 0) check_rows(is.infinite(x) | is.nan(x), x, name, "finite", set)
  x
}

#' The row numbers that a logical, numeric or character `subset` selects
#' @noRd
subset_rows <- function(subset, set) {
  if (is.logical(subset)) {
    return(unname(which(check_length(subset, "subset", set$n))))
  }
  if (!is.numeric(subset) && !is.character(subset)) {
    stop_expected(subset, "subset", "logical, or row numbers or names")
  }
  rows <- if (is.character(subset)) {
    match(subset, row.names(set$variables))
  } else {
    with_input_errors(seq_len(set$n)[subset], "Cannot use `subset`")
  }
  if (anyNA(rows)) stop_input("`subset` selects rows that are not in the data.")
  rows
}

#' A frame set, unless `na.action` has left it no rows, or a predictor no value
#' @param before The frame set that `na.action` was given.
#' @noRd
check_rows_left <- function(set, before) {
  if (before$n == 0L) stop_input("No rows are left to fit. Check `data` and `subset`.")
  if (set$n > 0L) {
    # One equation of several may have lost all its rows.
    for (frame in if (length(set$frames) > 1L) set$frames) {
      check_empty_columns(predictor_columns(frame))
    }
    return(set)
  }
  frames <- c(unname(before$frames), group_frames(before[["groups"]]))
  rows <- before$rows[!names(before$rows) %in% c("left", "right")]
  columns <- c(unlist(lapply(frames, as.list), recursive = FALSE), rows)
  used <- unlist(lapply(frames, frame_variables))
  check_empty_columns(before$variables[names(before$variables) %in% used])
  check_empty_columns(columns)
  gaps <- vapply(columns, function(x) any(missing_values(x)), NA)
  stop_input(
    "No rows are left to fit: each lacks a value of one of ",
    quote_names(unique(names(columns)[gaps])), "."
  )
}

#' Refuse, by name, the vectors and matrices in the list `columns` that have `NA` in every row
#' @noRd
check_empty_columns <- function(columns) {
  empty <- vapply(columns, function(x) NROW(x) > 0L && all(missing_values(x)), NA)
  if (any(empty)) {
    names <- unique(names(columns)[empty])
    stop_input(
      "No rows are left to fit: ", quote_names(names), if (length(names) > 1L) " are" else " is",
      " missing (NA) in every row used. Check the data, or fit without ",
      if (length(names) > 1L) "them." else "it."
    )
  }
}

#' Keep the rows numbered `rows` of a frame set
#' @noRd
slice_frames <- function(set, rows) {
  set$frames <- lapply(set$frames, slice_frame, rows)
  set$variables <- slice_frame(set$variables, rows)
  if (!is.null(set[["groups"]])) set$groups <- slice_groups(set$groups, rows)
  set$rows <- lapply(set$rows, function(x) if (is_per_row(x, set$n)) take_rows(x, rows) else x)
  set$position <- if (is.null(set$position)) rows else set$position[rows]
  set$n <- length(rows)
  set
}

is_per_row <- function(x, n) is.atomic(x) && !is.null(x) && NROW(x) == n
