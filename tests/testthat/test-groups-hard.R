# Groups that break other fitters, against posteriors on grids. The models have an intercept with a
# N(0, 1.5^2) prior, and a group sd with an exponential one of rate 1.

skip_on_cran()

#' @param log_likelihood A function of the intercept and the sd, with the effects integrated out.
#' @param intercept A function of an even grid and the sd, which gives the intercept and the log of
#'   its slope in the grid. It lets the grid narrow where the posterior does.
intercept_posterior <- function(log_likelihood, intercept = function(u, sd) list(u, 0)) {
  grid <- expand.grid(u = seq(-7, 7, 0.05), log_sd = seq(-14, 3, 0.1))
  sd <- exp(grid$log_sd)
  at <- intercept(grid$u, sd)
  log_mass <- dnorm(at[[1]], 0, 1.5, log = TRUE) + at[[2]] + dexp(sd, log = TRUE) + grid$log_sd +
    log_likelihood(at[[1]], sd)
  mass <- exp(log_mass - max(log_mass))
  truth <- list(points = cbind(`(Intercept)` = at[[1]], `sd[g,(Intercept)]` = sd),
                weights = mass / sum(mass), log_evidence = max(log_mass) + log(sum(mass) * 0.005))
  in_parameters(truth, identity)
}

expect_hard_fit <- function(model, d, truth, ..., methods = c("hmc", "gibbs", "iid")) {
  for (method in methods) {
    fit <- do.call(model, list(
      y ~ (1 | g), d, weights = d$count, weight_type = "frequency", prior = prior_normal(sd = 1.5),
      random = prior_exponential(1), method = method, draws = 16000, seed = 1, threads = 1, ...
    ))
    expect_draws_match(fit, truth)
    expect_log_evidence(fit, truth$log_evidence)
  }
  invisible(fit)
}

test_that("a level of 100,000 rows beside singletons has the right posterior, and mixes well", {
  d <- data.frame(g = c(0, 0, 1:30), y = c(TRUE, FALSE, rep(c(TRUE, FALSE), c(12, 18))),
                  count = c(70000, 30000, rep(1, 30)))
  # The large level's likelihood is normal in its linear predictor, to terms of order 1 / 100,000.
  peak <- qnorm(0.7)
  width <- sqrt(0.21 / 1e5) / dnorm(peak)
  height <- 1e5 * (0.7 * log(0.7) + 0.3 * log(0.3)) + log(sqrt(2 * pi) * width)
  truth <- intercept_posterior(function(mean, sd) {
    single <- mean / sqrt(1 + sd^2)
    height + dnorm(peak, mean, sqrt(sd^2 + width^2), log = TRUE) +
      12 * pnorm(single, log.p = TRUE) + 18 * pnorm(-single, log.p = TRUE)
  }, function(u, sd) {
    spread <- pmin(sqrt(sd^2 + width^2), 1)
    list(peak + spread * u, log(spread))
  })
  fit <- expect_hard_fit(probit_sun, d, truth, methods = "hmc")
  expect_gt(min(fit$diagnostics$ess), 16000 / 10)
  large <- rowSums(as.matrix(fit, effects = TRUE)[, c("(Intercept)", "effect[g,0,(Intercept)]")])
  found <- chain_summary(array(large, c(length(large), 1, 1)))
  expect_within(found$mean, peak, 4.5 * found$mean_se)
  expect_within(found$sd, width, 4.5 * found$sd_se)
})

test_that("levels that are all alike, where the likeliest sd is zero, have the right posterior", {
  d <- data.frame(g = rep(1:10, each = 2), y = c(TRUE, FALSE), count = c(5, 3))
  truth <- intercept_posterior(function(mean, sd) {
    10 * integrate_levels(list(1), function(level, effect) {
      5 * pnorm(mean + effect, log.p = TRUE) + 3 * pnorm(-mean - effect, log.p = TRUE)
    }, sd)
  })
  expect_hard_fit(probit_sun, d, truth)
})

for (levels in 2:3) {
  test_that(paste(levels, "levels of a normal response have the right posterior"), {
    means <- c(-0.4, 1.1, 0.6)[seq_len(levels)]
    d <- data.frame(g = rep(seq_len(levels), each = 4), count = 1)
    d$y <- means[d$g] + c(-1, -0.5, 0.5, 1)
    # A level's mean is normal, and its deviations, whose squares sum to 2.5, are independent of it.
    truth <- intercept_posterior(function(mean, sd) {
      Reduce(`+`, lapply(means, dnorm, mean, sqrt(sd^2 + 1 / 4), log = TRUE)) -
        levels * (1.5 * log(2 * pi) + log(2) + 2.5 / 2)
    })
    expect_hard_fit(lm_sun, d, truth, sigma = 1)
  })
}
