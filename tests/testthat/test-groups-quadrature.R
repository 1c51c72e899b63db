# Random intercepts on small groups. The oracle integrates each level's effect by Gauss-Hermite
# quadrature, and the three parameters that are left on a grid.

skip_on_cran()

group_sd <- "sd[g,(Intercept)]"
new_level <- data.frame(x = 1, g = "new")

# The sd has the prior `prior_inverse_gamma(4, 2)`, and this is the log density of its logarithm.
log_sd_prior <- function(log_sd) dgamma(exp(-2 * log_sd), 4, 2, log = TRUE) + log(2) - 2 * log_sd

small_groups <- function(levels, each) {
  withr::local_seed(3)
  d <- data.frame(g = rep(letters[seq_len(levels)], each = each), x = c(-1, 1))
  d$z <- 0.2 + 0.5 * d$x + rep(rnorm(levels, sd = 0.8), each = each) + rnorm(nrow(d))
  d
}

#' The rows of each level, with a `count` for each distinct one.
distinct_rows <- function(d) {
  d <- aggregate(list(count = rep(1, nrow(d))), d, sum)
  split(d, d$g)
}

#' `predicted(fit)` gives predictions, whose values at the points of `truth` are `values`.
expect_grouped_methods <- function(fit_with, truth, predicted, values) {
  for (method in c("hmc", "gibbs", "iid", "ep")) {
    fit <- suppressMessages(fit_with(
      random = prior_inverse_gamma(4, 2), method = method, seed = 1, threads = 1,
      draws = if (method == "gibbs") 24000 else 12000
    ))
    expect_identical(fit$method, method)
    bias <- if (method == "ep") 0.03 else 0
    expect_draws_match(fit, truth, bias)
    expect_log_evidence(fit, truth$log_evidence)
    expect_predicted(predicted(fit), fit, truth, values, bias)
  }
}

#' The posterior of a line and the sd, for latent values with unit errors within bounds.
bounded_posterior <- function(d) {
  levels <- distinct_rows(d[c("g", "x", "lower", "upper")])
  grid <- quadrature(function(p) {
    given_effect <- function(level, effect) {
      over_rows(level, function(i) {
        linear <- p[, 1] + p[, 2] * level$x[i] + effect
        level$count[i] * log_seen(level$lower[i], level$upper[i], linear, 1)
      })
    }
    rowSums(dnorm(p[, 1:2, drop = FALSE], 0, 1.5, log = TRUE)) + log_sd_prior(p[, 3]) +
      integrate_levels(levels, given_effect, exp(p[, 3]))
  }, c(0, 0, 0), nodes = 19)
  in_parameters(grid, function(p) {
    `colnames<-`(cbind(p[, 1:2], exp(p[, 3])), c("(Intercept)", "x", group_sd))
  })
}

test_that("a probit with a random intercept matches quadrature, also for a new level", {
  d <- small_groups(6, 6)
  truth <- bounded_posterior(cbind(d, probit_bounds(d$z > 0)))
  at <- truth$values
  expect_grouped_methods(
    function(...) probit_sun(z > 0 ~ x + (1 | g), d, prior = prior_normal(sd = 1.5), ...), truth,
    function(fit) c(predict(fit, new_level), predict(fit, new_level, re.form = NA)),
    pnorm((at[, 1] + at[, 2]) / cbind(sqrt(1 + at[, 3]^2), 1))
  )
})

test_that("a tobit with a random intercept matches quadrature, also for a new level", {
  d <- transform(small_groups(6, 4), y = pmax(z, 0))
  truth <- bounded_posterior(cbind(d, tobit_bounds(d$y)))
  mean <- truth$values[, 1] + truth$values[, 2]
  spread <- sqrt(1 + truth$values[, 3]^2)
  expect_grouped_methods(
    function(...) tobit_sun(y ~ x + (1 | g), d, sigma = 1, prior = prior_normal(sd = 1.5), ...),
    truth,
    function(fit) c(predict(fit, new_level), predict(fit, new_level, type = "censored")),
    cbind(mean * pnorm(mean / spread) + spread * dnorm(mean / spread), pnorm(-mean / spread))
  )
})

test_that("intervals with a random intercept and an unknown sigma match quadrature", {
  skip_if_not_installed("survival")
  d <- small_groups(6, 6)
  ends <- c(-Inf, -1, 0, 1, Inf)
  d$class <- findInterval(d$z, ends)
  levels <- distinct_rows(d[c("g", "class")])
  grid <- quadrature(function(p) {
    given_effect <- function(level, effect) {
      log_ordinal(level$class, outer(exp(-p[, 2]), -1:1), function(i) {
        (p[, 1] + effect) * exp(-p[, 2])
      }, level$count)
    }
    dnorm(p[, 1], 0, 1.5, log = TRUE) + log_sd_prior(p[, 2]) + log_sd_prior(p[, 3]) +
      integrate_levels(levels, given_effect, exp(p[, 3]))
  }, c(0, 0, 0), nodes = 19)
  truth <- in_parameters(grid, function(p) {
    `colnames<-`(cbind(p[, 1], exp(p[, 2:3])), c("(Intercept)", "sigma", group_sd))
  })
  d$lower <- c(NA, -1:1)[d$class]
  d$upper <- c(-1:1, NA)[d$class]
  expect_grouped_methods(function(...) {
    tobit_sun(survival::Surv(lower, upper, type = "interval2") ~ (1 | g), d,
              sigma = prior_inverse_gamma(4, 2), prior = prior_normal(sd = 1.5), ...)
  }, truth, function(fit) predict(fit, new_level, type = "link"), truth$values[, 1])
})

test_that("ordered classes with a random intercept match quadrature, also for a new level", {
  d <- transform(small_groups(6, 6), y = 1 + findInterval(z, c(-0.5, 0.6)))
  levels <- distinct_rows(d[c("g", "y")])
  cuts <- function(p) p[, 1] + outer(exp(p[, 2]), c(-0.5, 0.5))
  grid <- quadrature(function(p) {
    given_effect <- function(level, effect) {
      log_ordinal(level$y, cuts(p), function(i) effect, level$count)
    }
    # Half of the prior has rising cutpoints, and the gap is the Jacobian.
    rowSums(dnorm(cuts(p), 0, 1.5, log = TRUE)) + log(2) + p[, 2] + log_sd_prior(p[, 3]) +
      integrate_levels(levels, given_effect, exp(p[, 3]))
  }, c(0, 0, 0), nodes = 19)
  truth <- in_parameters(grid, function(p) {
    `colnames<-`(cbind(cuts(p), exp(p[, 3])), c("1|2", "2|3", group_sd))
  })
  below <- pnorm(truth$values[, 1:2] / sqrt(1 + truth$values[, 3]^2))
  expect_grouped_methods(
    function(...) ordinal_sun(y ~ (1 | g), d, prior = prior_normal(sd = 1.5), ...), truth,
    function(fit) c(predict(fit, new_level)), cbind(below, 1) - cbind(0, below)
  )
})
