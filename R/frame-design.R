# From a model frame to a design matrix.
#
# An equation is what a fit keeps to rebuild one formula's design for any data:
# `list(terms, xlevels, contrasts, names, assign, intercept)`.

#' The design matrix of the data being fitted, with its equation
#'
#' Drops unused levels and checks the predictors. A row with `NA` gives a row of `NA`.
#' @param frame One of a frame set's `frames`, or some of its rows (`slice_frame()`).
#' @param contrasts The user's `contrasts`. Entries for other formulas' factors are ignored.
#' @return `list(x, equation, frame)`.
#' @noRd
fit_design <- function(frame, contrasts = NULL) {
  terms <- attr(frame, "terms")
  predictors <- predictor_columns(frame)
  check_finite_columns(predictors)
  xlevels <- list()
  for (name in categorical_terms(frame, predictors)) {
    x <- used_factor(.subset2(frame, name), name)
    frame[[name]] <- x
    xlevels[[name]] <- levels(x)
  }
  x <- build_design(terms, frame, contrasts[names(contrasts) %in% names(predictors)])
  equation <- list(
    terms = terms, xlevels = xlevels, contrasts = attr(x, "contrasts"), names = colnames(x),
    assign = attr(x, "assign"), intercept = attr(terms, "intercept") == 1L
  )
  list(x = x, equation = equation, frame = frame)
}

#' The rows numbered `rows`, in rising order, of a result of `fit_design()`
#' @noRd
slice_design <- function(design, rows) {
  if (length(rows) < nrow(design$x)) {
    design$x <- design$x[rows, , drop = FALSE]
    design$frame <- slice_frame(design$frame, rows)
  }
  design
}

#' `contrasts` must be a named list, and its names those of variables in `frames`
#' @noRd
check_contrasts <- function(contrasts, frames) {
  if (length(contrasts) > 0L && (!is.list(contrasts) || is.null(names(contrasts)))) {
    stop_expected(contrasts, "contrasts", "a named list such as `list(group = \"contr.sum\")`")
  }
  unused <- if (length(contrasts) > 0L) setdiff(names(contrasts), unlist(lapply(frames, names)))
  if (length(unused) > 0L) {
    warn_sunreg("data", "`contrasts` names ", quote_names(unused), ", which is not in the formula.")
  }
}

#' Refuse a design of more than `limit` bytes before R tries to build it
#' @noRd
check_design_size <- function(frame, limit) {
  factors <- attr(attr(frame, "terms"), "factors")
  used <- names(frame) %in% used_in_terms(frame)
  if (!any(vapply(frame, is_categorical, NA) & used) && sum(factors > 0L) <= sum(used)) {
    return(invisible())
  }
  widths <- vapply(frame, function(x) if (is_categorical(x)) count_levels(x) else NCOL(x), 0L)
  columns <- sum(exp(colSums((factors > 0) * log(pmax(widths, 1L)))))
  widest <- which.max(widths * used)
  advice <- paste0("Simplify the formula (`", names(widest), "` has ", widths[widest], " columns)")
  check_memory(8 * nrow(frame) * columns, limit, advice, "The design matrix")
}

#' The levels of a factor that some row has, in their order
#' @noRd
present_levels <- function(x) levels(x)[tabulate(x, nlevels(x)) > 0L]

count_levels <- function(x) if (is.factor(x)) sum(tabulate(x) > 0L) else length(unique(x))

is_categorical <- function(x) is.character(x) || (is.object(x) && is.factor(x))

#' The columns of a model frame that some term uses; `y ~ . - id` leaves out `id`
#' @noRd
used_in_terms <- function(frame) {
  factors <- attr(attr(frame, "terms"), "factors")
  if (length(factors) == 0L) character() else names(frame)[which(rowSums(factors) > 0)]
}

#' The names of the factors and text among a model frame's `columns` that some term uses
#' @noRd
categorical_terms <- function(frame, columns = frame) {
  names <- names(columns)[vapply(columns, is_categorical, NA)]
  if (length(names) > 0L) names[names %in% used_in_terms(frame)] else names
}

#' The design matrix of any frame, old or new, under a fitted equation
#' @noRd
equation_design <- function(equation, frame) {
  check_finite_columns(predictor_columns(frame))
  for (name in names(equation$xlevels)) {
    frame[[name]] <- known_factor(frame[[name]], equation$xlevels[[name]], name)
  }
  x <- build_design(attr(frame, "terms"), frame, equation$contrasts)
  if (ncol(x) != length(equation$names)) {
    stop_input(
      "`newdata` gives ", ncol(x), " columns of the design, but the fit has ",
      length(equation$names), "."
    )
  }
  x
}

