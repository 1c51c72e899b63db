series_data <- function(n = 12) {
  set.seed(9)
  x <- rnorm(n)
  z <- cumsum(rnorm(n, sd = 0.5)) + 0.8 * x + rnorm(n)
  data.frame(x, z, y = z > 0, censored = pmax(z, 0), v = rnorm(n) + z > 0,
             class = factor(sample(letters[1:3], n, TRUE), letters[1:3]))
}

# The prior of the states stacked time by time, for lists of matrices.
stacked_prior <- function(transitions, noises, mean0, cov0) {
  d <- length(mean0)
  n <- length(transitions)
  loading <- cbind(diag(d), matrix(0, d, d * n))
  loadings <- NULL
  shocks <- matrix(0, d * (n + 1), d * (n + 1))
  shocks[1:d, 1:d] <- cov0
  for (t in seq_len(n)) {
    loading <- transitions[[t]] %*% loading
    loading[, t * d + 1:d] <- diag(d)
    shocks[t * d + 1:d, t * d + 1:d] <- noises[[t]]
    loadings <- rbind(loadings, loading)
  }
  cov <- loadings %*% shocks %*% t(loadings)
  prior_normal(drop(loadings[, 1:d, drop = FALSE] %*% mean0),
               cov = (cov + t(cov)) / 2)
}

walk_prior <- function(n, d) {
  stacked_prior(rep(list(diag(d)), n), rep(list(0.3 * diag(d)), n),
                rep(0, d), 2 * diag(d))
}

# Puts each row of `x` in the columns of the states at its time.
spread_by_time <- function(x, time = seq_len(nrow(x))) {
  t(sapply(seq_along(time), function(i) diag(max(time))[time[i], ] %x% x[i, ]))
}

expect_same_states <- function(fit, stacked, allowed = 2e-3) {
  truth <- list(mean = coef(stacked), sd = summary(stacked)$coefficients[, "sd"])
  expect_in_sds(t(coef(fit)), truth, allowed, paste(fit$method, "state"))
  sd <- summary(fit)$coefficients[seq_along(truth$sd), "sd"]
  testthat::expect_lt(max(abs(sd / truth$sd - 1)), allowed)
  testthat::expect_lt(abs(c(logLik(fit)) - c(logLik(stacked))), allowed)
}

test_that("Gaussian observations reproduce the Kalman filter and smoother", {
  d <- data.frame(flow = c(Nile) / 100, level = 1, slope = 0.5)
  d$flow[c(1, 20:25, 100)] <- NA
  transition <- matrix(c(1, 0, 1, 0.9), 2)
  noise <- matrix(c(0.15, 0.01, 0.01, 0.02), 2)
  model <- list(
    T = transition, Z = c(1, 0.5), h = 1.44, V = noise, a = c(10, 0),
    P = 4 * diag(2), Pn = 4 * tcrossprod(transition) + noise
  )
  fit <- dynamic_sun(flow ~ 0 + level + slope, d, "gaussian", G = transition,
                     W = noise, a0 = c(10, 0), P0 = 4, sigma = 1.2,
                     method = "ep", seed = 1)
  smooth <- KalmanSmooth(d$flow, model)
  run <- KalmanRun(d$flow, model, update = TRUE)
  expect_identical(colnames(coef(fit)), c("level", "slope"))
  expect_equal(unname(coef(fit)), smooth$smooth, tolerance = 1e-10)
  expect_equal(unname(summary(fit)$coefficients[, "sd"]),
               sqrt(c(rbind(smooth$var[, 1, 1], smooth$var[, 2, 2]))),
               tolerance = 1e-10)
  expect_equal(unname(coef(fit, type = "filtered")), run$states,
               tolerance = 1e-10)
  expect_equal(unname(coef(fit, type = "predicted")),
               rbind(c(10, 0), run$states[-100, ]) %*% t(transition),
               tolerance = 1e-10)
  ahead <- KalmanForecast(3, attr(run, "mod"))
  forecast <- predict(fit, d[1:3, -1], interval = "prediction")
  expect_equal(unname(forecast[, 1]), ahead$pred, tolerance = 1e-10)
  expect_in_sds(forecast[, 2], list(
    mean = qnorm(0.025, ahead$pred, sqrt(ahead$var)), sd = sqrt(ahead$var)
  ), 4.5 * 0.042)
})

