# What `"auto"` picks, and that an approximation is taken only where it is close.

# A long warm-up makes sampling slow, without making EP or its check any dearer.
slow_chains <- function(...) sun_control(warmup = 1e7, expand = FALSE, ...)

test_that("the default is exact where that is quick, and then HMC", {
  small <- latent_plane(40, 2, seed = 81)
  expect_silent(fit <- probit_sun(z > 0 ~ x, small, seed = 1))
  expect_identical(fit$method, "iid")

  middle <- latent_plane(600, 60, seed = 82)
  expect_silent(fit <- probit_sun(z > 0 ~ x, middle, seed = 1))
  expect_identical(fit$method, "hmc")
  expect_identical(as.matrix(fit), as.matrix(update(fit, method = "hmc")))
})

test_that("the default samples several unknowns, where exact draws would rest on EP's weights", {
  for (sampler in c("auto", "tilting")) {
    fit <- fit_quietly("mixed", every_response(20), method = "auto", known = FALSE,
                       control = list(sampler = sampler))
    expect_identical(fit$method, "hmc")
  }
})

test_that("EP that passes its check is within a tenth of an sd of exact draws", {
  d <- latent_plane(3000, 3, seed = 83)
  fit_by <- function(...) probit_sun(z > 0 ~ x, d, dist = "logistic", draws = 40000, seed = 1, ...)
  expect_message(fit <- fit_by(control = slow_chains()), "\"ep\".*sampling would take.*under 0.0",
                 class = "sunreg_message")
  expect_identical(fit$method, "ep")
  expect_false(fit$exact)
  describe <- function(fit) {
    apply(as.matrix(fit), 2, function(x) c(mean(x), quantile(x, c(0.025, 0.975))))
  }
  sampled <- fit_by(method = "hmc")
  expect_within(describe(fit), describe(sampled), 0.1 * rep(sampled$sd, each = 3))
})

test_that("EP is not taken where one coefficient's posterior is skewed", {
  d <- latent_plane(3000, 3, seed = 83)
  d$rare <- seq_len(3000) %in% which(d$z > 0)[1:3]
  expect_error(probit_sun(z > 0 ~ x + rare, d, dist = "logistic", seed = 1,
                          control = slow_chains()),
               "No approximation.*less `warmup`", class = "sunreg_limit_error")
})

test_that("a panel with few rows to a level is sampled, or else refused, and never gets EP", {
  withr::local_seed(1)
  d <- data.frame(g = rep(1:1500, each = 2))
  d$y <- 1.5 * rnorm(1500)[d$g] + rnorm(3000) > 0
  # The draws of the effects would take 240 MB.
  fit <- probit_sun(y ~ 1 + (1 | g), d, draws = 20000, seed = 1, control = list(max_memory = 2e7),
                    random = prior_exponential(1), prior = prior_normal(sd = 1e-3))
  expect_identical(fit$method, "hmc")
  # With no intercept, a level's two rows agree with chance 1/2 + asin(rho) / pi.
  sd <- seq(0.5, 3, 0.001)
  agreeing <- sum(rowsum(+d$y, d$g) != 1)
  chance <- 1 / 2 + asin(sd^2 / (1 + sd^2)) / pi
  weights <- proportions(dbinom(agreeing, 1500, chance) * dexp(sd))
  centre <- sum(weights * sd)
  expect_within(mean(as.matrix(fit)[, 2]), centre, 0.1 * sqrt(sum(weights * (sd - centre)^2)))
  # A level whose rows disagree has an effect that is symmetric about zero.
  effects <- ranef(fit)$g[rowsum(+d$y, d$g) == 1, 1]
  expect_within(effects, 0, 0.05)
  expect_error(update(fit, control = list(max_time = 0.3, expand = FALSE)),
               "No approximation.*fewer `draws`.$", class = "sunreg_limit_error")
})

test_that("the effects' moments are those of their draws, whether or not these are kept", {
  withr::local_seed(2)
  d <- data.frame(g = rep(1:40, each = 8), t = 2001:2008)
  d$y <- rnorm(40)[d$g] + rnorm(40)[d$g] * (d$t - 2004) / 3 + rnorm(320)
  fit <- lm_sun(y ~ t + (t | g), d, method = "hmc", draws = 20000, seed = 1)
  kept <- sunreg:::refit(fit, effects = TRUE)
  dropped <- sunreg:::refit(fit, effects = FALSE)
  expect_identical(dropped$draws, kept$draws[, 1:2])
  # Draws that thinning has removed still count in the running moments.
  expect_within(dropped$mean, colMeans(kept$draws), 0.04 * kept$sd)
  expect_within(dropped$sd / apply(kept$draws, 2, sd), 1, 0.04)
})

test_that("a normal model's weighted nodes are taken only when they are as good as a chain", {
  withr::local_seed(3)
  d <- data.frame(g = rep(1:100, each = 6), t = 0:5 - 2.5)
  d$y <- rnorm(100)[d$g] + rnorm(100)[d$g] * d$t / 2 + rnorm(600)
  fit_by <- function(...) lm_sun(y ~ t + (t | g), d, draws = 40000, seed = 1, ...)
  fit <- fit_by(control = slow_chains())
  expect_identical(fit$hyper$integration, "importance")
  expect_gte(fit$hyper$ess, 400)
  sampled <- as.matrix(fit_by(method = "hmc"))
  expect_within(colMeans(as.matrix(fit)), colMeans(sampled), 0.1 * apply(sampled, 2, sd))
  expect_within(apply(as.matrix(fit), 2, sd) / apply(sampled, 2, sd), 1, 0.05)
})

test_that("a wide design under a wide prior gets Gibbs draws, which agree with exact ones", {
  set.seed(84)
  x <- matrix(rnorm(150 * 12), 150) %*% matrix(rnorm(12 * 400), 12) / 2 + rnorm(150 * 400)
  y <- x[, 1] + rnorm(150) > 0
  fit_by <- function(...) {
    suppressWarnings(probit_sun(y ~ x, prior = prior_normal(sd = 5), seed = 1, ...))
  }
  # The limit of time rules out exact draws.
  fit <- fit_by(control = sun_control(max_time = 0.1))
  expect_identical(fit$method, "gibbs")
  exact <- fit_by(method = "iid", draws = 1000)
  errors <- exact$sd * sqrt(1 / 1000 + 1 / fit$diagnostics$ess)
  expect_within(coef(fit), coef(exact), 4.5 * errors)
  # Cross-validation's fits must take the same sweep, as the default one hardly moves here.
  expect_gt(min(partial_fit(fit, rep(1, nobs(fit)))$diagnostics$ess), 400)
})
