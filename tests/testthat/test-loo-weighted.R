# Cross-validation of tables whose weights are too large to expand.
skip_if_not_installed("loo")

counted <- function(size) {
  withr::local_seed(1)
  ones <- rbinom(5, size, pnorm(0.5 * (-2:2) + (-2:2)^2 / sqrt(size)))
  data.frame(x = rep(-2:2, 2), y = rep(0:1, each = 5), w = c(size - ones, ones))
}

test_that("results by row are those of the copies that the rows stand for", {
  d <- counted(110000)
  fits <- list(
    line = probit_sun(y ~ x, d, weights = w, seed = 1),
    bent = probit_sun(y ~ x + I(x^2), d, weights = w, seed = 1)
  )
  results <- lapply(fits, loo::loo)
  copies <- sapply(results, function(result) rep(result$pointwise[, 1] / d$w, d$w))
  expect_equal(results$line$estimates[1, ], c(sum(copies[, 1]), sqrt(550000 * var(copies[, 1]))),
               ignore_attr = TRUE)
  error <- sqrt(550000 * var(copies[, 1] - copies[, 2]))
  tables <- list(
    loo::loo_compare(results), loo::loo_compare(results$line, results$bent),
    loo::loo_compare(fits$line, fits$bent)
  )
  for (table in tables) expect_equal(unname(table[, "se_diff"]), c(0, error))
  score <- function(share) sum(log(exp(copies) %*% c(share, 1 - share)))
  best <- optimize(score, 0:1, maximum = TRUE)$maximum
  expect_within(loo::loo_model_weights(results), c(best, 1 - best), 0.005)
  plain <- loo::loo_model_weights(results, method = "pseudobma", BB = FALSE)
  expect_equal(log(plain[[1]] / plain[[2]]), sum(copies[, 1] - copies[, 2]))
  # The Bayesian bootstrap of a sum over many copies is normal.
  withr::local_seed(1)
  expected <- mean(plogis(qnorm(ppoints(1000), sum(copies[, 1] - copies[, 2]), error)))
  expect_within(loo::loo_model_weights(results, method = "pseudobma")[[1]], expected, 0.05)
})

test_that("weights of billions take no more room than their rows", {
  withr::local_seed(1)
  d <- counted(2e9)
  fit <- probit_sun(y ~ x, d, weights = w, seed = 1)
  best <- sum(d$w * pnorm((2 * d$y - 1) * (coef(fit)[1] + coef(fit)[2] * d$x), log.p = TRUE))
  results <- list(
    loo::loo(fit), loo::loo(fit, method = "cavity"), loo::loo(fit, save_psis = TRUE),
    loo::waic(fit), loo::kfold(fit, K = 10)
  )
  for (result in results) {
    expect_identical(nrow(result$pointwise), 10L)
    # Each of two parameters costs about one.
    expect_within(result$estimates[1, 1], best - 2, if (inherits(result, "kfold")) 3 else 0.3)
  }
  expect_output(print(results[[2]]), "10,000,000,000 observations")
  expect_identical(nrow(loo::kfold(fit, folds = rep(1:5, 2))$pointwise), 10L)
  skip_if_not_installed("bayesplot")
  expect_message(shown <- bayesplot::pp_check(fit, "data", draws = 2, seed = 1), "a random")
  expect_within(tapply(shown$value, shown$is_y, mean), 0.5, 4 * 0.5 / sqrt(1e5))
})
