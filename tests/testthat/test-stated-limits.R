# The limits of `?"sunreg-limits"` on fitting, and the advice that comes with a refusal.

refusal <- function(call) conditionMessage(expect_error(call, class = "sunreg_limit_error"))

test_that("an edited control list is honoured and checked", {
  control <- sun_control()
  control$chains <- 4
  fit <- lm_sun(dist ~ speed, cars, method = "hmc", seed = 1, control = control)
  expect_identical(fit$diagnostics$chains, 4L)
  control$chains <- "four"
  expect_error(update(fit, control = control), "`chains`", class = "sunreg_input_error")
})

test_that("a long warm-up or many chains count towards `max_time`", {
  fit_with <- function(...) lm_sun(dist ~ speed, cars, method = "hmc", control = sun_control(...))
  expect_match(refusal(fit_with(warmup = 1e6, max_time = 1)), "less `warmup`")
  expect_match(refusal(fit_with(chains = 1e5, max_time = 1)), "fewer `chains`")
})

test_that("the work that grows with the number of ordered classes counts towards `max_time`", {
  d <- data.frame(x = sin(1:10000), y = ordered(rep(1:2000, 5)))
  for (method in c("auto", "hmc", "ep", "gibbs", "iid")) {
    expect_match(refusal(ordinal_sun(y ~ x, d, method = method, control = list(max_time = 10))),
                 "`max_time` is")
  }
})

test_that("a refusal names EP only for a model that takes it", {
  d <- latent_plane(2000, 5, seed = 1)
  hurried <- list(max_time = 0.01)
  for (method in c("auto", "hmc")) {
    fit <- function(...) lm_sun(z ~ x, d, method = method, ...)
    expect_no_match(refusal(fit(dist = "t", control = hurried)), "\"ep\"")
    expect_no_match(refusal(fit(prior = prior_horseshoe(), control = hurried)), "\"ep\"")
    expect_no_match(refusal(fit(dist = "t", draws = 1e10)), "\"ep\"")
  }
  said <- refusal(probit_sun(z > 0 ~ x, d, method = "hmc", control = hurried))
  expect_match(said, "`method = \"ep\"`:")
  expect_s3_class(probit_sun(z > 0 ~ x, d, method = "ep", control = hurried), "sunfit")
})

test_that("`max_time` binds the default where its approximation would be slow too", {
  withr::local_seed(1)
  y <- matrix(rnorm(6000) > 0, 300)
  expect_match(refusal(mvprobit_sun(y ~ 1, control = list(max_time = 1))), "Raise `max_time`")
  d <- data.frame(x = runif(1000), z = rnorm(1000))
  expect_match(refusal(gp_sun(z > 0 ~ x, d, control = list(max_time = 1))), "Raise `max_time`")
  expect_match(refusal(gp_sun(z ~ x, d, family = "gaussian", control = list(max_time = 1))),
               "Raise `max_time`")
})

test_that("the covariance of more than 30 responses must be given", {
  y <- withr::with_seed(1, matrix(rnorm(310), 10))
  expect_match(refusal(mv_sun(y ~ 1, family = "gaussian")), "31 responses.*limit is 30.*`Sigma`")
  expect_s3_class(mv_sun(y ~ 1, family = "gaussian", Sigma = diag(31), seed = 1), "sunfit")
})

test_that("a factor with too many levels is refused before its design is built", {
  with_levels <- function(levels) data.frame(y = sin(1:1e5), f = factor(rep_len(1:levels, 1e5)))
  expect_match(refusal(lm_sun(y ~ f, with_levels(2000), control = list(max_time = 5))),
               "Preparing the design.*`f` has 2000")
  expect_match(refusal(lm_sun(y ~ f, with_levels(4500))), "The design matrix.*`f` has 4500")
})
