# The posterior of coefficients and one correlation under LKJ(2), as a mixture
# of quadratures over a Gauss-Jacobi rule that has that prior as its weight.
rho_mixture <- function(likelihood_given, p) {
  rule <- statmod::gauss.quad.prob(16, "beta", alpha = 2, beta = 2)
  rho <- 2 * rule$nodes - 1
  parts <- lapply(rho, function(r) {
    hermite_posterior(with_normal_prior(likelihood_given(r), 1.5), p, 8)
  })
  mass <- rule$weights * exp(vapply(parts, `[[`, 0, "log_evidence"))
  truth <- list(
    nodes = do.call(rbind, Map(cbind, lapply(parts, `[[`, "nodes"), rho)),
    weights = unlist(Map(`*`, lapply(parts, `[[`, "weights"), mass)) /
      sum(mass),
    log_evidence = log(sum(mass))
  )
  c(truth, posterior_moments(truth, truth$nodes))
}

binary_pair <- function(n, rho, seed = 2) {
  set.seed(seed)
  x <- rnorm(n)
  z <- cbind(0.7 * x, -0.4 * x) + draw_errors(n, correlation_matrix(2, rho))
  data.frame(x, a = z[, 1] > 0, b = z[, 2] > 0)
}

expect_near_mixture <- function(fit, draws, truth, slack = 0.03) {
  allowed <- slack + max(sds_allowed(fit), 4.5 / sqrt(nrow(draws)))
  expect_in_sds(colMeans(draws), truth, allowed, paste(fit$method, "mean"))
  testthat::expect_lt(max(abs(apply(draws, 2, sd) / truth$sd - 1)), allowed)
}

test_that("an estimated correlation matches quadrature", {
  d <- binary_pair(50, 0.5)
  truth <- rho_mixture(function(rho) {
    function(b) {
      sum_log_rows(nrow(d), function(i) {
        ranges_prob(b[, 1] * d$x[i], b[, 2] * d$x[i], binary_range(d$a[i]),
                    binary_range(d$b[i]), correlation_matrix(2, rho))
      })
    }
  }, 2)
  success <- posterior_moments(truth, pnorm(truth$nodes[, 1:2]))
  for (method in c("iid", "hmc", "gibbs", "ep")) {
    fit <- mvprobit_sun(cbind(a, b) ~ 0 + x, d, prior = prior_normal(sd = 1.5),
                        method = method, draws = 12000, seed = 3)
    draws <- as.matrix(fit)
    expect_identical(colnames(draws), c("a:x", "b:x", "rho"))
    expect_near_mixture(fit, draws, truth)
    expect_gt(length(unique(draws[, 3])), 2000)
    expect_evidence(fit, truth$log_evidence)
    expect_in_sds(predict(fit, data.frame(x = 1)), success,
                  sds_allowed(fit) + 0.02)
    expect_equal(unname(diag(error_cov(fit))), c(1, 1))
  }
})

test_that("Gaussian responses' scales and correlation match quadrature", {
  set.seed(3)
  y <- draw_errors(30, matrix(c(4, -1, -1, 1), 2))
  # Nodes hold the two means, the two log scales and atanh of the correlation.
  truth <- hermite_posterior(function(b) {
    s <- exp(b[, 3:4, drop = FALSE])
    rho <- tanh(b[, 5])
    rowSums(dnorm(b[, 1:2, drop = FALSE], 0, 1.5, log = TRUE)) +
      rowSums(dexp(s, 0.5, log = TRUE) + log(s)) +
      log(dbeta((rho + 1) / 2, 3, 3) * (1 - rho^2) / 2) +
      sum_log_rows(30, function(i) {
        u <- (y[i, 1] - b[, 1]) / s[, 1]
        dnorm(u) / s[, 1] *
          dnorm(y[i, 2], b[, 2] + rho * s[, 2] * u, s[, 2] * sqrt(1 - rho^2))
      })
  }, 5, points = 7)
  natural <- with(truth, cbind(nodes[, 1:2], exp(nodes[, 3:4]),
                               tanh(nodes[, 5])))
  d <- data.frame(u = y[, 1], v = y[, 2])
  for (method in c("ep", "hmc", "gibbs")) {
    fit <- mv_sun(cbind(u, v) ~ 1, d, "gaussian", method = method, seed = 1,
                  Sigma = prior_lkj(3, prior_exponential(0.5)), draws = 12000,
                  prior = prior_normal(sd = 1.5))
    draws <- as.matrix(fit)
    expect_identical(colnames(draws)[3:5],
                     c("sigma[u]", "sigma[v]", "rho"))
    expect_near_mixture(fit, draws, posterior_moments(truth, natural))
    expect_evidence(fit, truth$log_evidence, ep_error = 0.1)
  }
})

