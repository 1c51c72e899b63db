# Equal rows pool their weights into one factor, which must not change what is left out.

test_that("equal rows of small weight are left out one at a time", {
  skip_if_not_installed("loo")
  rows <- data.frame(y = rep(1:0, c(70, 30)), w = 0.03)
  fit <- probit_sun(y ~ 1, rows, prior = prior_normal(sd = 2), weights = w,
                    weight_type = "frequency", seed = 1)
  grid <- seq(-8, 8, by = 0.002)
  logs <- cbind(pnorm(grid, log.p = TRUE), pnorm(-grid, log.p = TRUE))
  without <- dnorm(grid, sd = 2) * exp(drop(logs %*% c(2.1, 0.9)) - 0.03 * logs)
  expected <- log(colSums(without * exp(logs)) / colSums(without))
  expect_within(loo::loo(fit, method = "cavity")$pointwise[c(1, 100), 1] / 0.03, expected, 0.01)
})
