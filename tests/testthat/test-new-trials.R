# New rows of a binomial probit keep their numbers of trials.

doses <- withr::with_seed(3, {
  d <- data.frame(dose = seq(-1, 1, length.out = 40), n = rep(c(50, 200), 20))
  transform(d, s = rbinom(40, n, pnorm(dose)))
})
doses$f <- doses$n - doses$s

test_that("the fitted rows give the same results as `newdata`", {
  doses$counts <- cbind(doses$s, doses$f)
  fits <- list(
    quick(probit_sun, cbind(s, n - s) ~ dose, doses), quick(probit_sun, cbind(s, f) ~ dose, doses),
    quick(probit_sun, counts ~ dose, doses), quick(probit_sun, s / n ~ dose, doses, weights = n),
    quick(probit_sun, s / (s + f) ~ dose, doses, weights = s + f)
  )
  for (fit in fits) {
    expect_equal(predict(fit, doses, interval = "prediction"),
                 predict(fit, interval = "prediction"))
    expect_equal(simulate(fit, 2, 1, doses), simulate(fit, 2, 1))
    expect_equal(posterior_predict.sunfit(fit, doses, seed = 1),
                 posterior_predict.sunfit(fit, seed = 1))
    expect_equal(log_lik.sunfit(fit, doses), log_lik.sunfit(fit))
  }
})

test_that("new rows need only their trials, and have binomial limits", {
  new <- data.frame(dose = c(0, NA, 0, 0), n = c(20, 5, 80, NA), s = NA)
  for (fit in list(quick(probit_sun, cbind(s, n - s) ~ dose, doses, draws = 4000),
                   quick(probit_sun, s / n ~ dose, doses, weights = n, draws = 4000))) {
    found <- predict(fit, new, interval = "prediction")
    for (i in c(1, 3)) {
      limits <- qbinom(c(0.025, 0.975), new$n[i], found[i, "fit"])
      expect_within(found[i, -1] * new$n[i], limits, 1.01)
    }
    expect_true(all(is.na(found[c(2, 4), -1])))
    expect_equal(predict(fit, new[1:2], interval = "prediction"), found)
    expect_equal(predict(fit, new[1]), found[, "fit"])
    expect_bad_input(simulate(fit, newdata = new[1]), "needs the column `n`")
    expect_bad_input(simulate(fit, newdata = data.frame(dose = 0, n = 2.5)), "whole number")
  }
})

test_that("a number of trials that all fitted rows share is kept", {
  even <- doses[doses$n == 50, ]
  for (formula in c(cbind(s, f) ~ dose, cbind(s, 50 - s) ~ dose, cbind(s, n - s) ~ dose)) {
    simulated <- simulate(quick(probit_sun, formula, even), newdata = data.frame(dose = 0:1))
    expect_equal(unname(rowSums(simulated$sim_1)), c(50, 50))
  }
  fit <- quick(probit_sun, s / 50 ~ dose, even, weights = 50)
  expect_equal(log_lik.sunfit(fit, even), log_lik.sunfit(fit))
})
