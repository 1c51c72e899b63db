test_that("one-dimensional log probabilities are accurate on the whole line", {
  for (x in c(-1e8, -1e3, -40, -8.3, -1, 0, 0.7, 6, 30)) {
    expected <- pnorm(x, log.p = TRUE)
    expect_within(mvn_prob(upper = x, Sigma = diag(1), log = TRUE), expected, 1e-13 * -expected)
    expect_within(mvn_prob(lower = -x, Sigma = diag(1), log = TRUE), expected, 1e-13 * -expected)
  }
})

test_that("a single factor far in the tail gives the truncated normal's mean and variance", {
  # beta ~ N(0, 1) given z = beta + e > depth * sd(z). EP and PFM are exact with one factor.
  for (case in list(c(40, 1), c(1e3, 1), c(1e8, 1), c(40, 1e-3), c(1e3, 1e-6))) {
    depth <- case[1]
    noise <- case[2]
    z <- truncated_moments(depth, Inf)
    variance <- (noise + z[["var"]]) / (1 + noise)
    likelihood <- sun_likelihood(y0 = -depth * sqrt(1 + noise), X0 = matrix(1), Sigma0 = noise)
    for (method in c("ep", "pfm")) {
      fit <- despite_warnings(sun_fit(likelihood, prior_normal(sd = 1), method = method, draws = 0))
      label <- paste(method, "at", depth)
      expect_within(coef(fit), z[["mean"]] / sqrt(1 + noise), 1e-3 * sqrt(variance), label)
      expect_within(vcov(fit), variance, 1e-3 * variance, label)
      expect_equal(as.numeric(logLik(fit)), pnorm(-depth, log.p = TRUE), tolerance = 1e-8)
    }
  }
})

test_that("draws far from the mean or in a narrow interval have the moments of quadrature", {
  set.seed(81)
  intervals <- list(c(40, Inf), c(1e3, Inf), c(1e5, Inf), c(12, 12.5), c(0.3, 0.3 + 1e-9),
                    c(50, 50 + 1e-7), c(-1e-10, 1e-10), c(-0.2, 30))
  for (ends in c(intervals, lapply(intervals, function(ends) -rev(ends)))) {
    draws <- tmvn_sample(10000, 0, diag(1), ends[1], ends[2])
    truth <- truncated_moments(ends[1], ends[2])
    label <- toString(ends)
    expect_true(all(draws >= ends[1] & draws <= ends[2]), label = label)
    expect_within(mean(draws), truth[["mean"]], 4.5 * sqrt(truth[["var"]] / 10000), label)
    # The exponential limit has the largest kurtosis, 9.
    expect_within(var(draws) / truth[["var"]], 1, 4.5 * sqrt(8 / 10000), label)
  }
})

test_that("a narrow interval in one coordinate acts as conditioning on it", {
  set.seed(82)
  Sigma <- matrix(c(1, 0.6, 0.6, 1), 2)
  ends <- c(20, 20 + 2^-30)
  draws <- tmvn_sample(10000, c(0, 0), Sigma, c(ends[1], 12), c(ends[2], Inf))
  expect_true(all(draws[, 1] >= ends[1] & draws[, 1] <= ends[2]))
  expect_gt(ks.test(draws[, 2], function(x) 2 * pnorm(x, 12, 0.8) - 1)$p.value, 1e-4)
  expect_within(mvn_prob(c(ends[1], 12), c(ends[2], Inf), Sigma = Sigma, log = TRUE),
                dnorm(20, log = TRUE) - 31 * log(2), 5e-3)
})

test_that("infinite bounds give the limit's value", {
  set.seed(83)
  Sigma <- 4 * toeplitz(0.7^(0:4))
  expect_equal(as.numeric(mvn_prob(Sigma = Sigma)), 1)
  expect_equal(as.numeric(mvn_prob(upper = c(Inf, Inf, 1, Inf, Inf), Sigma = Sigma)), pnorm(0.5))
  expect_within(mvn_prob(lower = c(0, -Inf, 0, -Inf, -Inf), Sigma = Sigma),
                1 / 4 + asin(0.49) / (2 * pi), 1.5e-3)
  expect_equal(as.numeric(mvn_prob(lower = 1, upper = c(1, 2, 2, 2, 2), Sigma = Sigma)), 0)
  draws <- tmvn_sample(20000, 1:5, Sigma)
  expect_within(colMeans(draws), 1:5, 4.5 * 2 / sqrt(20000))
  expect_within(cov(draws), Sigma, 4.5 * 4 * sqrt(2 / 20000))
})

