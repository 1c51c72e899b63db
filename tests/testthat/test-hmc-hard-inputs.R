# Posteriors that are far from the normal that whitens them, against sums over fine grids.

tails <- c(0.002, 0.02, 0.25, 0.5, 0.75, 0.98, 0.998)

#' The quantiles at `tails` of masses `exp(log_mass)` at the evenly spaced points `at`.
grid_quantiles <- function(at, log_mass) {
  mass <- exp(log_mass - max(log_mass))
  stopifnot("the grid does not cover the density" = mass[c(1, length(at))] < 1e-6)
  approx((cumsum(mass) - mass / 2) / sum(mass), at, tails, ties = "ordered")$y
}

log_sums <- function(logs, margin) {
  log(apply(exp(logs - max(logs)), margin, sum)) + max(logs)
}

#' Expect the shares of a parameter's draws below `points` to be `shares`, within 4.5 errors.
expect_shares <- function(fit, name, points, shares = tails) {
  draws <- as.array(fit)[, , name]
  below <- lapply(points, function(point) 1 * (draws < point))
  # A tail that no draw reaches has no effective size, and is held to that of independent draws.
  sizes <- vapply(below, function(is_below) {
    min(suppressWarnings(posterior::ess_mean(is_below)), length(draws), na.rm = TRUE)
  }, 0)
  expect_within(vapply(below, mean, 0), shares, 4.5 * sqrt(shares * (1 - shares) / sizes),
                paste("the shares of", name))
}

#' An HMC fit that has converged. Warnings about the data are tested apart.
converged_hmc <- function(model, ..., draws = 16000) {
  fit <- despite_warnings(eval.parent(substitute(
    model(..., method = "hmc", draws = draws, seed = 1)
  )))
  testthat::expect_true(fit$diagnostics$converged)
  fit
}

#' Compare a probit line under independent normal priors with the grid of `intercepts` by `slopes`.
expect_probit_line <- function(d, sd, intercepts, slopes, control = sun_control()) {
  logs <- outer(dnorm(intercepts, 0, sd, log = TRUE), dnorm(slopes, 0, sd, log = TRUE), "+")
  for (i in seq_len(nrow(d))) {
    linear <- outer(intercepts, slopes * d$x[i], "+")
    logs <- logs + d$count[i] * pnorm(linear, lower.tail = d$y[i], log.p = TRUE)
  }
  fit <- converged_hmc(probit_sun, y ~ x, d, weights = d$count, prior = prior_normal(sd = sd),
                       control = control)
  expect_shares(fit, "(Intercept)", grid_quantiles(intercepts, log_sums(logs, 1)))
  expect_shares(fit, "x", grid_quantiles(slopes, log_sums(logs, 2)))
  cell <- diff(intercepts[1:2]) * diff(slopes[1:2])
  expect_evidence(fit, max(logs) + log(sum(exp(logs - max(logs))) * cell))
}

separated <- data.frame(x = c(-2, -1.2, -0.7, -0.3, 0.4, 0.6, 1.1, 1.8), count = 1)
separated$y <- separated$x > 0

for (sd in c(10, 100)) {
  test_that(paste("complete separation has the right tails under a prior sd of", sd), {
    expect_probit_line(separated, sd, seq(-3, 3, 0.008) * sd, seq(-0.2, 5.6, 0.008) * sd)
  })
}

test_that("one unit 50 sds on the wrong side leaves the tails right", {
  # The other rows hold the slope near 1, so the last row's linear predictor stays near 50.
  d <- data.frame(x = c(-1, -1, 1, 1, 50), y = c(TRUE, FALSE, TRUE, FALSE, FALSE),
                  count = c(15000, 85000, 85000, 15000, 1))
  expect_probit_line(d, 10, seq(-0.03, 0.03, 2e-4), seq(0.97, 1.04, 2e-4))
})

test_that("HMC is right when EP has not converged", {
  control <- sun_control(max_iter = 1)
  stopped <- despite_warnings(quick(probit_sun, y ~ x, separated, prior = prior_normal(sd = 10),
                                    control = control))
  expect_false(stopped$diagnostics$converged)
  expect_probit_line(separated, 10, seq(-30, 30, 0.1), seq(-2, 56, 0.1), control = control)

  d <- latent_line(25, seed = 3)
  d$y <- pmax(d$z, 0.5)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y, 0.5), prior_sd = 3,
                              sigma = function(s) dexp(s, log = TRUE))
  expect_posterior(converged_hmc(tobit_sun, y ~ x, d, left = 0.5, sigma = prior_exponential(1),
                                 prior = prior_normal(sd = 3), control = control), truth)
})

