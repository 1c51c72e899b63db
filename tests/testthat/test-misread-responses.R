# Responses as people hold them: rounded limits, interval ends, shares and ordered classes.

d <- withr::with_seed(1, data.frame(x = rnorm(400), e = rnorm(400), u = runif(400)))
d$y <- pmax(d$x + d$e, 0) + 2 / 3
expect_data_warning <- function(code, text) {
  testthat::expect_warning(code, text, fixed = TRUE, class = "sunreg_data_warning")
}

test_that("a pile that rounding moved just inside a limit is refused", {
  piled <- paste(sum(d$y < 0.675), "values piled at")
  expect_bad_input(quick(tobit_sun, round(y, 2) ~ x, d, left = 2 / 3),
                   paste(piled, "0.67, just inside `left`"))
  expect_bad_input(quick(tobit_sun, signif(-y, 3) ~ x, d, left = -Inf, right = -2 / 3),
                   "-0.667, just inside `right`")
  some <- ifelse(d$u < 0.5, d$y, round(d$y, 2))
  expect_bad_input(quick(tobit_sun, some ~ x, d, left = 2 / 3), "0.67, just inside `left`")
  advised <- expect_silent(quick(tobit_sun, round(y, 2) ~ x, d, left = min(round(y, 2))))
  exact <- quick(tobit_sun, y ~ x, d, left = 2 / 3)
  expect_within(coef(advised), coef(exact), 0.5 * exact$sd)
})

test_that("so is one at limits that differ by row", {
  for (limit in list(rep(c(2, 5) / 3, 200), d$u)) {
    d$y <- pmax(d$x + d$e, limit)
    expect_silent(quick(tobit_sun, y ~ x, d, left = limit))
    expect_bad_input(suppressWarnings(quick(tobit_sun, round(y, 2) ~ x, d, left = limit)),
                     "just inside `left`")
  }
})

test_that("a pile far from the limits is named where its side has no censored row", {
  expect_data_warning(quick(tobit_sun, log(y + 1) ~ x, d), "No row is censored, but `log(y + 1)`")
  expect_data_warning(quick(tobit_sun, pmin(dist, 60) ~ speed, cars), "60, its maximum")
  expect_silent(quick(tobit_sun, dist ~ speed, cars))
  expect_silent(quick(lm_sun, y ~ x, d))
  counts <- withr::with_seed(2, rpois(400, 0.4))
  expect_silent(quick(tobit_sun, counts ~ x, d))
  expect_silent(quick(tobit_sun, round(y - 2 / 3, 1) ~ x, d))
})

test_models("a missed limit is named", function(name) {
  moved <- transform(every_response(), y = y + 1)
  expect_data_warning(fit_aloud(name, moved), "piled at 1, its minimum")
}, c("tobit", "mixed", "process", "dynamic"))

test_that("a binary response is not taken for a censored measurement", {
  d <- every_response()
  expect_warning(quick(tobit_sun, pass ~ x, d, sigma = 1), "`pass` is binary")
  expect_warning(quick(mv_sun, cbind(y, vote) ~ x, d, "tobit", Sigma = diag(2)), "`vote` is binary")
  expect_no_warning(suppressMessages(quick(tobit_sun, pass ~ x, d, right = 1, sigma = 1)))
})

test_that("the ends of an interval are not taken for two responses", {
  pointer <- "type = \"interval2\""
  expect_bad_input(tobit_sun(cbind(floor(y), floor(y) + 1) ~ x, d), pointer)
  expect_bad_input(lm_sun(cbind(y - 0.1, y + 0.1) ~ x, d), pointer)
  bracket <- findInterval(d$y, c(0, 1, 2, 4))
  d$ends <- cbind(c(0, 1, 2, 4)[bracket], c(1, 2, 4, Inf)[bracket])
  expect_bad_input(tobit_sun(ends ~ x, d), pointer)
  expect_data_warning(quick(lm_sun, pmin(ends, 9) ~ x, d, Sigma = diag(2)), pointer)
  expect_data_warning(quick(lm_sun, cbind(lower = y, upper = y + u) ~ x, d), pointer)
  expect_silent(quick(lm_sun, cbind(Sepal.Width, Sepal.Length) ~ Species, iris))
})

cells <- data.frame(
  arm = gl(2, 1, 4), site = gl(2, 2), n = c(10, 10, 1000, 1000), s = c(8, 2, 300, 330)
)

test_that("a share with weights means what it does in glm()", {
  fit <- expect_silent(quick(probit_sun, s / n ~ arm, cells[3:4, ], weights = n))
  peer <- glm(s / n ~ arm, binomial("probit"), cells[3:4, ], weights = n)
  expect_within(coef(fit), coef(peer), 0.02 * fit$sd)
  expect_equal(weights(fit), unname(weights(peer)))
  expect_equal(nobs(fit), nobs(peer))

  counted <- quick(probit_sun, cbind(s, n - s) ~ arm + site, cells)
  fit <- quick(probit_sun, s / n ~ arm + site, cells, weights = n)
  expect_same_fit(fit, counted)
  expect_same_fit(quick(probit_sun, s / n ~ arm + site, cells, weights = cells$n), counted)
  expect_equal(residuals(fit), residuals(counted))
  expect_equal(average_effects(fit), average_effects(counted))
  expect_equal(log_lik.sunfit(fit, cells[3:2, ]), log_lik.sunfit(counted)[, 3:2])
  expect_equal(simulate(fit, seed = 1)$sim_1 * cells$n,
               unname(simulate(counted, seed = 1)$sim_1[, 1]))
  empty <- rbind(cells, transform(cells[1, ], n = 0, s = 0))
  expect_same_fit(quick(probit_sun, s / n ~ arm + site, empty, weights = n), counted)
})

test_that("shares that give no whole counts, or go to another model, are not read as a coding", {
  cells$n <- c(12, 7, 30, 45)
  cells$s <- c(5, 2, 11, 20)
  expect_data_warning(
    fit <- quick(probit_sun, round(s / n, 2) ~ arm, cells, weights = n), "looks rounded"
  )
  expect_same_fit(fit, quick(probit_sun, cbind(s, n - s) ~ arm, cells))
  expect_bad_input(probit_sun(s / n ~ arm, cells, weights = n + 1), "whole number of successes")
  expect_bad_input(probit_sun(s / n ~ arm, cells), "looks like shares")
  expect_data_warning(suppressMessages(quick(probit_sun, s / n ~ arm, cells[3:4, ])), "shares")
  for (model in c(gp_sun, dynamic_sun, mvprobit_sun)) {
    expect_bad_input(model(s / n ~ arm, cells[3:4, ], weights = n), "looks like shares")
  }
})

test_that("a multinomial model says that it ignores an order", {
  d <- transform(every_response(), choice = ordered(choice))
  expect_message(fit_aloud("choice", d), "ignores the order", class = "sunreg_message")
  expect_message(quick(dynamic_sun, choice ~ x, d, "multinomial", W = 0), "ignores the order")
  expect_silent(fit_aloud("sequential", d))
})
