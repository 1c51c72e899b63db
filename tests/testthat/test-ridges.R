# The integration over two sds whose squares add up, against quadrature.

#' The posterior of `y ~ (1 | g)` under unit exponential priors, on a grid in polar coordinates
one_way_posterior <- function(y, g) {
  size <- tabulate(g)
  means <- rowsum(y, g)[, 1] / size
  reach <- 7 / sqrt(2 * length(size))
  grid <- expand.grid(radius = sd(y) * exp(seq(-reach, reach, length.out = 61)),
                      angle = (1:3000 - 0.5) * pi / 6000)
  sigma <- grid$radius * cos(grid$angle)
  tau <- grid$radius * sin(grid$angle)
  log <- 2 * log(grid$radius) - sigma - tau - sum(size - 1) * log(sigma) -
    sum((y - means[g])^2) / (2 * sigma^2)
  precision <- 1 / 10^2
  shift <- 0
  for (n in unique(size)) {
    own <- means[size == n]
    variance <- tau^2 + sigma^2 / n
    log <- log - (length(own) * log(variance) + sum(own^2) / variance) / 2
    precision <- precision + length(own) / variance
    shift <- shift + sum(own) / variance
  }
  log <- log + (shift^2 / precision - log(precision)) / 2
  list(weights = proportions(exp(log - max(log))), values = cbind(sigma, tau, sigma^2 + tau^2))
}

expect_one_way <- function(g, seed) {
  y <- withr::with_seed(seed, rnorm(max(g))[g] + rnorm(length(g)))
  fit <- lm_sun(y ~ (1 | g), prior = prior_normal(sd = 10), sigma = prior_exponential(1),
                random = prior_exponential(1), draws = 40000, seed = 1)
  expect_identical(fit$method, "iid")
  expect_false(fit$exact)
  truth <- one_way_posterior(y, g)
  draws <- as.matrix(fit)[, 2:3]
  draws <- cbind(draws, rowSums(draws^2))
  for (j in 1:3) {
    values <- truth$values[, j]
    centre <- sum(truth$weights * values)
    spread <- sqrt(sum(truth$weights * (values - centre)^2))
    rising <- order(values)
    limits <- values[rising][findInterval(c(0.025, 0.975), cumsum(truth$weights[rising])) + 1]
    expect_within(mean(draws[, j]), centre, 0.05 * spread)
    expect_within(sd(draws[, j]), spread, 0.04 * spread)
    # The reference's own steps in the radius are a quarter of an sd of the total variance.
    if (j < 3) expect_within(quantile(draws[, j], c(0.025, 0.975)), limits, 0.1 * spread)
  }
  fit
}

test_that("the nodes and draws follow a curved ridge to its ends", {
  for (seed in 1:2) {
    expect_identical(expect_one_way(c(1:10000, 1:20), seed)$hyper$integration, "grid")
  }
  expect_one_way(c(1:2000, 1:50), 3)
  expect_one_way(c(1:300, 1:5), 4)
})

test_that("a few nodes serve where the posterior is normal", {
  expect_identical(expect_one_way(rep(1:8000, 4), 5)$hyper$integration, "curvature")
})
