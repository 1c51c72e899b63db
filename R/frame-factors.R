# Categorical predictors: which columns they are, and their levels in fitted and in new data.

#' The names of the factors and text among a model frame's `columns` that some term uses
#' @noRd
categorical_terms <- function(frame, columns = frame) {
  names <- names(columns)[vapply(unclass(columns), is_categorical, NA)]
  if (length(names) > 0L) names[names %in% used_in_terms(frame)] else names
}

count_levels <- function(x) if (is.factor(x)) sum(tabulate(x) > 0L) else length(unique(x))

#' A categorical predictor as a factor with the levels that occur
#' @noRd
used_factor <- function(x, name) {
  text <- is.character(x)
  if (!text) x <- without_bytes(x)
  if (text || any(tabulate(x, length(attr(x, "levels"))) == 0L)) {
    if (!is.null(attr(x, "contrasts"))) {
      warn_sunreg("data", "`", name, "` has unused levels, so its own contrasts were dropped.")
    }
    x <- if (text) text_factor(x) else factor(x, exclude = if (anyNA(levels(x))) NULL else NA)
  }
  levels <- attr(x, "levels")
  if (length(levels) < 2L) {
    stop_input(
      "`", name, "` has only one level, ", quote_values(levels), ", in the rows used. ",
      "Remove it from the formula."
    )
  }
  problem <- numeric_text_problem(levels, name, text)
  if (isTRUE(problem$fatal)) stop_input(problem$text)
  if (!is.null(problem)) warn_sunreg("data", problem$text)
  x
}

#' Text as a factor. Only its distinct values have their encoding read.
#' @noRd
text_factor <- function(x) {
  values <- unique(as.vector(x))
  factor(without_bytes(values))[match(x, values)]
}

#' Where the numbers `x` are among the text `levels`, under whichever options R wrote those
#' @noRd
match_numbers <- function(x, levels) {
  distinct <- unique(as.vector(x))
  pointed <- function(text) sub(",", ".", text, fixed = TRUE, useBytes = TRUE)
  codes <- match(pointed(as.character(distinct)), pointed(levels))
  open <- which(is.na(codes) & !is.na(distinct) | abs(distinct) >= 1e15)
  if (length(open) > 0L) codes[open] <- match(distinct[open], text_numbers(levels))
  codes[match(x, distinct)]
}

#' `x` as a factor with the fitted `levels`, refusing any other value
#' @noRd
known_factor <- function(x, levels, name) {
  x <- without_bytes(x)
  keys <- without_bytes(levels)
  codes <- if (is.factor(x)) {
    match(levels(x), keys)[x]
  } else if (is.numeric(x) && !is.object(x)) {
    match_numbers(x, levels)
  } else {
    match(as.character(x), keys)
  }
  new <- if (anyNA(codes)) is.na(codes) & !is.na(x)
  if (any(new)) {
    values <- unique(as.character(x[new]))
    stop_input(
      "`", name, "` has the new level ", quote_values(values), ". The fit knows ",
      quote_values(levels), ".", respelling_text(values, levels, " It has ", ".")
    )
  }
  attributes(codes) <- list(levels = levels, class = "factor")
  codes
}

#' The matrix of a factor's contrasts, whose `coding` is a matrix or a function's name
#' @noRd
contrast_matrix <- function(coding, levels) {
  coded <- structure(factor(levels, levels, exclude = NULL), contrasts = coding)
  as.matrix(stats::contrasts(coded))
}
