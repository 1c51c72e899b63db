new_rows <- data.frame(x = c(-1, 0.2, 1.3), shift = c(0.5, -0.4, 0), low = c(-0.5, 0.3, 0),
                       high = c(0.4, 2, Inf))
new_x <- cbind(1, new_rows$x)
normal <- prior_normal(sd = 2)

test_that("a left limit with known sigma matches quadrature", {
  d <- latent_line(30, seed = 1, sigma = 1.5)
  d$y <- pmax(d$z, 0)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y), prior_sd = 2, sigma = 1.5)
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, sigma = 1.5, prior = normal, ...), truth,
    also = function(fit) expect_predictions(fit, truth, new_rows, new_x, tobit_types)
  )
})

test_that("a right limit under a correlated prior with a mean matches quadrature", {
  d <- latent_line(30, seed = 2, sigma = 0.7)
  d$y <- pmin(d$z, 0.6)
  cov <- matrix(c(0.3, -0.2, -0.2, 0.5), 2)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y, -Inf, 0.6), prior_mean = c(1, -0.5),
                              prior_cov = cov, sigma = 0.7)
  prior <- prior_normal(mean = c(1, -0.5), cov = cov)
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, left = -Inf, right = 0.6, sigma = 0.7, prior = prior, ...),
    truth,
    also = function(fit) expect_predictions(fit, truth, new_rows, new_x, tobit_types, -Inf, 0.6)
  )
})

test_that("both limits with an exponential prior on sigma match quadrature", {
  d <- latent_line(40, seed = 3)
  d$y <- pmin(pmax(d$z, -0.5), 1.5)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y, -0.5, 1.5), prior_sd = 2,
                              sigma = function(s) dexp(s, 2, log = TRUE))
  expect_every_algorithm(
    function(...) {
      tobit_sun(y ~ x, d, left = -0.5, right = 1.5, sigma = prior_exponential(2), prior = normal,
                ...)
    },
    truth,
    also = function(fit) {
      expect_predictions(fit, truth, new_rows, new_x, tobit_types, -0.5, 1.5)
      sigma <- as.matrix(fit)[, "sigma"]
      expect_within(sd(sigma) / truth$sigma_sd, 1, sds_allowed(fit) + 4.5 / sqrt(length(sigma)))
    }
  )
})

test_that("limits by row are read from the data and from newdata", {
  d <- latent_line(30, seed = 4)
  d$low <- rep_len(c(-0.5, 0.2, -Inf), 30)
  d$high <- rep_len(c(1, Inf), 30)
  d$y <- pmin(pmax(d$z, d$low), d$high)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y, d$low, d$high), prior_sd = 2)
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, left = low, right = high, sigma = 1, prior = normal, ...),
    truth,
    also = function(fit) {
      expect_predictions(fit, truth, new_rows, new_x, tobit_types, new_rows$low, new_rows$high)
    }
  )
})

test_that("sigma by row matches quadrature", {
  scales <- rep_len(c(0.5, 1, 3), 30)
  d <- latent_line(30, seed = 5, sigma = scales)
  d$y <- pmax(d$z, 0)
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, sigma = scales, prior = normal, ...),
    censored_posterior(cbind(1, d$x), tobit_bounds(d$y), prior_sd = 2, sigma = scales)
  )
})

test_that("weights, an offset and an inverse gamma prior match quadrature", {
  d <- latent_line(28, seed = 6)
  d$y <- pmax(d$z + d$shift, 0)
  truth <- censored_posterior(
    cbind(1, d$x), tobit_bounds(d$y), prior_sd = 2, weights = d$count, offset = d$shift,
    sigma = function(s) dgamma(s^-2, 3, 2, log = TRUE) + log(2 / s^3)
  )
  expect_every_algorithm(
    function(...) {
      tobit_sun(y ~ x + offset(shift), d, weights = count, sigma = prior_inverse_gamma(3, 2),
                prior = normal, ...)
    },
    truth,
    also = function(fit) {
      expect_predictions(fit, truth, new_rows, new_x, tobit_types, offset = new_rows$shift)
    }
  )
})

