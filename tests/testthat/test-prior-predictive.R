# Simulations from the prior.

d <- law_data(40)
prior_values <- function(fit, newdata, ...) {
  unlist(simulate(fit, 4000, seed = 1, newdata = newdata, prior = TRUE, ...), use.names = FALSE)
}
expect_law <- function(values, cdf, ...) expect_gt(ks.test(values, cdf, ...)$p.value, 0.001)

test_that("a normal model's prior predictive is normal, with the effects of any groups", {
  prior <- prior_normal(c(1, 2), c(0.5, 1.5))
  new <- data.frame(x = 2, site = 1)
  for (method in c("ep", "iid")) {
    fit <- quick(lm_sun, z ~ x, d, sigma = 2, prior = prior, method = method)
    expect_law(prior_values(fit, new), "pnorm", 5, sqrt(0.25 + 9 + 4))
  }
  fit <- quick(lm_sun, z ~ x + (1 | site), d, sigma = 2, prior = prior, random = 3)
  expect_law(prior_values(fit, new), "pnorm", 5, sqrt(0.25 + 9 + 4 + 9))
  expect_law(prior_values(fit, new, re.form = NA), "pnorm", 5, sqrt(0.25 + 9 + 4 + 9))
})

test_that("a SUN prior keeps its conditions", {
  fit <- quick(lm_sun, z ~ 1, d, sigma = 1e-3, prior = prior_skew_normal(0, 1, 4))
  expect_law(prior_values(fit, d[1, ]), law_cdf, skew = 4)
})

test_that("the errors' parameters and a horseshoe's scales come from their priors", {
  withr::local_seed(1)
  n <- 4000
  fit <- despite_warnings(lm_sun(
    z ~ 0 + x, d, sigma = prior_log_linear(~u, sd = 0.5), dist = "t", skew = prior_normal(2, 1),
    prior = prior_horseshoe(0.3, 1), draws = 100, seed = 1
  ))
  df <- qgamma(runif(n, pgamma(1, 2, 0.1), 1), 2, 0.1)
  delta <- sin(atan(rnorm(n, 2, 1)))
  error <- (delta * abs(rnorm(n)) + sqrt(1 - delta^2) * rnorm(n)) / sqrt(rchisq(n, df) / df)
  slope <- rnorm(n) / sqrt(1 / (0.3 * rcauchy(n) * rcauchy(n))^2 + rgamma(n, 2, 2))
  expected <- 3 * slope * sqrt(mean(d$z^2) / mean(d$x^2)) + exp(rnorm(n, 0, sqrt(0.5))) * error
  expect_law(prior_values(fit, data.frame(x = 3, u = 1)), expected)
  expect_named(plotted(fit, "prior"), colnames(as.matrix(fit)))
})

test_that("an ordered response's classes follow the prior of its cutpoints", {
  fit <- quick(ordinal_sun, rating ~ 1, d, prior = prior_normal(sd = 1))
  # The error is one of three exchangeable normals.
  expect_within(table(prior_values(fit, d[1, ])) / 4000, 1 / 3, 4.5 * sqrt(2 / 9 / 4000))
})

test_models("the prior is simulated and checked, whatever the responses were", function(name) {
  data <- every_response()
  fit <- fit_quietly(name, data, known = FALSE, draws = 0)
  first <- simulate(fit, 3, seed = 1, prior = TRUE)
  expect_identical(dim(first), c(nrow(data), 3L))
  expect_identical(simulate(fit, 3, seed = 1, prior = TRUE), first)
  expect_false(identical(simulate(fit, 3, seed = 2, prior = TRUE)$sim_1, first$sim_1))
  expect_identical(dim(simulate(fit, newdata = data[1:2, ], prior = TRUE)), c(2L, 1L))
  skip_if_not_installed("bayesplot")
  expect_s3_class(bayesplot::pp_check(fit, prior = TRUE, draws = 20, seed = 1), "ggplot")
})

test_that("pp_check() replicates from the prior, but has no leave-one-out plot of it", {
  skip_if_not_installed("bayesplot")
  fit <- quick(lm_sun, z ~ 1, d, sigma = 1, prior = prior_normal(50, 1))
  shown <- bayesplot::pp_check(fit, prior = TRUE, draws = 300, seed = 1)$data
  expect_within(mean(shown$value[!shown$is_y]), 50, 4.5 / sqrt(300))
  expect_bad_input(bayesplot::pp_check(fit, "loo_pit_overlay", prior = TRUE), "not the prior")
  expect_bad_input(simulate(fit, prior = prior_normal(sd = 1)), "`prior`")
})

test_that("a likelihood without a formula, and counts of successes, are simulated too", {
  fit <- sun_fit(sun_likelihood(5, matrix(1), 4), prior_normal(sd = 1), draws = 10, seed = 1)
  expect_law(prior_values(fit, NULL), "pnorm", 0, sqrt(5))
  fit <- quick(probit_sun, cbind(yes, no) ~ 1, list(yes = 4, no = 0), prior = prior_normal(sd = 1))
  # The chance of success is uniform, and so is the number of successes.
  successes <- vapply(simulate(fit, 2000, seed = 1, prior = TRUE), `[`, 0, 1)
  expect_within(tabulate(successes + 1, 5) / 2000, 0.2, 4.5 * sqrt(0.16 / 2000))
})
