# The extreme-value laws. They are not symmetric and their mean is not zero, so each test checks a
# side or a mean.

euler <- -digamma(1)
minima <- function(n) log(rexp(n))
maxima <- function(n) -minima(n)
below_minimum <- function(z) -expm1(-exp(z))
errors_of <- function(model) sqrt(diag(vcov(model)))

test_that("log times under extreme errors agree with survreg's Weibull", {
  skip_if_not_installed("survival")
  d <- law_data(1200, function(n) 0.7 * minima(n), spread = 0)
  limit <- rep_len(c(0.5, 1, 9), nrow(d))
  d$time <- exp(pmin(d$z, limit))
  d$event <- d$z < limit
  peer <- survival::survreg(survival::Surv(time, event) ~ x + g, d)
  fit <- tobit_sun(survival::Surv(log(time), event) ~ x + g, d, dist = "extreme", draws = 2000,
                   seed = 1)
  draws <- as.matrix(fit)
  draws[, "sigma"] <- log(draws[, "sigma"])
  expect_near_mle(draws, c(coef(peer), log(peer$scale)), errors_of(peer))
  limits <- predict(fit, d[1:3, ], interval = "prediction", level = 0.8)
  expect_within(limits[, ncol(limits) - 1:0],
                predict(peer, d[1:3, ], type = "uquantile", p = c(0.1, 0.9)), 0.03)
})

test_that("a binary response under Gumbel errors agrees with glm's cloglog", {
  d <- law_data(1500, maxima, spread = 0)
  peer <- glm(pass ~ x + g, binomial("cloglog"), d)
  fit <- probit_sun(pass ~ x + g, d, dist = "gumbel", draws = 2000, seed = 1)
  expect_near_mle(as.matrix(fit), coef(peer), errors_of(peer))
  expect_within(predict(fit, d[1:5, ]), fitted(peer)[1:5], 0.005)
  mirrored <- probit_sun(!pass ~ x + g, d, dist = "extreme", draws = 2000, seed = 1)
  expect_near_mle(-as.matrix(mirrored), coef(peer), errors_of(peer))

  skip_if_not_installed("emmeans")
  means <- function(object, ...) {
    summary(emmeans::emmeans(object, ~g, ...), type = "response")[[2L]]
  }
  expect_within(means(fit), means(peer), 0.005)
  expect_within(means(mirrored, mode = "response"), 1 - means(peer), 0.005)
  skip_if_not_installed("insight")
  expect_equal(insight::link_inverse(fit)(0.3), below_minimum(0.3))
})

test_that("an ordered response under each law agrees with clm", {
  skip_if_not_installed("ordinal")
  for (dist in c("extreme", "gumbel")) {
    d <- law_data(1500, if (dist == "extreme") minima else maxima, spread = 0)
    link <- if (dist == "extreme") "cloglog" else "loglog"
    peer <- ordinal::clm(rating ~ x, data = d, link = link)
    fit <- ordinal_sun(rating ~ x, d, dist = dist, draws = 2000, seed = 1)
    expect_near_mle(as.matrix(fit), coef(peer)[c(3, 1, 2)], errors_of(peer)[c(3, 1, 2)])
    new <- d[1:4, "x", drop = FALSE]
    expect_within(predict(fit, new), predict(peer, new)$fit, 0.005)
  }
})

test_that("a small tobit under each law has the posterior and predictions of quadrature", {
  new <- data.frame(x = 0.5)
  for (side in c(1, -1)) {
    d <- law_data(30, function(n) side * minima(n), spread = 0)
    log_below <- function(z) if (side > 0) log(below_minimum(z)) else -exp(-z)
    truth <- quadrature(function(p) {
      log_normal_prior(p, c(2, 0.5)) + over_rows(d, function(i) {
        z <- (d$y[i] - p[, 1] * d$x[i]) / exp(p[, 2])
        pmax(if (d$y[i] > 0) side * z - exp(side * z) - p[, 2] else log_below(z), -1e4)
      })
    }, c(0.8, 0))
    p <- cbind(truth$points[, 1], exp(truth$points[, 2]))
    for (method in c("auto", "ep")) {
      fit <- tobit_sun(y ~ 0 + x, d, sigma = prior_log_linear(~1, mean = 0, sd = 0.5),
                       prior = prior_normal(sd = 2), dist = if (side > 0) "extreme" else "gumbel",
                       method = method, seed = 1)
      expect_quadrature(fit, truth)
      censored <- exp(log_below(-0.5 * p[, 1] / p[, 2]))
      expect_average(predict(fit, new, "censored"), fit, truth, censored)
    }
  }
})

test_that("a linear model's mean is its location less or plus Euler's constant times sigma", {
  d <- law_data(200, minima, spread = 0)
  for (side in c(1, -1)) {
    fit <- few(lm_sun, z ~ x, d, dist = if (side > 0) "extreme" else "gumbel")
    draws <- colMeans(as.matrix(fit))
    expected <- draws[[1L]] + draws[[2L]] * d$x - side * euler * draws[["sigma"]]
    expect_equal(unname(fitted(fit)), expected)
    expect_equal(unname(residuals(fit)), d$z - expected)
    expect_within(mean(as.matrix(simulate(fit, 100, seed = 1))), mean(expected), 0.06)
  }
})
