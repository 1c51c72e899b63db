#' The unified skew-normal distribution
#'
#' `sun()` describes the distribution with the density
#' \deqn{\phi_p(x - \xi; \Omega) \frac{\Phi_m(\gamma + \Delta' \bar\Omega^{-1} \omega^{-1}
#'   (x - \xi); \Gamma - \Delta' \bar\Omega^{-1} \Delta)}{\Phi_m(\gamma; \Gamma)},}{
#'   phi_p(x - xi; Omega) Phi_m(gamma + Delta' Omegabar^-1 omega^-1 (x - xi);
#'   Gamma - Delta' Omegabar^-1 Delta) / Phi_m(gamma; Gamma),}
#' where \eqn{\Omega = \omega \bar\Omega \omega}{Omega = omega Omegabar omega} splits a covariance
#' into sds and correlations. It is the law of a normal vector given that \eqn{m} other normal
#' variables, the conditions, are positive.
#' Any `sun()` can be the `prior` of any model.
#'
#' `dist$xi` and the like give one parameter, and `as.list(dist)` all five. They are computed when
#' asked for, so a distribution with thousands of conditions stays small until `dist$Gamma` is read.
#'
#' @section As a prior:
#' If the distribution has names, they are matched to the model's coefficients. Its constant divides
#' the evidence, and the constant's error is part of the `se` of [logLik()][logLik.sunfit]. With
#' more than 50 conditions, the constant is approximated by expectation propagation when the fit's
#' evidence is, or when exact draws from the prior are out of reach. The fit then says so.
#'
#' @param xi The location: \eqn{p} numbers, or one for all. Its names, or else those of `Omega`,
#'   name the coordinates.
#' @param Omega A positive-definite \eqn{p \times p}{p x p} matrix, or one variance.
#' @param Delta A \eqn{p \times m}{p x m} matrix. A vector is one column, or one row if \eqn{p = 1}.
#'   `NULL` gives a normal distribution.
#' @param gamma \eqn{m} numbers, or one for all.
#' @param Gamma An \eqn{m \times m}{m x m} correlation matrix; `NULL` is the identity.
#'   \eqn{\Gamma - \Delta' \bar\Omega^{-1} \Delta}{Gamma - Delta' Omegabar^-1 Delta} must be
#'   positive definite.
#' @return An object of class `sun`.
#' @seealso [sun_density()], [sun_sample()], [sun_marginal()], [sun_update()], [as_sun()].
#' @references Arellano-Valle, R. B. and Azzalini, A. (2006). On the unification of families of
#'   skew-normal distributions. *Scandinavian Journal of Statistics*, 33, 561-574.
#' @examples
#' dist <- sun(xi = c(a = 0, b = 1), Omega = diag(2), Delta = c(0.8, -0.3), gamma = 0, Gamma = 1)
#' dist
#' dist$Delta
#' @export
sun <- function(xi, Omega, Delta = NULL, gamma = 0, Gamma = NULL) {
  Omega <- check_covariance(if (!missing(Omega)) Omega, "Omega")
  p <- nrow(Omega)
  xi <- check_numbers(if (!missing(xi)) xi, "xi")
  names <- (if (length(xi) == p) names(drop(xi))) %||% rownames(Omega) %||% colnames(Omega)
  if (!is.null(rownames(Omega)) && !identical(rownames(Omega), names)) {
    stop_input("`xi` and `Omega` must have the same names, in the same order.")
  }
  xi <- as.vector(check_length(xi, "xi", p))
  if (length(Delta) == 0L) {
    if (length(Gamma) > 0L || !all(gamma %in% 0)) {
      stop_input("`gamma` and `Gamma` need `Delta`.")
    }
    return(new_sun(list(kind = "regression", mean = xi, cov = unname(Omega)), NULL, names))
  }
  parameters <- c(list(xi = xi, Omega = Omega), check_skewness(Delta, gamma, Gamma, p))
  form <- from_rust(rs_sun_canonical(parameters))
  if (covariance_fault(form$blocks[[1L]]) != "none") {
    stop_input(
      "`Delta` is too large for `Omega` and `Gamma`: together they must form a positive-definite ",
      "correlation matrix."
    )
  }
  canonical_sun(form, names)
}

#' Check the parameters of a SUN's conditions, for `p` coordinates: `list(Delta, gamma, Gamma)`
#' @noRd
check_skewness <- function(Delta, gamma, Gamma, p) {
  if (is.numeric(Delta) && is.null(dim(Delta))) Delta <- if (p == 1L) t(Delta) else matrix(Delta)
  Delta <- check_matrix(Delta, "Delta")
  if (nrow(Delta) != p) stop_expected(Delta, "Delta", paste("a matrix of", count_of(p, "row")))
  m <- ncol(Delta)
  Gamma <- check_covariance(Gamma %||% diag(m), "Gamma", m)
  if (any(abs(diag(Gamma) - 1) > 1e-8)) {
    stop_input("`Gamma` must be a correlation matrix, with ones on its diagonal.")
  }
  gamma <- check_length(check_numbers(gamma, "gamma"), "gamma", m)
  list(Delta = Delta, gamma = gamma, Gamma = Gamma)
}

