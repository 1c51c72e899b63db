# Panels whose levels are integrated out, against the chains that sample every row and effect.

simulated_panel <- function(levels, sd = 1, slope_sd = 0, size = 5) {
  withr::local_seed(1)
  g <- rep(seq_len(levels), each = size)
  n <- length(g)
  data <- data.frame(g, x = rnorm(n), z = rnorm(levels)[g], exposure = runif(n, 0.5, 2))
  effect <- rnorm(levels)
  slope <- slope_sd * (0.5 * effect + sqrt(0.75) * rnorm(levels))
  linear <- -0.3 + 0.5 * data$x + 0.3 * data$z + sd * effect[g] + slope[g] * data$x
  data$latent <- linear + rnorm(n)
  data$y <- data$latent > 0
  data$class <- cut(data$latent, c(-Inf, -1, 0.5, Inf), ordered_result = TRUE)
  data$count <- rpois(n, data$exposure * exp(pmin(linear, 10)))
  data$weight <- sample(c(0.5, 1, 2.5), n, replace = TRUE)
  data
}

# Expects that a default fit is an expansion, and that it agrees with HMC within Monte Carlo error.
expect_like_whole_chains <- function(fit_with) {
  fit <- fit_with(seed = 1)
  whole <- fit_with(seed = 2, method = "hmc")
  expect_false(is.null(fit$diagnostics$expansion))
  expect_lt(fit$diagnostics$expansion$error, 0.01)
  expect_null(whole$diagnostics$expansion)
  error <- sqrt(1 / min(fit$diagnostics$ess) + 1 / min(whole$diagnostics$ess))
  draws <- lapply(list(fit, whole), as.matrix)
  sds <- lapply(draws, apply, 2, sd)
  expect_within(colMeans(draws[[1]]), colMeans(draws[[2]]), 4 * error * sds[[2]])
  expect_within(sds[[1]] / sds[[2]], 1, 4 * error)
  effects <- lapply(list(fit, whole), effect_moments, 1)
  expect_lt(sqrt(mean(((effects[[1]]$mean - effects[[2]]$mean) / effects[[2]]$sd)^2)), 0.05)
  expect_within(mean(effects[[1]]$sd / effects[[2]]$sd), 1, 2 * error)
  expect_within(fit$evidence$log, whole$evidence$log, 0.02 + 4 * whole$evidence$se)
  invisible(fit)
}

# Treats a small panel as a large one, whose fit does not keep the effects' draws.
without_kept_effects <- function(env = parent.frame()) {
  original <- keeps_effects
  withr::defer(utils::assignInNamespace("keeps_effects", original, "sunreg"), env)
  utils::assignInNamespace("keeps_effects", function(...) FALSE, "sunreg")
}

test_that("each scalar family's panel agrees with the chains on every effect", {
  without_kept_effects()
  data <- simulated_panel(700)
  expect_like_whole_chains(function(...) {
    probit_sun(y ~ x + z + (1 | g), data, dist = "logistic", weights = weight,
               weight_type = "frequency", ...)
  })
  expect_like_whole_chains(function(...) tobit_sun(pmax(latent, 0) ~ x + (1 | g), data, ...))
  expect_like_whole_chains(function(...) ordinal_sun(class ~ x + (1 | g), data, ...))
  expect_like_whole_chains(function(...) {
    count_sun(count ~ x + offset(log(exposure)) + (1 | g), data, "poisson", ...)
  })
})

