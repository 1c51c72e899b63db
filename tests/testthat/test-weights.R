# What `weights` mean: frequencies, whole or not, and precisions.

d <- withr::with_seed(7, {
  d <- data.frame(x = rnorm(240), u = runif(240), g = gl(24, 10))
  d$n <- sample(c(5, 40, 300), 240, TRUE)
  d$y <- 1 + 2 * d$x + rnorm(240, sd = 12 / sqrt(d$n))
  d$z <- d$y + rnorm(24, sd = 2)[d$g]
  d$pass <- d$x + rnorm(240) > 0
  d$w <- sample(c(0.1, 0.45, 0.8, 2.5), 240, TRUE)
  d
})
new <- data.frame(x = c(-1, 2), n = c(4, 400))
flat <- prior_normal(sd = 1e3)

test_that("weights need a type unless R's habit is plain", {
  expect_bad_input(lm_sun(y ~ x, d, weights = n), "divided by its weight")
  expect_bad_input(lm_sun(cbind(y, z) ~ x, d, weights = n), "divided by its weight")
  expect_bad_input(gp_sun(y ~ x, d, "gaussian", weights = n), "divided by its weight")
  expect_bad_input(probit_sun(pass ~ x, d, weights = w), "fractional `weights`")
  expect_bad_input(lm_sun(y ~ x, d, weights = w, weight_type = "sampling"), "of the design")
  expect_bad_input(lm_sun(y ~ x, d, weights = w, weight_type = "analytic"), "`weight_type`")
  expect_bad_input(probit_sun(pass ~ x, d, weights = n, weight_type = "precision"), "discrete")
  expect_same_fit(quick(lm_sun, y ~ x, d, weights = rep(1, 240)), quick(lm_sun, y ~ x, d))
})

test_that("precisions give what lm() gives, under the default prior", {
  d$n[1:3] <- 0
  fit <- lm_sun(y ~ x, d, weights = n, weight_type = "precision", seed = 1)
  peer <- lm(y ~ x, d, weights = n)
  errors <- sqrt(diag(vcov(peer)))
  expect_within(coef(fit), coef(peer), 0.03 * errors)
  expect_within(sqrt(diag(vcov(fit))), errors, 0.01 * errors)
  expect_within(sigma(fit), sigma(peer), 0.01 * sigma(peer))
  expect_equal(nobs(fit), nobs(peer))
  expect_equal(weights(fit), unname(weights(peer)))
  expect_within(residuals(fit), residuals(peer), 0.01)
  expect_within(predict(fit, new, interval = "prediction"),
                predict(peer, new, interval = "prediction", weights = new$n), c(0.06, 0.01))
  expect_within(predict(fit, new["x"]), predict(peer, new), 0.01)
  expect_bad_input(predict(fit, new["x"], interval = "prediction"), "needs the column `n`")

  draws <- as.matrix(fit)
  expected <- dnorm(d$y[4], draws[, 1] + draws[, 2] * d$x[4], draws[, 3] / sqrt(d$n[4]), TRUE)
  expect_within(log_lik.sunfit(fit)[, 4], expected, 1e-8)
  simulated <- apply(simulate(fit, 2000, 1, new), 1, sd)
  expected <- sqrt(predict(peer, new, se.fit = TRUE)$se.fit^2 + sigma(peer)^2 / new$n)
  expect_within(simulated, expected, 4.5 * expected / sqrt(4000))
  expect_within(residuals(fit, "quantile")[-(1:3)], qnorm(pt(rstudent(peer), 234)), 0.04)

  skip_if_not_installed("loo")
  scale <- lm.influence(peer)$sigma / sqrt(d$n[-(1:3)] * (1 - hatvalues(peer)))
  held_out <- dt(rstudent(peer), 234, log = TRUE) - log(scale)
  expect_within(loo::loo(fit)$pointwise[, "elpd_loo"], held_out, 0.06)
  expect_within(loo::loo(fit, method = "cavity")$pointwise[, "elpd_loo"], held_out, 0.06)
  expect_within(withr::with_seed(1, loo::kfold(fit, 4))$estimates[1], sum(held_out), 5)
  skip_if_not_installed("sandwich")
  robust <- sqrt(diag(sandwich::vcovHC(lm(y ~ x, d[-(1:3), ], weights = n), "HC0")))
  expect_within(sqrt(diag(sandwich::vcovHC(fit))), robust, 0.04 * robust)
})

