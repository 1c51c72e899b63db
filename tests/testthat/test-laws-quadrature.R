# Each kind of error on a small model, against numerical integration.

d <- law_data(30)
seen <- tobit_bounds(d$y)
sides <- probit_bounds(d$pass)
new <- data.frame(x = 0.5, u = -1)
wide <- prior_normal(sd = 2)
sampled <- function(model, ...) model(..., prior = wide, draws = 8000, seed = 1)

test_that("the oracle's distributions are those of package sn", {
  skip_if_not_installed("sn")
  z <- c(-2, -0.3, 0.4, 3)
  expect_equal(law_cdf(z, skew = 2.5), sn::psn(z, alpha = 2.5), tolerance = 1e-6)
  expect_equal(law_cdf(z, "t", 4, -1.5), sn::pst(z, alpha = -1.5, nu = 4), tolerance = 1e-6)
  expect_equal(law_log_density(z, "t", 4, 2), sn::dst(z, alpha = 2, nu = 4, log = TRUE))
})

test_that("a logit has the posterior and predictions of quadrature", {
  truth <- quadrature(function(p) {
    log_normal_prior(p, 2) + over_rows(d, function(i) {
      law_log_seen(sides$lower[i], sides$upper[i], p[, 1] + p[, 2] * d$x[i], 1, "logistic")
    })
  }, c(0, 0))
  for (method in c("auto", "ep")) {
    fit <- probit_sun(pass ~ x, d, dist = "logistic", prior = wide, method = method, seed = 1)
    expect_quadrature(fit, truth)
    expect_average(predict(fit, new), fit, truth, plogis(truth$points %*% c(1, 0.5)))
  }
})

test_that("a tobit whose scale varies has the posterior and predictions of quadrature", {
  truth <- quadrature(function(p) {
    log_normal_prior(p, c(2, 1, 1)) + over_rows(d, function(i) {
      law_log_seen(seen$lower[i], seen$upper[i], p[, 1] * d$x[i], exp(p[, 2] + p[, 3] * d$u[i]))
    })
  }, numeric(3))
  p <- truth$points
  scale <- exp(p[, 2] - p[, 3])
  ratio <- 0.5 * p[, 1] / scale
  for (method in c("auto", "ep")) {
    fit <- tobit_sun(y ~ 0 + x, d, sigma = prior_log_linear(~u, sd = 1), prior = wide,
                     method = method, seed = 1)
    expect_identical(colnames(as.matrix(fit)), c("x", "log_sigma:(Intercept)", "log_sigma:u"))
    expect_quadrature(fit, truth)
    expect_average(predict(fit, new), fit, truth, scale * (ratio * pnorm(ratio) + dnorm(ratio)))
    expect_average(predict(fit, new, "censored"), fit, truth, pnorm(-ratio))
    expect_average(sigma(fit)[2], fit, truth, exp(p[, 2] + p[, 3] * d$u[2]))
  }
})

test_that("a probit whose scale varies has no intercept there", {
  truth <- quadrature(function(p) {
    log_normal_prior(p, c(2, 2, 0.5)) + over_rows(d, function(i) {
      law_log_seen(sides$lower[i], sides$upper[i], p[, 1] + p[, 2] * d$x[i], exp(p[, 3] * d$u[i]))
    })
  }, numeric(3))
  fit <- sampled(probit_sun, pass ~ x, d, sigma = prior_log_linear(~u, sd = 0.5))
  expect_quadrature(fit, truth)
  p <- truth$points
  expect_average(predict(fit, new), fit, truth, pnorm((p[, 1] + 0.5 * p[, 2]) * exp(p[, 3])))
})

test_that("a tobit with t errors has the posterior of quadrature for its scale and df", {
  heavy <- law_data(30, function(n) rt(n, 3), spread = 0)
  seen <- tobit_bounds(heavy$y)
  truth <- quadrature(function(p) {
    log_normal_prior(p[, 1, drop = FALSE], 2) + p[, 2] - exp(p[, 2]) + log_df_prior(p[, 3]) +
      over_rows(heavy, function(i) {
        law_log_seen(seen$lower[i], seen$upper[i], p[, 1] * heavy$x[i], exp(p[, 2]), "t",
                     1 + exp(p[, 3]))
      })
  }, c(0, 0, 1), 33)
  p <- cbind(truth$points[, 1], exp(truth$points[, 2]), 1 + exp(truth$points[, 3]))
  fit <- sampled(tobit_sun, y ~ 0 + x, heavy, sigma = prior_exponential(1), dist = "t")
  expect_identical(colnames(as.matrix(fit)), c("x", "sigma", "df"))
  expect_quadrature(fit, truth, p)
  expect_average(predict(fit, new, "censored"), fit, truth, pt(-0.5 * p[, 1] / p[, 2], p[, 3]))
})

