skewed_data <- function(n = 25) {
  set.seed(8)
  x <- rnorm(n)
  data.frame(x = x, z = -0.5 + 0.7 * x + c(sn::rsn(n, 0, 1.2, 3)))
}

# Adds `term(i, m)` over the rows, where m is row i's location at each node.
skewed_likelihood <- function(d, term) {
  function(b) {
    sum_log_rows(nrow(d), function(i) term(i, b[, 1] + b[, 2] * d$x[i]))
  }
}

at_half <- function(type, value) {
  list(
    get = function(fit) predict(fit, data.frame(x = 0.5), type = type),
    value = function(b) value(b[, 1] + 0.5 * b[, 2])
  )
}

test_that("linear regression with skewed errors matches quadrature", {
  d <- skewed_data()
  error_mean <- 1.2 * 3 / sqrt(10) * sqrt(2 / pi)
  expect_all_methods(
    function(...) lm_sun(z ~ x, d, sigma = 1.2, skew = 3, ...),
    skewed_likelihood(d, function(i, m) sn::dsn(d$z[i] - m, 0, 1.2, 3)),
    p = 2,
    list(at_half("response", function(m) m + error_mean),
         at_half("link", identity))
  )
})

test_that("probit with skewed errors matches quadrature", {
  # Enough rows of each kind to keep clear of separation, where EP's sds are rough.
  d <- skewed_data(60)
  d$y <- 0.5 + 0.5 * d$x + c(sn::rsn(60, 0, 1, -2)) > 0
  # The formula of sn::psn(), which would loop over `m`. Far tails round to either side of zero.
  below <- function(m, shape) abs(pnorm(m) - 2 * sn::T.Owen(m, shape))
  success <- function(m) below(m, 2)
  expect_all_methods(
    function(...) probit_sun(y ~ x, d, skew = -2, ...),
    skewed_likelihood(d, function(i, m) if (d$y[i]) success(m) else below(-m, -2)),
    p = 2,
    list(at_half("response", success))
  )
})

test_that("tobit with skewed errors matches quadrature", {
  d <- transform(skewed_data(), y = pmax(z, 0))
  censored <- function(m) sn::psn(-m, 0, 1.2, 3)
  recorded <- Vectorize(function(m) {
    integrate(function(z) z * sn::dsn(z, m, 1.2, 3), 0, Inf)$value
  })
  expect_all_methods(
    function(...) tobit_sun(y ~ x, d, sigma = 1.2, skew = 3, ...),
    skewed_likelihood(d, function(i, m) {
      if (d$y[i] > 0) sn::dsn(d$y[i] - m, 0, 1.2, 3) else censored(m)
    }),
    p = 2,
    list(at_half("censored", censored), at_half("response", recorded))
  )
})

test_that("correlated linear errors match quadrature", {
  d <- skewed_data()
  cov <- 1.5 * 0.6^abs(outer(1:25, 1:25, "-"))
  truth <- hermite_posterior(with_normal_prior(function(b) {
    residuals <- sweep(-b %*% rbind(1, d$x), 2, d$z, "+")
    mvtnorm::dmvnorm(residuals, sigma = cov, log = TRUE)
  }, 1.5), 2)
  for (method in every_method) {
    fit <- lm_sun(z ~ x, d, Sigma = cov, prior = prior_normal(sd = 1.5),
                  method = method, seed = 1)
    expect_posterior(fit, truth)
    expect_equal(as.numeric(logLik(fit)), truth$log_evidence)
  }
})
