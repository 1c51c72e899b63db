# A scale formula whose predictor is so skewed that its slope has a narrow peak and a long shoulder.

test_that("HMC finds the shoulder of infant mortality's scale, whatever the seed", {
  skip_if_not_installed("carData")
  d <- na.omit(carData::UN[c("infantMortality", "ppgdp")])
  d$z <- d$ppgdp / 1e4
  x <- cbind(1, d$z)
  # Given sigma and its slope, the coefficients are normal.
  grid <- expand.grid(sigma = exp(seq(2.8, 4.4, by = 0.04)), slope = seq(-0.7, 0.1, by = 0.01))
  given <- mapply(function(sigma, slope) {
    sds <- sigma * exp(slope * d$z)
    cov <- solve(crossprod(x / sds) + diag(1e-4, 2))
    shift <- crossprod(x, d$infantMortality / sds^2)
    mean <- cov %*% shift
    log_mass <- sum(dnorm(d$infantMortality, 0, sds, log = TRUE)) +
      0.5 * (sum(mean * shift) + log(det(cov)))
    c(log_mass, mean, slope, mean^2 + diag(cov), slope^2)
  }, grid$sigma, grid$slope)
  log_mass <- given[1, ] + with(grid, log(dnorm(log(sigma), 0, 5) * dnorm(slope, 0, 5)))
  mass <- exp(log_mass - max(log_mass))
  moments <- drop(given[-1, ] %*% mass) / sum(mass)
  sds <- sqrt(moments[4:6] - moments[1:3]^2)

  for (seed in 5:8) {
    fit <- lm_sun(infantMortality ~ z, d, prior = prior_normal(sd = 100), seed = seed,
                  sigma = prior_log_linear(~z, sd = 5))
    draws <- as.matrix(fit)[, c("(Intercept)", "z", "log_sigma:z")]
    expect_true(fit$diagnostics$converged)
    expect_within(colMeans(draws), moments[1:3], sds_allowed(fit) * sds)
    expect_within(apply(draws, 2, sd), sds, sds_allowed(fit) * sds)
  }
})