# The posterior of a probit panel under the default priors, on a grid in the intercept, the slope
# and the sd. Each level has three rows at x = -1 and three at x = 1, so there are 16 kinds.
balanced_posterior <- function(data, around) {
  ones <- tapply(data$y, data[c("g", "x")], sum)
  counts <- table(factor(ones[, 1], 0:3), factor(ones[, 2], 0:3))
  # The grid is in the coefficients over the latent sd, in which a great sd leaves no curved ridge.
  spread <- sqrt(1 + around[, 3]^2)
  axes <- lapply(list(around[, 1] / spread, around[, 2] / spread, around[, 3]), function(x) {
    ends <- c(min(x) - sd(x), max(x) + sd(x))
    if (all(x > 0)) ends <- pmax(ends, 0)
    ends[1] + diff(ends) * (1:21 - 0.5) / 21
  })
  grid <- as.matrix(expand.grid(axes))
  sds <- grid[, 3]
  points <- cbind(grid[, 1:2] * sqrt(1 + sds^2), sds)
  u <- seq(-6.5, 6.5, by = min(0.4, 0.4 / max(sds)))
  log_likelihood <- apply(points, 1, function(at) {
    side <- function(x) {
      p <- pnorm(at[1] + at[2] * x + at[3] * u)
      q <- 1 - p
      cbind(q * q * q, p * q * q, p * p * q, p * p * p)
    }
    sum(counts * log(crossprod(side(-1) * dnorm(u) * (u[2] - u[1]), side(1))))
  })
  log_mass <- log_likelihood + rowSums(dnorm(points[, 1:2], 0, 2.5, log = TRUE)) +
    dexp(sds, log = TRUE) + log(1 + sds^2) + sum(log(sapply(axes, diff)[1, ]))
  weights <- exp(log_mass - max(log_mass))
  moments <- cov.wt(points, weights, method = "ML")
  list(mean = moments$center, sd = sqrt(diag(moments$cov)),
       log_evidence = max(log_mass) + log(sum(weights)))
}

balanced_panel <- function(levels, sd) {
  withr::local_seed(1)
  data <- data.frame(g = rep(seq_len(levels), each = 6), x = c(-1, 1))
  data$y <- -0.3 + 0.5 * data$x + sd * rnorm(levels)[data$g] + rnorm(6 * levels) > 0
  data
}

test_that("a panel has its exact posterior with an sd near zero, and with most levels at one end", {
  without_kept_effects()
  for (spread in c(0, 1, 10)) {
    data <- balanced_panel(if (spread > 1) 20000 else 2000, spread)
    fit <- probit_sun(y ~ x + (1 | g), data, seed = 1, control = sun_control(max_time = 15))
    expect_false(is.null(fit$diagnostics$expansion))
    draws <- as.matrix(fit)
    truth <- balanced_posterior(data, draws)
    error <- 4 / sqrt(min(fit$diagnostics$ess))
    expect_within(colMeans(draws), truth$mean, error * truth$sd)
    expect_within(apply(draws, 2, sd) / truth$sd, 1, error)
    expect_within(fit$evidence$log, truth$log_evidence, 0.01 + 4 * fit$evidence$se)
  }
})

test_that("a panel with correlated slopes agrees with the chains on every effect", {
  without_kept_effects()
  data <- simulated_panel(1200, 0.7, slope_sd = 0.5, size = 8)
  expect_like_whole_chains(function(...) probit_sun(y ~ x + (x | g), data, draws = 8000, ...))
})

test_that("a panel that keeps its effects draws them given each draw of the rest", {
  data <- simulated_panel(5000, size = 4)
  fit <- probit_sun(y ~ x + z + (1 | g), data, seed = 1)
  draws <- as.matrix(fit, effects = TRUE)
  effects <- draws[, startsWith(colnames(draws), "effect[")]
  # Given the effects, the variance's posterior is nearly their mean square times a chi-squared.
  ratio <- rowMeans(effects^2) / draws[, "sd[g,(Intercept)]"]^2
  expect_within(c(mean(ratio), sd(ratio) / sqrt(2 / 5000)), 1, c(0.002, 0.05))
  expect_output(print(fit), "quadrature")
})

test_that("a panel gives one result on any number of threads, and for any number of draws", {
  without_kept_effects()
  data <- simulated_panel(3100, size = 3)
  fit <- function(...) probit_sun(y ~ x + (1 | g), data, seed = 1, ...)
  one <- fit(threads = 1)
  two <- fit(threads = 2)
  expect_false(is.null(one$diagnostics$expansion))
  expect_identical(as.matrix(one), as.matrix(two))
  expect_identical(ranef(one), ranef(two))
  few <- effect_moments(fit(draws = 100), 1)
  expect_within(few$mean, effect_moments(one, 1)$mean, 0.02 * few$sd)
})
