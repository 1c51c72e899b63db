# The paper's three approximations as its equations state them, one coordinate at a time and with
# dense matrices. Nothing here calls sunreg.

#' Condition a normal prior on the rows seen exactly, and scale the other rows to unit errors.
#'
#' @inheritParams censored_posterior
#' @return A list: `mean`, `cov` and `log_evidence` given the exact rows; `x`, `lower` and `upper`
#'   of the censored ones.
condition_on_points <- function(x, bounds, prior_mean, prior_sd, sigma) {
  sigma <- rep_len(sigma, nrow(x))
  seen <- bounds$lower == bounds$upper
  result <- list(mean = rep_len(prior_mean, ncol(x)), cov = diag(prior_sd^2, ncol(x)),
                 log_evidence = 0, x = (x / sigma)[!seen, , drop = FALSE],
                 lower = (bounds$lower / sigma)[!seen], upper = (bounds$upper / sigma)[!seen])
  for (i in which(seen)) {
    gain <- drop(result$cov %*% x[i, ])
    spread <- sum(gain * x[i, ]) + sigma[i]^2
    surprise <- bounds$lower[i] - sum(result$mean * x[i, ])
    result$log_evidence <- result$log_evidence + stats::dnorm(surprise, 0, sqrt(spread), log = TRUE)
    result$mean <- result$mean + gain * surprise / spread
    result$cov <- result$cov - tcrossprod(gain) / spread
  }
  result
}

#' Apply `step` to the vector `state` until it stops moving.
fixed_point <- function(step, state) {
  for (iteration in 1:50000) {
    previous <- state
    state <- step(state)
    if (max(abs(state - previous)) < 1e-11) {
      return(state)
    }
  }
  stop("The oracle did not converge.")
}

log_det <- function(x) as.numeric(determinant(x)$modulus)

#' Mean-field VB on the result of `condition_on_points()`: `list(mean, cov, log_evidence)`.
plain_mf <- function(form) {
  precision <- solve(form$cov)
  cov <- solve(precision + crossprod(form$x))
  latent <- function(mean) within_bounds(drop(form$x %*% mean), 1, form$lower, form$upper)
  mean <- fixed_point(function(mean) {
    drop(cov %*% (crossprod(form$x, latent(mean)$mean) + precision %*% form$mean))
  }, form$mean)
  shift <- mean - form$mean
  divergence <- (sum(precision * cov) + sum(shift * precision %*% shift) - length(mean) +
                   log_det(form$cov) - log_det(cov)) / 2
  fit <- sum(latent(mean)$log_mass) - sum(form$x * form$x %*% cov) / 2
  list(mean = mean, cov = cov, log_evidence = form$log_evidence + fit - divergence)
}

#' Partially factorised VB, with the same argument and result as `plain_mf()`.
plain_pfm <- function(form) {
  centre <- drop(form$x %*% form$mean)
  precision <- solve(form$x %*% form$cov %*% t(form$x) + diag(nrow(form$x)))
  sd <- 1 / sqrt(diag(precision))
  location <- function(z, i) z[i] - sd[i]^2 * drop(precision[i, , drop = FALSE] %*% (z - centre))
  z <- fixed_point(function(z) {
    for (i in seq_along(z)) {
      z[i] <- within_bounds(location(z, i), sd[i], form$lower[i], form$upper[i])$mean
    }
    z
  }, centre)
  locations <- location(z, seq_along(z))
  q <- within_bounds(locations, sd, form$lower, form$upper)
  expected_log_prior <- (log_det(precision) - sum(q$var / sd^2) -
                           sum((z - centre) * precision %*% (z - centre))) / 2
  entropy <- sum(q$log_mass + log(sd) + (q$var + (z - locations)^2) / (2 * sd^2))
  gain <- form$cov %*% t(form$x) %*% precision
  list(mean = form$mean + drop(gain %*% (z - centre)),
       cov = form$cov - gain %*% form$x %*% form$cov + gain %*% (q$var * t(gain)),
       log_evidence = form$log_evidence + expected_log_prior + entropy)
}

#' Expectation propagation, with the same argument and result as `plain_mf()`.
plain_ep <- function(form) {
  precision <- solve(form$cov)
  # `sites` has one row per censored unit: its precision and its shift.
  gaussian <- function(sites) {
    cov <- solve(precision + crossprod(form$x, sites[, 1] * form$x))
    mean <- drop(cov %*% (precision %*% form$mean + crossprod(form$x, sites[, 2])))
    list(mean = mean, cov = cov, log_scale = (log_det(cov) + sum(mean * solve(cov, mean))) / 2)
  }
  refresh <- function(sites, i) {
    sites[i, ] <- 0
    cavity <- gaussian(sites)
    m <- sum(form$x[i, ] * cavity$mean)
    v <- sum(form$x[i, ] * cavity$cov %*% form$x[i, ])
    z <- within_bounds(m, sqrt(1 + v), form$lower[i], form$upper[i])
    tilted_mean <- m + v / (1 + v) * (z$mean - m)
    tilted_var <- v / (1 + v) + (v / (1 + v))^2 * z$var
    c(1 / tilted_var - 1 / v, tilted_mean / tilted_var - m / v, z$log_mass + cavity$log_scale)
  }
  units <- seq_len(nrow(form$x))
  sites <- fixed_point(function(sites) {
    for (i in units) sites[i, ] <- refresh(sites, i)[1:2]
    sites
  }, matrix(0, length(units), 2))
  q <- gaussian(sites)
  tilted <- vapply(units, function(i) refresh(sites, i)[3], 0)
  c(q, log_evidence = form$log_evidence + sum(tilted - q$log_scale) + q$log_scale -
      gaussian(0 * sites)$log_scale)
}
