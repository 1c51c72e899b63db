#' Marginals, affine maps and conditionals of a SUN
#'
#' The SUN family is closed under all three, and the results are exact.
#'
#' @inheritParams sun_density
#' @param which Coordinates, by number, by name or as a logical vector. Negative numbers leave
#'   coordinates out.
#' @param A A matrix with one column per coordinate and linearly independent rows, whose names name
#'   the result. A vector is one row.
#' @param a One number, or one per row of `A`.
#' @param value The values of the coordinates `which`.
#' @return A [sun()]: the law of `x[which]`, of `a + A %*% x`, or of `x[-which]` given that
#'   `x[which]` is `value`.
#' @examples
#' dist <- sun(c(a = 0, b = 1, c = 2), 0.5 + diag(0.5, 3), Delta = c(0.7, 0.2, 0))
#' sun_marginal(dist, "a")
#' sun_moments(sun_affine(dist, rbind(difference = c(1, -1, 0))))
#' sun_condition(dist, c("b", "c"), c(0, 0))
#' @export
sun_marginal <- function(dist, which) {
  dist <- check_sun(if (!missing(dist)) dist)
  select_coordinates(dist, check_coordinates(if (!missing(which)) which, dist))
}

#' @rdname sun_marginal
#' @export
sun_affine <- function(dist, A, a = 0) {
  dist <- check_sun(if (!missing(dist)) dist)
  A <- check_numbers(if (!missing(A)) (if (is.data.frame(A)) as.matrix(A) else A), "A")
  names <- if (is.matrix(A)) rownames(A)
  A <- unname(check_points(A, "A", dist, unit = "row"))
  a <- as.vector(check_length(check_numbers(a, "a"), "a", nrow(A)))
  spans <- pmax(apply(abs(A), 2L, max, 0), .Machine$double.xmin)
  if (nrow(A) == 0L || qr(t(A) / spans, tol = 1e-12)$rank < nrow(A)) {
    stop_input("The rows of `A` must be linearly independent, or the result has no density.")
  }
  map <- list(A = A, a = a)
  if (!is.null(dist$map)) map <- list(A = A %*% dist$map$A, a = a + as.vector(A %*% dist$map$a))
  new_sun(dist$prior, dist$units, names, map)
}

#' @rdname sun_marginal
#' @export
sun_condition <- function(dist, which, value) {
  dist <- check_sun(if (!missing(dist)) dist)
  which <- check_coordinates(if (!missing(which)) which, dist)
  if (length(which) == dist$p) stop_input("`which` must leave at least one coordinate free.")
  value <- check_length(check_numbers(if (!missing(value)) value, "value"), "value", length(which))
  value <- check_points(c(value), "value", list(p = length(which), names = dist$names[which]))
  sun_given(select_coordinates(dist, c(which, seq_len(dist$p)[-which])), value)
}

#' The numbers of some distinct coordinates of a `sun`'s fields
#' @noRd
check_coordinates <- function(which, dist) {
  found <- if (is.character(which)) {
    match(which, dist$names)
  } else if (is_subscript(which, dist$p)) {
    seq_len(dist$p)[which]
  }
  if (length(found) == 0L || anyNA(found) || anyDuplicated(found)) {
    stop_input(
      "`which` must pick distinct coordinates among 1 to ", dist$p,
      if (!is.null(dist$names)) paste0(" (", quote_names(dist$names), ")"), ", not ",
      if (is.atomic(which) && length(which) > 0L) quote_values(which) else describe(which), "."
    )
  }
  found
}

#' Is `x` `n` logical values, or numbers of one sign that are within a vector of length `n`?
#' @noRd
is_subscript <- function(x, n) {
  if (is.logical(x)) {
    return(length(x) == n)
  }
  is.numeric(x) && (all(x %in% seq_len(n)) || all(-x %in% seq_len(n)))
}

#' The `sun` of the coordinates numbered `which` of a `sun`'s fields
#' @noRd
select_coordinates <- function(dist, which) {
  map <- lapply(dist$map, take_rows, which)
  if (length(map) == 0L) {
    map <- list(A = matrix(0, length(which), dist$p), a = numeric(length(which)))
    map$A[cbind(seq_along(which), which)] <- 1
  }
  new_sun(dist$prior, dist$units, dist$names[which], map)
}

#' A `sun` given its first coordinates' `values`, with no map and no row seen exactly
#' @noRd
sun_given <- function(dist, values = numeric()) {
  dist <- unclass(dist)
  rest <- seq_len(dist$p) > length(values)
  canonical_sun(sun_backend(rs_sun_given, dist, values), dist$names[rest], dist$units$order)
}
