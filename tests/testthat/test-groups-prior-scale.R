# Grouping terms beside a prior whose scale is unknown.

#' The posterior of `y ~ x + u + (1 | g)` with sigma = 1, on a grid over the two unknown scales
#'
#' Both have exponential priors of rate 1.
scaled_groups_posterior <- function(d) {
  x <- cbind(1, d$x, d$u)
  logs <- seq(-8, 3, by = 0.25)
  grid <- expand.grid(prior = exp(logs), group = exp(logs))
  same <- outer(d$g, d$g, "==")
  given <- mapply(function(prior, group) {
    root <- chol(prior^2 * tcrossprod(x) + group^2 * same + diag(nrow(x)))
    white <- backsolve(root, cbind(d$y, prior^2 * x), transpose = TRUE)
    mean <- drop(crossprod(white[, -1], white[, 1]))
    c(sum(dnorm(white[, 1], log = TRUE) - log(diag(root))), mean, prior, group,
      mean^2 + prior^2 - colSums(white[, -1]^2), prior^2, group^2)
  }, grid$prior, grid$group)
  mass <- exp(given[1, ]) * grid$prior * dexp(grid$prior) * grid$group * dexp(grid$group) * 0.25^2
  moments <- drop(given[-1, ] %*% mass) / sum(mass)
  list(mean = moments[1:5], sd = sqrt(moments[6:10] - moments[1:5]^2), evidence = log(sum(mass)))
}

scaled_groups_data <- function(slope) {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(40), u = rnorm(40), g = gl(10, 4))
  d$y <- slope * (1 + d$x) + rnorm(10)[d$g] + rnorm(40)
  d
}

fit_scaled_groups <- function(d, ...) {
  lm_sun(y ~ x + u + (1 | g), d, sigma = 1, prior = prior_normal(sd = prior_exponential(1)),
         random = prior_exponential(1), seed = 1, ...)
}

expect_scaled_groups <- function(fit, truth, label) {
  names <- c("(Intercept)", "x", "u", "prior_sd", "sd[g,(Intercept)]")
  draws <- as.matrix(fit)[, names]
  allowed <- if (fit$method %in% c("hmc", "gibbs")) sds_allowed(fit) else 4.5 / sqrt(nrow(draws))
  expect_false(isFALSE(fit$diagnostics$converged), label = label)
  expect_within(colMeans(draws), truth$mean, allowed * truth$sd, paste(label, "means"))
  # The scales' long tails make their sds twice as noisy as a normal's.
  expect_within(apply(draws, 2, sd), truth$sd, 1.5 * allowed * truth$sd, paste(label, "sds"))
  se <- max(attr(logLik(fit), "se"), 0.005, na.rm = TRUE)
  expect_within(logLik(fit), truth$evidence, 4.5 * se, paste(label, "evidence"))
}

test_that("every method gives the posterior of quadrature", {
  d <- scaled_groups_data(1)
  truth <- scaled_groups_posterior(d)
  for (method in every_method) {
    expect_scaled_groups(fit_scaled_groups(d, method = method), truth, method)
  }
})

test_that("HMC follows the scale towards zero, where no coefficient matters", {
  d <- scaled_groups_data(0)
  truth <- scaled_groups_posterior(d)
  expect_scaled_groups(fit_scaled_groups(d, method = "hmc"), truth, "normal errors")
  # Heavy tails rule out factoring again at each scale, and with so many degrees of freedom they
  # hardly differ from the normal's.
  expect_scaled_groups(fit_scaled_groups(d, dist = "t", df = 1e4), truth, "t errors")
})

test_that("draws from the prior have the scale's own prior", {
  fit <- fit_scaled_groups(scaled_groups_data(1), method = "ep")
  withr::local_seed(1)
  expected <- rexp(4000) * rnorm(4000, 0, sqrt(10)) + rexp(4000) * rnorm(4000) + rnorm(4000)
  simulated <- simulate(fit, 4000, seed = 1, newdata = data.frame(x = 3, u = 0, g = "1"),
                        prior = TRUE)
  expect_gt(ks.test(unlist(simulated), expected)$p.value, 1e-4)
})
