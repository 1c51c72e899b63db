# A trend with a quick wave on it: a long length scale takes the wave for noise, and a short one
# fits it. The oracle sums a Gaussian process's closed-form evidence over a fine grid.

wavy <- function(height) {
  withr::local_seed(1)
  x <- seq(0, 10, length.out = 70)
  data.frame(x, y = sin(x / 2) + height * sin(7 * x) + rnorm(70, sd = 0.2))
}

#' The log evidence, and the posterior probability of a length scale under 1. Each scale is a number
#' or `NULL`, for an exponential prior of rate 0.5.
over_scales <- function(d, sd, sigma) {
  logs <- seq(-4, 3.5, 0.1)
  axis <- function(value) {
    if (!is.null(value)) {
      return(list(at = value, log_mass = 0))
    }
    list(at = exp(logs), log_mass = dexp(exp(logs), 0.5, log = TRUE) + logs + log(0.1))
  }
  lengths <- axis(NULL)
  others <- Map(expand.grid, axis(sd), axis(sigma))
  masses <- vapply(lengths$at, function(length) {
    spectrum <- eigen(exp(-outer(d$x, d$x, "-")^2 / (2 * length^2)), symmetric = TRUE)
    variances <- outer(others$at[[1]]^2, pmax(spectrum$values, 0)) + others$at[[2]]^2
    misfit <- (1 / variances) %*% crossprod(spectrum$vectors, d$y)^2
    sum(exp(rowSums(others$log_mass) - (rowSums(log(2 * pi * variances)) + misfit) / 2))
  }, 0) * exp(lengths$log_mass)
  list(log_evidence = log(sum(masses)), short = sum(masses[lengths$at < 1]) / sum(masses))
}

test_that("the nodes find every peak of a length scale, and weight it rightly", {
  unknown <- prior_exponential(0.5)
  both_matter <- 0
  for (known in list(list(sd = 1, sigma = 0.2), list(sd = 1), list())) {
    for (height in c(0.325, 0.45, 1)) {
      d <- wavy(height)
      truth <- over_scales(d, known$sd, known$sigma)
      fit <- quick(gp_sun, y ~ x, d, "gaussian", kernel_rbf(unknown, known$sd %||% unknown),
                   sigma = known$sigma %||% unknown, draws = 4000)
      error <- if (fit$hyper$integration == "grid") 0.01 else 1 / sqrt(fit$hyper$ess)
      expect_true(fit$diagnostics$converged)
      expect_within(logLik(fit), truth$log_evidence, error)
      expect_within(mean(as.matrix(fit)[, "lengthscale"] < 1), truth$short,
                    error + 4.5 * 0.5 / sqrt(4000))
      both_matter <- both_matter + (abs(truth$short - 0.5) < 0.45)
    }
  }
  expect_gte(both_matter, 3)
})

test_that("empirical Bayes takes the highest peak", {
  fit <- quick(gp_sun, y ~ x, wavy(1), "gaussian", control = sun_control(hyper = "optimize"))
  expect_lt(as.matrix(fit)[1, "lengthscale"], 1)
})
