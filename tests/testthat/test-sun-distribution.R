skip_if_not_installed("sn")
skip_if_not_installed("mvtnorm")

sn_moments <- function(dp) {
  list(mean = sn::sunMean(dp = dp, silent = TRUE), cov = sn::sunVcov(dp = dp, silent = TRUE))
}

test_that("a distribution gives back its parameters, with interleaved blocks too", {
  for (size in list(c(1, 1), c(1, 3), c(3, 1), c(4, 5))) {
    parameters <- random_sun(size[1], size[2], 1)
    expect_equal(as.list(do.call(sun, parameters)), parameters, tolerance = 1e-10)
  }
  Delta <- rbind(c(0.5, 0.2, -0.1), c(0.1, -0.4, 0.3))
  Gamma <- crossprod(Delta) + rbind(c(0, 0, 0.2), 0, c(0.2, 0, 0))
  diag(Gamma) <- 1
  dist <- sun(c(a = 1, b = 2), diag(c(4, 9)), Delta, 1:3, Gamma)
  expect_equal(dist$units$size, c(2, 1))
  for (same in list(dist, sunreg:::sun_given(dist))) {
    expect_equal(same$Gamma, Gamma)
    expect_equal(same[["gamma"]], 1:3)
    expect_equal(same$Delta, `rownames<-`(Delta, c("a", "b")))
  }
  expect_output(print(dist), "2 coordinates and 3 conditions.*Gamma")
})

test_that("density, distribution function and moments agree with package sn", {
  for (size in list(c(1, 1), c(2, 1), c(1, 2), c(3, 2), c(2, 3))) {
    parameters <- random_sun(size[1], size[2], 2)
    dist <- do.call(sun, parameters)
    dp <- as_dp(parameters)
    set.seed(1)
    x <- sun_sample(dist, 4, seed = 1)
    expect_equal(c(sun_density(dist, x)), c(sn::dsun(x, dp = dp, silent = TRUE)), tolerance = 1e-6)
    found <- sun_cdf(dist, x, tol = 1e-4, seed = 1)
    expected <- sn::psun(x, dp = dp, silent = TRUE, abseps = 1e-6, maxpts = 1e6)
    expect_within(found, expected, 4.5 * attr(found, "rel_error") * found + 2e-5)
    expect_moments(dist, sn_moments(dp), 1e-5)
  }
})

test_that("with many conditions, estimates are within their stated errors", {
  parameters <- random_sun(2, 5, 3)
  dist <- do.call(sun, parameters)
  x <- c(0.3, -0.2)
  slopes <- solve(parameters$Omega, sqrt(diag(parameters$Omega)) * parameters$Delta)
  expected <- mvtnorm::dmvnorm(x, parameters$xi, parameters$Omega, log = TRUE) +
    log_below(
      parameters$gamma + t(slopes) %*% (x - parameters$xi),
      parameters$Gamma - t(slopes) %*% parameters$Omega %*% slopes
    ) - log_below(parameters$gamma, parameters$Gamma)
  found <- sun_density(dist, x, log = TRUE, seed = 1)
  expect_within(found, expected, 4.5 * attr(found, "rel_error"))
  expect_lt(attr(found, "rel_error"), 2e-3)
  set.seed(1)
  expect_moments(dist, sn_moments(as_dp(parameters)))
})

test_that("no conditions give the normal, and one gives the skew-normal far into its tail", {
  normal <- sun(1, 4)
  expect_equal(c(sun_density(normal, c(-1, 3, Inf))), dnorm(c(-1, 3, Inf), 1, 2))
  expect_equal(c(sun_cdf(normal, c(-Inf, 0, Inf))), pnorm(c(-Inf, 0, Inf), 1, 2))
  expect_equal(c(sun_mgf(normal, 0.5)), exp(1))
  expect_moments(normal, list(mean = 1, cov = matrix(4)))
  expect_identical(dim(normal$Delta), c(1L, 0L))
  expect_identical(dim(sun_sample(normal, 1)), c(1L, 1L))
  expect_identical(dim(sun_sample(normal, 0)), c(0L, 1L))
  skewed <- sun(1, 4, 0.6)
  x <- c(-300, 0, 300)
  expect_equal(c(sun_density(skewed, x, log = TRUE)), sn::dsn(x, 1, 2, 0.75, log = TRUE))
  t <- c(-40, 0, 1)
  expect_equal(
    c(sun_mgf(skewed, t, log = TRUE)), t + 2 * t^2 + log(2) + pnorm(1.2 * t, log.p = TRUE)
  )
})

test_that("the generating function is the paper's, and draws follow the distribution", {
  parameters <- random_sun(3, 2, 4)
  dist <- do.call(sun, parameters)
  t <- c(0.4, -0.3, 0.2)
  moved <- parameters$gamma + t(parameters$Delta) %*% (sqrt(diag(parameters$Omega)) * t)
  expected <- sum(t * parameters$xi) + sum(t * parameters$Omega %*% t) / 2 +
    log_below(moved, parameters$Gamma) - log_below(parameters$gamma, parameters$Gamma)
  expect_equal(c(sun_mgf(dist, t, log = TRUE)), expected, tolerance = 1e-7)
  expect_equal(c(sun_mgf(sun_affine(dist, t, 2), 1, log = TRUE)), expected + 2, tolerance = 1e-7)
  set.seed(1)
  expect_same_law(sun_sample(dist, 5000, seed = 1), sn::rsun(5000, dp = as_dp(parameters)))
  expect_identical(sun_sample(dist, 9, seed = 2, threads = 1), sun_sample(dist, 9, seed = 2))
})

