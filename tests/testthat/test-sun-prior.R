skip_if_not_installed("sn")
skip_if_not_installed("mvtnorm")
skip_if_not_installed("pbivnorm")

parameters <- random_sun(2, 2, 8)
priors <- list(
  list(prior = do.call(sun, parameters), log = function(beta) log_sun_pair(parameters, beta)),
  list(
    prior = prior_skew_normal(c(0.5, -0.5), c(1, 2), c(-2, 3)),
    log = function(beta) {
      sn::dsn(beta[, 1], 0.5, 1, -2, log = TRUE) + sn::dsn(beta[, 2], -0.5, 2, 3, log = TRUE)
    }
  )
)

#' The log-likelihood at each row of `beta` of a line in `d$x`, whose latent values have `bounds`.
log_line <- function(beta, d, bounds, sigma = 1) {
  over_rows(d, function(i) {
    log_seen(bounds$lower[i], bounds$upper[i], beta[, 1] + beta[, 2] * d$x[i], sigma)
  })
}

test_that("SUN and skew-normal priors agree with quadrature under every method", {
  d <- latent_line(14, 3)
  d$y <- pmax(d$z, 0)
  for (case in priors) {
    truth <- function(bounds) {
      quadrature(function(beta) case$log(beta) + log_line(beta, d, bounds), c(0, 0))
    }
    probit <- function(...) probit_sun(z > 0 ~ x, d, prior = case$prior, ...)
    expect_every_algorithm(probit, truth(probit_bounds(d$z > 0)), any_exact_sampler)
    tobit <- function(...) tobit_sun(y ~ x, d, sigma = 1, prior = case$prior, ...)
    expect_every_algorithm(tobit, truth(tobit_bounds(d$y)), any_exact_sampler)
  }
})

test_that("they work with an unknown sigma, several responses, and as an initial state", {
  d <- latent_line(12, 4)
  d$y <- pmax(d$z, 0)
  for (case in priors) {
    truth <- quadrature(function(point) {
      sigma <- exp(point[, 3])
      case$log(point[, 1:2, drop = FALSE]) + log_line(point, d, tobit_bounds(d$y), sigma) +
        point[, 3] - sigma
    }, c(0, 0, 0))
    truth[c("mean", "sd")] <- list(truth$mean[1:2], truth$sd[1:2])
    scale <- prior_exponential(1)
    tobit <- function(...) tobit_sun(y ~ x, d, sigma = scale, prior = case$prior, ...)
    expect_every_algorithm(tobit, truth, c("iid", "albert_chib", "ep"))

    signs <- cbind(sign(d$z), sign(d$x))
    truth <- quadrature(function(beta) {
      case$log(beta) + Reduce(`+`, lapply(seq_len(12), function(i) {
        z <- pmin(pmax(t(t(beta) * signs[i, ]), -30), 30)
        log(pmax(pbivnorm::pbivnorm(z, rho = 0.3 * prod(signs[i, ])), 1e-300))
      }))
    }, c(0, 0))
    pair <- function(...) {
      mvprobit_sun(cbind(a = z > 0, b = x > 0) ~ 1, d, 0.3 + diag(0.7, 2), prior = case$prior, ...)
    }
    expect_every_algorithm(pair, truth, any_exact_sampler)

    # States that never move, and a process of no variance, leave the static regression.
    truth <- quadrature(function(b) case$log(b) + log_line(b, d, probit_bounds(d$z > 0)), c(0, 0))
    still <- function(...) dynamic_sun(z > 0 ~ x, d, W = 0, prior = case$prior, ...)
    flat <- function(...) {
      gp_sun(z > 0 ~ x, d, kernel = kernel_rbf(1, 1e-8), mean = ~x, prior = case$prior, ...)
    }
    for (model in list(still, flat)) {
      fit <- fit_by(model, "iid")
      expect_within(fit$coefficients[1:2], truth$mean, sds_allowed(fit) * truth$sd)
      expect_within(logLik(fit), truth$log_evidence, 4.5 * attr(logLik(fit), "se"))
      for (algorithm in c("ep", "mf")) {
        static <- fit_by(function(...) probit_sun(z > 0 ~ x, d, prior = case$prior, ...), algorithm)
        expect_within(logLik(fit_by(model, algorithm)), logLik(static), 1e-4)
      }
    }
  }
})

