# Predictions and loo from HMC's draws, where each draw has its own scale or correlation.

skip_if_not_installed("loo")

test_that("a tobit's loo is that of quadrature without each row", {
  d <- latent_line(25, seed = 85)
  d$y <- pmax(d$z, 0)
  bounds <- tobit_bounds(d$y)
  truth <- censored_posterior(cbind(1, d$x), bounds, prior_sd = 2,
                              sigma = function(s) dexp(s, log = TRUE))
  rows <- 1:8
  held_out <- vapply(rows, function(i) {
    truth$log_evidence - censored_posterior(
      cbind(1, d$x), bounds, prior_sd = 2, sigma = function(s) dexp(s, log = TRUE),
      weights = seq_len(25) != i
    )$log_evidence
  }, 0)
  fit <- tobit_sun(y ~ x, d, sigma = prior_exponential(1), prior = prior_normal(sd = 2),
                   method = "hmc", draws = 16000, seed = 1)
  result <- loo::loo(fit)
  expect_s3_class(result, "psis_loo")
  expect_within(result$pointwise[rows, 1], held_out, 4.5 * result$pointwise[rows, "mcse_elpd_loo"])
  expect_predictions(fit, truth, data.frame(x = c(-1, 2)), cbind(1, c(-1, 2)), tobit_types)
})

test_that("a pair's loo and log-likelihood use each draw's own correlation", {
  skip_if_not_installed("pbivnorm")
  cells <- data.frame(a = c(TRUE, TRUE, FALSE, FALSE), b = c(TRUE, FALSE), count = c(14, 5, 4, 9))
  sides <- 2 * cells[1:2] - 1
  logs <- function(b, rho) {
    matrix(ncol = 4, mapply(function(first, second) {
      log(pmax(pbivnorm::pbivnorm(first * b[, 1], second * b[, 2], first * second * rho), 1e-300))
    }, sides$a, sides$b))
  }
  evidence <- function(count) {
    quadrature(function(point) {
      rho <- tanh(point[, 3])
      rowSums(dnorm(point[, 1:2, drop = FALSE], 0, 1.5, log = TRUE)) +
        log(0.75 * (1 - rho^2)^2) + drop(logs(point, rho) %*% count)
    }, numeric(3))$log_evidence
  }
  whole <- evidence(cells$count)
  held_out <- vapply(1:4, function(i) whole - evidence(cells$count - (1:4 == i)), 0)
  fit <- mvprobit_sun(cbind(a, b) ~ 1, cells, weights = count, prior = prior_normal(sd = 1.5),
                      method = "hmc", draws = 8000, seed = 1)
  draws <- as.matrix(fit)
  expect_evidence(fit, whole)
  expect_within(log_lik.sunfit(fit), logs(draws, draws[, "rho"]), 1e-6)
  pointwise <- loo::loo(fit)$pointwise
  expect_within(pointwise[, 1], rep(held_out, cells$count), 4.5 * pointwise[, "mcse_elpd_loo"])
})