test_that("marginals and affine maps have the known parameters, densities and draws", {
  parameters <- random_sun(4, 2, 5)
  dist <- do.call(sun, parameters)
  kept <- c(3, 1)
  expected <- within(parameters, {
    xi <- xi[kept]
    Omega <- Omega[kept, kept]
    Delta <- Delta[kept, ]
  })
  marginal <- sun_marginal(dist, kept)
  expect_equal(as.list(marginal), expected)
  x <- rbind(c(0, 1), c(-1, 0.5))
  expect_equal(c(sun_density(marginal, x)), c(sn::dsun(x, dp = as_dp(expected))), tolerance = 1e-6)
  one <- sun_marginal(marginal, -1)
  area <- integrate(function(x) c(sun_density(one, x)), -Inf, 0.4, rel.tol = 1e-8)$value
  expect_equal(c(sun_cdf(one, 0.4)), area, tolerance = 1e-6)
  expect_equal(c(sun_cdf(dist, c(0.4, Inf, Inf, Inf))), area, tolerance = 1e-6)

  square <- diag(4) + outer(1:4, 4:1) / 5
  point <- c(0.1, 0.2, -0.3, 0.4)
  expect_equal(
    c(sun_density(sun_affine(dist, square, 1:4), c(1:4 + square %*% point))),
    c(sun_density(dist, point)) / abs(det(square))
  )
  A <- square[1:2, ]
  mapped <- sun_affine(dist, A, c(1, -1))
  dp <- sn::affineTransSUNdistr(sn::makeSUNdistr(as_dp(parameters)), c(1, -1), t(A))@dp
  expect_equal(as_dp(as.list(mapped)), dp[names(as_dp(parameters))], ignore_attr = TRUE)
  set.seed(1)
  expect_same_law(sun_sample(mapped, 3000, seed = 1), sn::rsun(3000, dp = dp))
})

test_that("a conditional density is the joint one over the marginal one", {
  parameters <- random_sun(4, 3, 6)
  names(parameters$xi) <- letters[1:4]
  whole <- do.call(sun, parameters)
  point <- c(a = 0.1, b = 0.7, c = -0.3, d = 0.4)
  for (dist in list(whole, sun_marginal(whole, c("d", "a", "b")))) {
    own <- point[names(dist$xi)]
    for (given in list("b", c("d", "a"))) {
      free <- setdiff(names(own), given)
      conditional <- sun_condition(dist, given, rev(own[given]))
      expect_named(conditional$xi, free)
      expect_equal(
        c(sun_density(conditional, own[free])),
        c(sun_density(dist, rev(own)) / sun_density(sun_marginal(dist, given), own[given])),
        tolerance = 1e-7
      )
    }
  }
})

test_that("bad input names its argument", {
  dist <- sun(c(a = 0, b = 1), diag(2), c(0.5, 0))
  expect_bad_input(sun(0), "`Omega`")
  expect_bad_input(sun(1:3, diag(2)), "`xi`")
  expect_bad_input(sun(c(0, NA), diag(2)), "`xi`")
  expect_bad_input(sun(0, matrix(1, 2, 2)), "`Omega` must be positive definite")
  expect_bad_input(sun(0, diag(2), 1:3 / 9), "`Delta`")
  expect_bad_input(sun(0, diag(2), c(0.8, 0.8)), "`Delta` is too large")
  expect_bad_input(sun(0, 1, 0.5, 1:2), "`gamma`")
  expect_bad_input(sun(0, 1, 0.5, 0, 2), "`Gamma` must be a correlation")
  expect_bad_input(sun(0, 1, Gamma = 1), "need `Delta`")
  expect_bad_input(sun_density(list(), 0), "`dist`")
  expect_bad_input(sun_density(dist, 1:3), "`x` must have 2 values")
  expect_bad_input(sun_cdf(dist, c(0, NA)), "`x`")
  expect_bad_input(sun_mgf(dist, c(0, Inf)), "`t`")
  expect_bad_input(sun_sample(dist, -1), "`n`")
  expect_bad_input(sun_moments(dist, draws = 1), "`draws`")
  for (which in list(0, 3, 1.5, c(1, 1), c(1, -2), "{z}%s", NA, NULL, -(1:2), list(1))) {
    expect_bad_input(sun_marginal(dist, which), "`which`")
  }
  expect_bad_input(sun_affine(dist, rbind(1:2, 2:3, 3:4)), "linearly independent")
  expect_bad_input(sun_affine(dist, c(0, 0)), "linearly independent")
  expect_bad_input(sun_affine(dist, 1:3), "`A`")
  expect_bad_input(sun_affine(dist, 1:2, a = 1:2), "`a`")
  expect_bad_input(sun_condition(dist, 1:2, 0), "at least one")
  expect_bad_input(sun_condition(dist, 1, 1:2), "`value`")
  expect_error(sun_sample(dist, 1e12), class = "sunreg_limit_error")
})
