# A covariance with unequal variances and correlations of both signs, a mean, and mixed bounds.
random_box <- function(d, seed) {
  set.seed(seed)
  factors <- matrix(rnorm(d * 3), d)
  Sigma <- tcrossprod(factors) / 3 + diag(runif(d, 0.5, 2), d)
  mean <- rnorm(d)
  list(Sigma = Sigma, mean = mean, lower = mean + rep_len(c(-0.5, -Inf, 0.3, -Inf), d),
       upper = mean + rep_len(c(1.5, 0.4, Inf, Inf), d))
}

equicorrelated <- function(d, rho) matrix(rho, d, d) + diag(1 - rho, d)

# Given their common factor, equicorrelated normals are independent: one integral gives the log
# probability that all d exceed `lower`, and the mean of each given that.
beyond_by_factor <- function(d, rho, lower) {
  given <- function(factor) within_bounds(sqrt(rho) * factor, sqrt(1 - rho), lower, Inf)
  grid <- quadrature(function(f) dnorm(f[, 1], log = TRUE) + d * given(f[, 1])$log_mass, 0)
  list(log_prob = grid$log_evidence, mean = sum(grid$weights * given(grid$points[, 1])$mean))
}

# `other_error` is the relative standard error of `log_prob`.
expect_log_prob <- function(estimate, log_prob, other_error = 0) {
  error <- sqrt(attr(estimate, "rel_error")^2 + other_error^2)
  expect_within(estimate, log_prob, 4.5 * error + 1e-8)
}

test_that("probabilities agree with mvtnorm and reach their tolerance", {
  skip_if_not_installed("mvtnorm")
  for (d in c(2, 3, 4, 8, 20)) {
    box <- random_box(d, seed = d)
    peer <- mvtnorm::pmvnorm(box$lower, box$upper, box$mean, sigma = box$Sigma,
                             algorithm = mvtnorm::GenzBretz(1e6, abseps = 0, releps = 2e-4))
    estimate <- do.call(mvn_prob, c(box, log = TRUE))
    expect_lte(attr(estimate, "rel_error"), 1e-3)
    expect_log_prob(estimate, log(peer), attr(peer, "error") / peer / 3)
    expect_within(do.call(mvn_prob, box), peer, 5e-3 * peer)
  }
})

test_that("the orthant of correlation one half has probability 1 / (d + 1), up to d = 1000", {
  set.seed(71)
  for (d in c(2, 3, 10, 100, 1000)) {
    estimate <- mvn_prob(lower = 0, Sigma = equicorrelated(d, 0.5), log = TRUE, tol = 0.02)
    expect_lt(attr(estimate, "rel_error"), 0.05)
    expect_log_prob(estimate, -log(d + 1))
  }
})

test_that("far tails agree with a one-dimensional integral", {
  set.seed(72)
  for (d in c(2, 3, 40)) {
    for (lower in c(6, 60)) {
      truth <- beyond_by_factor(d, 0.3, lower)
      Sigma <- equicorrelated(d, 0.3)
      expect_log_prob(mvn_prob(lower, Sigma = Sigma, log = TRUE), truth$log_prob)
      expect_log_prob(mvn_prob(upper = -lower, Sigma = Sigma, log = TRUE), truth$log_prob)
      draws <- tmvn_sample(4000, numeric(d), Sigma, lower)
      expect_gte(min(draws), lower)
      expect_within(mean(draws), truth$mean, 4.5 * sd(rowMeans(draws)) / sqrt(4000))
    }
  }
})

test_that("draws in 1000 dimensions have the right mean", {
  set.seed(73)
  draws <- tmvn_sample(300, numeric(1000), equicorrelated(1000, 0.1), lower = 0)
  expect_identical(dim(draws), c(300L, 1000L))
  expect_gte(min(draws), 0)
  expect_within(mean(draws), beyond_by_factor(1000, 0.1, 0)$mean,
                4.5 * sd(rowMeans(draws)) / sqrt(300))
})

test_that("the reported error of a probability covers its spread over seeds", {
  set.seed(74)
  scores <- replicate(100, {
    estimate <- mvn_prob(lower = 0, Sigma = equicorrelated(12, 0.5), tol = 0.01)
    (13 * as.numeric(estimate) - 1) / attr(estimate, "rel_error")
  })
  expect_within(mean(scores), 0, 4.5 * sd(scores) / sqrt(100))
  expect_lt(sd(scores), 1 + 4.5 / sqrt(200))
})

test_that("draws agree with tmvtnorm's moments and with its plain rejection", {
  skip_if_not_installed("tmvtnorm")
  for (d in c(2, 5)) {
    box <- random_box(d, seed = 10 + d)
    draws <- do.call(tmvn_sample, c(n = 40000, box))
    expect_true(all(t(draws) >= box$lower & t(draws) <= box$upper))
    truth <- tmvtnorm::mtmvnorm(box$mean, box$Sigma, box$lower, box$upper)
    sds <- sqrt(diag(truth$tvar))
    expect_within(colMeans(draws), truth$tmean, 4.5 * sds / sqrt(40000))
    expect_within(cov(draws), truth$tvar, 4.5 * outer(sds, sds) * sqrt(4 / 40000))
    expect_same_law(draws, tmvtnorm::rtmvnorm(10000, box$mean, box$Sigma, box$lower, box$upper))
  }
})

test_that("draws and probabilities agree with TruncatedNormal", {
  skip_if_not_installed("TruncatedNormal")
  for (d in c(5, 30, 100)) {
    box <- random_box(d, seed = 20 + d)
    expect_same_law(do.call(tmvn_sample, c(n = 5000, box)),
                    TruncatedNormal::rtmvnorm(5000, box$mean, box$Sigma, box$lower, box$upper))
    peer <- TruncatedNormal::pmvnorm(box$mean, box$Sigma, box$lower, box$upper, B = 20000)
    expect_log_prob(do.call(mvn_prob, c(box, log = TRUE)), log(peer), attr(peer, "relerr"))
  }
})
