# Missing and impossible values in a frame set.

#' The usual rule for a frame set: a row is incomplete if any of its variables is `NA`
#' @noRd
any_missing <- function(set) Reduce(`|`, lapply(set$frames, missing_rows), FALSE)

#' The incomplete rows under a model's rule. An `NA` limit means no limit, so those never count.
#' Nor do the by-row arguments in the rule's attribute `optional`, which it judges itself.
#' @noRd
incomplete_rows <- function(set, incomplete) {
  needed <- set$rows[!names(set$rows) %in% c("left", "right", attr(incomplete, "optional"))]
  absent <- incomplete(with_group_gaps(set)) | missing_rows(needed)
  if (any(absent)) which(rep_len(absent, set$n)) else integer()
}

#' Apply `na.action`, a function or its name, to the incomplete rows of a frame set
#'
#' The rule's attribute `partly` gives the rows that lose only some equations. They are not dropped,
#' but `na.fail` refuses them and a user's function may fill them in.
#' @noRd
apply_na_action <- function(set, incomplete, action) {
  action <- action %||% getOption("na.action", stats::na.omit)
  action <- with_input_errors(match.fun(action), "Cannot use `na.action`")
  rows <- incomplete_rows(set, incomplete)
  if (identical(action, stats::na.omit) || identical(action, stats::na.exclude)) {
    class <- if (identical(action, stats::na.omit)) "omit" else "exclude"
    return(if (length(c(rows, set$omitted)) > 0L) omit_rows(set, rows, class) else set)
  }
  partly <- attr(incomplete, "partly")
  if (!is.null(partly)) rows <- sort(union(rows, which(partly(with_group_gaps(set)))))
  if (length(rows) > 0L && !identical(action, stats::na.fail)) {
    set <- custom_na_action(set, action)
    rows <- incomplete_rows(set, incomplete)
  }
  if (length(rows) > 0L) stop_missing(set, rows[1L])
  set
}

#' Drop the rows numbered `rows`, and add them to a record of the class `"omit"` or `"exclude"`
#' @noRd
omit_rows <- function(set, rows, class) {
  labels <- attr(set$variables, "row.names")[rows]
  omitted <- c(unclass(set$omitted), stats::setNames(kept_positions(set)[rows], labels))
  set <- slice_frames(set, which(!seq_len(set$n) %in% rows))
  set$omitted <- structure(sort(omitted), class = class)
  set
}

#' Let a user's function fill in values or drop rows of each frame
#' @noRd
custom_na_action <- function(set, action) {
  labels <- row.names(set$variables)
  treated <- lapply(set$frames, function(frame) {
    with_input_errors(action(frame), "`na.action` failed")
  })
  kept <- Reduce(intersect, lapply(treated, row.names), labels)
  dropped <- which(!labels %in% kept)
  if (length(dropped) > 0L) {
    set <- omit_rows(set, dropped, class(attr(treated[[1L]], "na.action") %||% "")[1L])
    if (!inherits(set$omitted, "exclude")) class(set$omitted) <- "omit"
  }
  for (i in seq_along(treated)) set$frames[[i]][] <- treated[[i]][kept, , drop = FALSE]
  set
}

stop_missing <- function(set, row) {
  frames <- c(unname(set$frames), group_frames(set[["groups"]]))
  columns <- c(unlist(lapply(frames, as.list), recursive = FALSE), set$rows)
  absent <- vapply(columns, function(x) rep_len(missing_values(x), set$n)[row], NA)
  stop_input(
    "There are missing values in ", quote_names(unique(names(columns)[absent])), ", first in row ",
    row_label(set$variables, row), ", and `na.action` does not drop them. Use `na.omit`."
  )
}

#' Refuse `Inf` and `NaN` in the columns of a data frame, naming the column and the row
#' @noRd
check_finite_columns <- function(frame) {
  for (j in seq_along(frame)) {
    x <- .subset2(frame, j)
    if (!is.double(x) || first_bad(x) == 0) next
    x <- unclass(x)
    bad <- which(is.infinite(x) | is.nan(x))[1L]
    if (is.na(bad)) next
    at <- arrayInd(bad, c(NROW(x), NCOL(x)))
    stop_input(
      "`", names(frame)[j], "`", if (NCOL(x) > 1L) paste0(" (column ", at[2L], ")"), " is ", x[bad],
      " in row ", row_label(frame, at[1L]), ". Correct it, or set it to NA to drop the row."
    )
  }
}

#' The rule of `model_frames()` for long data: one incomplete row spoils its whole choice
#' @noRd
incomplete_choices <- function(set) {
  id <- set$frames[[3L]][[1L]]
  id %in% id[rep_len(any_missing(set) | missing_rows(set$rows), set$n)]
}
