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
    if (!identical(x, .subset2(frame, name))) frame[[name]] <- x
    xlevels[[name]] <- levels(x)
  }
  contrasts <- contrasts[names(contrasts) %in% names(predictors)]
  x <- (if (length(contrasts) == 0L) additive_design(terms, frame)) %||%
    build_design(terms, frame, contrasts)
  codings <- fitted_contrasts(attr(x, "contrasts"), xlevels)
  equation <- list(
    terms = terms, xlevels = xlevels, contrasts = codings, names = colnames(x),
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

#' The contrasts for a fit to keep: matrices, or the names of R's own functions, which cannot change
#'
#' They must be finite, as an `NA` from them would pass for a missing predictor.
#' @param codings A design's attribute `contrasts`: a matrix or a function's name for each factor.
#' @param xlevels The factors' levels. A logical predictor has no entry.
#' @noRd
fitted_contrasts <- function(codings, xlevels) {
  own <- c("contr.treatment", "contr.poly", "contr.sum", "contr.helmert", "contr.SAS")
  for (name in names(codings)) {
    coding <- codings[[name]]
    if (is.character(coding)) {
      if (coding[1L] %in% own) next
      levels <- xlevels[[name]] %||% c("FALSE", "TRUE")
      coding <- codings[[name]] <- contrast_matrix(coding, levels)
    }
    if (!all(is.finite(coding))) {
      stop_input("The contrasts of `", name, "` must be finite, but have `NA`, `NaN` or `Inf`.")
    }
  }
  codings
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
  # `model.matrix()` would make a factor of a response of text, which may be a matrix.
  if (attr(terms, "response") == 1L && is_categorical(.subset2(frame, 1L))) {
    frame[[1L]] <- numeric(nrow(frame))
    contrasts[[names(frame)[1L]]] <- NULL
  }
  terms <- named_terms(terms, frame)
  with_input_errors(
    stats::model.matrix.default(terms, frame, if (length(contrasts) > 0L) contrasts),
    "Cannot build the design matrix"
  )
}

#' A frame's `offset()` terms plus the `offset` argument: one per row, or a single 0
#' @param exposure Whether the offset is the log of an exposure, which may be `-Inf`.
#' @noRd
frame_offset <- function(set, frame = set$frames[[1L]], exposure = FALSE) {
  from_terms <- with_input_errors(stats::model.offset(frame), "Cannot use the offset")
  given <- row_numbers(set, "offset", finite = !exposure) %||% 0
  if (exposure) check_rows(is.nan(given) | given == Inf, given, "offset", "finite or -Inf", set)
  as.vector(from_terms %||% 0) + given
}

#' A frame whose `offset()` terms have no `-Inf`, so that a zero exposure passes a design's checks
#' @noRd
without_zero_exposures <- function(frame) {
  for (j in attr(attr(frame, "terms"), "offset")) frame[[j]][frame[[j]] %in% -Inf] <- 0
  frame
}
