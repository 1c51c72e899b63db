rbf <- function(a, b = a, lengthscale = 0.8, variance = 2) {
  variance * exp(-outer(a, b, "-")^2 / (2 * lengthscale^2))
}

curve_data <- function(n = 25) {
  set.seed(3)
  x <- round(runif(n, -2, 2), 1)
  data.frame(x, w = rnorm(n), z = 1.5 * sin(2 * x) + rnorm(n, sd = 0.5))
}

# Compares a Gaussian fit with kriging under `cov`, which covers the rows of
# `d` and then those of `new`.
expect_kriging <- function(fit, d, new, cov) {
  seen <- seq_len(nrow(d))
  noisy <- cov[seen, seen] + 0.25 * diag(nrow(d))
  gain <- cov[-seen, seen] %*% solve(noisy)
  mean <- drop(gain %*% d$z)
  variance <- diag(cov[-seen, -seen] - gain %*% cov[seen, -seen])
  testthat::expect_equal(unname(predict(fit, new)), mean, tolerance = 1e-6)
  testthat::expect_equal(as.numeric(logLik(fit)),
                         mvtnorm::dmvnorm(d$z, sigma = noisy, log = TRUE),
                         tolerance = 1e-6)
  for (interval in c("credible", "prediction")) {
    sd <- sqrt(variance + 0.25 * (interval == "prediction"))
    band <- predict(fit, new, interval = interval)
    # A 2.5% quantile of 4,000 draws has a standard error of 0.042 sds.
    expect_in_sds(band[, 3], list(mean = mean + qnorm(0.975) * sd, sd = sd),
                  4.5 * 0.042)
  }
}

test_that("every kernel gives kriging for a Gaussian response", {
  d <- curve_data()
  new <- data.frame(x = c(-0.33, 1, 3), w = c(0, 1, -1))
  x <- as.matrix(rbind(d[c("x", "w")], new))
  r <- unname(as.matrix(dist(x))) / 0.8
  stretched <- unname(as.matrix(dist(t(t(x) / c(0.5, 3)))))
  linear <- unname(tcrossprod(x))
  cases <- list(
    list(kernel_rbf(0.8, 2), 2 * exp(-r^2 / 2)),
    list(kernel_rbf(c(0.5, 3), 2), 2 * exp(-stretched^2 / 2)),
    list(kernel_rbf(c(w = 3, x = 0.5), 2), 2 * exp(-stretched^2 / 2)),
    list(kernel_matern(0.8, 2, nu = 0.5), 2 * exp(-r)),
    list(kernel_matern(0.8, 2, nu = 1.5),
         2 * (1 + sqrt(3) * r) * exp(-sqrt(3) * r)),
    list(kernel_matern(0.8, 2),
         2 * (1 + sqrt(5) * r + 5 * r^2 / 3) * exp(-sqrt(5) * r)),
    list(kernel_linear(3), 3 * linear),
    list(kernel_rbf(0.8, 2) + kernel_linear(3), 2 * exp(-r^2 / 2) + 3 * linear),
    list(function(a, b) (1 + tcrossprod(a, b))^2, (1 + linear)^2),
    list(kernel_rbf(0.8, 2) + function(a, b) (1 + sum(a * b))^2,
         2 * exp(-r^2 / 2) + (1 + linear)^2)
  )
  for (case in cases) {
    fit <- gp_sun(z ~ x + w, d, "gaussian", case[[1]], sigma = 0.5,
                  method = "iid", seed = 1)
    expect_kriging(fit, d, new, case[[2]])
  }
})

test_that("a mean formula adds its coefficients' covariance", {
  d <- curve_data()
  new <- data.frame(x = c(0.25, 3), w = c(1, -1))
  fit <- gp_sun(z ~ x, d, "gaussian", kernel_rbf(0.8, 2), mean = ~w,
                sigma = 0.5, prior = prior_normal(sd = 2), method = "ep",
                seed = 1)
  expect_identical(names(coef(fit))[1:2], c("(Intercept)", "w"))
  expect_kriging(fit, d, new,
                 rbf(c(d$x, new$x)) + 4 * tcrossprod(cbind(1, c(d$w, new$w))))
})

