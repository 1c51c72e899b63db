skip_if_not_installed("mvtnorm")

paper_data <- list(
  y1 = c(0.5, -1, 2), X1 = cbind(1, c(0.2, -1, 1.5)), Sigma1 = 0.4 + diag(3),
  y0 = c(0.3, -0.2), X0 = rbind(c(1, 0.5), c(-1, 2)), Sigma0 = rbind(c(1, -0.3), c(-0.3, 2))
)

test_that("sun_update() is Theorem 1, and the evidence and predictions are the paper's", {
  parameters <- random_sun(2, 2, 7)
  prior <- do.call(sun, parameters)
  likelihood <- do.call(sun_likelihood, paper_data)
  expected <- paper_update(parameters, paper_data)
  expect_equal(as.list(sun_update(prior, likelihood)), expected, ignore_attr = "evidence")
  lemma <- sun_update(prior, do.call(sun_likelihood, paper_data[1:3]))
  expect_equal(lemma$Gamma, expected$Gamma[1:2, 1:2])
  expect_equal(lemma$gamma, expected$gamma[1:2])

  fit <- sun_fit(likelihood, prior, method = "iid", draws = 40000, seed = 1)
  expect_equal(as.list(as_sun(fit)), expected, ignore_attr = "evidence")
  expect_within(logLik(fit), attr(expected, "evidence"), 4.5 * attr(logLik(fit), "se") + 1e-6)
  more <- within(paper_data, {
    y0 <- c(y0, 0)
    X0 <- rbind(X0, c(1, -1))
    Sigma0 <- rbind(cbind(Sigma0, 0), c(0, 0, 1))
  })
  ratio <- exp(attr(paper_update(parameters, more), "evidence") - attr(expected, "evidence"))
  new <- sun_likelihood(y0 = 0, X0 = cbind(1, -1), Sigma0 = 1)
  expect_within(predict(fit, new), ratio, 4.5 * 0.5 / sqrt(40000))
})

test_that("as_sun() has the density of prior times likelihood, skewed and weighted too", {
  skip_if_not_installed("sn")
  d <- latent_line(8, 1)
  d$y <- pmin(pmax(d$z, 0), 1.5)
  x <- cbind(1, d$x)
  log_joint <- function(beta) {
    centre <- beta %*% t(x) + rep(d$shift, each = nrow(beta))
    total <- rowSums(dnorm(beta, 0, 2, log = TRUE))
    for (i in seq_len(8)) {
      z <- (d$y[i] - centre[, i]) / 1.2
      mass <- if (d$y[i] == 0) {
        2 * pbivnorm::pbivnorm(pmin(pmax(z, -30), 30), 0, -2 / sqrt(5))
      } else if (d$y[i] == 1.5) {
        2 * pbivnorm::pbivnorm(pmin(pmax(-z, -30), 30), 0, 2 / sqrt(5))
      } else {
        sn::dsn(z, alpha = 2) / 1.2
      }
      total <- total + d$count[i] * log(pmax(mass, 1e-300))
    }
    total
  }
  skip_if_not_installed("pbivnorm")
  truth <- quadrature(log_joint, c(0, 0))
  fit <- quick(
    tobit_sun, y ~ x + offset(shift), d, right = 1.5, sigma = 1.2, skew = 2, weights = count,
    prior = prior_normal(sd = 2)
  )
  points <- rbind(truth$mean, truth$mean + truth$sd)
  found <- sun_density(as_sun(fit), points, log = TRUE, seed = 1)
  expect_within(found, log_joint(points) - truth$log_evidence, 4.5 * attr(found, "rel_error"))
  expect_moments(as_sun(fit), truth)
  expect_same_fit(quick(sun_fit, as_sun_likelihood(fit), prior_normal(sd = 2)), fit)
})

test_that("every kind of model is refitted from its likelihood and updated in batches", {
  d <- small_data(80)
  d$second <- d$u + d$z > 2.5
  Sigma <- rbind(c(1, 0.4), c(0.4, 1))
  models <- list(
    function(data, ...) quick(probit_sun, pass ~ x, data, skew = -1, ...),
    function(data, ...) quick(probit_sun, cbind(pass * w, 2) ~ x, data, ...),
    function(data, ...) quick(tobit_sun, y ~ x + g, data, sigma = 2, weights = w, ...),
    function(data, ...) quick(lm_sun, z ~ x, data, sigma = 2, ...),
    function(data, ...) quick(mvprobit_sun, cbind(pass, second) ~ x, data, Sigma = Sigma, ...),
    function(data, ...) {
      family <- c("tobit", "probit")
      quick(mv_sun, cbind(y, second) ~ x, data, family, Sigma = Sigma, skew = 1:2, ...)
    },
    function(data, ...) quick(mnprobit_sun, g ~ x, data, ...),
    function(data, ...) quick(mnprobit_sun, g ~ x, data, type = "sequential", ...),
    function(data, ...) quick(selection_sun, second ~ u, z ~ x, data, Sigma = Sigma, ...)
  )
  for (model in models) {
    fit <- function(rows, prior) {
      suppressMessages(model(d[rows, ], prior = prior))
    }
    all <- fit(1:80, prior_normal(sd = 2))
    expect_same_fit(quick(sun_fit, as_sun_likelihood(all), prior_normal(sd = 2)), all, 1e-4)
    first <- fit(1:64, prior_normal(sd = 2))
    second <- fit(65:80, as_sun(first))
    expect_equal(coef(second), coef(all), tolerance = 1e-4)
    expect_equal(vcov(second), vcov(all), tolerance = 1e-4)
    # With few conditions the prior's constant is not EP's, so EP's own error remains.
    few <- length(as_sun(first)$gamma) %in% 1:50
    expect_within(logLik(first) + logLik(second), logLik(all), if (few) 0.03 else 1e-4)
    expect_identical(second$nobs + first$nobs, all$nobs)
    alone <- quick(sun_fit, as_sun_likelihood(second), prior_normal(sd = 2))
    expect_same_fit(alone, fit(65:80, prior_normal(sd = 2)), 1e-4)
  }
})

