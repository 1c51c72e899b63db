# The frame set of new data, in the shape of the one that was fitted.

#' Evaluate a fit's formulas and by-row arguments on `newdata`
#'
#' Incomplete rows are left out and recorded, so that `pad_rows()` gives them `NA`.
#' @param fitted The fit's frame set.
#' @param response Whether the responses are needed.
#' @param incomplete As for `model_frames()`.
#' @noRd
new_frames <- function(fitted, newdata, response = FALSE, incomplete = any_missing) {
  newdata <- plain_data(newdata, "newdata", fitted[["labelled"]])
  if (!is.list(newdata)) stop_expected(newdata, "newdata", "a data frame")
  terms <- lapply(fitted$frames, attr, "terms")
  if (!response) terms <- lapply(terms, stats::delete.response)
  needed <- c(unlist(lapply(terms, needed_variables)), group_predictors(fitted[["groups"]]))
  variables <- new_variables(newdata, fitted$variables, intersect(needed, names(fitted$variables)))
  n <- nrow(variables)

  usable <- n > 0L && !any(vapply(variables[names(variables) %in% needed], all_missing, NA))
  set <- tryCatch(
    list(
      frames = Map(new_frame, terms, fitted$frames, MoreArgs = list(variables, fitted)),
      groups = new_groups(fitted, variables, newdata)
    ),
    sunreg_error = function(error) if (usable) stop(error)
  )
  if (is.null(set)) {
    return(placeholder_frames(fitted, variables))
  }
  set <- c(set[lengths(set) > 0L], list(variables = variables, n = n), new_rows(fitted, newdata, n))
  rows <- incomplete_rows(set, incomplete)
  if (length(rows) == n) {
    return(placeholder_frames(fitted, variables))
  }
  if (length(rows) > 0L) omit_rows(set, rows, "exclude") else set
}

#' The variables that `terms` read from new data: not those that only a frozen summary used
#' @noRd
needed_variables <- function(terms) {
  free_variables(attr(terms, "predvars") %||% attr(terms, "variables"))
}

all_missing <- function(x) anyNA(x) && all(is.na(x))

#' When no new row is usable, one fitted row stands in, to give the result its shape
#' @noRd
placeholder_frames <- function(fitted, variables) {
  set <- slice_frames(fitted, 1L)
  set$placeholder_for <- row.names(variables)
  set
}

#' The fitted variables that `newdata` has, in their fitted types
#' @noRd
new_variables <- function(newdata, fitted, needed) {
  absent <- setdiff(needed, names(newdata))
  if (length(absent) > 0L) stop_input("`newdata` has no column ", quote_names(absent), ".")
  columns <- as.list(newdata)[intersect(names(fitted), names(newdata))]
  columns[needed] <- Map(conform_variable, columns[needed], fitted[needed], needed)
  sizes <- if (is.data.frame(newdata)) nrow(newdata) else unique(vapply(columns, NROW, 0L))
  if (length(sizes) != 1L) stop_input("The elements of `newdata` must have one common length.")
  row_names <- if (is.data.frame(newdata)) .row_names_info(newdata, 0L) else .set_row_names(sizes)
  structure(columns, class = "data.frame", row.names = row_names)
}

conform_variable <- function(new, old, name) {
  new <- if (is.factor(old) && is_long_integer(new)) exact_factor(new) else plain_column(new)
  if (is.logical(new) && all_missing(new)) {
    return(take_rows(old, rep(NA_integer_, NROW(new))))
  }
  if (is.factor(old)) {
    values <- as.character(new)
    if (is.numeric(new)) {
      check_exact_ids(new, levels(old), name)
      codes <- match_numbers(new, levels(old))
      values[!is.na(codes)] <- levels(old)[codes[!is.na(codes)]]
    }
    levels <- union(levels(old), values[!is.na(values)])
    return(factor(values, levels, exclude = NULL, ordered = is.ordered(old)))
  }
  new
}

#' One formula's model frame for the new variables
#' @param fitted,set The fitted frame, and the frame set that it belongs to.
#' @param typed Whether the columns must keep their fitted types.
#' @noRd
new_frame <- function(terms, fitted, variables, set, typed = TRUE) {
  context <- "Cannot evaluate the formula in `newdata`"
  wanted <- utils::tail(frame_terms(fitted), length(attr(terms, "variables")) - 1L)
  values <- Map(function(term, label) {
    if (!any(free_variables(term$code) %in% names(variables))) {
      stop_input(
        "`", label, "` cannot come from `newdata`. Fit with `data` and plain column names."
      )
    }
    new_term_values(term, set, variables, context) %||% stop_input(dependence_problem(label))
  }, wanted, names(wanted))
  evaluated <- structure(terms, predvars = as.call(c(quote(list), unname(values))))
  frame <- with_input_errors(stats::model.frame(evaluated, variables, na.action = NULL), context)
  frame <- plain_columns(frame, ids = !typed)
  # The fitted names hold, however R would write the terms under its present options.
  names(frame) <- names(wanted)
  attr(frame, "terms") <- terms
  for (name in if (typed) names(predictor_columns(frame))) {
    check_same_type(frame[[name]], fitted[[name]], name)
  }
  frame
}

