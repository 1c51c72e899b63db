test_that("a covariance is judged by its eigenvalues, whatever the units of its rows", {
  set.seed(1)
  for (d in c(2, 5, 40)) {
    axes <- qr.Q(qr(matrix(rnorm(d * d), d)))
    units <- tcrossprod(10^runif(d, -6, 6))
    with_least <- function(least) units * axes %*% (c(least, runif(d - 1, 1, 2)) * t(axes))
    singular <- with_least(0)
    expect_identical(check_semidefinite(singular, "W"), singular)
    expect_error(check_semidefinite(with_least(-1e-5), "W"), "not positive semidefinite")
    expect_error(check_semidefinite(array(c(singular, with_least(-1e-5)), c(d, d, 2)), "W"),
                 "not positive semidefinite")
    expect_error(check_semidefinite(replace(singular, 2, 1.01 * singular[2]), "W"), "symmetric")
    expect_identical(covariance_fault(with_least(1e-10)), "none")
    expect_identical(covariance_fault(with_least(-1e-10)), "indefinite")
  }
  expect_identical(check_semidefinite(diag(c(0, 1)), "W"), diag(c(0, 1)))
  expect_error(check_semidefinite(matrix(c(0, 0.1, 0.1, 1), 2), "W"), "not positive semidefinite")
})
