# Utilities of row `i` at each node: slopes of x for b and c, then the price's.
utilities <- function(b, d, i) {
  price <- unlist(d[i, price_columns$price])
  utility <- cbind(0, b[, 1:2, drop = FALSE] * d$x[i])
  if (ncol(b) == 3) utility + outer(b[, 3], price) else utility
}

choice_likelihood <- function(d, cov, alpha = 0, available = function(i) 1:3) {
  function(b) {
    sum_log_rows(nrow(d), function(i) {
      choice_prob(utilities(b, d, i), as.integer(d$y[i]), cov, alpha,
                  available(i))
    })
  }
}

class_probabilities <- function(row, cov, alpha = 0) {
  list(list(
    get = function(fit) predict(fit, row),
    value = function(b) {
      sapply(1:3, choice_prob, utility = utilities(b, row, 1), cov = cov,
             alpha = alpha)
    }
  ))
}

test_that("class-specific coefficients match quadrature", {
  d <- wide_choices()
  expect_all_methods(
    function(...) mnprobit_sun(y ~ 0 + x, d, ...),
    choice_likelihood(d, diag(3)), p = 2, class_probabilities(d[1, ], diag(3))
  )
})

for (alpha in list(0, c(1.5, -1, 0.5))) {
  test_that(paste("attributes match quadrature with skew", alpha[1]), {
    d <- wide_choices(60, alpha)
    expect_all_methods(
      function(...) {
        mnprobit_sun(y ~ 0 + x, d, varying = price_columns,
                     Sigma = utility_cov, skew = alpha, ...)
      },
      choice_likelihood(d, utility_cov, alpha), p = 3,
      class_probabilities(d[2, ], utility_cov, alpha)
    )
  })
}

test_that("long data with differing choice sets match quadrature", {
  d <- wide_choices()
  absent <- ifelse(seq_len(nrow(d)) %% 2 == 0, as.integer(d$y) %% 3 + 1, 0)
  long <- long_choices(d)
  long <- long[match(long$option, letters) != absent[long$person], ]
  expect_all_methods(
    function(...) {
      mnprobit_sun(chosen ~ 0 + x, long[rev(seq_len(nrow(long))), ],
                   varying = ~price, id = "person", alternative = "option",
                   Sigma = utility_cov, ...)
    },
    choice_likelihood(d, utility_cov,
                      available = function(i) setdiff(1:3, absent[i])),
    p = 3
  )
})

test_that("the sequential model matches quadrature", {
  d <- wide_choices()
  stops <- function(b, x) {
    first <- pnorm(b[, 1] + b[, 2] * x)
    second <- pnorm(b[, 3] + b[, 4] * x)
    cbind(first, (1 - first) * second, (1 - first) * (1 - second))
  }
  expect_all_methods(
    function(...) mnprobit_sun(y ~ x, d, type = "sequential", ...),
    function(b) {
      sum_log_rows(nrow(d), function(i) stops(b, d$x[i])[, as.integer(d$y[i])])
    },
    p = 4,
    list(list(get = function(fit) predict(fit, data.frame(x = 0.4)),
              value = function(b) stops(b, 0.4)))
  )
})
