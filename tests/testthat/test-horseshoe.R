# The regularised horseshoe.

sparse_data <- function(n, p, effects) {
  withr::local_seed(5)
  x <- matrix(rnorm(n * p), n)
  z <- drop(x[, seq_along(effects), drop = FALSE] %*% effects) + rnorm(n)
  list(x = x, z = z, y = pmax(z, 0), pass = z > 0)
}

test_that("the prior is on standardised slopes, with the default's intercept", {
  d <- small_data()
  fit <- despite_warnings(quick(lm_sun, z ~ x + u + g, d, sigma = 1,
                                prior = prior_horseshoe(), method = "hmc"))
  prior <- backend_model(fit)$prior
  x <- model.matrix(fit)[, -1]
  default <- backend_model(quick(lm_sun, z ~ x + u + g, d))$prior
  expect_equal(prior$sd[-1], unname(sd(d$z) / apply(x, 2, sd)), tolerance = 0.01)
  expect_equal(c(prior$mean[1], prior$sd[1]), c(default$mean[1], default$sd[1]))
  expect_equal(prior_centring(prior),
               list(column = 2:5, anchor = rep(1, 4), centre = unname(colMeans(x))))
  spread <- sqrt(mean((d$z - mean(d$z))^2))
  expect_equal(prior$horseshoe, list(
    columns = 2:5, global = list(family = "half_t", df = 1, scale = 1 / spread / sqrt(60)),
    slab = list(family = "inverse_gamma", shape = 2, rate = 12.5)
  ))
  expect_identical(prior_horseshoe(prior_exponential(2))$global,
                   list(family = "exponential", rate = 2))
  expect_bad_input(prior_horseshoe(global = 0), "`global`")
  expect_bad_input(prior_horseshoe(slab = "wide"), "`slab`")
  expect_bad_input(lm_sun(z ~ 1, d, prior = prior_horseshoe()), "there are none")
})

test_that("one slope of a probit has the posterior and evidence of quadrature", {
  d <- law_data(30, spread = 0)
  # The slope's prior is a mixture of normals, here over evenly spaced quantiles of its scales.
  probs <- ppoints(40)
  scales <- expand.grid(local = qcauchy(0.5 + ppoints(100) / 2), global = qexp(probs, 2),
                        slab = 1 / sqrt(qgamma(probs, 2, 2)))
  sd <- with(scales, 1 / sqrt(1 / (global * local)^2 + 1 / slab^2)) / sqrt(mean(d$x^2))
  steps <- seq(-6, 6, by = 0.05)
  sizes <- exp(seq(log(min(sd)), log(max(sd)), length.out = 400))
  given <- vapply(sizes, function(size) {
    beta <- if (size < 0.3) size * steps else steps * 0.6
    mass <- dnorm(beta, 0, size) * diff(beta[1:2]) *
      exp(rowSums(pnorm(outer(beta, d$x * (2 * d$pass - 1)), log.p = TRUE)))
    c(sum(mass), sum(mass * beta), sum(mass * beta^2))
  }, numeric(3))
  sums <- apply(given, 1, function(values) spline(log(sizes), values, xout = log(sd))$y)
  moments <- colSums(sums) / sum(sums[, 1])
  spread <- sqrt(moments[3] - moments[2]^2)
  global <- weighted.mean(scales$global, sums[, 1])

  fit <- probit_sun(pass ~ 0 + x, d, prior = prior_horseshoe(prior_exponential(2), 1), draws = 8000,
                    seed = 1)
  expect_within(c(coef(fit), fit$sd), c(moments[2], spread), sds_allowed(fit) * spread)
  expect_within(mean(as.matrix(fit)[, "global"]), global, sds_allowed(fit) * 0.55 + 0.01)
  expect_within(logLik(fit), log(mean(sums[, 1])), 4.5 * attr(logLik(fit), "se") + 0.01)
})

