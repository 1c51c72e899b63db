# Paths that few rows steer must still sample the posterior of all the rows.

test_that("a rare, separated predictor among many rows has its skewed posterior", {
  set.seed(41)
  n <- 700
  data <- data.frame(x = rnorm(n), rare = c(runif(6, 0.5, 1.5), numeric(n - 6)))
  data$y <- as.integer(data$x + rnorm(n) > 0 | data$rare > 0)
  data$copies <- rep(1:2, n / 2)
  grid <- expand.grid(x = seq(0.4, 2.6, length.out = 89), rare = seq(-3, 16, length.out = 96))
  signed <- (2 * data$y - 1) * as.matrix(data[c("x", "rare")]) %*% t(grid)
  for (dist in c("gaussian", "logistic")) {
    cdf <- if (dist == "gaussian") pnorm else plogis
    log_density <- colSums(data$copies * cdf(signed, log.p = TRUE)) +
      rowSums(dnorm(as.matrix(grid), sd = 3, log = TRUE))
    mass <- exp(log_density - max(log_density))
    share <- mass / sum(mass)
    means <- colSums(share * grid)
    fit <- suppressWarnings(probit_sun(
      y ~ 0 + x + rare, data, weights = copies, dist = dist, prior = prior_normal(sd = 3),
      method = "hmc", draws = 20000, seed = 1
    ))
    apart <- sweep(as.matrix(fit), 2, means)
    for (power in 1:3) {
      values <- apart^power
      errors <- apply(values, 2, function(x) posterior::mcse_mean(matrix(x, ncol = 16)))
      want <- colSums(share * sweep(as.matrix(grid), 2, means)^power)
      expect_lt(max(abs(colMeans(values) - want) / errors), 4)
    }
    evidence <- max(log_density) + log(sum(mass) * 0.025 * 0.2)
    expect_lt(abs(as.numeric(logLik(fit)) - evidence), 0.1)
  }
})