test_that("probit states with time-varying matrices equal the stacked fit", {
  d <- series_data()
  d$y[4] <- NA
  d$x[9] <- NA
  transitions <- lapply(1:12, function(t) matrix(c(0.9, t / 40, 0, 0.8), 2))
  noises <- lapply(1:12, function(t) diag(c(0.2, t / 30)))
  signed <- spread_by_time(cbind(1, d$x) * (2 * d$y - 1))[-c(4, 9), ]
  likelihood <- sun_likelihood(y0 = rep(0, 10), X0 = signed, Sigma0 = 1)
  prior <- stacked_prior(transitions, noises, c(0.3, 0), diag(c(2, 1)))
  fit_by <- function(method) {
    dynamic_sun(y ~ x, d, G = simplify2array(transitions), W = noises,
                a0 = c(0.3, 0), P0 = c(2, 1), method = method, seed = 1,
                draws = 10000)
  }
  for (method in c("ep", "mf", "pfm")) {
    expect_same_states(fit_by(method),
                       sun_fit(likelihood, prior, method = method))
  }
  exact <- sun_fit(likelihood, prior, method = "iid", draws = 1e5, seed = 2)
  for (method in c("iid", "hmc", "gibbs")) {
    fit <- fit_by(method)
    expect_same_states(fit, exact, 1.1 * sds_allowed(fit))
  }
})

test_that("tobit and skewed observations equal the stacked fit", {
  d <- series_data()
  states <- spread_by_time(cbind(1, d$x))
  for (skew in c(0, 2)) {
    expect_same_states(
      dynamic_sun(censored ~ x, d, "tobit", W = 0.3, P0 = 2, sigma = 0.8,
                  skew = skew, method = "ep"),
      tobit_sun(d$censored ~ 0 + states, sigma = 0.8, skew = skew,
                prior = walk_prior(12, 2), method = "ep")
    )
  }
})

test_that("multivariate and multinomial observations equal the stacked fit", {
  d <- series_data()
  fit_blocks <- function(rows, blocks) {
    likelihood <- sun_likelihood(
      y0 = rep(0, 24), Sigma0 = blocks,
      X0 = spread_by_time(do.call(rbind, rows), rep(1:12, each = 2))
    )
    sun_fit(likelihood, walk_prior(12, 2), method = "ep")
  }
  cov <- correlation_matrix(2, 0.5)
  signs <- Map(function(y, v) diag(2 * c(y, v) - 1), d$y, d$v)
  expect_same_states(
    dynamic_sun(cbind(y, v) ~ 1, d, W = 0.3, P0 = 2, Sigma = cov,
                method = "ep"),
    fit_blocks(signs, lapply(signs, function(s) s %*% cov %*% s))
  )
  contrasts <- lapply(as.integer(d$class), function(k) {
    -sweep(diag(3)[-k, ], 2, diag(3)[k, ])
  })
  expect_same_states(
    dynamic_sun(class ~ 1, d, "multinomial", W = 0.3, P0 = 2, method = "ep"),
    fit_blocks(lapply(contrasts, function(v) v[, -1]),
               lapply(contrasts, tcrossprod))
  )
})

test_that("filtered and predicted states never use later data", {
  d <- series_data(30)
  changed <- d
  changed$y[21:30] <- !d$y[21:30]
  for (method in c("ep", "mf", "hmc", "gibbs", "iid")) {
    fits <- lapply(list(d, changed), function(data) {
      dynamic_sun(y ~ x, data, W = 0.2, P0 = 2, method = method, seed = 1)
    })
    filtered <- lapply(fits, coef, type = "filtered")
    predicted <- lapply(fits, coef, type = "predicted")
    expect_equal(filtered[[1]][1:20, ], filtered[[2]][1:20, ])
    expect_equal(predicted[[1]][1:21, ], predicted[[2]][1:21, ])
    expect_gt(max(abs(filtered[[1]][21, ] - filtered[[2]][21, ])), 0.1)
  }
})

test_that("an estimated W does not carry later data into the filter", {
  d <- series_data(30)
  filtered <- lapply(list(d, d[1:20, ]), function(data) {
    fit <- dynamic_sun(z ~ 1, data, "gaussian", W = prior_exponential(1), P0 = 2, sigma = 1,
                       method = "ep", seed = 1)
    coef(fit, type = "filtered")[1:20]
  })
  expect_within(filtered[[1]], filtered[[2]], 0.01)
})

test_that("exact filtering is the smoothing of the series so far", {
  d <- series_data()
  fit_to <- function(rows) {
    dynamic_sun(y ~ x, d[rows, ], W = 0.3, P0 = 2, method = "iid", seed = 1,
                draws = 20000)
  }
  early <- summary(fit_to(1:7))$coefficients[13:14, ]
  expect_in_sds(coef(fit_to(1:12), type = "filtered")[7, ],
                list(mean = early[, "mean"], sd = early[, "sd"]),
                4.5 * sqrt(2 / 20000))
})

