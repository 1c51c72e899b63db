# Heavy-tailed errors can fit a set of rows or dismiss it, and each choice is a mode.

wide <- prior_normal(sd = 10)

# A line with slope 1, of which the first `count` rows are moved far out in `x`.
moved_line <- function(rows, count, to, seed) {
  withr::local_seed(seed)
  x <- rnorm(rows)
  data.frame(x = replace(x, seq_len(count), to), y = x + rnorm(rows) / 2)
}

# The log evidence of a grid of log densities, whose cells have this volume.
grid_evidence <- function(logs, volume) max(logs) + log(sum(exp(logs - max(logs))) * volume)

test_that("two modes are weighed as quadrature weighs them", {
  slopes <- seq(-0.2, 1.5, by = 0.001)
  log_scales <- seq(-1.6, 0.6, by = 0.04)
  shares <- vapply(3:6, function(count) {
    data <- moved_line(100, count, 25, seed = 3)
    misses <- data$y - outer(data$x, slopes)
    logs <- vapply(log_scales, function(log_scale) {
      colSums(dt(misses / exp(log_scale), 3, log = TRUE) - log_scale) +
        dnorm(slopes, 0, 10, log = TRUE) + dexp(exp(log_scale), log = TRUE) + log_scale
    }, slopes)
    weights <- rowSums(exp(logs - max(logs)))
    share <- sum(weights[slopes < 0.4]) / sum(weights)
    fit <- lm_sun(
      y ~ 0 + x, data,
      dist = "t", df = 3, sigma = prior_exponential(1), prior = wide, seed = 1
    )
    expect_true(fit$diagnostics$converged)
    error <- sqrt(share * (1 - share) / fit$diagnostics$ess[["x"]])
    expect_lt(abs(mean(as.matrix(fit)[, "x"] < 0.4) - share), 4 * error + 1e-3)
    expect_lt(abs(logLik(fit) - grid_evidence(logs, 0.001 * 0.04)), 4 * fit$evidence$se + 0.01)
    share
  }, 0)
  # Each mode wins somewhere, and both matter in between.
  expect_true(min(shares) < 0.01 && max(shares) > 0.99 && any(abs(shares - 0.5) < 0.48))
})

test_that("groups of no size leave the weights of two modes as they are", {
  for (case in list(list(count = 5, df = 3), list(count = 5, df = NULL))) {
    data <- transform(moved_line(100, case$count, 22, seed = 3), g = gl(10, 1, 100))
    fit <- function(formula, ...) {
      lm_sun(formula, data, dist = "t", df = case$df, prior = wide, seed = 1, ...)
    }
    fits <- list(fit(y ~ x), fit(y ~ x + (1 | g), random = 0.001))
    shares <- vapply(fits, function(own) mean(as.matrix(own)[, "x"] < 0.4), 0)
    variances <- vapply(fits, function(own) 0.25 / own$diagnostics$ess[["x"]], 0)
    expect_lt(abs(shares[1L] - 0.5), 0.49)
    expect_lt(abs(diff(shares)), 4 * sqrt(sum(variances)))
  }
})

test_that("groups of no size in the scale leave the weights of two modes as they are", {
  data <- transform(moved_line(100, 5, 22, seed = 3), g = gl(10, 1, 100))
  fit <- function(...) lm_sun(y ~ x, data, dist = "t", df = 3, prior = wide, seed = 1, ...)
  fits <- list(fit(sigma = ~1), fit(sigma = ~ (1 | g), random = list("log_sigma:g" = 0.001)))
  shares <- vapply(fits, function(fit) mean(as.matrix(fit)[, "x"] < 0.4), 0)
  variances <- vapply(fits, function(fit) 0.25 / fit$diagnostics$ess[["x"]], 0)
  expect_lt(abs(shares[1L] - 0.5), 0.4)
  expect_lt(abs(diff(shares)), 4 * sqrt(sum(variances)))
})