#' `stats::model.matrix()`, untouched: removing its row names, which R stores lazily, would copy it
#' @noRd
build_design <- function(terms, frame, contrasts) {
  idle <- names(frame)[vapply(frame, is_categorical, NA)]
  if (length(idle) > 0L) idle <- idle[!idle %in% used_in_terms(frame)]
  for (name in idle) frame[[name]] <- numeric(nrow(frame))
  contrasts <- contrasts[!names(contrasts) %in% idle]
  with_input_errors(
    stats::model.matrix.default(terms, frame, if (length(contrasts) > 0L) contrasts),
    "Cannot build the design matrix"
  )
}

#' A categorical predictor as a factor with the levels that occur
#' @noRd
used_factor <- function(x, name) {
  text <- is.character(x)
  if (text || any(tabulate(x, nlevels(x)) == 0L)) {
    if (!is.null(attr(x, "contrasts"))) {
      warn_sunreg("data", "`", name, "` has unused levels, so its own contrasts were dropped.")
    }
    x <- factor(x, exclude = if (anyNA(levels(x))) NULL else NA)
  }
  if (nlevels(x) < 2L) {
    stop_input(
      "`", name, "` has only one level, ", quote_values(levels(x)), ", in the rows used. ",
      "Remove it from the formula."
    )
  }
  problem <- numeric_text_problem(levels(x), name, text)
  if (isTRUE(problem$fatal)) stop_input(problem$text)
  if (!is.null(problem)) warn_sunreg("data", problem$text)
  x
}

#' Catch a numeric column that was read as text
#' @param levels The column's distinct values.
#' @param text Whether it is a character vector, which nobody declared to be a factor.
#' @return `NULL`, or a list: the problem's `text`, and whether it is `fatal`.
#' @noRd
numeric_text_problem <- function(levels, name, text) {
  if (!any(grepl("[0-9]", levels, useBytes = TRUE)) || is_declared_factor(name)) {
    return(NULL)
  }
  parsed <- !is.na(suppressWarnings(as.numeric(replace(levels, !validUTF8(levels), NA))))
  many <- length(levels) > 10L
  if (!looks_numeric(levels, parsed, many) || (all(parsed) && !all(text, many))) {
    return(NULL)
  }
  problem <- paste0(
    "`", name, "` looks numeric but is text, with values such as ",
    quote_values(utils::head(if (all(parsed)) levels else levels[!parsed], 3L)),
    ". As a factor it has ", length(levels), " levels. Convert it to numbers, or write `factor(",
    name, ")` if that is what you mean."
  )
  list(text = problem, fatal = many && !all(parsed))
}

#' Are a column's distinct values, which may be `many`, mostly numbers?
#' @param parsed Which `levels` R reads as numbers.
#' @noRd
looks_numeric <- function(levels, parsed, many) {
  number_like <- parsed | grepl("^\\s*[-+$]?[0-9][0-9 .,']*%?\\s*$", levels, useBytes = TRUE)
  blank <- grepl("^\\s*([-.?]*|NA|N/A|n/a)\\s*$", levels, useBytes = TRUE)
  if (many) mean(number_like) >= 0.8 else all(number_like | blank) && sum(number_like) > 1L
}

is_declared_factor <- function(name) grepl("^(as\\.)?(factor|ordered)\\(", name)

#' `x` as a factor with the fitted `levels`, refusing any other value
#' @noRd
known_factor <- function(x, levels, name) {
  codes <- if (is.factor(x)) {
    match(levels(x), levels)[x]
  } else if (is.numeric(x) && !is.object(x)) {
    distinct <- unique(as.vector(x))
    match(as.character(distinct), levels)[match(x, distinct)]
  } else {
    match(as.character(x), levels)
  }
  new <- is.na(codes) & !is.na(x)
  if (any(new)) {
    stop_input(
      "`", name, "` has the new level ", quote_values(unique(as.character(x[new]))),
      ". The fit knows ", quote_values(levels), "."
    )
  }
  structure(codes, levels = levels, class = "factor")
}

#' A frame's `offset()` terms plus the `offset` argument: one per row, or a single 0
#' @noRd
frame_offset <- function(set, frame = set$frames[[1L]]) {
  from_terms <- with_input_errors(stats::model.offset(frame), "Cannot use the offset")
  as.vector(from_terms %||% 0) + (row_numbers(set, "offset") %||% 0)
}

#' Warn of columns of the design `x` that repeat earlier ones, when it has more rows than columns
#' @param design The result of `fit_design()` that `x` is from, if any. A power of a predictor far
#'   from zero then counts by what it adds to its lower terms.
#' @noRd
warn_aliased <- function(x, names = colnames(x), design = NULL) {
  aliased <- if (nrow(x) > ncol(x)) from_rust(rs_aliased(x))$columns
  products <- if (length(aliased) > 0L && !is.null(design)) design_products(design, NULL)
  if (!is.null(products)) {
    x[, products$changed] <- products$values
    aliased <- from_rust(rs_aliased(x))$columns
  }
  if (length(aliased) > 0L) {
    warn_sunreg(
      "aliased", "Aliased columns, which are constant or combine earlier ones: ",
      quote_names(names[aliased]),
      ". Only the prior tells their effects apart. Consider dropping them."
    )
  }
}