test_that("the unit of the precisions changes only sigma", {
  fits <- lapply(c(1, 1e-6), function(unit) {
    lm_sun(z ~ x + (1 | g), d, weights = unit * n, weight_type = "precision", method = "ep",
           seed = 1)
  })
  expect_within(coef(fits[[2]]), coef(fits[[1]]), 1e-3)
  expect_within(1e3 * sigma(fits[[2]]), sigma(fits[[1]]), 0.01)
  expect_within(logLik(fits[[2]]), logLik(fits[[1]]), 0.01)

  skip_if_not_installed("lme4")
  peer <- lme4::lmer(z ~ x + (1 | g), d, weights = n)
  expect_within(coef(fits[[1]]), lme4::fixef(peer), 0.1 * sqrt(diag(as.matrix(vcov(peer)))))
  expect_within(sigma(fits[[1]]), sigma(peer), 0.01 * sigma(peer))
  expect_within(ranef(fits[[1]])$g[[1]], lme4::ranef(peer)$g[[1]], 0.05)
})

test_that("a precision is a known part of the scale, with censoring, a law and a scale formula", {
  d$top <- pmin(d$y, 3)
  common <- list(top ~ x, d, left = -Inf, right = 3, dist = "logistic", prior = flat, method = "ep",
                 seed = 1)
  weighted <- do.call(tobit_sun, c(common, list(
    sigma = prior_log_linear(~u, mean = 0, sd = 3), weights = quote(n), weight_type = "precision"
  )))
  offset <- do.call(tobit_sun, c(common, list(
    sigma = prior_log_linear(~ u + offset(-log(n) / 2), mean = 0, sd = 3)
  )))
  new$u <- 0.5
  expect_within(logLik(weighted), logLik(offset), 1e-6)
  expect_within(predict(weighted, new, "censored"), predict(offset, new, "censored"), 1e-6)
  effects <- lapply(list(weighted, offset), average_effects, terms = "x", draws = 50)
  expect_within(effects[[1]]$estimate, effects[[2]]$estimate, 1e-6)
})

test_that("a precision divides the covariance of several responses", {
  cov <- matrix(c(144, 60, 60, 200), 2)
  fit <- mv_sun(cbind(y, z) ~ x, d, "gaussian", Sigma = cov, prior = flat, weights = n,
                weight_type = "precision", seed = 1)
  x <- cbind(1, d$x)
  expect_within(coef(fit), c(coef(lm(cbind(y, z) ~ x, d, weights = n))), 1e-5)
  expect_within(vcov(fit), kronecker(cov, solve(crossprod(x * sqrt(d$n)))), 1e-8)
  widths <- predict(fit, new[1, ], interval = "prediction")[1, , "upr"] - predict(fit, new[1, ])
  expect_within(widths, qnorm(0.975) * sqrt(diag(cov) / 4), 0.01)

  system <- mv_sun(list(y ~ x, z ~ I(y^2)), d, "gaussian", Sigma = diag(144, 2), weights = n,
                   weight_type = "precision", seed = 1)
  draws <- as.matrix(system)
  squares <- outer(draws[, 2], new$x)
  squares <- (draws[, 1] + squares)^2 + rep(144 / new$n, each = nrow(draws))
  expect_within(predict(system, new, endogenous = "averaged")[, "z"],
                colMeans(draws[, 3] + draws[, 4] * squares), 0.01)
})

test_that("a missing precision drops its row of a series that also lacks a predictor", {
  gaps <- d[1:30, ]
  gaps$n[4] <- gaps$x[9] <- NA
  known <- transform(gaps, sd = 12 / sqrt(n))
  weighted <- dynamic_sun(y ~ x, gaps, "gaussian", W = 0.01, a0 = 0, P0 = 4, sigma = 12,
                          weights = n, weight_type = "precision")
  expect_equal(coef(weighted), coef(update(weighted, data = known, sigma = sd, weights = NULL)))
})

