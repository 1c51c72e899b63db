# Six binary responses with one common correlation. Given one normal factor they are independent, so
# the oracle's likelihood is an integral in one dimension.

skip_if_not_installed("statmod")

d <- withr::with_seed(3, {
  x <- rnorm(1500)
  latent <- 0.3 + 0.5 * x + sqrt(0.85) * rnorm(1500) + sqrt(0.15) * matrix(rnorm(9000), 1500)
  data.frame(x, y = I(latent > 0))
})
common <- function(rho) (1 - rho) * diag(6) + rho

log_likelihood <- function(beta, rho) {
  rule <- statmod::gauss.quad.prob(150, "normal")
  mean <- cbind(1, d$x) %*% matrix(beta, 2)
  given <- function(u) {
    margins <- (2 * unclass(d$y) - 1) * (mean + sqrt(rho) * u) / sqrt(1 - rho)
    exp(rowSums(pnorm(margins, log.p = TRUE)))
  }
  sum(log(vapply(rule$nodes, given, d$x) %*% rule$weights))
}

fit_with <- function(data = d, prior = prior_normal(sd = 100), rho = 0.85) {
  quick(mvprobit_sun, unclass(y) ~ x, data, Sigma = common(rho), prior = prior, draws = 0)
}
fit <- fit_with()

test_that("the blocks' errors do not add up in the coefficients", {
  slope <- function(j) {
    step <- 1e-4 * (1:12 == j)
    (log_likelihood(coef(fit) + step, 0.85) - log_likelihood(coef(fit) - step, 0.85)) / 2e-4
  }
  # A Newton step to the mode, which with this many rows is within 0.05 sds of the mean.
  expect_within(vcov(fit) %*% vapply(1:12, slope, 0), 0, 0.15 * fit$sd)
})

test_that("nor in the evidence, at any correlation", {
  for (rho in c(0.8, 0.9)) {
    pinned <- fit_with(prior = prior_normal(coef(fit), 1e-6), rho = rho)
    expect_within(logLik(pinned), log_likelihood(coef(fit), rho), 0.3)
  }
})

test_that("the order of the rows does not move the measured errors", {
  expect_same_fit(fit_with(d[1500:1, ]), fit)
})
