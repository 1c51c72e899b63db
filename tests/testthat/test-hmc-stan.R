test_that("a probit with five correlated responses agrees with Stan", {
  model <- compile_stan("many-responses.stan")
  withr::local_seed(1)
  n <- 100
  x <- rnorm(n)
  loadings <- c(0.85, 0.75, -0.6, 0.4, 0)
  y <- cbind(1, x) %*% rbind(c(0.5, -0.4, 0, 0.8, -0.7), c(0.6, 0, -0.5, 0.3, 0.9)) +
    draw_errors(n, tcrossprod(loadings) + diag(1 - loadings^2)) > 0
  truth <- stan_summary(model, list(n = n, p = 2, d = 5, x = cbind(1, x), side = 2 * y - 1),
                        c("b", "rho"), control = list(adapt_delta = 0.95))
  fit <- mvprobit_sun(y ~ x, Sigma = prior_lkj(2), prior = prior_normal(sd = 3), method = "hmc",
                      draws = 8000, seed = 1)
  expect_same_summary(chain_summary(as.array(fit)), truth)
})
