# `side` is -1 for a latent value below zero, 1 for one above it, and 0 for one seen exactly.
expect_agrees_with_stan <- function(model, x, y, side, known_sigma = 0, sigma_rate = 0) {
  data <- list(p = ncol(x), n_seen = sum(side == 0), n_censored = sum(side != 0),
               x_seen = x[side == 0, , drop = FALSE], y = y[side == 0],
               x_positive = (x * side)[side != 0, ], prior_sd = rep(3, ncol(x)),
               known_sigma = known_sigma,
               sigma_prior = c(0, sigma_rate, 0))
  program <- compile_stan("censored.stan", system.file("bench", package = "sunreg"))
  stan <- stan_summary(program, data, c("beta", if (known_sigma == 0) "sigma"), 10000)
  for (algorithm in c("iid", "hmc", "albert_chib", "holmes_held", "ep")) {
    fit <- fit_by(model, algorithm, draws = 40000, prior = prior_normal(sd = 3))
    draws <- as.matrix(fit)
    allowed <- function(se) sqrt((4.5 * se)^2 + (sds_allowed(fit) * stan$sd)^2)
    expect_within(colMeans(draws), stan$mean, allowed(stan$mean_se), paste(algorithm, "means"))
    expect_within(apply(draws, 2, sd), stan$sd, allowed(stan$sd_se), paste(algorithm, "sds"))
  }
}

d <- latent_plane(120, 6, seed = 41, censored = 0.55)
x <- cbind(1, d$x)

test_that("tobit with known sigma agrees with Stan", {
  expect_agrees_with_stan(function(...) tobit_sun(y ~ x, d, sigma = 1.3, ...), x, d$y,
                          side = -(d$y == 0), known_sigma = 1.3)
})

test_that("tobit with unknown sigma agrees with Stan", {
  expect_agrees_with_stan(function(...) tobit_sun(y ~ x, d, sigma = prior_exponential(0.5), ...),
                          x, d$y, side = -(d$y == 0), sigma_rate = 0.5)
})

test_that("probit agrees with Stan", {
  expect_agrees_with_stan(function(...) probit_sun(z > 0 ~ x, d, ...), x, d$y,
                          side = sign(d$z), known_sigma = 1)
})
