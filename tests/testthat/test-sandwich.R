skip_if_not_installed("sandwich")

errors <- function(cov) sqrt(diag(cov))

test_that("robust and clustered errors are those of glm(), survreg() and polr()", {
  id <- peer_data()$id
  for (pair in peer_fits()[c("probit", "tobit", "ordinal")]) {
    own <- seq_along(coef(pair$fit))
    for (cov in list(sandwich::sandwich, function(x) sandwich::vcovCL(x, cluster = id))) {
      # glm() has the expected information as its bread, where a posterior has the observed one.
      expect_within(errors(cov(pair$fit)) / errors(cov(pair$peer))[own], 1, 0.04)
    }
  }
  probit <- peer_fits()$probit
  expect_within(sandwich::estfun(probit$fit), sandwich::estfun(probit$peer), 0.15)
  expect_identical(dimnames(sandwich::estfun(probit$fit)), dimnames(sandwich::estfun(probit$peer)))
})

test_that("a sampled fit has White's errors, which its posterior sds are not", {
  d <- transform(peer_data(), z = x + (z - 0.6 * x) * x^2)
  d$x[2] <- NA
  fit <- lm_sun(z ~ x, d, method = "hmc", seed = 1, na.action = na.exclude)
  peer <- lm(z ~ x, d)
  allowed <- 4.5 * sqrt(2 / min(fit$diagnostics$ess))
  for (type in c("HC0", "HC1")) {
    expect_within(errors(sandwich::vcovHC(fit, type)) / errors(sandwich::vcovHC(peer, type)), 1,
                  allowed)
  }
  expect_gt(errors(sandwich::vcovHC(fit))[2], 1.5 * errors(vcov(fit))[2])
  expect_identical(rownames(sandwich::estfun(fit)), rownames(d)[-2])
})

test_that("the advice on survey weights gives glm()'s weighted estimates and their errors", {
  d <- peer_data()
  fit <- quick(probit_sun, pass ~ x, d, weights = w / mean(w), weight_type = "frequency",
               draws = 1000)
  peer <- glm(pass ~ x, quasibinomial("probit"), d, weights = w)
  expected <- errors(sandwich::sandwich(peer))
  expect_within(errors(sandwich::sandwich(fit)) / expected, 1, 0.04)
  # The posterior mean reaches the weighted estimate only as the weights outweigh the prior.
  heavy <- quick(probit_sun, pass ~ x, d, weights = 100 * w / mean(w), weight_type = "frequency")
  expect_within(coef(heavy), coef(peer), 0.02 * expected)
})

test_that("under the right model, a sandwich of several equations is the posterior covariance", {
  d <- peer_data()
  d$class <- factor(d$grade, ordered = FALSE)
  fits <- list(quick(mnprobit_sun, class ~ x, d, type = "sequential"),
               quick(mv_sun, cbind(y, high = w > 1) ~ x, d, c("tobit", "probit"),
                     Sigma = diag(c(1.25, 1))))
  # A standard error from n squared scores of kurtosis 9 has a relative error of sqrt(2 / n).
  for (fit in fits) {
    expect_within(errors(sandwich::sandwich(fit)) / errors(vcov(fit)), 1, 3 * sqrt(2 / 600))
  }
})

test_that("fits without independent scores or a sound bread are refused", {
  d <- small_data()
  expect_bad_input(sandwich::sandwich(peer_fits()$groups$fit), "without the grouping terms")
  expect_bad_input(sandwich::estfun(example_fits()$gp), "not for a process")
  expect_bad_input(sandwich::bread(quick(probit_sun, pass ~ x, d, method = "mf")), "Variational")
  expect_bad_input(sandwich::vcovHC(example_fits()$tobit, "HC3"), "`type`")
  expect_bad_input(sandwich::estfun(quick(probit_sun, pass ~ x, d, draws = 4)), "Raise `draws`")
  expect_warning(sandwich::estfun(quick(probit_sun, pass ~ x, d, draws = 20)), "Raise `draws`")
})