#' The law of `map$a + map$A %*% beta`, for `beta` with the posterior of a model
#'
#' @param prior A regression prior of docs/boundary.md, with no unknown scale.
#' @param units A result of `fixed_units()`, or `NULL` for none. Rows may be seen exactly.
#' @param names The coordinates' names, or `NULL`.
#' @param map `list(A, a)`, or `NULL` for `beta` itself.
#' @noRd
new_sun <- function(prior, units, names, map = NULL) {
  p <- length(prior$mean)
  if (is.null(units)) {
    # The backend wants a unit, and this one never occurs.
    units <- fixed_units(list(design = matrix(0, 1L, p), lower = 0, upper = Inf, count = 0))
  }
  size <- if (is.null(map)) p else length(map$a)
  structure(list(prior = prior, units = units, map = map, names = names, p = size), class = "sun")
}

#' A `sun` from a canonical form that the backend gave
#' @param order The `order` of the units that the form's `source` refers to, or `NULL`.
#' @noRd
canonical_sun <- function(form, names, order = NULL) {
  prior <- list(kind = "regression", mean = form$mean, cov = form$cov)
  m <- length(form$lower)
  if (m == 0L) {
    return(new_sun(prior, NULL, names))
  }
  noise <- form$blocks
  if (length(noise) == m) noise <- unlist(noise) else if (length(noise) == 1L) noise <- noise[[1L]]
  units <- covariance_units(form$design, form$lower, rep(Inf, m), noise, "Gamma")
  units$count <- form$count
  if (!is.null(order)) {
    units$order <- rank(order[form$source], ties.method = "first")[units$order %||% seq_len(m)]
  }
  new_sun(prior, fixed_units(units), names)
}

#' The fields of a `sun`, as a plain list
#' @noRd
check_sun <- function(x, name = "dist") {
  if (!inherits(x, "sun")) stop_expected(x, name, "a result of `sun()` or `as_sun()`")
  unclass(x)
}

#' The number of conditions, m, in a list of units
#' @noRd
condition_count <- function(units) {
  sum((is.finite(units$lower) != is.finite(units$upper)) * rep(units$count, units$size))
}

#' Call an `rs_sun_*` function on the fields of a `sun`, with the further arguments in `...`
#' @noRd
sun_backend <- function(routine, dist, ..., settings = list()) {
  dist$units$design <- design_matrix(dist$units$design)
  from_rust(routine(dist, ..., c(settings, resource_settings())))
}

sun_parameter_names <- c("xi", "Omega", "Delta", "gamma", "Gamma")

#' The parameters of a `sun`'s fields, with `Gamma` only if `all`
#' @noRd
sun_parameters <- function(dist, all = FALSE) {
  found <- sun_backend(rs_sun_parameters, dist, settings = list(all = all))
  if (!is.null(dist$units$order)) {
    order <- order(dist$units$order[found$source])
    found$Delta <- found$Delta[, order, drop = FALSE]
    found$gamma <- found$gamma[order]
    if (all) found$Gamma <- found$Gamma[order, order, drop = FALSE]
  }
  if (!is.null(dist$names)) {
    names(found$xi) <- dist$names
    dimnames(found$Omega) <- list(dist$names, dist$names)
    rownames(found$Delta) <- dist$names
  }
  found[names(found) != "source"]
}

#' @export
`$.sun` <- function(x, name) x[[name]]

#' @export
`[[.sun` <- function(x, i, ...) {
  if (!isTRUE(i %in% sun_parameter_names)) {
    return(.subset2(x, i))
  }
  sun_parameters(unclass(x), all = i == "Gamma")[[i]]
}

#' @export
as.list.sun <- function(x, ...) sun_parameters(unclass(x), all = TRUE)

#' @export
format.sun <- function(x, ...) {
  dist <- unclass(x)
  paste0(
    "unified skew-normal with ", count_of(dist$p, "coordinate"), " and ",
    count_of(condition_count(dist$units), "condition")
  )
}

#' @export
print.sun <- function(x, digits = 3L, ...) {
  dist <- unclass(x)
  cat("Distribution: ", format(x), "\n", sep = "")
  m <- condition_count(dist$units)
  shown <- if (dist$p > 8L || m > 1e5) 0L else if (m == 0 || m > 6) 2L else 5L
  parameters <- if (shown > 0L) sun_parameters(dist, all = shown == 5L)[seq_len(shown)]
  for (name in names(parameters)) {
    cat("\n", name, "\n", sep = "")
    print(parameters[[name]], digits = digits)
  }
  if (shown == 0L || m > 6) {
    hidden <- setdiff(sun_parameter_names, names(parameters))
    cat("\nNot shown: ", enumerate(paste0("$", hidden)), "\n", sep = "")
  }
  invisible(x)
}
