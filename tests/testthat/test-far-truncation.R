# Far into a tail, the mean and the scale lie on a long, curved ridge.

tail_sample <- function(mean, limit) {
  mean + qnorm(runif(length(mean)) * pnorm(limit - mean, lower.tail = FALSE), lower.tail = FALSE)
}

test_that("rows truncated 3 to 6 sds into the tail match quadrature", {
  withr::local_seed(1)
  for (limit in c(3, 6)) {
    y <- tail_sample(numeric(300), limit)
    # A grid in ln sigma and in the rate (limit - mean) / sigma^2, whose Jacobian is sigma^2.
    grid <- expand.grid(log_scale = seq(-2, 2.5, by = 0.01), rate = seq(-2, 10, by = 0.01))
    sigma <- exp(grid$log_scale)
    mean <- limit - grid$rate * sigma^2
    logs <- -(sum(y^2) - 2 * mean * sum(y) + 300 * mean^2) / (2 * sigma^2) -
      300 * (log(sigma * sqrt(2 * pi)) + pnorm(limit, mean, sigma, FALSE, TRUE)) +
      dnorm(mean, 0, 30, log = TRUE) + dexp(sigma, log = TRUE) + 3 * grid$log_scale
    exact <- cov.wt(cbind(mean, sigma), exp(logs - max(logs)), method = "ML")
    fit <- expect_no_warning(tobit_sun(
      y ~ 1,
      left = limit, truncated = TRUE, prior = prior_normal(sd = 30),
      sigma = prior_exponential(1), draws = 40000, seed = 1
    ))
    sds <- sqrt(diag(exact$cov))
    errors <- (colMeans(as.matrix(fit)) - exact$center) / sds * sqrt(fit$diagnostics$ess)
    expect_lt(max(abs(errors)), 4)
    expect_equal(apply(as.matrix(fit), 2L, sd), sds, tolerance = 0.1, ignore_attr = TRUE)
    evidence <- max(logs) + log(sum(exp(logs - max(logs))) * 1e-4)
    expect_lt(abs(logLik(fit) - evidence), 4 * fit$evidence$se + 0.01)
  }
})

test_that("slopes and a scale formula converge there by default", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(500), z = rnorm(500))
  for (limit in c(3, 6)) {
    data$y <- tail_sample(data$x / 2, limit)
    expect_no_warning(tobit_sun(y ~ x + z, data, left = limit, truncated = TRUE, seed = 1))
    expect_no_warning(tobit_sun(y ~ x, data, sigma = ~z, left = limit, truncated = TRUE, seed = 1))
  }
})