test_that("fractional frequencies are powers of the likelihood", {
  d <- d[1:40, ]
  d$top <- pmax(d$y, 0)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$top), prior_sd = 3, sigma = 2,
                              weights = d$w)
  fit <- function(method) {
    tobit_sun(top ~ x, d, sigma = 2, prior = prior_normal(sd = 3), weights = d$w,
              weight_type = "frequency", method = method, seed = 1)
  }
  for (method in c("auto", "ep")) {
    found <- fit(method)
    allowed <- if (method == "ep") 0.02 else 4.5 * noise_in_sds(found)
    expect_within(coef(found), truth$mean, allowed * truth$sd)
    expect_within(sqrt(diag(vcov(found))), truth$sd, allowed * truth$sd)
    expect_within(logLik(found), truth$log_evidence, 0.02)
  }
  expect_equal(nobs(found), sum(d$w))
  expect_lt(logLik(fit("mf")), truth$log_evidence)
  for (method in c("iid", "gibbs", "pfm")) expect_bad_input(fit(method), "whole `weights`")
  expect_bad_input(as_sun(found), "whole `weights`")
})

test_that("weights that are all under one count, also where the prior is wide beside them", {
  d <- d[1:12, ]
  truth <- censored_posterior(cbind(1, d$x), probit_bounds(d$pass), prior_sd = 4, weights = 0.15)
  fit <- probit_sun(pass ~ x, d, prior = prior_normal(sd = 4), weights = 0.15,
                    weight_type = "frequency", method = "ep")
  expect_within(coef(fit), truth$mean, 0.05 * truth$sd)
  expect_within(logLik(fit), truth$log_evidence, 0.1)
})

test_that("a power of a skew-normal likelihood includes its factor of two", {
  d <- d[1:30, ]
  grid <- seq(-8, 8, 0.005)
  logs <- dnorm(grid, 0, 3, TRUE) + vapply(grid, function(mean) {
    z <- (d$y - mean) / 3
    sum(d$w * (log(2 / 3) + dnorm(z, log = TRUE) + pnorm(2 * z, log.p = TRUE)))
  }, 0)
  for (method in c("hmc", "ep")) {
    fit <- lm_sun(y ~ 1, d, sigma = 3, skew = 2, prior = prior_normal(sd = 3), weights = w,
                  weight_type = "frequency", method = method, seed = 1)
    expect_within(coef(fit), weighted.mean(grid, exp(logs - max(logs))), 0.03)
    expect_within(logLik(fit), log(sum(exp(logs)) * 0.005), 0.02)
  }
})

test_that("leaving out takes one observation, or all of a smaller weight", {
  skip_if_not_installed("loo")
  d <- d[1:15, ]
  fit <- lm_sun(y ~ 1, d, sigma = 3, prior = prior_normal(sd = 2), weights = w,
                weight_type = "frequency", seed = 1, draws = 20000)
  held_out <- function(i, lost) {
    weights <- replace(d$w, i, d$w[i] - lost)
    variance <- 1 / (1 / 4 + sum(weights) / 9)
    d$w[i] * dnorm(d$y[i], variance * sum(weights * d$y) / 9, sqrt(9 + variance), TRUE)
  }
  expected <- mapply(held_out, 1:15, pmin(d$w, 1))
  expect_within(loo::loo(fit)$pointwise[, 1], expected, 0.015 * d$w)
  expect_within(loo::loo(fit, method = "cavity")$pointwise[, 1], expected, 1e-6)
  expect_within(loo::kfold(fit, folds = 1:15)$pointwise[, 1], mapply(held_out, 1:15, d$w),
                0.015 * d$w)
  expect_within(withr::with_seed(1, loo::kfold(fit, 5))$estimates[1], sum(expected), 1)
  expect_within(sun_moments(as_sun(fit))$mean, coef(fit), 1e-8)
})
