# Quantile residuals leave each row out, so they are standard normal under the true model.

#' Each row's residual given the others, when `y` is N(0, `cov`).
normal_left_out <- function(y, cov) {
  precision <- solve(cov)
  drop(precision %*% y) / sqrt(diag(precision))
}

outside_band <- function(fit) {
  panel <- plotted(fit, "qq", level = 0.999)[[1]]
  mean(panel$residual < panel$lower | panel$residual > panel$upper)
}

test_that("they match the closed forms for many coefficients, groups, a process and a series", {
  withr::local_seed(1)
  d <- data.frame(x = runif(45, 0, 10), g = rep(1:15, 3))
  d$wide <- matrix(rnorm(45 * 30), 45)
  covs <- list(
    tcrossprod(d$wide), 1 + 4 * outer(d$g, d$g, "=="), 2 * exp(-outer(d$x, d$x, "-")^2 / 2),
    2 + 0.5 * outer(1:45, 1:45, pmin)
  )
  unit <- prior_normal(sd = 1)
  calls <- alist(
    lm_sun(y ~ 0 + wide, prior = unit), lm_sun(y ~ (1 | g), prior = unit, random = matrix(4)),
    gp_sun(y ~ x, family = "gaussian", kernel = kernel_rbf(1, 2)),
    dynamic_sun(y ~ 1, family = "gaussian", W = 0.5, P0 = 2)
  )
  for (k in seq_along(calls)) {
    cov <- covs[[k]] + diag(45)
    d$y <- drop(rnorm(45) %*% chol(cov))
    calls[[k]][c("data", "sigma", "seed")] <- list(quote(d), 1, 1)
    expect_within(unname(residuals(eval(calls[[k]]), "quantile")), normal_left_out(d$y, cov), 0.1)
  }
})

test_that("with three visits to a subject they are standard normal, for each kind of response", {
  withr::local_seed(2)
  d <- data.frame(id = rep(1:200, each = 3), t = 0:2)
  d$z <- 2 * rnorm(200)[d$id] + (0.5 + rnorm(200)[d$id]) * d$t + rnorm(600)
  d$b <- 2 * rnorm(200)[d$id] + 0.5 * d$t + rnorm(600)
  d$class <- cut(d$b, c(-Inf, -1, 0.5, 2, Inf), ordered_result = TRUE)
  d$wins <- rbinom(600, 20, pnorm(rnorm(200)[d$id]))
  calls <- alist(
    lm_sun(z ~ t + (t | id)), tobit_sun(pmax(b, 0) ~ t + (1 | id)),
    probit_sun(b > 0 ~ t + (1 | id)), ordinal_sun(class ~ t + (1 | id)),
    probit_sun(cbind(wins, 20 - wins) ~ t + (1 | id))
  )
  for (call in calls) {
    call[c("data", "method", "draws", "seed")] <- list(quote(d), "ep", 500, 1)
    residuals <- residuals(despite_warnings(eval(call)), "quantile")
    # Four standard errors of the sd of 600 normal values.
    expect_within(sd(residuals), 1, 4 / sqrt(1200))
    expect_gt(ks.test(residuals, "pnorm")$p.value, 0.001)
  }
})

test_that("an outlier is judged by the scale that its level's other rows show", {
  withr::local_seed(3)
  d <- data.frame(g = gl(12, 4))
  d$y <- rnorm(12)[d$g] + exp(0.7 * rnorm(12))[d$g] * rnorm(48)
  rows <- c(1, 5, 9)
  d$y[rows] <- d$y[rows] + c(6, -6, 9)
  # With every parameter known but the effects, the levels are independent.
  fit <- despite_warnings(lm_sun(
    y ~ (1 | g), d, sigma = prior_log_linear(~ (1 | g), sd = 1e-3), prior = prior_normal(sd = 1e-3),
    random = list(g = matrix(1), `log_sigma:g` = matrix(0.49)), draws = 2000, seed = 1
  ))
  grid <- expand.grid(mean = seq(-5, 5, 0.05), log_sd = seq(-4, 4, 0.05))
  expected <- vapply(rows, function(i) {
    mass <- dnorm(grid$mean) * dnorm(grid$log_sd, sd = 0.7)
    for (y in d$y[i + 1:3]) mass <- mass * dnorm(y, grid$mean, exp(grid$log_sd))
    qnorm(weighted.mean(pnorm(d$y[i], grid$mean, exp(grid$log_sd)), mass))
  }, 0)
  expect_within(unname(residuals(fit, "quantile")[rows]), expected, 0.2)
})

test_that("a gross outlier is judged by the other rows' sigma", {
  d <- small_data()
  d$z[3] <- d$z[3] + 6
  fit <- lm_sun(z ~ x, d, seed = 1)
  expected <- qnorm(pt(rstudent(lm(z ~ x, d)), 57))
  expect_within(unname(residuals(fit, "quantile")), unname(expected), 0.03 + 0.03 * abs(expected))
})

test_that("a general likelihood's censored rows keep their side", {
  withr::local_seed(4)
  x <- cbind(1, rnorm(400))
  z <- x[, 2] + rnorm(400)
  seen <- z > 0
  likelihoods <- list(
    sun_likelihood(y0 = 0, X0 = sign(z) * x, Sigma0 = 1),
    sun_likelihood(z[seen], x[seen, ], 1, y0 = 0, X0 = -x[!seen, ], Sigma0 = 1)
  )
  for (likelihood in likelihoods) {
    fit <- quick(sun_fit, likelihood, prior_normal(sd = 2), draws = 1000)
    expect_gt(ks.test(residuals(fit, "quantile"), "pnorm")$p.value, 0.001)
  }
})

test_that("tabulated rows are plotted as the rows that they stand for", {
  withr::local_seed(3)
  d <- data.frame(x = rep(-2:2, 2), y = rep(0:1, each = 5))
  for (size in c(1000, 1e8)) {
    ones <- rbinom(5, size, pnorm(0.7 * (-2:2)))
    d$w <- c(size - ones, ones)
    fit <- probit_sun(y ~ x, d, weights = w, seed = 1)
    expect_lt(suppressMessages(outside_band(fit)), 0.05)
    expect_length(residuals(fit, "quantile"), 10)
  }
  expect_message(panel <- plotted(fit, "residuals")[[1]], "a random 100,000")
  expect_identical(nrow(panel), 100000L)
})

test_that("every random coefficient has a panel", {
  d <- data.frame(g = rep(1:6, each = 20), f = gl(10, 1, 120), y = sin(1:120))
  fit <- quick(lm_sun, y ~ f + (0 + f | g), d, sigma = 1, random = diag(10))
  expect_named(plotted(fit, "groups"), paste0("g: f", 1:10))
})
