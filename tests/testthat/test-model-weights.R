skip_if_not_installed("loo")

d <- small_data()
a <- quick(lm_sun, z ~ x, d, sigma = 1, draws = 1000)
b <- quick(lm_sun, z ~ g + u, d, sigma = 2, draws = 500)

test_that("weights are the stacking optimum, or the softmax, for every kind of result", {
  criteria <- list(psis = loo::loo, cavity = function(fit) loo::loo(fit, method = "cavity"),
                   kfold = function(fit) loo::kfold(fit, folds = rep(1:3, 20)),
                   waic = function(fit) suppressWarnings(loo::waic(fit)))
  results <- lapply(criteria, function(criterion) list(a = criterion(a), b = criterion(b)))
  results$mixed <- list(a = results$cavity$a, b = results$psis$b)
  for (pair in results) {
    densities <- exp(sapply(pair, function(result) result$pointwise[, 1]))
    score <- function(w) sum(log(densities %*% c(w, 1 - w)))
    best <- optimize(score, 0:1, maximum = TRUE, tol = 1e-8)$maximum
    expect_within(loo::loo_model_weights(pair), c(best, 1 - best), 0.005)
    products <- apply(densities, 2, prod)
    weights <- loo::loo_model_weights(pair, method = "pseudobma", BB = FALSE)
    expect_equal(log(unclass(weights)), log(products / sum(products)))
  }
  expect_equal(loo::loo_model_weights(a, b), loo::loo_model_weights(results$psis))
  expect_named(loo::loo_model_weights(list(loo::loo(b), other = a)), c("b", "other"))
})

test_that("lists of other objects keep loo's own method", {
  matrices <- lapply(list(a = a, b = b), log_lik.sunfit, draws = 500)
  own <- getS3method("loo_model_weights", "default", envir = asNamespace("loo"))
  weigh <- function(f) suppressWarnings(f(matrices, method = "pseudobma", BB = FALSE))
  expect_identical(weigh(loo::loo_model_weights), weigh(own))
})

test_that("models of different data are refused", {
  weigh <- function(fit) loo::loo_model_weights(lapply(list(a, fit), loo::loo, method = "cavity"))
  expect_bad_input(weigh(quick(tobit_sun, y ~ x, d)), "different measures")
  expect_bad_input(weigh(quick(lm_sun, z ~ x, d[-1, ])), "60, 59 observations")
  expect_bad_input(weigh(quick(lm_sun, z ~ x, d[60:1, ])), "different orders")
  expect_bad_input(loo::loo_model_weights(list(a, 1)), "at least two")
})