test_that("an estimated skew has the posterior of quadrature, under normal and t errors", {
  skewed <- law_data(25, function(n) 0.9 * abs(rnorm(n)) + 0.45 * rnorm(n) - 1, spread = 0)
  seen <- tobit_bounds(skewed$y)
  for (df in list(NULL, 5)) {
    dist <- if (is.null(df)) "gaussian" else "t"
    truth <- quadrature(function(p) {
      log_normal_prior(p, c(2, 2), c(0, 1)) + over_rows(skewed, function(i) {
        location <- p[, 1] + 0.8 * skewed$x[i]
        law_log_seen(seen$lower[i], seen$upper[i], location, 1, dist, df, skew = p[, 2])
      })
    }, c(0, 1), 81)
    fit <- tobit_sun(y ~ offset(0.8 * x), skewed, sigma = 1, skew = prior_normal(1, 2), dist = dist,
                     df = df, prior = wide, draws = 8000, seed = 1)
    expect_quadrature(fit, truth)
    p <- truth$points
    censored <- law_cdf(-p[, 1] - 0.4, dist, df, p[, 2])
    expect_average(predict(fit, new, "censored"), fit, truth, censored)
  }
})

test_that("truncated regression has the posterior and predictions of quadrature", {
  kept <- d[d$z > 0 & d$z < 2.5, ]
  for (dist in c("gaussian", "logistic")) {
    truth <- quadrature(function(p) {
      log_normal_prior(p[, 1, drop = FALSE], 2) + dnorm(p[, 2], 0, 0.5, log = TRUE) +
        over_rows(kept, function(i) {
          location <- p[, 1] * kept$x[i] + 0.3 * kept$u[i]
          found <- law_log_seen(kept$z[i], kept$z[i], location, exp(p[, 2]), dist) -
            law_log_seen(0, 2.5, location, exp(p[, 2]), dist)
          replace(found, !is.finite(found), -1e3)
        })
    }, c(0, 0), 81)
    fit <- tobit_sun(z ~ 0 + x + offset(0.3 * u), kept, right = 2.5, truncated = TRUE, dist = dist,
                     sigma = prior_log_linear(~1, sd = 0.5), prior = wide, draws = 8000, seed = 1)
    expect_quadrature(fit, truth)
    grid <- seq(0.005, 2.495, by = 0.01)
    standard <- outer(0.3 - 0.5 * truth$points[, 1], grid, "+") / exp(truth$points[, 2])
    density <- exp(law_log_density(standard, dist))
    means <- replace(density %*% grid / rowSums(density), rowSums(density) == 0, 0)
    expect_average(predict(fit, new), fit, truth, means)
  }
})

test_that("an ordered logit has the posterior and predictions of quadrature", {
  class <- as.integer(d$rating)
  natural <- function(p) cbind(p[, 1], p[, 2], p[, 2] + exp(p[, 3]))
  truth <- quadrature(function(p) {
    values <- natural(p)
    cuts <- list(-Inf, values[, 2], values[, 3], Inf)
    log(2) + log_normal_prior(values, 2) + p[, 3] + over_rows(d, function(i) {
      law_log_seen(cuts[[class[i]]], cuts[[class[i] + 1]], p[, 1] * d$x[i], 1, "logistic")
    })
  }, numeric(3))
  fit <- sampled(ordinal_sun, rating ~ x, d, dist = "logistic")
  p <- natural(truth$points)
  expect_quadrature(fit, truth, p)
  middle <- plogis(p[, 3] - 0.5 * p[, 1]) - plogis(p[, 2] - 0.5 * p[, 1])
  expect_average(predict(fit, new)[, "middle"], fit, truth, middle)
})

test_that("a logit with groups has the posterior of quadrature", {
  d$half <- d$site > 4
  truth <- quadrature(function(p) {
    log_normal_prior(p, c(2, 0.7, 0.7)) + over_rows(d, function(i) {
      location <- p[, 1] * d$x[i] + p[, 2 + d$half[i]]
      law_log_seen(sides$lower[i], sides$upper[i], location, 1, "logistic")
    })
  }, numeric(3))
  fit <- sampled(probit_sun, pass ~ 0 + x + (1 | half), d, dist = "logistic", random = 0.7)
  p <- truth$points
  expect_quadrature(fit, truth, p[, 1, drop = FALSE])
  expect_average(predict(fit, cbind(new, half = TRUE)), fit, truth, plogis(0.5 * p[, 1] + p[, 3]))
  effects <- seq(-5, 5, by = 0.25)
  averaged <- plogis(outer(0.5 * p[, 1], 0.7 * effects, "+")) %*% (0.25 * dnorm(effects))
  expect_average(predict(fit, cbind(new, half = NA)), fit, truth, averaged)
})

test_that("a skew-normal prior's conditions stay normal under another law", {
  truth <- quadrature(function(p) {
    law_log_density(p[, 1] / 2, skew = -3) - log(2) + dnorm(p[, 2], log = TRUE) +
      over_rows(d, function(i) {
        scale <- exp(p[, 2] * d$u[i])
        law_log_seen(sides$lower[i], sides$upper[i], p[, 1] * d$x[i], scale, "logistic")
      })
  }, c(0, 0))
  fit <- probit_sun(pass ~ 0 + x, d, dist = "logistic", sigma = prior_log_linear(~u, sd = 1),
                    prior = prior_skew_normal(0, 2, -3), draws = 8000, seed = 1)
  expect_quadrature(fit, truth)
})