for (side in c(1, -1)) {
  test_that(paste("a correlation near", side, "has the right tails, and is warned of"), {
    # The responses always agree, or never, and the prior holds both intercepts at 0. Sheppard's
    # formula then gives each row the probability 1/4 + asin(rho) / (2 pi).
    d <- data.frame(a = c(TRUE, FALSE), b = c(side > 0, side < 0), count = 100)
    at <- seq(0, 14, 0.002)
    logs <- 200 * log(0.25 + asin(tanh(at)) / (2 * pi)) - 4 * log(cosh(at))
    expect_warning(
      fit <- mvprobit_sun(cbind(a, b) ~ 1, d, prior_lkj(2), prior = prior_normal(sd = 1e-8),
                          weights = count, method = "hmc", draws = 16000, seed = 1),
      "near the boundary", class = "sunreg_correlation_warning"
    )
    expect_true(fit$diagnostics$converged)
    expect_shares(fit, "rho", sort(side * tanh(grid_quantiles(at, logs))))
  })
}

test_that("scales near zero have the right tails", {
  at <- seq(-25, 4, 0.005)
  # The log posterior of a log scale under an exponential prior, if y is N(0, fixed + scale^2 free)
  # and the eigenvectors of `axes` diagonalise both parts.
  quantiles <- function(y, axes, fixed, free) {
    variances <- sweep(outer(exp(2 * at), free), 2, fixed, "+")
    misfit <- drop((1 / variances) %*% crossprod(axes, y)^2)
    exp(grid_quantiles(at, at - exp(at) - (rowSums(log(variances)) + misfit) / 2))
  }
  d <- latent_plane(40, 6, seed = 4)
  parts <- svd(d$x, nu = 40)
  values <- c(parts$d^2, numeric(34))

  # The predictors explain nothing, so the coefficients and their scale form a funnel.
  d$noise <- resid(lm(z ~ 0 + x, d))
  fit <- converged_hmc(lm_sun, noise ~ 0 + x, d, sigma = 1,
                       prior = prior_normal(sd = prior_exponential(1)))
  expect_shares(fit, "prior_sd", quantiles(d$noise, parts$u, rep(1, 40), values))

  d$exact <- rowSums(d$x) + 1e-6 * d$noise
  fit <- converged_hmc(lm_sun, exact ~ 0 + x, d, sigma = prior_exponential(1),
                       prior = prior_normal(sd = 1))
  expect_shares(fit, "sigma", quantiles(d$exact, parts$u, values, rep(1, 40)))
})

test_that("two peaks of a length scale are weighted rightly, or the fit warns", {
  x <- seq(0, 10, length.out = 70)
  noise <- withr::with_seed(1, rnorm(70, sd = 0.2))
  at <- seq(-4, 3.5, 0.02)
  spectra <- lapply(exp(at), function(length) {
    eigen(exp(-outer(x, x, "-")^2 / (2 * length^2)) + diag(0.04, 70), symmetric = TRUE)
  })
  # A long length scale takes the quick wave for noise, and a short one fits it.
  for (height in c(0.31, 0.325, 0.34)) {
    d <- data.frame(x, y = sin(x / 2) + height * sin(7 * x) + noise)
    logs <- at - 0.5 * exp(at) - vapply(spectra, function(s) {
      sum(log(s$values) + crossprod(s$vectors, d$y)^2 / s$values) / 2
    }, 0)
    short <- weighted.mean(at < 0, exp(logs - max(logs)))
    expect_within(short, 0.5, 0.49)
    said <- capture_warnings(fit <- gp_sun(
      y ~ x, d, "gaussian", kernel_rbf(prior_exponential(0.5), 1), sigma = 0.2, method = "hmc",
      seed = 1
    ))
    if (fit$diagnostics$converged) {
      expect_shares(fit, "lengthscale", 1, short)
    } else {
      expect_match(said, "did not converge", all = FALSE)
    }
  }
})

test_models("HMC returns as many draws as are asked for", function(name) {
  d <- every_response()
  for (draws in c(1, 7, 1003)) {
    fit <- fit_quietly(name, d, method = "hmc", known = FALSE, draws = draws)
    expect_identical(nrow(as.matrix(fit)), as.integer(draws))
    expect_true(fit$diagnostics$converged)
    expect_sound(fit)
  }
}, c("probit", "tobit", "mvprobit", "process", "dynamic"))

test_that("weights in the thousands on blocks of four give the posterior of repeated rows", {
  skip_if_not_installed("statmod")
  # Given one normal factor the responses are independent, so the likelihood is a short sum.
  rule <- statmod::gauss.quad.prob(40, "normal")
  y <- as.matrix(expand.grid(rep(list(c(FALSE, TRUE)), 4)))
  cells <- function(b) {
    given <- function(u) {
      exp(rowSums(pnorm(t(t(2 * y - 1) * (b + sqrt(0.6) * u)) / sqrt(0.4), log.p = TRUE)))
    }
    drop(vapply(rule$nodes, given, numeric(16)) %*% rule$weights)
  }
  count <- round(4000 * cells(c(0.5, 0.2, 0.6, 0.8)))
  expect_gt(max(count), 1000)
  truth <- hermite_posterior(with_normal_prior(function(b) {
    apply(b, 1, function(point) sum(count * log(cells(point))))
  }, 1.5), 4, points = 4)
  expect_posterior(converged_hmc(mvprobit_sun, y ~ 1, Sigma = correlation_matrix(4, 0.6),
                                 weights = count, prior = prior_normal(sd = 1.5), draws = 2000),
                   truth)
})
