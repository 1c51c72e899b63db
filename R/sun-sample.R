#' Draws and moments of a SUN
#'
#' `sun_sample()` gives exact, independent draws, by the samplers of `method = "iid"` and within
#' their limits. `sun_moments()` uses the closed form when no more than three conditions are
#' correlated, and otherwise averages exact draws.
#'
#' @inheritParams sun_density
#' @param n A whole number of draws.
#' @param draws The number of draws to average where there is no closed form. `NULL` takes from
#'   4,000 to 400,000, fewer for a larger distribution.
#' @return `sun_sample()`: an `n` by \eqn{p} matrix. `sun_moments()`: a list of `mean` and `cov`.
#'   Its attribute `se` holds the standard errors of the means, which are zero for the closed form.
#' @examples
#' dist <- sun(c(a = 0, b = 1), diag(2), Delta = c(0.8, -0.3))
#' sun_sample(dist, 3)
#' sun_moments(dist)
#' @export
sun_sample <- function(dist, n, ..., seed = NULL, threads = getOption("sunreg.threads"),
                       control = sun_control()) {
  check_dots_empty(...)
  dist <- check_sun(if (!missing(dist)) dist)
  n <- check_count(if (!missing(n)) n, "n")
  sun_draws(dist, n, fit_settings("iid", 2, seed, threads, control))
}

sun_draws <- function(dist, n, settings) {
  draws <- fit_sun(dist, settings, max(n, 2))$draws
  if (n < 2) draws <- draws[seq_len(n), , drop = FALSE]
  if (!is.null(dist$map)) draws <- tcrossprod(draws, dist$map$A) + rep(dist$map$a, each = n)
  dimnames(draws) <- if (!is.null(dist$names)) list(NULL, dist$names)
  draws
}

#' @rdname sun_sample
#' @export
sun_moments <- function(dist, draws = NULL, ..., seed = NULL,
                        threads = getOption("sunreg.threads"), control = sun_control()) {
  check_dots_empty(...)
  dist <- check_sun(if (!missing(dist)) dist)
  m <- condition_count(dist$units)
  draws <- draws %||% min(max(4000, floor(4e6 / (m + length(dist$prior$mean)))), 4e5)
  settings <- fit_settings("iid", check_count(draws, "draws", 2), seed, threads, control)
  found <- if (m <= 1000) sun_backend(rs_sun_moments, dist, settings = settings)
  se <- numeric(dist$p)
  if (!isTRUE(found$exact)) {
    sample <- sun_draws(dist, draws, settings)
    found <- list(mean = colMeans(sample), cov = stats::cov(sample))
    se <- sqrt(diag(found$cov, names = FALSE) / draws)
  }
  names(found$mean) <- dist$names
  dimnames(found$cov) <- if (!is.null(dist$names)) list(dist$names, dist$names)
  structure(found[c("mean", "cov")], se = se)
}
