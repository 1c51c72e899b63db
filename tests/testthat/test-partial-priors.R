# Priors that start from the default.

d <- law_data(60)

#' The mean and covariance of a fit's prior, for the columns as given.
prior_moments <- function(fit) {
  prior <- backend_model(fit)$prior
  if (prior$kind == "states") {
    return(list(mean = prior$initial_mean, cov = prior$initial_cov))
  }
  prior <- prior[["fixed"]] %||% if (prior$kind == "process") prior$mean else prior
  list(mean = drop(uncentring(prior) %*% prior$mean), cov = prior_cov(prior))
}

test_models("prior_default() is the default, that many times as wide", function(name) {
  fit <- function(...) fit_quietly(name, every_response(), ~ x + u, draws = 0, ...)
  default <- fit()
  expect_same_fit(fit(prior = prior_default()), default)
  wide <- prior_moments(fit(prior = prior_default(3)))
  expect_equal(wide, list(mean = prior_moments(default)$mean, cov = 9 * prior_moments(default)$cov))
})

test_models("a named slope has its own prior, and other slopes the default", function(name) {
  # With this many rows, neither prior needs widening.
  fit <- function(...) fit_quietly(name, every_response(120), ~ x + u, draws = 0, ...)
  default <- fit()
  names <- default$spec$states %||% names(coef(default))
  slopes <- grep("(^|:)[xu]$", names)
  named <- function(value) setNames(value, names[slopes[1]])
  found <- prior_moments(fit(prior = prior_normal(named(1), named(0.5))))
  expect_equal(found$mean[slopes], c(1, numeric(length(slopes) - 1)))
  expect_equal(diag(found$cov)[slopes], c(0.25, diag(prior_moments(default)$cov)[slopes[-1]]))
})

test_that("a partial prior gives the conjugate posterior", {
  x <- cbind(1, d$x - mean(d$x), d$u - mean(d$u))
  spread <- function(v) sqrt(mean((v - mean(v))^2))
  fit <- quick(lm_sun, z ~ x + u, d, sigma = 1, prior = prior_normal(c(x = 2), c(x = 0.1)))
  precision <- 1 / c(2.5 * spread(d$z), 0.1, 2.5 * spread(d$z) / spread(d$u))^2
  mean <- solve(crossprod(x) + diag(precision), crossprod(x, d$z) + precision * c(mean(d$z), 2, 0))
  expect_equal(unname(coef(fit)[-1]), mean[-1], tolerance = 1e-3)
  expect_output(print(fit), "normal(mean = 2, sd = 0.1) for `x`; otherwise", fixed = TRUE)
})

test_that("a named prior is for the coefficient as reported, even where others are centred on it", {
  d$year <- 2000 + d$u
  moments <- function(...) prior_moments(quick(lm_sun, z ~ x * year, d, prior = prior_normal(...)))
  found <- moments(c(x = 1), c(x = 0.5, `(Intercept)` = 3))
  expect_equal(found$mean[1:2], c(0, 1))
  expect_equal(found$cov[1:2, 1:2], diag(c(9, 0.25)))
  expect_equal(moments(c(x = 1), 0.5), moments(1, c(x = 0.5)))
  cov <- matrix(c(1, 0.5, 0.5, 2), 2, dimnames = rep(list(c("year", "x")), 2))
  expect_equal(moments(cov = cov)$cov[3:2, 3:2], unname(cov))
  expect_bad_input(moments(c(x = 1, year = 1), c(x = 1)), "no value for `year`")
  expect_bad_input(moments(sd = c(x = 1, x = 2)), "repeats")
  expect_bad_input(moments(c(x = 1), prior_exponential(1)), "no value for")
})

test_that("an ordered response's cutpoints are all named, or keep their default", {
  fit <- function(prior) quick(ordinal_sun, rating ~ x + u, d, prior = prior)
  default <- backend_model(fit(NULL))
  slope <- backend_model(fit(prior_normal(sd = c(u = 0.1))))
  expect_identical(slope$cutpoints, default$cutpoints)
  expect_equal(slope$prior$sd, replace(default$prior$sd, 3, 0.1))
  cuts <- c(`low|middle` = -1, `middle|high` = 1)
  whole <- prior_normal(c(0, 0, unname(cuts)), c(default$prior$sd[2:3], 0.5, 0.5))
  expect_same_fit(fit(prior_normal(cuts, 0.5)), fit(whole))
  expect_bad_input(fit(prior_normal(cuts[1], 0.5)), "all of a response's cutpoints")
  expect_equal(fit(prior_default(2))$spec$cutpoints[[1]]$sd, 2 * default$cutpoints[[1]]$sd)
})

test_that("a model without a formula has no default to start from", {
  likelihood <- sun_likelihood(d$z, cbind(a = 1, b = d$x), 1)
  expect_bad_input(sun_fit(likelihood, prior_default()), "needs a formula")
  expect_bad_input(sun_fit(likelihood, prior_normal(sd = c(b = 1))), "no value for `a`")
  expect_bad_input(sun_update(prior_horseshoe(), likelihood), "prior_horseshoe()")
  expect_bad_input(prior_default(0), "`scale`")
})
