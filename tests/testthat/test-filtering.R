# Filtered states by exact draws, against a filter on a grid.

#' The filtered and predicted moments of one state that moves by `slope` and noise of sd `sds`
#'
#' `likelihood(t, state)` is that of time t. Each of `sds` has the prior weight `prior`.
grid_filter <- function(times, likelihood, sds, slope = 1, prior = 1) {
  state <- seq(-7, 7, by = 0.025)
  moves <- lapply(sds, function(sd) {
    move <- outer(state, slope * state, dnorm, sd = sd)
    move / rep(colSums(move), each = length(state))
  })
  mass <- outer(dnorm(state), rep_len(prior, length(sds)))
  moments <- function() {
    weights <- rowSums(mass) / sum(mass)
    mean <- sum(weights * state)
    c(mean, sqrt(sum(weights * (state - mean)^2)))
  }
  found <- matrix(0, times, 4)
  for (t in seq_len(times)) {
    for (k in seq_along(sds)) mass[, k] <- moves[[k]] %*% mass[, k]
    found[t, 3:4] <- moments()
    mass <- mass * likelihood(t, state) / sum(mass)
    found[t, 1:2] <- moments()
  }
  list(filtered = found[, 1:2], predicted = found[, 3:4])
}

expect_filter <- function(fit, truth) {
  for (type in names(truth)) {
    errors <- (coef(fit, type = type)[, 1] - truth[[type]][, 1]) / truth[[type]][, 2]
    expect_lt(max(abs(errors)), 4.5 / sqrt(4000))
    sds <- coef(fit, type = type, statistic = "sd")[, 1]
    expect_lt(max(abs(sds / truth[[type]][, 2] - 1)), 4.5 / sqrt(4000))
  }
}

level_series <- function(times, sd) {
  withr::local_seed(times)
  data.frame(z = 0.3 + cumsum(rnorm(times, sd = sd)) + rnorm(times))
}

test_that("a probit's level is filtered as well as by independent draws, also if it barely moves", {
  for (sd in c(0.02, 0.2)) {
    d <- level_series(150, sd / 2)
    fit <- dynamic_sun(z > 0 ~ 1, d, W = sd^2, P0 = 1, method = "iid", seed = 1)
    likelihood <- function(t, state) pnorm(sign(d$z[t]) * state)
    expect_filter(fit, grid_filter(150, likelihood, sd))
  }
})

test_that("points, two limits, gaps and a transition are filtered", {
  d <- level_series(60, 0.1)
  d$y <- replace(pmin(pmax(d$z, 0), 1), c(9, 30:33), NA)
  fit <- dynamic_sun(y ~ 1, d, "tobit", right = 1, sigma = 0.5, G = 0.9, W = 0.09, P0 = 1,
                     method = "iid", seed = 1)
  likelihood <- function(t, state) {
    y <- d$y[t]
    seen <- if (y %in% 0:1) pnorm((2 * y - 1) * (state - y) / 0.5) else dnorm(y, state, 0.5)
    if (is.na(y)) 1 else seen
  }
  expect_filter(fit, grid_filter(60, likelihood, 0.3, slope = 0.9))
})

test_that("an unknown W is filtered with the states", {
  d <- level_series(40, 0.25)
  fit <- dynamic_sun(z > 0 ~ 1, d, W = prior_exponential(8), P0 = 1, method = "iid", seed = 1)
  sds <- seq(0.0125, 1, by = 0.025)
  likelihood <- function(t, state) pnorm(sign(d$z[t]) * state)
  expect_filter(fit, grid_filter(40, likelihood, sds, prior = dexp(sds, 8)))
})