test_that("an estimated multinomial covariance has the stated prior", {
  d <- wide_choices(40)
  set.seed(1)
  prior <- matrix(rWishart(1500, 4, diag(2) + 1), 4)
  prior <- 4 * t(prior) / (prior[1, ] + prior[4, ])
  grid <- seq(-4, 0.5, by = 0.225)
  slope <- rep(grid, each = 1500)
  cov <- prior[rep(1:1500, length(grid)), ]
  likelihood <- sum_log_rows(nrow(d), function(i) {
    chosen <- as.integer(d$y[i])
    contrast <- -sweep(diag(3)[-chosen, ], 2, diag(3)[chosen, ])
    gap <- contrast %*% unlist(d[i, price_columns$price])
    s <- cov %*% t(contrast[, -1] %x% contrast[, -1])
    pbivnorm::pbivnorm(slope * gap[1] / sqrt(s[, 1]),
                       slope * gap[2] / sqrt(s[, 4]),
                       s[, 2] / sqrt(s[, 1] * s[, 4]))
  })
  mass <- exp(likelihood) * dnorm(slope, 0, 1.5)
  truth <- posterior_moments(list(weights = mass / sum(mass)),
                             cbind(slope, cov[, 1:2]))
  reference_error <- 4.5 * sqrt(sum((rowSums(matrix(mass, 1500)) /
                                       sum(mass))^2))
  for (method in c("ep", "hmc", "gibbs")) {
    fit <- despite_warnings(mnprobit_sun(
      y ~ 0, d, varying = price_columns, method = method, prior = prior_normal(sd = 1.5),
      draws = 12000, seed = 1
    ))
    expect_equal(sum(diag(error_cov(fit))), 4)
    expect_in_sds(c(coef(fit), error_cov(fit)[1:2]), truth,
                  sds_allowed(fit) + reference_error)
  }
})

test_that("optimising gives the correlation of the largest evidence", {
  d <- binary_pair(600, 0.5)
  fit_with <- function(...) {
    mvprobit_sun(cbind(a, b) ~ x, d, method = "ep", seed = 1, ...)
  }
  best <- fit_with(control = sun_control(hyper = "optimize"))
  profile <- optimize(function(rho) {
    as.numeric(logLik(fit_with(Sigma = correlation_matrix(2, rho))))
  }, c(0, 0.9), maximum = TRUE)
  expect_lt(abs(error_cov(best)[1, 2] - profile$maximum), 0.001)
})

test_that("a boundary or unidentified correlation warns, and others do not", {
  fit_to <- function(d) mvprobit_sun(cbind(a, b) ~ 1, d, method = "ep")
  d <- binary_pair(400, 0.4)
  expect_no_warning(fit_to(d))
  expect_warning(fit_to(transform(d, b = a)), "boundary",
                 class = "sunreg_warning")
  d$a[1:200] <- NA
  d$b[201:400] <- NA
  expect_warning(fit_to(d), "poorly identified", class = "sunreg_warning")
})

test_that("the summary states the identifying constraint", {
  probit <- mvprobit_sun(cbind(a, b) ~ x, binary_pair(200, 0.4), method = "ep")
  expect_output(print(summary(probit)), "fixed at 1")
  choice <- mnprobit_sun(y ~ 1, wide_choices(300), varying = price_columns,
                         method = "ep")
  expect_output(print(summary(choice)), "trace fixed at 4")
})

test_that("the default priors do not depend on the responses' units", {
  d <- selection_data(300)
  fit_to <- function(d) {
    selection_sun(works ~ w, y ~ x, d, method = "ep", seed = 1)
  }
  tidy <- fit_to(d)
  wild <- fit_to(transform(d, y = 1e6 * y + 5e6, w = w * 1e-6))
  expect_equal(predict(wild), 1e6 * predict(tidy) + 5e6, tolerance = 1e-4)
  expect_equal(as.numeric(logLik(wild)) + sum(d$works) * log(1e6),
               as.numeric(logLik(tidy)), tolerance = 1e-4)
})

test_that("covariance priors check their arguments", {
  expect_error(prior_lkj(0), "eta", class = "sunreg_input_error")
  expect_error(prior_lkj(scale = prior_normal(sd = 1)), "scale",
               class = "sunreg_input_error")
  expect_error(prior_wishart(-1), "df", class = "sunreg_input_error")
  expect_error(
    mvprobit_sun(cbind(a, b) ~ x, binary_pair(20, 0), Sigma = prior_wishart()),
    "prior_lkj", class = "sunreg_input_error"
  )
  expect_error(
    mnprobit_sun(y ~ x, wide_choices(), Sigma = prior_wishart(0.5)),
    "df", class = "sunreg_input_error"
  )
})
