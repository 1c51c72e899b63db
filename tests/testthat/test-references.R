# Each reference was confirmed by two independent methods. `last_digit` is the place value to which
# each of its numbers is rounded.
expect_reference <- function(fit, reference, last_digit, log_evidence) {
  draws <- as.matrix(fit)
  is_sigma <- colnames(draws) == "sigma"
  means <- c(coef(fit), if (any(is_sigma)) sigma(fit))
  sds <- c(sqrt(diag(vcov(fit))), apply(draws[, is_sigma, drop = FALSE], 2, sd))
  allowed <- sds_allowed(fit) * reference$sd
  expect_within(means, reference$mean, allowed + last_digit$mean / 2, paste(fit$method, "means"))
  expect_within(sds, reference$sd, allowed + last_digit$sd / 2, paste(fit$method, "sds"))
  error <- if (fit$method %in% c("iid", "hmc")) 4.5 * attr(logLik(fit), "se") else 0.03
  expect_within(logLik(fit), log_evidence, error + 0.01, paste(fit$method, "log evidence"))
}

test_that("exact draws, HMC, Gibbs and EP reach the reference for Affairs", {
  affairs <- suggested_data("Affairs", "AER")
  model <- function(...) {
    tobit_sun(affairs_formula, affairs, prior = prior_normal(sd = 10),
              sigma = prior_exponential(0.1), ...)
  }
  reference <- list(mean = c(7.63, -0.176, 0.562, -1.70, 0.351, -2.29, 8.54),
                    sd = c(2.74, 0.081, 0.140, 0.418, 0.264, 0.418, 0.59))
  last_digit <- list(mean = 10^-c(2, 3, 3, 2, 3, 2, 2), sd = 10^-c(2, 3, 3, 3, 3, 3, 2))
  for (algorithm in c("tilting", "envelope", "hmc", "albert_chib", "holmes_held", "ep")) {
    fit <- fit_by(model, algorithm, draws = if (algorithm == "tilting") 8000 else 20000)
    expect_reference(fit, reference, last_digit, -731.56)
  }
})

test_that("exact draws, HMC, Gibbs and EP reach the reference for Pima", {
  pima <- scaled_pima()
  model <- function(...) probit_sun(type ~ ., pima, prior = prior_normal(sd = 5), ...)
  reference <- list(mean = c(-0.594, 0.472, 1.278, -0.111, 0.099, 0.661, 0.454, 0.348),
                    sd = c(0.069, 0.162, 0.147, 0.147, 0.179, 0.184, 0.134, 0.171))
  for (algorithm in c("iid", "hmc", "albert_chib", "holmes_held", "ep")) {
    expect_reference(fit_by(model, algorithm), reference, list(mean = 1e-3, sd = 1e-3), -262.34)
  }
})
