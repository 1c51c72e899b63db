# SUN distributions for tests, and the paper's formulas written out with dense matrices.

#' Random parameters with `p` coordinates and `m` conditions, as a list in the order of `sun()`.
random_sun <- function(p, m, seed) {
  withr::local_seed(seed)
  joint <- stats::cov2cor(crossprod(matrix(stats::rnorm((p + m + 2) * (p + m)), ncol = p + m)))
  own <- seq_len(p)
  list(
    xi = stats::rnorm(p, sd = 0.5),
    Omega = joint[own, own, drop = FALSE] * tcrossprod(stats::runif(p, 0.5, 2)),
    Delta = joint[own, -own, drop = FALSE], gamma = stats::rnorm(m, sd = 0.5),
    Gamma = joint[-own, -own, drop = FALSE]
  )
}

#' The same parameters under package sn's names.
as_dp <- function(parameters) stats::setNames(parameters, c("xi", "Omega", "Delta", "tau", "Gamma"))

#' log P(N(0, cov) < upper), by a deterministic rule.
log_below <- function(upper, cov) {
  rule <- if (length(upper) > 3) mvtnorm::Miwa(1024) else mvtnorm::TVPACK(1e-12)
  log(c(mvtnorm::pmvnorm(upper = c(upper), sigma = cov, algorithm = rule)))
}

#' The log density of a SUN with two conditions, at each row of `points`.
log_sun_pair <- function(parameters, points) {
  slopes <- solve(parameters$Omega, sqrt(diag(parameters$Omega)) * parameters$Delta)
  noise <- parameters$Gamma - t(slopes) %*% parameters$Omega %*% slopes
  z <- t((parameters$gamma + t(slopes) %*% (t(points) - parameters$xi)) / sqrt(diag(noise)))
  z <- pmin(pmax(z, -30), 30)
  mvtnorm::dmvnorm(points, parameters$xi, parameters$Omega, log = TRUE) +
    log(pmax(pbivnorm::pbivnorm(z, rho = stats::cov2cor(noise)[1, 2]), 1e-300)) -
    log_below(parameters$gamma, parameters$Gamma)
}

#' Lemma 1 and Theorem 1 for `data`, the six arguments of `sun_likelihood()` as full matrices.
#' @return The posterior's parameters, with the log evidence as the attribute `evidence`.
paper_update <- function(prior, data) {
  slopes <- solve(prior$Omega, sqrt(diag(prior$Omega)) * prior$Delta)
  weighted <- t(solve(data$Sigma1, data$X1))
  cov <- solve(solve(prior$Omega) + weighted %*% data$X1)
  xi <- drop(cov %*% (solve(prior$Omega, prior$xi) + weighted %*% data$y1))
  own <- prior$Gamma + t(slopes) %*% (cov - prior$Omega) %*% slopes
  link <- data$X0 %*% cov %*% slopes
  latent <- rbind(cbind(own, t(link)), cbind(link, data$X0 %*% cov %*% t(data$X0) + data$Sigma0))
  s <- sqrt(diag(latent))
  posterior <- list(
    xi = xi, Omega = cov, Delta = cov %*% cbind(slopes, t(data$X0)) / outer(sqrt(diag(cov)), s),
    gamma = c(prior$gamma + t(slopes) %*% (xi - prior$xi), data$y0 + data$X0 %*% xi) / s,
    Gamma = stats::cov2cor(latent)
  )
  marginal <- data$Sigma1 + data$X1 %*% prior$Omega %*% t(data$X1)
  evidence <- mvtnorm::dmvnorm(data$y1, data$X1 %*% prior$xi, marginal, log = TRUE) +
    log_below(posterior$gamma, posterior$Gamma) - log_below(prior$gamma, prior$Gamma)
  structure(posterior, evidence = evidence)
}

#' Expect a distribution's closed-form or sampled moments to be those of `truth`.
expect_moments <- function(dist, truth, exact = 1e-6) {
  found <- sun_moments(dist, draws = 20000, seed = 1)
  sd <- sqrt(diag(truth$cov))
  allowed <- if (any(attr(found, "se") > 0)) 4.5 / sqrt(20000) else exact
  expect_within(found$mean, truth$mean, allowed * sd, "the means")
  expect_within(found$cov, truth$cov, 2 * allowed * tcrossprod(sd), "the covariance")
}
