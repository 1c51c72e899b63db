# The likelihood of `selection ~ w`, `y ~ 0 + x` and, given a 3 x 3 covariance,
# `y0 ~ 0 + x`, whose coefficient then comes before that of `y`.
selection_likelihood <- function(d, ranges, cov, alpha = 0) {
  function(b) {
    sum_log_rows(nrow(d), function(i) {
      shown <- if (d$works[i]) nrow(cov) else 2
      y <- if (d$works[i] || nrow(cov) == 2) d$y[i] else d$y0[i]
      ranges_prob(b[, 1] + b[, 2] * d$w[i], b[, 1 + shown] * d$x[i],
                  ranges[[i]], exact_range(y), cov, alpha,
                  diag(nrow(cov))[c(1, shown), ])
    })
  }
}

switching_cov <- matrix(c(1, -0.4, 0.6, -0.4, 1.2, -0.24, 0.6, -0.24, 1.5), 3)

test_that("type II matches quadrature, with Heckman's conditional mean", {
  d <- selection_data()
  expect_all_methods(
    function(...) {
      selection_sun(works ~ w, y ~ 0 + x, d, Sigma = selection_cov, ...)
    },
    selection_likelihood(d, lapply(d$works, binary_range), selection_cov),
    p = 3,
    list(list(
      get = function(fit) predict(fit, data.frame(w = 1, x = 1.5)),
      value = function(b) {
        index <- b[, 1] + b[, 2]
        1.5 * b[, 3] + 0.6 * dnorm(index) / pnorm(index)
      }
    ))
  )
})

test_that("type II with skewed errors matches quadrature", {
  alpha <- c(-1, 2)
  d <- selection_data(alpha = alpha)
  expect_all_methods(
    function(...) {
      selection_sun(works ~ w, y ~ 0 + x, d, Sigma = selection_cov,
                    skew = alpha, ...)
    },
    selection_likelihood(d, lapply(d$works, binary_range), selection_cov,
                         alpha),
    p = 3
  )
})

test_that("type III matches quadrature", {
  d <- selection_data()
  expect_all_methods(
    function(...) {
      selection_sun(hours ~ w, y ~ 0 + x, d, Sigma = selection_cov, ...)
    },
    selection_likelihood(d, lapply(d$hours, censored_range), selection_cov),
    p = 3
  )
})

test_that("types IV and V match quadrature", {
  d <- selection_data()
  types <- list(
    list(formula = hours ~ w, ranges = lapply(d$hours, censored_range)),
    list(formula = works ~ w, ranges = lapply(d$works, binary_range))
  )
  for (type in types) {
    expect_all_methods(
      function(...) {
        selection_sun(type$formula, list(y0 ~ 0 + x, y ~ 0 + x), d,
                      Sigma = switching_cov, ...)
      },
      selection_likelihood(d, type$ranges, switching_cov), p = 4
    )
  }
})