test_that("a known skew gives the posterior of a skew whose prior is narrow", {
  skip_on_cran()
  d <- small_data()
  fit_with <- function(skew) {
    despite_warnings(tobit_sun(y ~ x + u, d, skew = skew, prior = prior_horseshoe(), seed = 1))
  }
  known <- fit_with(2)
  narrow <- fit_with(prior_normal(2, 0.01))
  sds <- sqrt(diag(vcov(narrow)))
  expect_within(coef(known), coef(narrow), 0.2 * sds)
  expect_within(sqrt(diag(vcov(known))), sds, 0.15 * sds)
  expect_within(predict(known), predict(narrow), 0.05)
  expect_bad_input(as_sun(known), "horseshoe")
})

test_that("a few effects are found among many more columns than rows", {
  d <- sparse_data(100, 300, c(2, -2, 2))
  fit <- despite_warnings(tobit_sun(y ~ x, d, prior = prior_horseshoe(), draws = 1000, seed = 1))
  expect_within(coef(fit)[2:4], c(2, -2, 2), 4 * fit$sd[2:4])
  expect_lt(max(abs(coef(fit)[-(1:4)])), 0.3)
  expect_equal(unname(predict(fit, list(x = d$x[1:2, ]), "link")),
               drop(cbind(1, d$x[1:2, ]) %*% coef(fit)))
})

test_that("no signal, duplicated columns and separation converge, or warn only of that", {
  none <- sparse_data(50, 10, 0)
  twice <- sparse_data(50, 6, 2)
  twice$x[, 2] <- twice$x[, 1]
  apart <- sparse_data(50, 6, 1)
  apart$pass <- apart$x[, 1] > 0
  for (d in list(none, twice, apart)) {
    warned <- character()
    fit <- withCallingHandlers(
      probit_sun(pass ~ x, d, prior = prior_horseshoe(), draws = 2000, seed = 1),
      warning = function(warning) {
        warned <<- c(warned, class(warning)[1])
        invokeRestart("muffleWarning")
      }
    )
    expect_identical(warned, "sunreg_convergence_warning"[!fit$diagnostics$converged])
    expect_true(all(is.finite(as.matrix(fit))))
  }
  expect_gt(confint(fit, "x1")[1], 1)
})

test_that("a rough evidence is marked in the print, and warned of where it is used", {
  fit <- despite_warnings(
    lm_sun(z ~ x, sparse_data(30, 4, 1), prior = prior_horseshoe(), draws = 200, seed = 1)
  )
  fit$evidence[c("method", "se")] <- list("bridge", 0.9)
  expect_no_warning(expect_output(print(fit), "0.9; unreliable"))
  expect_warning(logLik(fit), "standard error 0.9", class = "sunreg_evidence_warning")
  plain <- lm_sun(z ~ x, sparse_data(30, 4, 1), seed = 1)
  expect_warning(sun_bayes_factor(fit, plain), class = "sunreg_evidence_warning")
})

test_that("a sparse logit has the posterior of rstanarm", {
  skip_on_cran()
  skip_if_not_installed("rstanarm")
  d <- sparse_data(80, 12, c(1, -0.5))
  d$x <- scale(d$x) * sqrt(80 / 79)
  fit <- probit_sun(pass ~ x, d, dist = "logistic", prior = prior_horseshoe(0.1, 1), draws = 8000,
                    seed = 1)
  # rstanarm's scales are in the latent response's units.
  spread <- pi / sqrt(3)
  peer <- suppressWarnings(rstanarm::stan_glm(
    pass ~ ., binomial, data.frame(pass = d$pass, d$x), chains = 1, iter = 5000, warmup = 1000,
    prior = rstanarm::hs(global_scale = 0.1 * spread, slab_df = 4, slab_scale = spread),
    prior_intercept = rstanarm::normal(0, backend_model(fit)$prior$sd[1]), seed = 1, refresh = 0
  ))
  summarise <- function(draws) {
    posterior::summarise_draws(draws[, 1:13], "mean", "sd", "mcse_mean", "mcse_sd")
  }
  ours <- summarise(as.matrix(fit))
  theirs <- summarise(as.matrix(peer))
  for (name in c("mean", "sd")) {
    error <- paste0("mcse_", name)
    expect_within(c(ours[[name]]), c(theirs[[name]]),
                  4.5 * sqrt(c(ours[[error]])^2 + c(theirs[[error]])^2), name)
  }
})