test_that("a probit with t errors weighs its modes as quadrature does", {
  data <- moved_line(300, 10, 99, seed = 1)
  slopes <- seq(-0.1, 7, by = 0.001)
  signs <- ifelse(data$y > 0, 1, -1)
  logs <- colSums(pt(outer(signs * data$x, slopes), 3, log.p = TRUE)) +
    dnorm(slopes, 0, 10, log = TRUE)
  mean <- weighted.mean(slopes, exp(logs - max(logs)))
  fit <- probit_sun(y > 0 ~ 0 + x, data, dist = "t", df = 3, prior = wide, seed = 1)
  expect_gt(mean, 1)
  expect_lt(abs(coef(fit) - mean), 4 * sqrt(vcov(fit)[1L] / fit$diagnostics$ess[["x"]]))
  expect_lt(abs(logLik(fit) - grid_evidence(logs, 0.001)), 4 * fit$evidence$se + 0.01)
})

test_that("far rows do not capture the slope of any model with t errors", {
  data <- moved_line(500, 10, 99, seed = 1)
  withr::local_seed(2)
  data <- transform(data, g = gl(50, 1, 500), z = rnorm(500))
  data$shifted <- data$y + 3 * rnorm(50)[data$g]
  data$class <- cut(data$y, c(-Inf, -0.5, 0.5, Inf), ordered_result = TRUE)
  fits <- list(
    function(rows) lm_sun(y ~ x, rows, dist = "t", seed = 1),
    function(rows) lm_sun(y ~ x, rows, dist = "t", skew = prior_normal(sd = 4), seed = 1),
    function(rows) lm_sun(y ~ x, rows, dist = "t", sigma = ~z, seed = 1),
    function(rows) lm_sun(shifted ~ x + (1 | g), rows, dist = "t", seed = 1),
    function(rows) tobit_sun(pmax(y, 0) ~ x, rows, dist = "t", seed = 1),
    function(rows) ordinal_sun(class ~ x, rows, dist = "t", df = 3, prior = wide, seed = 1),
    function(rows) probit_sun(y > 0 ~ x + (1 | g), rows, dist = "t", df = 3, prior = wide, seed = 1)
  )
  for (fit in fits) {
    all <- fit(data)
    expect_true(all$diagnostics$converged)
    # Dismissed rows still pull a little, where captured ones leave a hundredth of the slope.
    expect_gt(coef(all)[["x"]] / coef(fit(data[-(1:10), ]))[["x"]], 0.75)
  }
})

test_that("each cluster of far rows is fitted or dismissed on its own merits", {
  withr::local_seed(4)
  x <- matrix(rnorm(400 * 4), 400)
  y <- rowSums(x) + rnorm(400) / 2
  x[1:4, 1L] <- 50
  x[5:64, 2L] <- 999
  x[65:70, 3L] <- -30
  # The mode by `optim()`, from each choice of slopes to keep or flatten.
  loss <- function(at) {
    misses <- (y - at[1L] - x %*% at[2:5]) / exp(at[6L])
    400 * at[6L] - sum(dt(misses, 3, log = TRUE))
  }
  modes <- apply(expand.grid(0:1, 0:1, 0:1), 1L, function(kept) {
    optim(c(0, kept, 1, 0), loss, method = "BFGS", control = list(parscale = rep(0.01, 6L)))
  })
  best <- modes[[which.min(vapply(modes, `[[`, 0, "value"))]]$par
  expect_equal(round(best[2:5]), c(1, 0, 1, 1), ignore_attr = TRUE)
  fit <- lm_sun(y ~ x, dist = "t", df = 3, prior = wide, seed = 1)
  expect_lt(max(abs(coef(fit) - best[1:5]) / sqrt(diag(vcov(fit)))), 0.5)
})

# Forty levels of four rows, of which the first `split` are torn between -3 and 3.
torn_levels <- function(split) {
  withr::local_seed(2)
  data <- data.frame(g = gl(40, 4))
  data$y <- 2 * rnorm(40)[data$g] + rt(160, 3) / 2
  data$y[seq_len(4L * split)] <- c(-3, -3.1, 3, 3.1)
  data
}