test_that("a binary forecast and the evidence match orthant probabilities", {
  d <- series_data(8)
  times <- c(1:8, 11)
  cov <- 2 + 0.3 * outer(times, times, pmin) + diag(9)
  for (method in every_method) {
    fit <- dynamic_sun(y ~ 1, d, W = 0.3, P0 = 2, method = method, seed = 1)
    expect_evidence(fit, log_orthant(cov[1:8, 1:8], 2 * d$y - 1))
    forecast <- predict(fit, data.frame(row = 1:3))[[3]]
    expect_lt(abs(forecast - next_positive(cov, 2 * d$y - 1)),
              probability_error(fit))
  }
})

test_that("a prior replaces the initial mean and covariance", {
  d <- series_data(8)
  fit_with <- function(...) dynamic_sun(y ~ 1, d, W = 0.3, seed = 1, ...)
  expect_equal(coef(fit_with(prior = prior_normal(1, 2), method = "ep")),
               coef(fit_with(a0 = 1, P0 = 4, method = "ep")))
  # A skew-normal start is a normal one, given that 3 * start + noise > 0.
  cov <- outer(c(3, rep(1, 8)), c(3, rep(1, 8))) +
    0.3 * outer(0:8, 0:8, pmin) + diag(9)
  for (method in c("iid", "hmc", "ep")) {
    expect_evidence(
      fit_with(prior = prior_skew_normal(0, 1, 3), method = method),
      log(2) + log_orthant(cov, c(1, 2 * d$y - 1))
    )
  }
})

test_that("unknown state and error scales match quadrature", {
  flow <- c(Nile)[1:60] / 100
  truth <- hermite_posterior(function(b) {
    apply(exp(b), 1, function(s) {
      cov <- 25 + s[2]^2 * outer(1:60, 1:60, pmin) + s[1]^2 * diag(60)
      mvtnorm::dmvnorm(flow - 10, sigma = cov, log = TRUE) +
        sum(dexp(s, log = TRUE) + log(s))
    })
  }, 2, points = 24)
  for (method in c("ep", "hmc", "gibbs")) {
    fit <- dynamic_sun(flow ~ 1, family = "gaussian", a0 = 10, P0 = 25,
                       W = prior_exponential(1), sigma = prior_exponential(1),
                       method = method, seed = 1, draws = 8000)
    draws <- as.matrix(fit)[, c("sigma", "state_sd[(Intercept)]")]
    expect_in_sds(colMeans(log(draws)), truth, 0.06 + sds_allowed(fit))
    expect_evidence(fit, truth$log_evidence, ep_error = 0.1)
  }
})

test_that("a state without noise stays put beside one whose noise is estimated", {
  fit <- dynamic_sun(z ~ x, series_data(60), "gaussian", W = list(NULL, 0), method = "ep", seed = 1)
  drift <- apply(coef(fit), 2, function(state) diff(range(state)))
  expect_gt(drift[[1]], 0.5)
  expect_lt(drift[[2]], 1e-8)
  expect_identical(rownames(summary(fit)$parameters), c("sigma", "state_sd[(Intercept)]"))
})

test_that("malformed state matrices get errors that name them", {
  d <- series_data()
  refuses <- function(pattern, ...) {
    expect_error(dynamic_sun(y ~ x, d, ...), pattern,
                 class = "sunreg_input_error")
  }
  refuses("`G`", G = diag(3))
  refuses("`G`", G = array(diag(2), c(2, 2, 5)))
  refuses("`G`", G = NA_real_)
  refuses("`W`", W = matrix(c(1, 2, 2, 1), 2))
  refuses("`W`", W = -1)
  refuses("`a0`", a0 = 1:3)
  refuses("`P0`", P0 = matrix(c(1, 0, 0.5, 1), 2))
  refuses("`prior`", prior = prior_normal(sd = prior_exponential(1)))
  expect_warning(dynamic_sun(y ~ x, d, W = 1, P0 = 1, prior = prior_normal(sd = 1)), "`P0`",
                 class = "sunreg_warning")
  fit <- dynamic_sun(y ~ x, d, W = array(diag(2), c(2, 2, 13)), method = "ep")
  expect_length(predict(fit, d[1, ]), 1)
  expect_error(predict(fit, d[1:2, ]), "`W`", class = "sunreg_input_error")
})
