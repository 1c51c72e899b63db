test_that("the measured errors of each approximation are those against quadrature", {
  d <- latent_line(30, seed = 91)
  d$y <- pmax(d$z, -0.3)
  sigmas <- list(list(1, 1), list(prior_exponential(1), function(s) dexp(s, log = TRUE)))
  for (sigma in sigmas) {
    truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y, -0.3), prior_sd = 2,
                                sigma = sigma[[2]])
    for (method in c("ep", "pfm", "mf")) {
      fit <- tobit_sun(y ~ x, d, left = -0.3, sigma = sigma[[1]], prior = prior_normal(sd = 2),
                       method = method, seed = 1)
      check <- check_approximation(fit, draws = 1e5)
      measured <- check$coefficients
      expect_true(check$reliable)
      expect_within(check$ess, 0.6e5, 0.4e5, paste(method, "effective sample size"))
      # Smoothing trims the largest weights, which costs a little of a narrow proposal's correction.
      allowed <- 4.5 / sqrt(check$ess)
      expect_within(measured[, "error"], (coef(fit) - truth$mean) / truth$sd, allowed,
                    paste(method, "errors"))
      expect_within(measured[, "sd_ratio"], sqrt(diag(vcov(fit))) / truth$sd, 2 * allowed,
                    paste(method, "ratios of sds"))
    }
    # The comparison has teeth: MF's sds are wrong by much more than is allowed.
    expect_lt(min(measured[, "sd_ratio"]), 1 - 3 * allowed)
  }
})

test_that("the check says when it cannot be trusted", {
  d <- latent_plane(150, 40, seed = 92, censored = 0.9)
  fit <- despite_warnings(tobit_sun(y ~ x, d, sigma = 1, method = "mf", seed = 1))
  expect_warning(check <- check_approximation(fit), "cannot be trusted", class = "sunreg_warning")
  expect_false(check$reliable)
  expect_gt(check$pareto_k, 0.7)
  expect_output(print(check), "cannot be trusted")
})

test_that("an approximation that is exact passes", {
  d <- latent_line(20, seed = 93)
  check <- check_approximation(tobit_sun(z + 10 ~ x, d, sigma = 1, method = "ep", seed = 1))
  expect_true(check$reliable)
  expect_equal(check$ess, check$draws)
  expect_within(check$coefficients[, "error"], 0, 1e-8)
})
