# Posteriors of small models by numerical integration. Nothing here calls sunreg.

#' Integrate an unnormalised density of one to four parameters.
#'
#' The trapezoid rule converges geometrically for a smooth density. The grid is laid along the
#' density's own axes, first by its curvature and then by its moments, and its steps widen in the
#' tails. It stops if the outermost nodes carry mass, so that a poor oracle cannot pass for one.
#'
#' @param log_density Function from a matrix with one point per row to their log densities.
#' @param start Numeric vector where the search for the mode begins.
#' @param nodes Nodes per dimension.
#' @return A list: `points` (matrix), `weights` (sum to 1), `log_evidence`, `mean`, `cov`, `sd`.
quadrature <- function(log_density, start, nodes = c(801, 121, 41, 25)[length(start)]) {
  objective <- function(point) -log_density(matrix(point, nrow = 1))
  mode <- stats::nlminb(start, objective)$par
  rough <- quadrature_pass(log_density, mode, solve(stats::optimHess(mode, objective)),
                           ceiling(nodes * 0.6))
  result <- quadrature_pass(log_density, rough$mean, rough$cov, nodes)
  stopifnot("the grid does not cover the density" = result$edge_mass < 1e-6)
  result
}

#' One grid of `quadrature()`, reaching about 14 sds from `centre` along the axes of `spread`.
quadrature_pass <- function(log_density, centre, spread, nodes) {
  steps <- seq(-2.25, 2.25, length.out = nodes)
  grid <- as.matrix(expand.grid(rep(list(steps), length(centre))))
  root <- chol(spread)
  points <- sweep((3 * sinh(grid)) %*% root, 2, centre, "+")
  log_mass <- log_density(points) + rowSums(log(3 * cosh(grid) * (steps[2] - steps[1]))) +
    sum(log(diag(root)))
  mass <- exp(log_mass - max(log_mass))
  weights <- mass / sum(mass)
  moments <- stats::cov.wt(points, weights, method = "ML")
  kept <- weights > 1e-15
  list(
    points = points[kept, , drop = FALSE], weights = weights[kept],
    log_evidence = max(log_mass) + log(sum(mass)),
    mean = moments$center, cov = moments$cov, sd = sqrt(diag(moments$cov)),
    edge_mass = sum(weights[rowSums(abs(grid) > 2.25 - 1e-9) > 0])
  )
}

#' log P(lower < Z < upper) for a standard normal Z, from the nearer tail. Vectorised.
log_normal_mass <- function(lower, upper) {
  near <- stats::pnorm(pmin(upper, -lower), log.p = TRUE)
  far <- stats::pnorm(pmin(lower, -upper), log.p = TRUE)
  ifelse(near == -Inf, -Inf, near + log1p(-exp(far - near)))
}

#' `list(log_mass, mean, var)` of normals within bounds that are not far in the tails. Vectorised.
within_bounds <- function(mean, sd, lower, upper) {
  a <- (lower - mean) / sd
  b <- (upper - mean) / sd
  log_mass <- log_normal_mass(a, b)
  at_a <- exp(stats::dnorm(a, log = TRUE) - log_mass)
  at_b <- exp(stats::dnorm(b, log = TRUE) - log_mass)
  edges <- ifelse(is.finite(a), a * at_a, 0) - ifelse(is.finite(b), b * at_b, 0)
  list(log_mass = log_mass, mean = mean + sd * (at_a - at_b),
       var = sd^2 * (1 + edges - (at_a - at_b)^2))
}

#' Log likelihood of one latent normal: a density if `lower == upper`, otherwise a probability.
#' `lower` and `upper` are numbers; `mean` and `sd` may be vectors.
log_seen <- function(lower, upper, mean, sd) {
  if (lower == upper) {
    stats::dnorm(lower, mean, sd, log = TRUE)
  } else if (lower == -Inf) {
    stats::pnorm(upper, mean, sd, log.p = TRUE)
  } else if (upper == Inf) {
    stats::pnorm(lower, mean, sd, lower.tail = FALSE, log.p = TRUE)
  } else {
    log_normal_mass((lower - mean) / sd, (upper - mean) / sd)
  }
}

#' The bounds on the latent values that a tobit response implies: `list(lower, upper)`.
tobit_bounds <- function(y, left = 0, right = Inf) {
  list(lower = ifelse(y <= left, -Inf, pmin(y, right)),
       upper = ifelse(y >= right, Inf, pmax(y, left)))
}

#' The bounds on the latent values that a logical or 0/1 response implies: `list(lower, upper)`.
probit_bounds <- function(y, threshold = 0) {
  list(lower = ifelse(y > 0, threshold, -Inf), upper = ifelse(y > 0, Inf, threshold))
}

