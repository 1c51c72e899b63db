# How an ordered response and its prior are read.

d <- grouped_data()
ordinal <- function(formula, data = d, ...) {
  ordinal_sun(formula, data, ..., method = "ep", draws = 0, seed = 1, threads = 1)
}
fit <- ordinal(rating ~ x + f)

test_that("two classes give the probit, with the cutpoint as minus its intercept", {
  for (method in c("ep", "hmc")) {
    probit <- seeded(probit_sun(pass ~ x, d), method)
    two <- seeded(ordinal_sun(pass ~ x, d), method)
    flip <- matrix(c(0, -1, 1, 0), 2)
    expect_named(coef(two), c("x", "FALSE|TRUE"))
    expect_values(coef(two), flip %*% coef(probit))
    expect_values(vcov(two), flip %*% vcov(probit) %*% t(flip))
    expect_values(as.matrix(two), as.matrix(probit) %*% t(flip))
    expect_values(two$diagnostics$ess, rev(probit$diagnostics$ess))
    expect_values(logLik(two), logLik(probit))
    expect_values(fitted(two)[, "TRUE"], fitted(probit))
  }
  firm <- seeded(probit_sun(pass ~ x, d, prior = prior_normal(c(-1, 0), c(0.2, 1))))
  expect_values(coef(ordinal(pass ~ x, prior = prior_normal(0:1, c(1, 0.2)))), flip %*% coef(firm))
})

test_that("an intercept or `0 +` gives the same fit", {
  expect_named(coef(fit), c("x", "fv", "poor|fair", "fair|good", "good|best"))
  expect_equal(coef(ordinal(rating ~ 0 + x + f)), coef(fit))
  expect_equal(predict(ordinal(rating ~ f + x - 1), d), fitted(fit), tolerance = 1e-3)
  expect_named(coef(ordinal(rating ~ 0)), names(coef(fit))[3:5])
})

test_that("numbers and factors are classes in order, and text is refused", {
  d$code <- 10 * as.integer(d$rating)
  numbers <- expect_silent(ordinal(code ~ x + f, d))
  expect_values(coef(numbers), coef(fit))
  expect_setequal(simulate(numbers, seed = 1)$sim_1, d$code)
  d$plain <- factor(d$rating, ordered = FALSE)
  expect_message(ordinal(plain ~ x, d), "\"poor\" < \"fair\" < \"good\" < \"best\"")
  expect_bad_input(ordinal(as.character(rating) ~ x), "Give the order")
  expect_bad_input(ordinal(z ~ x), "not whole")
  expect_bad_input(hushed(ordinal(rating ~ x, d[d$rating == "fair", ])), "only the class")
  expect_bad_input(selection_sun(rating ~ x, z ~ x, d), "ordered classes")
})

test_that("an empty class is dropped with a message, at an end or in the middle", {
  for (levels in list(c("none", levels(d$rating)), append(levels(d$rating), "none", 2))) {
    d$wider <- ordered(d$rating, levels)
    expect_message(wider <- ordinal(wider ~ x + f, d), "\"none\", so it is dropped")
    expect_equal(coef(wider), coef(fit))
  }
})

test_that("a code for no answer gets a warning that names it", {
  d$code <- replace(as.integer(d$rating), 1:3, 99)
  expect_warning(ordinal(code ~ x, d), "code 99", class = "sunreg_data_warning")
  expect_warning(warn_stray_codes(c(-9, 1:5, 98, 99), "y"), "-9, 98, 99")
  for (codes in list(c(0, 10, 20, 50, 100), c(1:3, 5), 1:200, 2^(0:6))) {
    expect_silent(warn_stray_codes(codes, "y"))
  }
})

test_that("200 distinct values are fitted", {
  withr::local_seed(1)
  many <- data.frame(x = rnorm(400))
  many$y <- ceiling(rank(many$x + rnorm(400)) / 2)
  found <- coef(hushed(seeded(ordinal_sun(y ~ x, many), "auto", 200)))
  expect_length(found, 200)
  expect_false(is.unsorted(found[-1]))
  expect_within(found[["x"]], 1, 0.25)
})

test_that("weights, offsets and a predictor's origin change nothing that they should not", {
  weighted <- seeded(ordinal_sun(rating ~ x, d, weights = trials))
  expect_equal(coef(weighted), coef(ordinal(rating ~ x, d[rep(1:64, d$trials), ])),
               tolerance = 0.01)
  d$shift <- 3
  moved <- ordinal(rating ~ x + f + offset(shift), d)
  expect_equal(coef(moved), coef(fit) + c(0, 0, 3, 3, 3), tolerance = 1e-3)
  expect_equal(fitted(moved), fitted(fit), tolerance = 1e-3)
  d$x <- 1e6 + d$x
  expect_equal(fitted(ordinal(rating ~ x + f, d)), fitted(fit), tolerance = 1e-3)
})

test_that("a normal prior on the cutpoints is restricted to rising ones and renormalised", {
  few <- data.frame(y = c(1, 1, 2, 3, 3, 3))
  mean <- c(0.5, -0.2)
  sd <- c(0.6, 1.2)
  grid <- expand.grid(a = seq(-4, 4, 0.01), b = seq(-3.995, 5, 0.01))
  grid <- grid[grid$a < grid$b, ]
  prior <- dnorm(grid$a, mean[1], sd[1]) * dnorm(grid$b, mean[2], sd[2])
  joint <- prior * pnorm(grid$a)^2 * (pnorm(grid$b) - pnorm(grid$a)) * pnorm(-grid$b)^3
  truth <- cov.wt(grid, joint / sum(joint))
  for (method in c("ep", "hmc")) {
    own <- seeded(ordinal_sun(y ~ 1, few, prior = prior_normal(mean, sd)), method, 4000)
    expect_within(coef(own), truth$center, 0.03)
    expect_within(vcov(own), truth$cov, 0.02)
    expect_within(own$sd, sqrt(diag(truth$cov)), 0.03)
    expect_within(logLik(own), log(sum(joint) / sum(prior)), 0.05)
  }
})

test_that("priors that the cutpoints cannot take are refused", {
  expect_bad_input(ordinal(rating ~ x, prior = prior_normal(sd = 1:2)), "`poor|fair`")
  expect_bad_input(ordinal(rating ~ x, prior = prior_normal(cov = diag(4) + 1)), "independent")
  expect_bad_input(ordinal(rating ~ x, prior = prior_skew_normal(0, 1, 2)), "`prior_normal()`")
  expect_bad_input(ordinal(rating ~ x, prior = prior_normal(sd = prior_half_t(3, 1))), "numbers")
  expect_equal(coef(ordinal(rating ~ x, prior = prior_normal(cov = diag(4, 4)))),
               coef(ordinal(rating ~ x, prior = prior_normal(sd = 2))), tolerance = 1e-3)
})
