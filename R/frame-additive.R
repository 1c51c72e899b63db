# The frame and the design of the commonest formulas, whose terms are single variables.
# `model.frame()` and `model.matrix()` give the same, but take a sixth of a small fit, and on many
# rows grow faster than the data. For any other formula the result here is `NULL`.

#' The model frame of `terms` whose variables all name plain columns of the data frame `data`
#' @noRd
named_frame <- function(terms, data) {
  variables <- attr(terms, "variables")
  is_named <- all(vapply(as.list(variables), is.name, NA))
  is_plain <- is.data.frame(data) && is_named && identical(attr(terms, "predvars"), variables)
  places <- if (is_plain) match(all.names(variables)[-1L], names(data))
  if (length(places) == 0L || anyNA(places)) {
    return(NULL)
  }
  frame <- .subset(data, places)
  classes <- vapply(frame, plain_class, "")
  if (!all(nzchar(classes)) || any(lengths(frame) != .row_names_info(data, 2L))) {
    return(NULL)
  }
  attributes(frame) <- list(
    names = names(frame), terms = `attr<-`(terms, "dataClasses", classes),
    row.names = .row_names_info(data, 0L), class = "data.frame"
  )
  frame
}

#' The class that a model frame records for a factor or a bare vector, and `""` for anything else
#' @noRd
plain_class <- function(x) {
  if (is.null(attributes(x))) {
    if (is.numeric(x)) "numeric" else if (is.logical(x) || is.character(x)) typeof(x) else ""
  } else if (inherits(x, "factor") && is.null(dim(x))) {
    if (inherits(x, "ordered")) "ordered" else "factor"
  } else {
    ""
  }
}

#' The design of a sum of numeric variables and of factors under treatment contrasts
#'
#' It has no row names.
#' @noRd
additive_design <- function(terms, frame) {
  about <- attributes(terms)
  places <- seq_len(length(about$variables) - 1L)
  places <- places[match(places, c(about$response, about$offset), 0L) == 0L]
  rows <- .row_names_info(frame, 2L)
  if (!is_additive(about, places) || rows == 0L) {
    return(NULL)
  }
  variables <- .subset(frame, places)
  suffixes <- lapply(variables, column_suffixes)
  widths <- lengths(suffixes, use.names = FALSE)
  coded <- vapply(variables, inherits, NA, "factor")
  if (any(widths == 0L) || (any(coded) && !has_plain_dummies(about))) {
    return(NULL)
  }
  names <- paste0(rep(about$term.labels, widths), unlist(suffixes, use.names = FALSE))
  from_rust(rs_design(variables, list(
    rows = rows, intercept = about$intercept, widths = widths, coded = coded,
    dimnames = list(NULL, c(rep("(Intercept)", about$intercept), names)),
    assign = c(integer(about$intercept), rep(seq_along(widths), widths)),
    contrasts = if (any(coded)) lapply(variables[coded], function(x) "contr.treatment")
  )))$design
}

#' Are the terms with these attributes the variables at `places`, in their order?
#' @noRd
is_additive <- function(about, places) {
  length(places) > 0L && length(about$order) == length(places) && all(about$order == 1L) &&
    all(about$factors[cbind(places, seq_along(places))] > 0L)
}

#' Do the terms with these attributes give a factor a dummy for each level after its first?
#' @noRd
has_plain_dummies <- function(about) {
  about$intercept == 1L && identical(getOption("contrasts")[[1L]], "contr.treatment")
}

#' What follows a variable's name in those of its columns, or `NULL` if it needs other contrasts
#' @noRd
column_suffixes <- function(x) {
  if (inherits(x, "factor")) {
    if (!inherits(x, "ordered") && is.null(attr(x, "contrasts"))) attr(x, "levels")[-1L]
  } else if (is.numeric(x) && length(dim(x)) <= 2L) {
    width <- if (is.matrix(x)) dim(x)[2L] else 1L
    if (width == 1L) "" else dimnames(x)[[2L]] %||% seq_len(width)
  }
}