#' The posterior of a regression whose latent responses are seen as points or intervals.
#'
#' Only the directions of the coefficients that the rows of `x` span are integrated; the others keep
#' their Gaussian prior. So `x` may be long or wide, if its rank is at most 3.
#'
#' @param x Design matrix.
#' @param bounds `list(lower, upper)`, one value per row, equal where the response is seen.
#' @param prior_mean,prior_sd The normal prior, recycled. `prior_cov` replaces `prior_sd`.
#' @param sigma The error's sd: a number, one per row, or a function that gives its log prior.
#' @param weights,offset One number, or one per row.
#' @return A list: `mean`, `sd`, `cov`, `log_evidence`, `sigma_mean` and `sigma_sd` if `sigma` is
#'   unknown, and the nodes (`beta`, `sigma`, `weights`, `unseen_cov`) for `oracle_latent()`.
censored_posterior <- function(x, bounds, prior_mean = 0, prior_sd = 1, sigma = 1, weights = 1,
                               offset = 0, prior_cov = diag(prior_sd^2, ncol(x))) {
  prior_mean <- rep_len(prior_mean, ncol(x))
  root <- t(chol(prior_cov))
  axes <- svd(x %*% root)
  basis <- root %*% axes$v[, axes$d > 1e-9 * axes$d[1], drop = FALSE]
  rank <- ncol(basis)
  unknown <- is.function(sigma)
  rows <- data.frame(bounds, weights, centre = drop(x %*% prior_mean) + offset,
                     scale = if (unknown) 1 else sigma)
  log_density <- function(points) {
    u <- points[, seq_len(rank), drop = FALSE]
    common <- if (unknown) exp(points[, rank + 1]) else 1
    total <- rowSums(stats::dnorm(u, log = TRUE)) + if (unknown) sigma(common) + log(common) else 0
    for (i in which(rows$weights > 0)) {
      linear <- rows$centre[i] + drop(u %*% crossprod(basis, x[i, ]))
      total <- total +
        rows$weights[i] * log_seen(rows$lower[i], rows$upper[i], linear, common * rows$scale[i])
    }
    total
  }
  grid <- quadrature(log_density, numeric(rank + unknown))
  beta <- sweep(tcrossprod(grid$points[, seq_len(rank), drop = FALSE], basis), 2, prior_mean, "+")
  unseen_cov <- prior_cov - tcrossprod(basis)
  moments <- stats::cov.wt(beta, grid$weights, method = "ML")
  cov <- moments$cov + unseen_cov
  result <- list(mean = moments$center, cov = cov, sd = sqrt(diag(cov)), beta = beta,
                 log_evidence = grid$log_evidence, weights = grid$weights, unseen_cov = unseen_cov,
                 sigma = if (unknown) exp(grid$points[, rank + 1]) else sigma)
  if (unknown) {
    result$sigma_mean <- sum(grid$weights * result$sigma)
    result$sigma_sd <- sqrt(sum(grid$weights * (result$sigma - result$sigma_mean)^2))
  }
  result
}

#' The predictive law of one new latent response, as a mixture of normals.
#'
#' @param posterior From `censored_posterior()`.
#' @param x One row of a design, as a vector.
#' @param sigma The new error's sd; 0 gives the law of the linear predictor.
#' @return `list(weights, mean, sd)`, with one component per node, and the two parts of `sd`:
#'   `sigma`, and `unseen_sd` from the directions that the data do not span.
oracle_latent <- function(posterior, x, offset = 0, sigma = posterior$sigma) {
  unseen <- max(0, drop(x %*% posterior$unseen_cov %*% x))
  list(weights = posterior$weights, mean = drop(posterior$beta %*% x) + offset,
       sd = sqrt(sigma^2 + unseen), sigma = sigma, unseen_sd = sqrt(unseen))
}

#' Predictions for a response recorded between the numbers `left` and `right`.
#'
#' @param latent From `oracle_latent()`.
#' @return A named vector: `link`, `response`, `censored`, `uncensored`, and `above`, the
#'   probability of exceeding `left`, which is a probit's prediction.
oracle_predictions <- function(latent, left = 0, right = Inf) {
  average <- function(values) sum(latent$weights * values)
  a <- (left - latent$mean) / latent$sd
  b <- (right - latent$mean) / latent$sd
  below <- average(stats::pnorm(a))
  beyond <- average(stats::pnorm(-b))
  inside <- average(latent$mean * (stats::pnorm(b) - stats::pnorm(a)) +
                      latent$sd * (stats::dnorm(a) - stats::dnorm(b)))
  at_limits <- sum((c(left, right) * c(below, beyond))[is.finite(c(left, right))])
  c(link = average(latent$mean), response = inside + at_limits, censored = below + beyond,
    uncensored = oracle_uncensored(latent, left, right), above = 1 - below)
}

#' The posterior mean of E[y | left < y < right, beta, sigma]. It is not linear in the unseen
#' directions, so they get a grid of their own.
oracle_uncensored <- function(latent, left, right) {
  steps <- if (latent$unseen_sd > 1e-6) -6:6 else 0
  means <- vapply(steps, function(step) {
    linear <- latent$mean + step * latent$unseen_sd
    sum(latent$weights * within_bounds(linear, latent$sigma, left, right)$mean)
  }, 0)
  stats::weighted.mean(means, stats::dnorm(steps))
}

#' The distribution function of `oracle_latent()`'s mixture, at each of `values`.
oracle_cdf <- function(latent, values) {
  vapply(values, function(v) sum(latent$weights * stats::pnorm(v, latent$mean, latent$sd)), 0)
}

#' Mean and variance of a standard normal between two numbers, however far out or close together.
truncated_moments <- function(lower, upper) {
  peak <- min(max(0, lower), upper)
  reach <- 40 / max(1, abs(peak))
  ends <- c(max(lower - peak, -reach), min(upper - peak, reach))
  moment <- function(power) {
    integrand <- function(u) u^power * exp(-peak * u * diff(ends) - (u * diff(ends))^2 / 2)
    stats::integrate(integrand, ends[1] / diff(ends), ends[2] / diff(ends), rel.tol = 1e-11)$value
  }
  shift <- moment(1) / moment(0)
  c(mean = peak + shift * diff(ends), var = (moment(2) / moment(0) - shift^2) * diff(ends)^2)
}
