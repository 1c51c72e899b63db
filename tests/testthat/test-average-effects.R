# Expected effects are worked out by hand from each fit's draws.

expect_effect <- function(row, draws, tolerance = 1e-5) {
  expected <- c(mean(draws), sd(draws), quantile(draws, c(0.025, 0.975), names = FALSE))
  actual <- unlist(row[c("estimate", "sd", "lower", "upper")], use.names = FALSE)
  testthat::expect_equal(actual, expected, tolerance = tolerance)
}

test_that("tobit effects are right on each scale, with weights, and name that scale", {
  d <- small_data()
  fit <- example_fits()$tobit
  x <- model.matrix(~ x + g, d)
  latent <- latent_draws(fit, x)
  slope <- as.matrix(fit)[, "x"]
  average <- function(values) drop(values %*% d$w) / sum(d$w)
  at_level <- function(b) {
    x[, c("gb", "gc")] <- rep(c(b, 0), each = nrow(x))
    censored_mean(latent_draws(fit, x)$mean, latent$sigma)
  }
  effects <- average_effects(fit)
  expect_named(effects, c("term", "estimate", "sd", "lower", "upper"))
  expect_identical(effects$term, c("x", "gb", "gc"))
  expect_effect(effects[1, ], slope * average(pnorm(latent$mean / latent$sigma)))
  expect_effect(effects[2, ], average(at_level(1) - at_level(0)))
  expect_effect(average_effects(fit, "link", terms = "x"), slope)
  expect_effect(average_effects(fit, "censored", terms = "x"),
                -slope * average(dnorm(latent$mean, 0, latent$sigma)))
  expect_output(print(effects), "recorded (censored) mean", fixed = TRUE)
  expect_output(print(average_effects(fit, "link")), "latent mean")
})

test_that("slopes pass through interactions, transformations and splines", {
  d <- small_data()
  fit <- quick(probit_sun, pass ~ x * log(u) + I(x^2), d)
  b <- as.matrix(fit)
  density <- dnorm(latent_draws(fit, model.matrix(fit))$mean)
  effects <- average_effects(fit)
  by_x <- b[, c("x", "x:log(u)", "I(x^2)")] %*% rbind(1, log(d$u), 2 * d$x)
  by_u <- b[, c("log(u)", "x:log(u)")] %*% rbind(1 / d$u, d$x / d$u)
  expect_effect(effects[1, ], rowMeans(density * by_x))
  expect_effect(effects[2, ], rowMeans(density * by_u))

  spline <- quick(lm_sun, z ~ splines::bs(x, knots = 0), d)
  knots <- c(rep(min(d$x), 4), 0, rep(max(d$x), 4))
  derivative <- splines::splineDesign(knots, d$x, derivs = 1)[, -1]
  expect_no_warning(effects <- average_effects(spline))
  expect_effect(effects, as.matrix(spline)[, 2:5] %*% colMeans(derivative))
})

test_that("groupings, matrices, dates, jumps and offsets by row each have their own effect", {
  d <- small_data()
  d$m <- cbind(a = d$u, b = d$u^2)
  d$day <- as.Date("2020-01-01") + seq_len(60)
  d$k <- round(d$x)
  shift <- d$u / 10
  fit <- quick(lm_sun, z ~ factor(w) + m + day + k + I(k > 0), d, offset = shift)
  effects <- average_effects(fit)
  expect_identical(effects$term, c("w2", "w3", "ma", "mb", "day", "k"))
  expect_equal(effects$estimate, unname(colMeans(as.matrix(fit))[2:7]), tolerance = 1e-6)
})

test_that("newdata sets the rows to average over", {
  fit <- quick(probit_sun, pass ~ x, small_data())
  b <- as.matrix(fit)
  effects <- average_effects(fit, newdata = data.frame(x = c(NA, 9, 0.5)))
  expect_effect(effects, b[, 2] * rowMeans(dnorm(b %*% rbind(1, c(9, 0.5)))))
})

test_that("choice models have effects by class, and by each alternative's attribute", {
  fit <- example_fits()$long
  d <- priced_choices()
  b <- as.matrix(fit)
  gap <- b %*% rbind(1, d$age[d$option == "car"], diff(matrix(d$price, 2)))
  density <- rowMeans(dnorm(gap, sd = sqrt(2)))
  effects <- average_effects(fit)
  expect_identical(effects$term, rep(c("age", "price[bus]", "price[car]"), each = 2))
  expect_identical(effects$class, rep(c("bus", "car"), 3))
  expect_effect(effects[2, ], b[, "car:age"] * density)
  expect_effect(effects[4, ], -b[, "price"] * density)
  expect_effect(effects[6, ], b[, "price"] * density)
})

test_that("a selection's predictor moves the outcome through the inverse Mills ratio", {
  fit <- example_fits()$selection
  b <- as.matrix(fit)
  index <- b[, 1:2] %*% rbind(1, small_data()$x)
  mills <- dnorm(index) / pnorm(index)
  expect_effect(average_effects(fit, terms = "x"),
                -0.4 * b[, 2] * rowMeans(mills * (mills + index)))
})

test_that("a linear kernel's effect is its slope, and a dynamic one averages over the states", {
  d <- small_data()
  gp <- quick(gp_sun, z ~ x, d, "gaussian", kernel_linear(4), sigma = 1)
  f <- as.matrix(gp)
  slope <- (f[, which.max(d$x)] - f[, which.min(d$x)]) / diff(range(d$x))
  expect_effect(average_effects(gp), slope, tolerance = 1e-3)
  dynamic <- example_fits()$dynamic
  expect_effect(average_effects(dynamic, "link"),
                rowMeans(as.matrix(dynamic)[, paste0("x[", 1:60, "]")]))
})

test_that("average_effects() refuses bad input by name", {
  fit <- example_fits()$tobit
  expect_bad_input(average_effects(fit, "class"), "`type`")
  expect_bad_input(average_effects(fit, terms = "{age}"), "{age}")
  expect_bad_input(average_effects(fit, draws = 1e6), "`draws`")
  expect_bad_input(average_effects(fit, newdata = data.frame(x = NA, g = "a")), "`newdata`")
  expect_bad_input(average_effects(example_fits()$general), "no formula")
  expect_bad_input(average_effects(quick(lm_sun, z ~ 1, small_data())), "no predictor")
})