test_that("classification matches orthant probabilities by every method", {
  d <- transform(curve_data(10), y = z > 0)
  d$x[10] <- d$x[1]
  cov <- rbf(c(d$x, 0.45)) + diag(11)
  signs <- 2 * d$y - 1
  evidence <- log_orthant(cov[1:10, 1:10], signs)
  expected <- next_positive(cov, signs)
  for (method in every_method) {
    fit <- gp_sun(y ~ x, d, kernel = kernel_rbf(0.8, 2), method = method,
                  seed = 1)
    expect_evidence(fit, evidence)
    expect_lt(abs(predict(fit, data.frame(x = 0.45)) - expected),
              probability_error(fit))
  }
})

test_that("a tobit process equals a regression on the process's values", {
  d <- transform(curve_data(12), x = seq(-3, 3, length.out = 12))
  d$y <- pmax(d$z, 0)
  rows <- diag(12)
  stacked <- tobit_sun(d$y ~ 0 + rows, sigma = 0.5, method = "ep",
                       prior = prior_normal(cov = rbf(d$x)))
  fit <- gp_sun(y ~ x, d, "tobit", kernel_rbf(0.8, 2), sigma = 0.5,
                method = "ep")
  expect_equal(unname(fitted(fit)), unname(fitted(stacked)), tolerance = 1e-3)
  expect_equal(c(logLik(fit)), c(logLik(stacked)), tolerance = 1e-4)
})

test_that("three classes match an orthant probability", {
  d <- data.frame(x = c(-2, -1, -0.2, 0.3, 1, 2),
                  y = c("a", "a", "b", "c", "b", "c"))
  utilities <- rbf(d$x) %x% diag(c(0, 1, 1)) + diag(18)
  chosen <- 3 * (0:5) + match(d$y, letters)
  contrasts <- diag(18)[rep(chosen, each = 2), ] - diag(18)[-chosen, ]
  evidence <- log_orthant(contrasts %*% utilities %*% t(contrasts), rep(1, 12))
  for (method in c("iid", "hmc", "ep")) {
    fit <- gp_sun(y ~ x, d, "multinomial", kernel_rbf(0.8, 2), method = method,
                  seed = 1)
    expect_evidence(fit, evidence)
    # Far from the data the utilities have their prior.
    far <- predict(fit, data.frame(x = 50))
    first <- 1 / 4 + asin(1 / 4) / (2 * pi)
    expect_lt(max(abs(far - c(first, (1 - first) / 2, (1 - first) / 2))),
              probability_error(fit))
  }
})

test_that("a skew kernel conditions the process at its anchors", {
  d <- transform(curve_data(7), y = z > 0)
  at <- c(-1, 1.25)
  cov <- rbf(c(at, d$x, 1.1)) + diag(rep(0:1, c(2, 8)))
  signs <- c(1, -1, 2 * d$y - 1)
  shift <- c(0.3, 0.3, rep(0, 7))
  evidence <- log_orthant(cov[1:9, 1:9], signs, shift) -
    log_orthant(cov[1:2, 1:2], signs[1:2], 0.3)
  expected <- next_positive(cov, signs, shift)
  kernel <- kernel_skew(kernel_rbf(0.8, 2), at, c(1, -1), gamma = 0.3)
  for (method in c("iid", "hmc", "gibbs", "ep")) {
    # An anchor is a hard wall, at which most of HMC's paths diverge.
    fit <- despite_warnings(gp_sun(y ~ x, d, kernel = kernel, method = method, seed = 1))
    expect_evidence(fit, evidence)
    expect_lt(abs(predict(fit, data.frame(x = 1.1)) - expected),
              probability_error(fit))
  }
})

