test_that("detergent's posterior is that of an independent sampler", {
  skip_on_cran()
  detergent <- suggested_data("detergent", "MNP")
  brands <- levels(detergent$choice)
  columns <- detergent_prices(brands)
  detergent[columns] <- log(detergent[columns])
  fit <- mnprobit_sun(choice ~ 1, detergent, varying = list(price = columns),
                      prior = prior_normal(sd = 10), method = "hmc", draws = 1600, seed = 1)
  expect_true(fit$diagnostics$converged)
  draws <- as.matrix(fit)
  ours <- cbind(draws[, 1:6], draws[, paste0("sigma[", brands[-1], "]")]^2)
  # The intercepts, price and Sigma's diagonal from a separate HMC in plain R, whose standard errors
  # are about 0.1 posterior sds.
  reference <- c(3.02, 2.17, 1.82, 3.05, 1.84, -4.31, 1.05, 2.49, 1.81, 1.45, 3.20)
  error <- sqrt(0.1^2 + 1 / min(fit$diagnostics$ess))
  expect_within(colMeans(ours), reference, 4.5 * error * apply(ours, 2, sd))
  expect_within(sd(draws[, "price"]) / 0.28, 1, 4.5 * error / sqrt(2))
})
