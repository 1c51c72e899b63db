# From a user's kernel and the data to the kernel of docs/boundary.md.

#' A scale whose logarithm is normal
#' @noRd
log_normal_scale <- function(median, sdlog) {
  list(family = "log_normal", meanlog = log(median), sdlog = sdlog)
}

#' The kernel with its default priors filled in
#'
#' Each term gets the first and last of the `columns` of `backend_inputs()` that it reads. If any
#' reads standardised ones, the kernel gets their `map`.
#' @param design The result of `fit_design()` for the inputs' formula.
#' @param spread The median of the process's sd; evaluated only if a default needs it.
#' @noRd
complete_kernel <- function(kernel, design, weights, spread) {
  inputs <- design$equation$assign > 0L
  count <- sum(inputs)
  standardised <- vapply(kernel$terms, is_standardised, NA, count)
  if (any(standardised)) kernel$map <- input_map(design, weights)
  clipped <- clipped_design(design, weights)$x
  given <- clipped[, inputs, drop = FALSE]
  share <- sqrt(length(kernel$terms))
  kernel$terms <- Map(function(term, standardised) {
    if (term$kind == "matrix") {
      return(term)
    }
    x <- given
    term$columns <- c(1L, count)
    if (standardised) {
      x <- cbind(1, given) %*% kernel$map
      term$columns <- count + c(1L + (term$kind != "linear"), ncol(x))
      term$standardised <- TRUE
    }
    with_default_scales(term, from_rust(rs_column_summary(x, weights)), colnames(given),
                        spread / share)
  }, kernel$terms, standardised)
  kernel
}

#' Does a term read standardised inputs, of which there are `count` as given?
#'
#' A lone input, or one with a length scale to itself, needs no standardising to be free of units.
#' @noRd
is_standardised <- function(term, count) {
  switch(term$kind,
    matrix = FALSE,
    linear = is.null(term[["sd"]]),
    count > 1L && identical(unname(term$lengthscales), list(NULL)) && !term$per_input &&
      !isTRUE(term[["same_unit"]])
  )
}

#' A term with a prior for each scale that the user left out
#' @param columns The result of `rs_column_summary()` for the inputs that it reads.
#' @param names Those of the inputs as given.
#' @param spread The median of the term's sd; evaluated only if needed.
#' @noRd
with_default_scales <- function(term, columns, names, spread) {
  unit <- if (term$kind == "linear") sqrt(sum(columns$rms^2)) else 1
  term$sd <- term[["sd"]] %||% log_normal_scale(spread / unit, 1)
  if (term$kind != "linear") {
    given <- match_lengthscales(term, names)
    medians <- if (length(given) == 1L) {
      sqrt(sum(columns$sd^2))
    } else {
      columns$sd * sqrt(length(names))
    }
    medians[!(medians > 0 & is.finite(medians))] <- 1
    term$lengthscales <- Map(function(x, m) x %||% log_normal_scale(m, 1.5), given, medians)
  }
  term
}

#' A term's length scales: one, or one for each of the inputs called `names`
#' @noRd
match_lengthscales <- function(term, names) {
  given <- term$lengthscales
  if (!length(given) %in% c(1L, length(names)) || (length(given) > 1L && !is.null(names(given)) &&
                                                     !setequal(names(given), names))) {
    stop_input(
      "`lengthscale` must have one value, or one for each input: ", quote_names(names), "."
    )
  }
  if (length(given) > 1L && !is.null(names(given))) given <- given[names]
  unname(if (term$per_input) rep_len(given, length(names)) else given)
}

has_own_function <- function(kernel) any(vapply(kernel$terms, `[[`, "", "kind") == "matrix")

#' The backend's terms of a complete kernel, with users' functions evaluated at the rows of `points`
#' @noRd
backend_kernel <- function(kernel, points, max_memory) {
  lapply(kernel$terms, function(term) {
    if (term$kind != "matrix") {
      return(term[!names(term) %in% c("per_input", "same_unit", "standardised")])
    }
    check_memory(32 * nrow(points)^2, max_memory, "Use fewer rows")
    list(kind = "matrix", matrix = kernel_matrix(term$f, points))
  })
}

#' A user's function, of two matrices or of two single inputs, between all rows of `points`
#' @noRd
kernel_matrix <- function(f, points) {
  n <- nrow(points)
  if (takes_matrices(f, points)) {
    values <- with_input_errors(f(points, points), "The `kernel` function failed")
  } else {
    rows <- asplit(points, 1L)
    pairs <- function(a) vapply(rows, function(b) as.double(f(c(a), c(b))), 0)
    values <- with_input_errors(vapply(rows, pairs, numeric(n)), "The `kernel` function failed")
  }
  if (length(values) != n^2) stop_expected(values, "kernel(x, x)", paste("a", n, "x", n, "matrix"))
  check_numbers(matrix(values, n), "kernel(x, x)")
}

#' Does `f` give a covariance for each pair of rows of two matrices?
#' @noRd
takes_matrices <- function(f, points) {
  repeated <- function(n) points[rep(1L, n), , drop = FALSE]
  trial <- suppressWarnings(null_on_error(f(repeated(2L), repeated(5L))))
  length(trial) == 10L && NROW(trial) == 2L
}