test_that("Surv intervals of every kind, with a half-t prior on sigma, match quadrature", {
  skip_if_not_installed("survival")
  d <- latent_line(40, seed = 7)
  kind <- rep_len(c("interval", "point", "interval", "open"), 40)
  lower <- ifelse(kind == "point", d$z, floor(d$z))
  upper <- ifelse(kind == "point", d$z, ceiling(d$z))
  lower[kind == "open" & d$z < 0] <- -Inf
  upper[kind == "open" & d$z > 0] <- Inf
  d$y <- survival::Surv(lower, upper, type = "interval2")
  truth <- censored_posterior(cbind(1, d$x), list(lower = lower, upper = upper), prior_sd = 2,
                              sigma = function(s) log(2 / 1.5) + dt(s / 1.5, 4, log = TRUE))
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, sigma = prior_half_t(4, 1.5), prior = normal, ...), truth,
    also = function(fit) expect_predictions(fit, truth, new_rows, new_x, c(response = "link"))
  )
})

test_that("left- and right-censored Surv responses match quadrature", {
  skip_if_not_installed("survival")
  d <- latent_line(30, seed = 8)
  for (side in c("left", "right")) {
    left <- if (side == "left") d$shift else -Inf
    right <- if (side == "right") d$shift else Inf
    y <- pmin(pmax(d$z, left), right)
    d$y <- survival::Surv(y, y == d$z, type = side)
    expect_every_algorithm(
      function(...) tobit_sun(y ~ x, d, sigma = 1, prior = normal, ...),
      censored_posterior(cbind(1, d$x), tobit_bounds(y, left, right), prior_sd = 2),
      using = c("iid", "hmc", "ep")
    )
  }
})

test_that("many more rows than columns match quadrature", {
  d <- latent_line(500, seed = 9)
  d$y <- pmax(d$z, 0)
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, sigma = 1, prior = normal, ...),
    censored_posterior(cbind(1, d$x), tobit_bounds(d$y), prior_sd = 2)
  )
})

test_that("many more columns than rows match quadrature, with sigma known or not", {
  d <- latent_plane(4, 40, seed = 10)
  new <- d[3:4, ]
  new$x[1, ] <- 0.7 * d$x[1, ] + 0.3 * new$x[1, ]
  # Two distinct rows of the design keep the integral small.
  d <- d[c(1, 1, 1, 2, 2, 2), ]
  d$y <- c(0, 0, 0.8, 1.9, 0, 0.6)
  sigmas <- list(list(1.2, 1.2),
                 list(prior_inverse_gamma(6, 6), function(s) {
                   dgamma(s^-2, 6, 6, log = TRUE) + log(2 / s^3)
                 }))
  prior <- prior_normal(0.02, 0.15)
  for (sigma in sigmas) {
    truth <- censored_posterior(d$x, tobit_bounds(d$y), 0.02, 0.15, sigma = sigma[[2]])
    expect_every_algorithm(
      function(...) {
        despite_warnings(tobit_sun(y ~ 0 + x, d, sigma = sigma[[1]], prior = prior, ...))
      },
      truth, using = setdiff(every_algorithm, "envelope"),
      also = function(fit) expect_predictions(fit, truth, new, new$x, tobit_types)
    )
  }
})

test_that("credible and prediction intervals hold their share of the posterior", {
  d <- latent_line(40, seed = 11)
  d$y <- pmax(d$z, 0)
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y), prior_sd = 2,
                              sigma = function(s) dexp(s, log = TRUE))
  model <- function(...) tobit_sun(y ~ x, d, sigma = prior_exponential(1), prior = normal, ...)
  rows <- data.frame(x = c(-0.7, 2.4))
  for (algorithm in c("iid", "hmc", "albert_chib", "ep")) {
    fit <- fit_by(model, algorithm)
    # A quantile's probability has a standard error of 0.3 / sqrt(draws) at the 10% point.
    allowed <- 0.3 * sds_allowed(fit)
    link <- predict(fit, rows, type = "link", interval = "credible", level = 0.8)
    recorded <- predict(fit, rows, interval = "prediction", level = 0.8)
    for (i in 1:2) {
      x <- c(1, rows$x[i])
      expect_within(oracle_cdf(oracle_latent(truth, x, sigma = 0.02), unlist(link[i, 2:3])),
                    c(0.1, 0.9), allowed, paste(algorithm, "credible interval"))
      latent <- oracle_latent(truth, x)
      expect_within(oracle_cdf(latent, unlist(recorded[i, 2:3])),
                    pmax(c(0.1, 0.9), oracle_cdf(latent, 0)), allowed,
                    paste(algorithm, "prediction interval"))
    }
    expect_equal(unname(recorded[1, 2]), 0)
  }
})