test_that("EP under a skew-normal prior reaches the fixed point of a plain implementation", {
  d <- latent_line(12, 4)
  slopes <- c(-2, 1.5)
  bounds <- probit_bounds(d$z > 0)
  expected <- plain_ep(list(
    mean = c(0.5, -0.5), cov = diag(c(1, 4)), x = rbind(cbind(1, d$x), diag(slopes)),
    lower = c(bounds$lower, slopes * c(0.5, -0.5)), upper = c(bounds$upper, Inf, Inf),
    log_evidence = 2 * log(2)
  ))
  fit <- quick(probit_sun, z > 0 ~ x, d, prior = priors[[2]]$prior)
  expect_within(coef(fit), expected$mean, 1e-4)
  expect_within(logLik(fit), expected$log_evidence, 1e-4)
})

test_that("the error of a prior's constant is reported, and EP's is never called exact", {
  d <- latent_line(100, 5)
  # A likelihood of exactly 1, so that the evidence is the prior's constant over itself
  nothing <- sun_likelihood(y0 = 50, X0 = matrix(0, 1, 2), Sigma0 = 1)
  dense <- sun_fit(nothing, do.call(sun, random_sun(2, 8, 9)), method = "iid", seed = 1)
  expect_identical(attr(logLik(dense), "method"), "iid")
  expect_within(logLik(dense), 0, 4.5 * attr(logLik(dense), "se"))

  large <- as_sun(quick(probit_sun, z > 0 ~ x, d))
  fit <- sun_fit(nothing, large, method = "iid", seed = 1)
  expect_within(logLik(fit), 0, 4.5 * attr(logLik(fit), "se"))
  fit$settings$max_time <- 1e-9
  fallback <- sunreg:::normalise_evidence(fit, unclass(large))
  expect_identical(attr(logLik(fallback), "method"), "ep")
  expect_identical(attr(logLik(fallback), "se"), NA_real_)
  expect_match(fallback$notes, "expectation propagation")
})

test_that("priors are matched by name, and bad ones are refused", {
  d <- small_data(30)
  first <- quick(probit_sun, pass ~ x + u, d)
  expect_equal(
    coef(quick(probit_sun, pass ~ u + x, d, prior = as_sun(first)))[c(1, 3, 2)],
    coef(quick(probit_sun, pass ~ x + u, d, prior = as_sun(first))),
    tolerance = 1e-5
  )
  expect_same_fit(
    quick(probit_sun, pass ~ x, d, prior = prior_skew_normal(1, 2, 0)),
    quick(probit_sun, pass ~ x, d, prior = sun(1, diag(4, 2)))
  )
  named <- prior_skew_normal(scale = 1, shape = c(x = 3, "(Intercept)" = 0))
  fit <- quick(probit_sun, pass ~ x, d, prior = named)
  expect_same_fit(fit, quick(probit_sun, pass ~ x, d, prior = sun(0, diag(2), c(0, 3 / sqrt(10)))))
  expect_output(print(summary(fit)), "skew-normal(location = 0, scale = 1", fixed = TRUE)
  expect_bad_input(probit_sun(pass ~ x + w, d, prior = as_sun(first)), "`u`")
  expect_bad_input(probit_sun(pass ~ x, d, prior = as_sun(first)), "3 coordinates")
  expect_bad_input(probit_sun(pass ~ x, d, prior = prior_skew_normal(0, 1, 1:3)), "`shape`")
  expect_bad_input(prior_skew_normal(scale = 0, shape = 1), "`scale`")
  expect_bad_input(prior_skew_normal(scale = 1), "`shape`")
  expect_bad_input(prior_skew_normal(numeric(), 1, 1), "`location`")
})
