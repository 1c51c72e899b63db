# Argument checks. Each takes the value and its name, and returns the value in the form that the
# caller needs. They do little work when the value is good: small fits notice every microsecond.

#' Stop with "`name` must be <expected>, not <x>."
#' @noRd
stop_expected <- function(x, name, expected) {
  stop_input("`", name, "` must be ", expected, ", not ", describe(x), ".")
}

#' Refuse anything in `...`
#' @noRd
check_dots_empty <- function(...) {
  if (...length() == 0L) {
    return(invisible())
  }
  named <- setdiff(...names(), c("", NA))
  if (length(named) > 0L) {
    stop_input("Unknown argument ", quote_names(named), ". Check its spelling, in full.")
  }
  stop_input("Too many unnamed arguments. Give those that follow `...` by name.")
}

is_number <- function(x) is.numeric(x) && length(x) == 1L && !is.na(x)

#' One finite number
#' @noRd
check_number <- function(x, name) {
  if (!is_number(x) || is.infinite(x)) stop_expected(x, name, "one finite number")
  as.double(x)
}

#' One positive number, which may be `Inf` if `infinite` is true
#' @noRd
check_positive <- function(x, name, infinite = FALSE) {
  if (!is_number(x) || x <= 0 || (x == Inf && !infinite)) {
    stop_expected(x, name, "one positive number")
  }
  as.double(x)
}

#' One whole number of at least `least`, as a double
#' @noRd
check_count <- function(x, name, least = 0) {
  if (!is_number(x) || x < least || x == Inf || x != floor(x)) {
    stop_expected(x, name, paste("a whole number of at least", least))
  }
  as.double(x)
}

#' One number strictly between 0 and 1
#' @noRd
check_fraction <- function(x, name) {
  if (!is_number(x) || x <= 0 || x >= 1) stop_expected(x, name, "a number between 0 and 1")
  as.double(x)
}

#' `TRUE` or `FALSE`
#' @noRd
check_flag <- function(x, name) {
  if (!is.logical(x) || length(x) != 1L || is.na(x)) stop_expected(x, name, "TRUE or FALSE")
  x
}

#' One of the strings `choices`; all of them, as in a default, stand for the first
#' @noRd
check_choice <- function(x, name, choices) {
  if (is.character(x) && length(x) == 1L && !is.na(match(x, choices))) {
    return(x)
  }
  if (!identical(x, choices)) stop_expected(x, name, paste("one of", quote_values(choices, 10L)))
  choices[1L]
}

#' Numbers without `NA`, finite unless `infinite` is true, as doubles with their names and shape
#' @noRd
check_numbers <- function(x, name, infinite = FALSE) {
  if (!is.numeric(x)) stop_expected(x, name, "numeric")
  if (!is.double(x)) storage.mode(x) <- "double"
  if (length(x) == 1L && is.finite(x)) {
    return(x)
  }
  bad <- if (infinite) (if (anyNA(x)) which(is.na(x))[1L] else 0L) else first_bad(x)
  if (bad > 0) {
    stop_input(
      "`", name, "` must hold ", if (!infinite) "finite ", "numbers, but has ", x[bad], " ",
      position_of(x, bad), "."
    )
  }
  x
}

#' Finite positive numbers
#' @noRd
check_positives <- function(x, name) {
  x <- check_numbers(x, name)
  if (any(x <= 0)) {
    bad <- which(x <= 0)[1L]
    stop_input("`", name, "` must be positive, but has ", x[bad], " ", position_of(x, bad), ".")
  }
  x
}

#' Say where element `index` of a vector or matrix is
#' @noRd
position_of <- function(x, index) {
  if (!is.matrix(x)) {
    return(paste("at position", format_count(index)))
  }
  at <- arrayInd(index, dim(x))
  paste0("in row ", at[1L], ", column ", at[2L])
}

#' A matrix of finite doubles
#' @noRd
check_matrix <- function(x, name) {
  if (!is.matrix(x)) {
    if (!is.data.frame(x) && !inherits(x, "Matrix")) stop_expected(x, name, "a numeric matrix")
    x <- as.matrix(x)
  }
  check_numbers(x, name)
}

#' Recycle a vector of length 1 to length `n`, and refuse any other length but `n`
#' @noRd
check_length <- function(x, name, n) {
  if (length(x) == n) {
    return(x)
  }
  if (length(x) != 1L) {
    stop_input(
      "`", name, "` must have length 1", if (n != 1) paste(" or", n), ", not ", length(x), "."
    )
  }
  rep_len(x, n)
}

#' A symmetric matrix with a positive diagonal, of `size` rows if that is given
#'
#' One number counts as a 1 x 1 matrix.
#' @noRd
check_symmetric <- function(x, name, size = NULL) {
  if (is.numeric(x) && length(x) == 1L) x <- as.matrix(x)
  x <- check_matrix(x, name)
  size <- size %||% max(nrow(x), 1L)
  if (any(dim(x) != size)) stop_expected(x, name, paste("a", size, "x", size, "covariance matrix"))
  variances <- diag(x, names = FALSE)
  if (any(variances <= 0)) {
    bad <- which(variances <= 0)[1L]
    stop_input(
      "`", name, "` must have positive variances, but number ", bad, " is ", x[bad, bad], "."
    )
  }
  mirror <- t(x)
  if (all(x == mirror)) {
    return(x)
  }
  if (any(abs(x - mirror) > 1e-8 * tcrossprod(sqrt(variances)))) {
    stop_input("`", name, "` must be symmetric.")
  }
  (x + mirror) / 2
}

#' A positive-definite covariance matrix, of `size` rows if that is given
#' @noRd
check_covariance <- function(x, name, size = NULL) {
  x <- check_symmetric(x, name, size)
  if (is.null(null_on_error(chol.default(x)))) {
    stop_input("`", name, "` must be positive definite. Look for correlations at or beyond 1.")
  }
  x
}