test_that("a posterior from thousands of rows is small, exact, and a prior", {
  d <- latent_line(4000, 2)
  d$x <- d$x + 2000
  fit <- function(rows, ...) probit_sun(z > 0 ~ x, d[rows, ], method = "iid", seed = 1, ...)
  first <- fit(1:3000)
  posterior <- as_sun(first)
  expect_lt(as.numeric(object.size(posterior)), 4e5)
  expect_output(print(posterior), "3,000 conditions.*Not shown")
  second <- fit(3001:4000, prior = sun_marginal(posterior, 2:1))
  expect_true(second$exact)
  # The first fit's default prior, in the columns as given
  own <- backend_model(first)$prior
  all <- fit(1:4000, prior = prior_normal(own$mean, cov = sunreg:::prior_cov(own)))
  expect_same_law(as.matrix(second), as.matrix(all))
  errors <- vapply(list(first, second, all), function(fit) attr(logLik(fit), "se"), 0)
  expect_within(logLik(first) + logLik(second), logLik(all), 4.5 * sqrt(sum(errors^2)))
  expect_gt(errors[2], 1.2 * errors[3])

  slope <- sun_marginal(posterior, "x")
  expect_same_law(sun_sample(slope, 2000, seed = 2), as.matrix(first)[, "x", drop = FALSE])
  expect_within(sun_cdf(slope, median(as.matrix(first)[, "x"]), seed = 2), 0.5, 4.5 * 0.009)
  expect_error(sun_density(slope, 0.8), "sun_sample", class = "sunreg_limit_error")
})

test_that("a marginal of a wide posterior needs no square matrix of its coefficients", {
  d <- latent_plane(6, 3000, 1)
  fit <- quick(tobit_sun, y ~ 0 + x, d, sigma = 1, prior = prior_normal(sd = 0.1), draws = 0)
  withr::local_options(sunreg.max_memory = 1e7)
  seen <- d$x[d$y > 0, , drop = FALSE]
  gain <- 0.01 * solve(0.01 * tcrossprod(seen) + diag(nrow(seen)), seen[, 1:2])
  expect_equal(unname(sun_marginal(as_sun(fit), 1:2)$xi), drop(d$y[d$y > 0] %*% gain))
  expect_error(as_sun(fit)$Omega, class = "sunreg_limit_error")
})

test_that("processes and states have a SUN posterior, singular priors included", {
  d <- small_data(8)
  d$x[2] <- d$x[1]
  skewed <- prior_skew_normal(scale = 1, shape = 3)
  exact <- function(model, ...) model(..., method = "iid", draws = 4000, seed = 1)
  kernel <- kernel_matern(c(1, 0.3), 2, nu = 1.5) + kernel_matern(1, 1, nu = 0.5) +
    kernel_linear(0.2)
  own <- function(a, b) 1 + tcrossprod(a, b)^2
  fits <- list(
    exact(gp_sun, pass ~ x, d, kernel = own),
    exact(gp_sun, y ~ x, d, "tobit", kernel_rbf(1, 2), mean = ~u, sigma = 1, prior = skewed),
    exact(gp_sun, pass ~ x, d, kernel = kernel_skew(kernel_rbf(1, 2), data.frame(x = 0), 1)),
    exact(gp_sun, z ~ x + u, d, "gaussian", kernel, sigma = 2),
    exact(gp_sun, g ~ x, d, "multinomial", kernel_matern(2, 1, nu = 2.5)),
    exact(dynamic_sun, pass ~ x, d, G = 0.9, W = c(0.3, 0), prior = skewed),
    exact(dynamic_sun, y ~ x, d, "tobit", W = 0.2, sigma = 1, a0 = 1, P0 = 2)
  )
  for (fit in fits) {
    draws <- sun_sample(as_sun(fit), 4000, seed = 2)
    expect_identical(colnames(draws), names(fit$coefficients))
    expect_same_law(draws, fit$draws)
    expect_identical(as_sun_likelihood(fit)$names, colnames(draws))
  }
})

test_that("a model without a single SUN says why", {
  skip_if_not_installed("survival")
  d <- small_data(20)
  intervals <- quick(tobit_sun, survival::Surv(z, z + 1, type = "interval2") ~ x, d, sigma = 1)
  for (convert in list(as_sun, as_sun_likelihood)) {
    expect_bad_input(convert(quick(tobit_sun, y ~ x, d)), "`sigma`")
    expect_bad_input(convert(intervals), "interval")
    expect_bad_input(convert(1), "`fit`")
  }
  unknown <- prior_normal(sd = prior_exponential(1))
  fit <- quick(probit_sun, pass ~ x, d, prior = unknown)
  expect_bad_input(as_sun(fit), "mixture")
  expect_bad_input(sun_update(unknown, as_sun_likelihood(fit)), "mixture")
  expect_bad_input(sun_update(sun(0, 1), as_sun_likelihood(fit)), "1 coordinate")
  expect_bad_input(sun_update(sun(0, 1), fit), "`likelihood`")
  expect_bad_input(sun_update(NULL, as_sun_likelihood(fit)), "`prior`")
})
