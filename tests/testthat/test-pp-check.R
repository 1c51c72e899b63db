# pp_check() shows no misfit under the true model.
skip_if_not_installed("bayesplot")

test_that("the leave-one-out plots hold in small groups, and for binary and censored responses", {
  withr::local_seed(1)
  d <- data.frame(id = rep(1:150, each = 3), t = 0:2)
  d$z <- 2 * rnorm(150)[d$id] + rnorm(150)[d$id] * d$t + rnorm(450)
  d$plain <- d$t - 1 + rnorm(450)
  fits <- list(
    quick(lm_sun, z ~ t + (t | id), d, draws = 1000), quick(probit_sun, plain > 0 ~ t, d),
    quick(tobit_sun, pmax(plain, 0) ~ t, d)
  )
  for (fit in fits) {
    expect_silent(ranks <- bayesplot::pp_check(fit, "loo_pit_qq", seed = 1)$data$p)
    expect_gt(ks.test(ranks, "punif")$p.value, 0.001)
  }
  shown <- bayesplot::pp_check(fits[[1]], "loo_intervals", seed = 1)$data
  expect_within(mean(shown$l < shown$y_obs & shown$y_obs < shown$h), 0.5, 4 * 0.5 / sqrt(450))
  expect_within(mean(shown$ll < shown$y_obs & shown$y_obs < shown$hh), 0.9, 4 * 0.3 / sqrt(450))
  expect_equal(bayesplot::pp_check(fits[[3]], "loo_intervals", subset = 2:4)$data$y_obs,
               pmax(d$plain[2:4], 0))
})

test_that("every model has leave-one-out plots", {
  for (fit in example_fits()) {
    ranks <- bayesplot::pp_check(fit, "loo_pit_qq", seed = 1)$data$p
    expect_gt(ks.test(unique(ranks), "punif")$p.value, 0.001)
  }
  selection <- example_fits()$selection
  expect_length(bayesplot::pp_check(selection, "loo_pit_qq", response = "selection")$data$p, 60)
  expect_identical(nrow(bayesplot::pp_check(selection, "loo_intervals")$data),
                   sum(small_data()$pass))
})

test_that("responses known only within their own intervals look like their replicates", {
  skip_if_not_installed("survival")
  withr::local_seed(1)
  d <- data.frame(x = rnorm(1500))
  z <- d$x + rnorm(1500)
  width <- runif(1500, 0.2, 3)
  start <- z - width * runif(1500)
  bid <- runif(1500, -1.5, 1.5)
  responses <- list(
    survival::Surv(start, start + width, type = "interval2"),
    survival::Surv(ifelse(z > bid, bid, NA), ifelse(z > bid, NA, bid), type = "interval2"),
    survival::Surv(ifelse(z < -1, NA, pmin(floor(z), 1)), ifelse(z > 1, NA, pmax(ceiling(z), -1)),
                   type = "interval2")
  )
  for (y in responses) {
    d$y <- y
    fit <- quick(tobit_sun, y ~ x, d, prior = prior_normal(sd = 5), sigma = prior_exponential(1))
    shown <- bayesplot::pp_check(fit, "data", draws = 100, seed = 1)
    at <- seq(-3, 3, 0.05)
    centre <- ecdf(shown$value[!shown$is_y])(at)
    gap <- function(values) max(abs(ecdf(values)(at) - centre))
    expect_lt(gap(shown$value[shown$is_y]), max(tapply(shown$value, shown$rep_id, gap)))
  }
})
