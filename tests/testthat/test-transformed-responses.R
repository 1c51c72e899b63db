# Other packages undo a response's transformation, and nothing else that its code contains.

skip_if_not_installed("survival")

transformed_data <- function() {
  d <- peer_data()
  d$amount <- exp(d$z)
  d$days <- pmin(d$amount, 5)
  d$dead <- d$amount < 5
  d$wage <- ifelse(d$w > 1, d$amount, NA)
  d
}

test_that("emmeans gives days for a survival time in logs, as for survreg()", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("coda")
  d <- transformed_data()
  means <- function(fit, ...) summary(emmeans::emmeans(fit, "g", type = "response", ...))
  peer <- means(survival::survreg(survival::Surv(days, dead) ~ g + x, d, dist = "lognormal"),
                data = d)
  fits <- list(
    quick(tobit_sun, survival::Surv(log(days), dead) ~ g + x, d, draws = 1000),
    quick(tobit_sun, survival::Surv(event = dead, time = log(days, 3)) ~ g + x, d, draws = 1000),
    quick(tobit_sun, pmin(log2(amount), log2(5)) ~ g + x, d, left = -Inf, right = log2(5),
          draws = 1000)
  )
  for (fit in fits) expect_within(means(fit)$response, peer$response, 0.3 * peer$SE)
  expect_within(means(fits[[1]], mode = "response")$response, peer$response, 0.3 * peer$SE)
  censored <- emmeans::emmeans(fits[[3]], "g", mode = "censored")
  expect_equal(means(fits[[3]], mode = "censored")[[2]], summary(censored)[[2]])
})

test_that("ggeffects undoes the transformation of a censored or selected response", {
  skip_if_not_installed("ggeffects")
  d <- transformed_data()
  new <- data.frame(x = 0:1)
  expect_undone <- function(fit, inverse) {
    found <- suppressMessages(ggeffects::ggpredict(fit, "x [0,1]"))
    expect_equal(found$predicted, inverse(unname(colMeans(posterior_epred.sunfit(fit, new)))))
  }
  expect_undone(quick(tobit_sun, survival::Surv(log(days), dead) ~ x, d), exp)
  expect_undone(quick(tobit_sun, survival::Surv(log(days + 2), dead) ~ x, d),
                function(x) exp(x) - 2)
  expect_undone(quick(tobit_sun, pmax(log(amount), 0) ~ x, d), exp)
  expect_undone(quick(tobit_sun, pmax(1, sqrt(amount)) ~ x, d, left = 1), function(x) x^2)
  expect_undone(quick(selection_sun, w > 1 ~ x, log(wage) ~ x, d, Sigma = diag(2)), exp)
  expect_undone(quick(probit_sun, log(amount) > 0 ~ x, d), identity)
  expect_undone(quick(lm_sun, I(-log(amount)) ~ x, d), identity)
  skip_if_not(utils::packageVersion("ggeffects") >= "2")
  expect_undone(quick(lm_sun, I(amount / 100) ~ x, d), function(x) 100 * x)
  expect_undone(quick(lm_sun, amount / 100 ~ x, d), function(x) 100 * x)
  expect_undone(quick(lm_sun, I(amount^2) ~ x, d), sqrt)
})

test_that("ggeffects leaves each of several responses on its own scale", {
  skip_if_not_installed("ggeffects", "2")
  fit <- quick(mv_sun, list(am ~ wt, log10(mpg) ~ wt), mtcars, c("probit", "gaussian"))
  found <- ggeffects::ggpredict(fit, "wt [3]")
  expected <- colMeans(posterior_epred.sunfit(fit, data.frame(wt = 3))[, 1, ])
  expect_equal(found$predicted, unname(expected[as.character(found$response.level)]))
})
