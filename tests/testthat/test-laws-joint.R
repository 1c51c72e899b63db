# Laws in processes, series and sequential choices.

d <- withr::with_seed(3, {
  d <- data.frame(x = rnorm(150), g = gl(15, 10))
  d$y <- 1 + d$x + rlogis(150) / 2
  stops <- cbind(d$x - 0.5, 0.3 - d$x) + rnorm(15, sd = 1.5)[d$g] + rlogis(300) > 0
  d$class <- ordered(max.col(cbind(stops, TRUE), "first"), 1:3, c("a", "b", "c"))
  d
})

#' The posterior `mean` and `sd` of a level on a `grid`, from its log density there.
level_moments <- function(grid, logs) {
  mass <- proportions(exp(logs - max(logs)))
  c(mean = sum(mass * grid), sd = sqrt(sum(mass * grid^2) - sum(mass * grid)^2))
}

test_that("a series that does not drift, and a linear process, are regressions", {
  common <- list(dist = "logistic", sigma = prior_exponential(1), method = "ep", seed = 1)
  prior <- prior_normal(sd = 2)
  regression <- do.call(lm_sun, c(list(y ~ x, d, prior = prior), common))
  series <- do.call(dynamic_sun, c(list(y ~ x, d, "gaussian", W = 0, P0 = 4), common))
  process <- do.call(gp_sun, c(list(
    y ~ x, d, "gaussian", kernel = function(a, b) 4 + 4 * tcrossprod(a, b)
  ), common))
  new <- data.frame(x = c(-3, 0.5))
  for (fit in list(series, process)) {
    expect_within(logLik(fit), logLik(regression), 1e-3)
    expect_within(predict(fit, new, interval = "prediction"),
                  predict(regression, new, interval = "prediction"), 0.01)
  }
})

test_that("a logistic outlier far in the tail leaves a process's evidence intact", {
  d <- data.frame(x = 1, y = c(0.3, -0.4, 0.9, 80))
  grid <- seq(-8, 8, 0.002)
  logs <- dnorm(grid, log = TRUE) + rowSums(dlogis(outer(grid, d$y, "-"), log = TRUE))
  fit <- gp_sun(y ~ x, d, "gaussian", kernel = function(a, b) tcrossprod(a, b), sigma = 1,
                dist = "logistic", method = "ep")
  expect_within(logLik(fit), log(sum(exp(logs)) * 0.002), 0.005)
  expect_within(coef(fit)[1], level_moments(grid, logs)[["mean"]], 0.005)
})

test_that("a local level with t errors is smoothed and filtered as on a grid", {
  y <- c(0.2, -0.1, 0.4, 6, 0.7, 1.1, 0.8, 1.5)
  grid <- seq(-7, 9, 0.02)
  step <- dnorm(outer(grid, grid, "-"), sd = 0.3) * 0.02
  density <- dnorm(grid) * 0.02
  filtered <- NULL
  for (value in y) {
    density <- drop(step %*% density) * dt((value - grid) / 0.5, 4) / 0.5
    filtered <- rbind(filtered, level_moments(grid, log(density)))
  }
  fit <- dynamic_sun(y ~ 1, data.frame(y), "gaussian", W = 0.09, P0 = 1, sigma = 0.5, dist = "t",
                     df = 4, seed = 1)
  last <- filtered[8, ]
  expect_within(coef(fit)[8], last[["mean"]], 4.5 * noise_in_sds(fit) * last[["sd"]])
  expect_within(logLik(fit), log(sum(density)), 4.5 * attr(logLik(fit), "se"))
  expect_within(coef(fit, "filtered"), filtered[, "mean"], 0.05 * filtered[, "sd"])
  expect_within(coef(fit, "filtered", "sd"), filtered[, "sd"], 0.1 * filtered[, "sd"])
  expect_within(coef(fit, "predicted")[-1], coef(fit, "filtered")[-8], 1e-10)
})

test_that("the filter takes a fraction of a row as a power of its likelihood", {
  series <- data.frame(y = c(1, 3, 2, 5), w = c(0.5, 2.25, 0.1, 1))
  fit <- dynamic_sun(y ~ 1, series, "gaussian", W = 0, P0 = 4, sigma = prior_exponential(1),
                     weights = w, weight_type = "frequency", seed = 1)
  expect_within(coef(fit, "filtered")[4], coef(fit)[4], 0.005)
  expect_within(coef(fit, "filtered", "sd")[4], coef(fit, statistic = "sd")[4], 0.005)
})

test_that("a sequential logit is a logit for each step", {
  fit <- mnprobit_sun(class ~ x, d, type = "sequential", dist = "logistic",
                      prior = prior_normal(sd = 100), seed = 1)
  peers <- list(glm(class == "a" ~ x, binomial, d),
                glm(class == "b" ~ x, binomial, d, subset = class != "a"))
  errors <- unlist(lapply(peers, function(peer) sqrt(diag(vcov(peer)))))
  # With so few rows, a posterior mean lies up to a fifth of a standard error from the mode.
  expect_within(coef(fit), unlist(lapply(peers, coef)), 0.25 * errors)
  expect_within(sqrt(diag(vcov(fit))), errors, 0.08 * errors)
  stops <- plogis(matrix(as.matrix(fit) %*% kronecker(diag(2), c(1, 0.7)), ncol = 2))
  expect_within(predict(fit, data.frame(x = 0.7))[, "b"], mean((1 - stops[, 1]) * stops[, 2]), 1e-3)
})

test_that("a new level's steps share its effects, under a law", {
  cov <- matrix(c(2.25, 1.8, 1.8, 2.25), 2)
  fit <- mnprobit_sun(class ~ x + (1 | g), d, type = "sequential", dist = "logistic", random = cov,
                      draws = 800, seed = 1)
  nodes <- seq(-5, 5, 0.5)
  effects <- as.matrix(expand.grid(nodes, nodes)) %*% chol(cov)
  mass <- proportions(c(tcrossprod(dnorm(nodes))))
  links <- as.matrix(fit)[, 1:4] %*% kronecker(diag(2), c(1, 0.7))
  stops <- lapply(1:2, function(step) plogis(outer(links[, step], effects[, step], "+")))
  expected <- cbind(stops[[1]] %*% mass, ((1 - stops[[1]]) * stops[[2]]) %*% mass)
  new <- data.frame(x = 0.7, g = NA)
  expect_within(predict(fit, new)[, 1:2], colMeans(expected), 0.004)
  simulated <- unlist(simulate(fit, 4000, 1, new))
  expect_within(proportions(table(simulated))[1:2], colMeans(expected), 4.5 * sqrt(0.25 / 4000))
})

test_that("a law is refused where errors are correlated", {
  expect_bad_input(gp_sun(cbind(y, x) ~ g, d, "gaussian", dist = "t"), "describes one error")
  d$class <- factor(d$class, ordered = FALSE)
  expect_bad_input(dynamic_sun(class ~ x, d, "multinomial", skew = NULL), "describes one error")
  expect_bad_input(mnprobit_sun(class ~ x, d, dist = "t"), "describes one error")
  expect_bad_input(gp_sun(y ~ x, d, "gaussian", df = 3), "`df` is for")
})
