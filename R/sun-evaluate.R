#' Density, distribution function and generating function of a SUN
#'
#' Each is a ratio of normal probabilities. They are exact to rounding or quadrature when no more
#' than three variables are correlated, and otherwise estimated, with the error attached.
#'
#' With more than 50 conditions the constant comes from the exact sampler's estimate of the
#' evidence. With more than 200, `sun_cdf()` is the share of 20,000 exact draws. The density of a
#' marginal needs a probability over all the conditions at each point, so for a large posterior use
#' [sun_sample()] instead.
#'
#' @param dist A [sun()] distribution with \eqn{p} coordinates.
#' @param x,t One point as a vector, or a matrix with one point in each row. If \eqn{p = 1}, a
#'   vector holds many points. Names that are those of `dist` are matched. `x` may be infinite.
#' @param log `TRUE` for the logarithm.
#' @param tol A positive number: the relative error to work toward in each normal probability.
#' @inheritParams tmvn_sample
#' @return One number per point, with their relative standard errors as the attribute `rel_error`.
#' @examples
#' dist <- sun(c(0, 1), diag(2), Delta = c(0.8, -0.3))
#' sun_density(dist, rbind(c(0, 0), c(1, 1)))
#' sun_cdf(dist, c(1, Inf))
#' sun_mgf(dist, c(0.5, 0), log = TRUE)
#' @export
sun_density <- function(dist, x, log = FALSE, tol = 1e-3, ..., seed = NULL,
                        threads = getOption("sunreg.threads"), control = sun_control()) {
  check_dots_empty(...)
  dist <- check_sun(if (!missing(dist)) dist)
  x <- check_points(if (!missing(x)) x, "x", dist)
  settings <- evaluation_settings(log, tol, seed, threads, control)
  normalise(sun_backend(rs_sun_evaluate, dist, x, settings = settings), dist, settings)
}

#' @rdname sun_density
#' @export
sun_cdf <- function(dist, x, log = FALSE, tol = 1e-3, ..., seed = NULL,
                    threads = getOption("sunreg.threads"), control = sun_control()) {
  check_dots_empty(...)
  dist <- check_sun(if (!missing(dist)) dist)
  x <- check_points(if (!missing(x)) x, "x", dist)
  settings <- c(evaluation_settings(log, tol, seed, threads, control), cdf = TRUE)
  if (condition_count(dist$units) <= 200) {
    found <- normalise(sun_backend(rs_sun_evaluate, dist, x, settings = settings), dist, settings)
    return(pmin(found, if (log) 0 else 1))
  }
  draws <- t(sun_draws(dist, 20000, settings))
  share <- vapply(seq_len(nrow(x)), function(i) mean(colSums(draws > x[i, ]) == 0), 0)
  structure(if (log) log(share) else share, rel_error = sqrt((1 / share - 1) / ncol(draws)))
}

#' @rdname sun_density
#' @export
sun_mgf <- function(dist, t, log = FALSE, tol = 1e-3, ..., seed = NULL,
                    threads = getOption("sunreg.threads"), control = sun_control()) {
  check_dots_empty(...)
  dist <- check_sun(if (!missing(dist)) dist)
  t <- check_points(if (!missing(t)) t, "t", dist, infinite = FALSE)
  settings <- evaluation_settings(log, tol, seed, threads, control)
  # exp(t'x) times the density is a multiple of the same density with its location moved by Omega t.
  plain <- check_sun(sun_given(new_sun(dist$prior, dist$units, NULL)))
  slopes <- if (is.null(dist$map)) t else t %*% dist$map$A
  moves <- slopes %*% plain$prior$cov
  constants <- lapply(seq_len(nrow(t)), function(i) {
    plain$prior$mean <- plain$prior$mean + moves[i, ]
    sun_constant(plain, settings)
  })
  normal <- slopes %*% plain$prior$mean + rowSums(moves * slopes) / 2
  if (!is.null(dist$map)) normal <- normal + t %*% dist$map$a
  found <- list(
    log = as.vector(normal) + vapply(constants, `[[`, 0, "log"),
    se = vapply(constants, `[[`, 0, "se")
  )
  normalise(found, plain, settings)
}

#' Points of a distribution's space, as the rows of a matrix
#' @noRd
check_points <- function(x, name, dist, infinite = TRUE, unit = "point") {
  if (is.data.frame(x)) x <- as.matrix(x)
  x <- check_numbers(x, name, infinite)
  if (length(dim(x)) < 2L) x <- if (dist$p == 1L) matrix(x) else t(x)
  if (!is.matrix(x) || ncol(x) != dist$p) {
    stop_input(
      "`", name, "` must have ", count_of(dist$p, "value"), " per ", unit, ", not ", ncol(x), "."
    )
  }
  named <- !is.null(dist$names) && setequal(colnames(x), dist$names) && !anyDuplicated(dist$names)
  if (named) x[, match(dist$names, colnames(x)), drop = FALSE] else x
}

evaluation_settings <- function(log, tol, seed, threads, control) {
  settings <- fit_settings("iid", 4000, seed, threads, control)
  settings$tol <- check_positive(tol, "tol")
  c(settings, log = check_flag(log, "log"))
}

#' Divide `found`, a `list(log, se)`, by a distribution's constant
#' @noRd
normalise <- function(found, dist, settings) {
  constant <- sun_constant(dist, settings)
  value <- found$log - constant$log
  structure(if (settings$log) value else exp(value), rel_error = sqrt(found$se^2 + constant$se^2))
}

# Up to this many conditions, a SUN's constant is computed directly, as a normal probability.
few_conditions <- 50

#' The evidence of a distribution's units under its normal part: `list(log, se, method)`
#' @param settings Those of `rs_fit()`, whose `method` is used if there are many conditions.
#' @noRd
sun_constant <- function(dist, settings) {
  m <- condition_count(dist$units)
  if (m == 0 || m > few_conditions || length(dist$prior$mean) > 1000L) {
    settings$tol <- sun_control()$tol
    result <- fit_sun(dist, settings, if (settings$method == "ep") 0 else 4000)
    return(list(
      log = result$log_evidence, se = result$log_evidence_se, method = result$evidence_method
    ))
  }
  found <- sun_backend(rs_sun_evaluate, dist, NULL, settings = settings)
  c(found, method = if (found$se < 1e-7) "exact" else "iid")
}

#' The result of `rs_fit()` on a distribution's normal part and units
#' @noRd
fit_sun <- function(dist, settings, draws) {
  settings$draws <- draws
  run_backend(rs_fit, c(dist$units, list(errors = unit_errors, prior = dist$prior)), settings)
}