test_that("a level with two modes is sampled in their proportions", {
  data <- torn_levels(1)
  for (df in list(3, NULL)) {
    fit <- lm_sun(y ~ (1 | g), data, dist = "t", df = df, seed = 1)
    draws <- as.matrix(fit)[seq(1, 4000, by = 10), ]
    # Given the other parameters, the level's posterior is a one-dimensional integral.
    values <- seq(-6, 6, by = 0.02)
    below <- apply(draws, 1L, function(draw) {
      misses <- outer(data$y[1:4], values, "-") / draw[["sigma"]]
      weights <- dnorm(values, draw[[1L]], draw[[length(draw)]]) *
        exp(colSums(dt(misses, df %||% draw[["df"]], log = TRUE)))
      sum(weights[values < 0]) / sum(weights)
    })
    level <- as.matrix(fit)[, 1L] + as.matrix(fit, effects = TRUE)[, "effect[g,1,(Intercept)]"]
    expect_true(fit$diagnostics$converged)
    expect_gt(mean(below), 0.3)
    expect_lt(abs(mean(level < 0) - mean(below)), 4 * 0.5 / sqrt(fit$diagnostics$worst_effect$ess))
  }
})

test_that("a fit with more modes than it can weigh has not converged", {
  expect_warning(
    fit <- lm_sun(y ~ g, torn_levels(5), dist = "t", df = 3, prior = wide, draws = 800, seed = 1),
    "more modes than",
    class = "sunreg_convergence_warning"
  )
  expect_false(fit$diagnostics$converged)
  expect_true("modes" %in% fit$diagnostics$faults)
})

test_that("chance among thousands of levels raises no alarm", {
  withr::local_seed(1)
  data <- data.frame(g = gl(2000, 3))
  data$y <- rnorm(2000)[data$g] + rnorm(6000)
  fit <- expect_no_warning(lm_sun(y ~ (1 | g), data, method = "hmc", draws = 800, seed = 1))
  expect_match(fit$diagnostics$worst_effect$name, "^effect\\[g,[0-9]+,\\(Intercept\\)\\]$")
  expect_identical(fit$diagnostics$divergent, 0)
})

test_that("a fit that bridge sampling fails on has no evidence, and gives no Bayes factor", {
  withr::local_seed(1)
  data <- data.frame(g = gl(700, 2), x = rnorm(1400))
  data$y <- 3 * rnorm(700)[data$g] + rt(1400, 1.5) / 2
  fit <- suppressWarnings(lm_sun(y ~ (1 | g), data, dist = "t", df = 1.5, draws = 200, seed = 1))
  expect_warning(evidence <- logLik(fit), "loo::loo", class = "sunreg_evidence_warning")
  expect_identical(c(evidence), NA_real_)
  expect_output(print(fit), "Log evidence: not available")
  expect_error(sun_bayes_factor(fit, lm_sun(y ~ x, data)), "no estimate of its evidence")
})

test_that("the warning gives the reason that applies, and no other", {
  fit <- lm_sun(mpg ~ wt, mtcars, dist = "t", seed = 1)
  expect_null(fit$diagnostics$faults)
  fit$diagnostics$ess_tail[["df"]] <- 120
  fit$diagnostics$faults <- "ess_tail"
  expect_warning(warn_unmixed(fit), "converge: `df` has 120 effective draws in its tails\\. Raise")
  fit$diagnostics[c("faults", "divergent", "paths")] <- list("divergent", 900, 4000)
  expect_warning(warn_unmixed(fit), "converge: 900 of their 4,000 paths diverged\\. Paths")
})

test_that("chains that meet a wall without warm-up count their divergent paths", {
  data <- data.frame(x = c(-50:-1, 1:50))
  fit <- suppressWarnings(probit_sun(
    x > 0 ~ x, data,
    method = "hmc", prior = prior_normal(sd = 100), control = sun_control(warmup = 0), seed = 1
  ))
  expect_gt(fit$diagnostics$divergent, 0)
  expect_lt(fit$diagnostics$divergent, fit$diagnostics$paths)
})