test_that("each mean goes to its own coordinate, and the result is always n x d", {
  set.seed(84)
  for (shape in list(c(1, 3), c(3, 3), c(2, 3), c(5, 1), c(1, 1))) {
    mean <- 100 * seq_len(shape[2])
    draws <- tmvn_sample(shape[1], mean, diag(shape[2]), lower = mean - 1)
    expect_equal(dim(draws), shape)
    expect_within(t(draws) - mean, 2.5, 3.5)
  }
})

test_that("variances that differ by 1e8 only rescale the draws", {
  set.seed(85)
  sds <- c(1e-2, 1, 1e2, 1)
  correlation <- toeplitz(0.5^(0:3))
  plain <- matrix(rnorm(4e5), ncol = 4) %*% chol(correlation)
  draws <- tmvn_sample(10000, numeric(4), correlation * outer(sds, sds), lower = 0.2 * sds)
  expect_same_law(sweep(draws, 2, sds, "/"), plain[rowSums(plain > 0.2) == 4, ])
})

test_that("correlations within 1e-8 of 1 or -1 give exact draws and probabilities", {
  set.seed(86)
  for (rho in c(1 - 1e-8, -1 + 1e-8)) {
    Sigma <- matrix(c(1, rho, rho, 1), 2)
    # In polar coordinates the quadrant is a wedge, thin if rho is near -1: the radius is Rayleigh.
    draws <- tmvn_sample(10000, c(0, 0), Sigma, lower = 0)
    expect_gte(min(draws), 0)
    expect_gt(ks.test(mahalanobis(draws, c(0, 0), Sigma), pchisq, 2)$p.value, 1e-4)
    expect_within(mvn_prob(lower = 0, Sigma = Sigma, log = TRUE), log(acos(-rho) / (2 * pi)), 5e-3)
  }
  draws <- tmvn_sample(10000, numeric(6), matrix(1 - 1e-8, 6, 6) + diag(1e-8, 6), lower = 1:6 / 6)
  expect_gt(ks.test(draws[, 1], function(x) 1 - pnorm(-x) / pnorm(-1))$p.value, 1e-4)
})

test_that("an impossible normal or box is an input error that names the argument", {
  good <- list(mean = c(0, 0), Sigma = diag(2), lower = c(0, 0), upper = c(1, 1))
  faults <- list(
    Sigma = diag(c(1, -1)), Sigma = diag(c(1, 0)), Sigma = matrix(c(1, 0.5, 0.2, 1), 2),
    Sigma = matrix(c(1, 2, 2, 1), 2), Sigma = diag(c(1, NA)), mean = c(0, Inf), mean = c(NaN, 0),
    lower = c(0, 2), lower = c(0, NA), upper = c(1, 1, 1)
  )
  for (i in seq_along(faults)) {
    arguments <- utils::modifyList(good, faults[i])
    expect_error(do.call(mvn_prob, arguments), names(faults)[i], class = "sunreg_input_error")
    expect_error(do.call(tmvn_sample, c(n = 5, arguments)), names(faults)[i],
                 class = "sunreg_input_error")
  }
})

test_that("one censored unit 50 sds on the wrong side leaves every method right", {
  d <- latent_line(200, seed = 87)
  d$y <- d$z + 50
  d$y[1] <- 0
  truth <- censored_posterior(cbind(1, d$x), tobit_bounds(d$y), c(50, 0), 5)
  expect_every_algorithm(
    function(...) tobit_sun(y ~ x, d, sigma = 1, prior = prior_normal(c(50, 0), 5), ...), truth,
    also = function(fit) expect_true(all(is.finite(c(as.matrix(fit), fitted(fit)))))
  )
})
