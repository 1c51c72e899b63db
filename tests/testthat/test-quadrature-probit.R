new_rows <- data.frame(x = c(-1.5, 0.4, 2), shift = c(0.5, -0.4, 0), cut = c(0, 1, -0.5))
new_x <- cbind(1, new_rows$x)
normal <- prior_normal(sd = 2)

test_that("a probit and its predictions match quadrature", {
  d <- latent_line(40, seed = 21)
  d$y <- d$z > 0
  truth <- censored_posterior(cbind(1, d$x), probit_bounds(d$y), prior_sd = 2)
  likelier <- apply(new_x, 1, function(x) oracle_cdf(oracle_latent(truth, x), 0) < 0.5)
  expect_every_algorithm(
    function(...) probit_sun(y ~ x, d, prior = normal, ...), truth,
    also = function(fit) {
      expect_predictions(fit, truth, new_rows, new_x, probit_types)
      expect_equal(as.character(predict(fit, new_rows, type = "class")), as.character(likelier))
    }
  )
})

test_that("thresholds by row, weights and an offset match quadrature", {
  d <- latent_line(36, seed = 22)
  d$cut <- rep_len(c(-0.5, 0, 1), 36)
  d$y <- as.numeric(d$z + d$shift > d$cut)
  truth <- censored_posterior(cbind(1, d$x), probit_bounds(d$y, d$cut), prior_mean = c(-1, 1),
                              prior_sd = c(1, 0.5), weights = d$count, offset = d$shift)
  prior <- prior_normal(c(-1, 1), c(1, 0.5))
  expect_every_algorithm(
    function(...) {
      probit_sun(y ~ x, d, threshold = cut, weights = count, offset = shift, prior = prior, ...)
    },
    truth,
    also = function(fit) {
      expect_predictions(fit, truth, new_rows, new_x, probit_types, left = new_rows$cut,
                         offset = new_rows$shift)
    }
  )
})

test_that("counts of successes and failures give the posterior of their single trials", {
  d <- data.frame(x = c(-1, 0, 1, 2), yes = c(1, 4, 7, 9), no = c(9, 6, 3, 0))
  truth <- censored_posterior(cbind(1, rep(d$x, 2)), probit_bounds(rep(1:0, each = 4)),
                              prior_sd = 2, weights = c(d$yes, d$no))
  for (algorithm in c("iid", "hmc", "albert_chib", "ep")) {
    fit <- fit_by(function(...) probit_sun(cbind(yes, no) ~ x, d, prior = normal, ...), algorithm)
    expect_within(coef(fit), truth$mean, sds_allowed(fit) * truth$sd)
    expect_within(sqrt(diag(vcov(fit))), truth$sd, sds_allowed(fit) * truth$sd)
  }
})

test_that("many more rows than columns match quadrature", {
  d <- latent_line(600, seed = 23)
  d$y <- d$z > 0
  expect_every_algorithm(
    function(...) probit_sun(y ~ x, d, prior = normal, ...),
    censored_posterior(cbind(1, d$x), probit_bounds(d$y), prior_sd = 2), using = any_exact_sampler
  )
})

test_that("many more columns than rows match quadrature", {
  d <- latent_plane(3, 50, seed = 24)
  d$x[2, ] <- d$x[2, ] + d$x[1, ]
  d$y <- c(TRUE, FALSE, TRUE)
  new <- d
  new$x <- d$x + rnorm(150, sd = 0.3)
  truth <- censored_posterior(d$x, probit_bounds(d$y), prior_sd = 0.15)
  expect_every_algorithm(
    function(...) despite_warnings(probit_sun(y ~ 0 + x, d, prior = prior_normal(sd = 0.15), ...)),
    truth, using = setdiff(every_algorithm, "envelope"),
    also = function(fit) expect_predictions(fit, truth, new, new$x, probit_types)
  )
})