check_same_type <- function(new, old, name) {
  if (!is_categorical(old) && variable_type(new) != variable_type(old)) {
    stop_input(
      "`", name, "` was ", variable_type(old), " in the fit, but is ", variable_type(new),
      " in `newdata`."
    )
  }
}

variable_type <- function(x) {
  if (NCOL(x) > 1L) {
    paste("a matrix of", ncol(x), "columns")
  } else if (is_categorical(x)) {
    "text"
  } else if (inherits(x, "difftime")) {
    paste("a time in", units(x))
  } else if (is.numeric(x)) {
    "numeric"
  } else {
    class(x)[1L]
  }
}

#' The by-row arguments for new data, and for each that cannot be had, the reason
#'
#' An argument that came from columns is evaluated again, frozen. One that was the same in all rows
#' keeps its value. Any other is taken from a column of its own name.
#' @return `list(rows, absent, weight_type)`.
#' @noRd
new_rows <- function(fitted, newdata, n) {
  rows <- fitted$rows[setdiff(names(fitted$rows), fitted_only_arguments(fitted))]
  absent <- list()
  for (name in names(rows)[vapply(rows, is_per_row, NA, fitted$n)]) {
    old <- rows[[name]]
    source <- fitted$sources[[name]]
    varies <- NROW(unique(old)) > 1L
    lacking <- setdiff(source_columns(source, name, fitted), names(newdata))
    values <- if (length(lacking) == 0L && (varies || !is.null(source))) {
      new_row_values(fitted, name, newdata, n)
    }
    if (is.null(values) && !varies) values <- take_rows(old, if (is.matrix(old)) rep(1L, n) else 1L)
    rows[name] <- list(values)
    if (is.null(values)) absent[[name]] <- absence_problem(fitted, name, lacking)
  }
  list(rows = rows, absent = absent, weight_type = fitted[["weight_type"]])
}

source_columns <- function(source, name, fitted) {
  if (is.null(source)) name else intersect(free_variables(source), names(fitted$variables))
}

#' Why new data, which are `lacking` some columns, do not give the by-row argument `name`
#' @noRd
absence_problem <- function(fitted, name, lacking) {
  if (length(lacking) > 0L) {
    return(paste0(
      "`", name, "` differs by row, so `newdata` needs the column ", quote_names(lacking), "."
    ))
  }
  dependence_problem(paste(name, "=", deparse1(source_term(fitted, name)$written)))
}

#' The by-row argument `name` in `newdata`, or `NULL` if it would depend on other rows
#' @noRd
new_row_values <- function(fitted, name, newdata, n) {
  if (is.null(fitted$sources[[name]])) {
    return(plain_column(newdata[[name]]))
  }
  term <- source_term(fitted, name)
  used <- intersect(c(free_variables(term$written), fitted$unit), names(newdata))
  variables <- new_variables(newdata, fitted$variables, intersect(used, names(fitted$variables)))
  context <- paste0("Cannot evaluate `", name, "` in `newdata`")
  value <- new_term_values(term, fitted, variables, context)
  check_row_length(value, name, n)
  value
}

#' Name a result's rows, and restore as `NA` those left out by `na.exclude` or in new data
#' @param value A vector, factor, matrix or data frame with a row per observation of `data`.
#' @param data A result of `model_data()`.
#' @noRd
pad_rows <- function(value, data) {
  layout <- padded_layout(data)
  if (!is.null(layout$index)) value <- take_rows(value, layout$index)
  if (length(dim(value)) == 2L) rownames(value) <- layout$names else names(value) <- layout$names
  value
}

#' For each row of a padded result, its `index` among the observations (`NULL`: itself) and `names`
#' @noRd
padded_layout <- function(data) {
  if (!is.null(data$placeholder_for)) {
    return(list(
      index = rep(NA_integer_, length(data$placeholder_for)), names = data$placeholder_for
    ))
  }
  names <- data[["labels"]] %||% row.names(data$variables)
  if (!inherits(data$omitted, "exclude")) {
    return(list(names = names))
  }
  index <- stats::naresid(data$omitted, stats::setNames(seq_len(data$n), names))
  list(index = unname(index), names = names(index))
}
