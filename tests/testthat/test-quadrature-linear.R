test_that("a linear model with known sigma has its Gaussian posterior under every approximation", {
  skip_if_not_installed("mvtnorm")
  for (p in c(3, 30)) {
    d <- latent_plane(12, p, seed = p)
    scales <- rep_len(c(0.5, 2), 12)
    cov <- solve(diag(1 / 4, p) + crossprod(d$x / scales))
    mean <- drop(cov %*% (crossprod(d$x, d$z / scales^2) + 0.1 / 4))
    evidence <- mvtnorm::dmvnorm(d$z, 0.1 * rowSums(d$x), 4 * tcrossprod(d$x) + diag(scales^2),
                                 log = TRUE)
    model <- function(...) lm_sun(z ~ 0 + x, d, sigma = scales, prior = prior_normal(0.1, 2), ...)
    for (algorithm in c("ep", "pfm", "mf")) {
      fit <- fit_by(model, algorithm, draws = 0)
      expect_equal(unname(coef(fit)), mean, tolerance = 1e-9)
      expect_equal(unname(vcov(fit)), cov, tolerance = 1e-9)
      expect_equal(as.numeric(logLik(fit)), evidence, tolerance = 1e-9)
    }
    for (algorithm in c("iid", "hmc", "albert_chib", "holmes_held")) {
      white <- sweep(as.matrix(fit_by(model, algorithm)), 2, mean) %*% solve(chol(cov))
      expect_within(colMeans(white), 0, 4.5 / sqrt(20000))
      expect_within(stats::cov(white), diag(p), 4.5 * sqrt((1 + diag(p)) / 20000))
    }
  }
})

test_that("a linear model with unknown sigma, weights and an offset matches quadrature", {
  d <- latent_line(16, seed = 31, sigma = 2)
  truth <- censored_posterior(cbind(1, d$x), list(lower = d$z, upper = d$z), prior_sd = 2,
                              sigma = function(s) dexp(s, 0.5, log = TRUE), weights = d$count,
                              offset = d$shift)
  new <- data.frame(x = c(-2, 1), shift = c(1, 0))
  expect_every_algorithm(
    function(...) {
      lm_sun(z ~ x + offset(shift), d, weights = count, weight_type = "frequency",
             sigma = prior_exponential(0.5),
             prior = prior_normal(sd = 2), ...)
    },
    truth, using = any_exact_sampler,
    also = function(fit) {
      expect_predictions(fit, truth, new, cbind(1, new$x), c(link = "link", response = "link"),
                         offset = new$shift)
    }
  )
})

test_that("sun_fit matches quadrature on the paper's likelihood, and on each half of it", {
  d <- latent_line(24, seed = 32)
  x <- cbind(1, d$x)
  variances <- rep_len(c(0.5, 2), 24)
  first <- 1:8
  # The second half is Phi(y0 + X0 beta; Sigma0), the probability that X0 beta + e exceeds -y0.
  x[-first, ] <- x[-first, ] * sign(d$z[-first])
  lower <- c(d$z[first], -d$shift[-first])
  upper <- c(d$z[first], rep(Inf, 16))
  seen <- list(y1 = d$z[first], X1 = x[first, ], Sigma1 = variances[first])
  censored <- list(y0 = d$shift[-first], X0 = x[-first, ], Sigma0 = variances[-first])
  halves <- list(list(c(seen, censored), 1:24), list(seen, first), list(censored, 9:24))
  for (half in halves) {
    rows <- half[[2]]
    truth <- censored_posterior(x[rows, ], list(lower = lower[rows], upper = upper[rows]),
                                prior_mean = 0.2, prior_sd = 0.8, sigma = sqrt(variances[rows]))
    truth$log_evidence <- truth$log_evidence + 3
    likelihood <- do.call(sun_likelihood, c(half[[1]], log_constant = 3))
    expect_every_algorithm(function(...) sun_fit(likelihood, prior_normal(0.2, 0.8), ...), truth)
  }
})