test_that("a skew-normal prior on the mean matches an orthant probability", {
  d <- transform(curve_data(7), y = z > 0)
  # The coefficient is a standard normal, given that 3 times it plus noise is positive.
  cov <- tcrossprod(c(3, d$w)) + rbind(0, cbind(0, rbf(d$x))) + diag(8)
  for (method in c("iid", "hmc", "ep")) {
    fit <- gp_sun(y ~ x, d, kernel = kernel_rbf(0.8, 2), mean = ~ 0 + w, method = method,
                  prior = prior_skew_normal(0, 1, 3), seed = 1)
    expect_evidence(fit, log(2) + log_orthant(cov, c(1, 2 * d$y - 1)))
  }
})

test_that("kernel parameters match quadrature of the evidence", {
  d <- curve_data(40)
  truth <- hermite_posterior(function(b) {
    apply(exp(b), 1, function(s) {
      mvtnorm::dmvnorm(d$z, sigma = rbf(d$x, d$x, s[2], s[1]^2) +
                         0.25 * diag(40), log = TRUE) +
        sum(dexp(s, log = TRUE) + log(s))
    })
  }, 2, points = 24)
  kernel <- kernel_rbf(prior_exponential(1), prior_exponential(1))
  for (method in c("ep", "hmc", "gibbs")) {
    fit <- gp_sun(z ~ x, d, "gaussian", kernel, sigma = 0.5, method = method,
                  seed = 1)
    draws <- as.matrix(fit)[, c("variance", "lengthscale")]
    expect_in_sds(colMeans(log(draws)) / 2:1, truth, 0.08 + sds_allowed(fit))
    expect_evidence(fit, truth$log_evidence, ep_error = 0.1)
  }
})

test_that("a length scale per input finds the input that matters", {
  fit <- gp_sun(z ~ x + w, curve_data(60), "gaussian",
                kernel_rbf(per_input = TRUE), method = "ep", seed = 1)
  draws <- as.matrix(fit)
  expect_gt(mean(draws[, "lengthscale[w]"] > draws[, "lengthscale[x]"]), 0.99)
})

test_that("bad kernels and sizes get errors that name the cause", {
  d <- transform(curve_data(), y = z > 0)
  expect_bad_input(kernel_rbf(-1), "lengthscale")
  expect_bad_input(kernel_rbf(variance = c(1, 2)), "variance")
  expect_bad_input(kernel_matern(nu = 2), "nu")
  expect_bad_input(kernel_rbf() + 1, "kernel")
  expect_bad_input(kernel_skew(kernel_rbf(), 1:2, c(1, 0)), "sign")
  expect_bad_input(kernel_skew(kernel_rbf(), 1, 1) + kernel_linear(), "kernel_skew")
  expect_bad_input(gp_sun(y ~ x, d, kernel = "rbf"), "kernel")
  expect_bad_input(gp_sun(y ~ 1, d), "input")
  expect_bad_input(gp_sun(y ~ x, d, kernel = kernel_rbf(1:3)), "lengthscale")
  expect_bad_input(gp_sun(y ~ x, d, kernel = function(a, b) -tcrossprod(a, b)), "kernel")
  expect_bad_input(gp_sun(y ~ x + w, d, kernel = kernel_skew(kernel_rbf(), diag(3), 1)),
          "`at`")
  expect_bad_input(gp_sun(y ~ x, d, prior = prior_normal(sd = 1)), "mean")
  huge <- data.frame(x = seq_len(1e6), y = c(TRUE, FALSE))
  expect_error(gp_sun(y ~ x, huge), class = "sunreg_limit_error")
  expect_error(gp_sun(y ~ x, huge, kernel = function(a, b) tcrossprod(a, b)),
               class = "sunreg_limit_error")
})

test_that("a process needs no data frame", {
  x <- cars$speed
  y <- cars$dist
  fit <- function(...) gp_sun(y ~ x, ..., family = "gaussian", draws = 100, seed = 1)
  expect_equal(unname(fitted(fit(mean = ~1))), unname(fitted(fit(data.frame(x, y), mean = ~1))))
  expect_equal(predict(fit(), list(x = 1:3)), predict(fit(data.frame(x, y)), data.frame(x = 1:3)))
})
