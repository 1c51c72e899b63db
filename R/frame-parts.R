# Reading the parts of a model frame, and of a frame set (R/frame.R).

#' A model frame's response, without the row names that `stats::model.response()` adds
#' @noRd
frame_response <- function(frame) {
  y <- .subset2(frame, 1L)
  if (is.matrix(y) && ncol(y) == 1L) dim(y) <- NULL
  if (inherits(y, "AsIs")) class(y) <- setdiff(oldClass(y), "AsIs")
  y
}

has_response <- function(frame) attr(attr(frame, "terms"), "response") == 1L

is_response_matrix <- function(y) is.matrix(y) && !inherits(y, "Surv")

#' Which rows of a response, or of a matrix of responses, hold some value?
#' @noRd
shown_rows <- function(y) {
  if (is_response_matrix(y)) rowSums(!is.na(y) | is.nan(y)) > 0 else !missing_values(y)
}

#' A list of columns as a data frame of `n` numbered rows
#' @noRd
plain_frame <- function(columns, n) {
  `class<-`(`attr<-`(columns, "row.names", .set_row_names(n)), "data.frame")
}

take_column <- function(x, predictor) if (NCOL(x) > 1L) x[, predictor$column] else x

#' The columns of a model frame that some term uses, which leaves out the response and offsets
#' @noRd
used_in_terms <- function(frame) {
  factors <- attr(attr(frame, "terms"), "factors")
  if (length(factors) == 0L) {
    return(character())
  }
  names(frame)[which(.rowSums(factors, nrow(factors), ncol(factors)) > 0)]
}

predictor_columns <- function(frame) {
  if (!isTRUE(attr(attr(frame, "terms"), "response") == 1L)) {
    return(frame)
  }
  columns <- .subset(frame, -1L)
  attributes(columns) <- list(
    names = names(columns), class = "data.frame", row.names = .row_names_info(frame, 0L)
  )
  columns
}

#' Which rows of a vector or matrix hold `NA`? `NaN` does not count: it is an error later.
#' @return A logical vector, or a single `FALSE` when there are none.
#' @noRd
missing_values <- function(x) {
  # `first_bad()` is the quicker scan of a long column.
  is_long <- is.double(x) && length(x) > 1e4
  if (!is.atomic(x) || (is_long && first_bad(x) == 0) || !anyNA(unclass(x))) {
    return(FALSE)
  }
  x <- unclass(x)
  absent <- if (is.double(x)) is.na(x) & !is.nan(x) else is.na(x)
  if (is.matrix(absent)) rowSums(absent) > 0 else absent
}

#' Which rows of a model frame, or of a list of columns, hold `NA`?
#' @param response Whether the frame's response counts.
#' @return A logical vector, or a single `FALSE` when there are none.
#' @noRd
missing_rows <- function(frame, response = TRUE) {
  columns <- if (response) frame else predictor_columns(frame)
  absent <- FALSE
  for (x in columns) absent <- absent | missing_values(x)
  absent
}

#' The name, in the user's data, of row number `row` of a frame
#' @noRd
row_label <- function(frame, row) as.character(attr(frame, "row.names")[row])

frame_variables <- function(frame) all.vars(attr(frame, "terms"))

is_categorical <- function(x) is.character(x) || (is.object(x) && is.factor(x))

#' The levels of a factor that some row has, in their order
#' @noRd
present_levels <- function(x) {
  levels <- attr(x, "levels")
  levels[tabulate(x, length(levels)) > 0L]
}

#' The model frames of grouping terms, as one list
#' @param parts Which of each term's to give.
#' @noRd
group_frames <- function(groups, parts = c("frame", "ids")) {
  if (length(groups) > 0L) {
    Filter(Negate(is.null), unlist(lapply(unname(groups), function(x) unname(x[parts])), FALSE))
  }
}

#' Grouping terms with `f` applied to each of their frames
#' @noRd
map_group_frames <- function(groups, f, ...) {
  lapply(groups, function(term) {
    for (part in c("frame", "ids")) if (!is.null(term[[part]])) term[[part]] <- f(term[[part]], ...)
    term
  })
}

slice_groups <- function(groups, rows) {
  lapply(map_group_frames(groups, slice_frame, rows), function(term) {
    term$level <- term[["level"]][rows]
    term
  })
}

level_count <- function(known) {
  last <- known[[length(known)]]
  length(last[["keys"]] %||% last$values)
}

#' A frame set whose equations have a missing value wherever one of their grouping terms has
#'
#' Once the levels are coded, a missing one is averaged over and does not count.
#' @noRd
with_group_gaps <- function(set) {
  for (term in set[["groups"]]) {
    absent <- missing_rows(term[["frame"]])
    if (is.null(term[["level"]])) absent <- absent | missing_ids(check_ids(term$ids))
    for (j in if (any(absent)) term$equations) set$frames[[j]][[term$key]] <- ifelse(absent, NA, 0)
  }
  set
}

#' Where a frame set's rows stand among themselves and those that `na.action` dropped
#' @noRd
kept_positions <- function(data) setdiff(seq_len(data$n + length(data$omitted)), data$omitted)

#' Ids as text, with all the digits of a number
#' @noRd
id_text <- function(id) if (is.double(id) && !is.object(id)) sprintf("%.16g", id) else paste(id)

is_discrete <- function(x) is_categorical(x) || is.logical(x)

#' `frame[rows, ]`, keeping its terms and without the cost of `[.data.frame`
#' @noRd
slice_frame <- function(frame, rows) {
  kept <- attributes(frame)
  kept$row.names <- if (length(frame) == 0L && nrow(frame) == 0L) rows else kept$row.names[rows]
  if (anyDuplicated(kept$row.names)) kept$row.names <- make.unique(as.character(kept$row.names))
  `attributes<-`(lapply(frame, take_rows, rows), kept)
}

check_ids <- function(ids) {
  for (name in names(ids)) {
    x <- ids[[name]]
    if (!typeof(x) %in% c("logical", "integer", "double", "character") || NCOL(x) != 1L) {
      stop_expected(x, name, "one column of labels, to be a grouping factor")
    }
  }
  ids
}

missing_ids <- function(ids) Reduce(`|`, lapply(ids, function(x) if (anyNA(x)) is.na(x) else FALSE))

#' The columns `id` and `alternative` of long choice data, or `NULL`
#' @noRd
choice_keys <- function(spec) if (inherits(spec, "sunspec_long")) spec$data$frames[[3L]]

#' The model frames of a spec that has them
#' @noRd
spec_frames <- function(spec) {
  spec[["data"]]$frames %||% stop_input("This fit was made from matrices, so it has no formula.")
}
