# Pieces of the posteriors of small grouped and ordered models, and comparisons of fits with them.

#' The log likelihood of all levels, with each one's normal effect integrated out.
#'
#' @param levels A list with the data of each level.
#' @param log_likelihood A function of one of them, and of a points x nodes matrix of effects.
#' @param sd The effects' sd at each point.
integrate_levels <- function(levels, log_likelihood, sd) {
  rule <- statmod::gauss.quad.prob(40, "normal")
  effects <- outer(sd, rule$nodes)
  Reduce(`+`, lapply(levels, function(level) {
    log(drop(exp(log_likelihood(level, effects)) %*% rule$weights) + 1e-300)
  }))
}

#' The log likelihood of the classes `y`, for a matrix of `cuts` with a row for each point.
#' @param linear A function of a row's number, which gives its linear predictor at the points.
log_ordinal <- function(y, cuts, linear, counts = rep(1, length(y))) {
  cuts <- cbind(-Inf, cuts, Inf)
  Reduce(`+`, lapply(seq_along(y), function(i) {
    counts[i] * log_normal_mass(cuts[, y[i]] - linear(i), cuts[, y[i] + 1] - linear(i))
  }))
}

#' A result of `quadrature()` with the `values` that `transform` makes of its points, in named
#' columns, and with their `mean` and `sd`.
in_parameters <- function(grid, transform) {
  grid$values <- transform(grid$points)
  grid[c("mean", "sd")] <- posterior_moments(grid, grid$values)
  grid
}

#' Expect the draws' means and sds to be within 4.5 of their standard errors of the `truth`.
#' @param bias What an approximation may add, in posterior sds.
expect_draws_match <- function(fit, truth, bias = 0) {
  found <- chain_summary(as.array(fit)[, , names(truth$mean), drop = FALSE])
  for (moment in c("mean", "sd")) {
    expect_within(found[[moment]], truth[[moment]],
                  4.5 * found[[paste0(moment, "_se")]] + bias * truth$sd,
                  paste0(fit$method, "'s ", moment, "s"))
  }
  # Chains that mix badly would earn themselves a wide allowance.
  testthat::expect_lt(max(found$mean_se / truth$sd), 0.05, label = paste(fit$method, "error"))
}

#' Expect a prediction to match the posterior mean of `values`, one for each point of `truth`.
expect_predicted <- function(predicted, fit, truth, values, bias = 0) {
  least <- min(apply(as.array(fit), 3, function(x) suppressWarnings(posterior::ess_basic(x))))
  expect_in_sds(predicted, posterior_moments(truth, values), 4.5 / sqrt(least) + bias,
                paste0(fit$method, "'s prediction"))
}

#' `levels` groups `g` of `each` rows, with a latent `z` and its five classes `rating`. The seed
#' holds until the caller ends.
large_groups <- function(levels, each, sd = 0.8) {
  withr::local_seed(21, .local_envir = parent.frame())
  n <- levels * each
  d <- data.frame(g = factor(rep(seq_len(levels), each = each)), x = rnorm(n), f = gl(2, 1, n))
  d$effect <- rnorm(levels, sd = sd)[d$g]
  d$z <- 0.3 + 0.6 * d$x - 0.4 * (d$f == 2) + d$effect + rnorm(n)
  d$rating <- ordered(findInterval(d$z, c(-1.2, -0.3, 0.2, 1.4)))
  d
}

#' How far a posterior mean may be from a peer's maximum of the likelihood, in posterior sds.
#'
#' An sd that `units` values inform has a posterior sd of sd / sqrt(2 units). Under a flat prior its
#' mean exceeds that maximum by 7 sd / (4 units), which is 2.5 / sqrt(units) posterior sds. That is
#' the most skewed of the parameters. The draws' error comes on top.
peer_allowance <- function(fit, units) 2.5 / sqrt(units) + sds_allowed(fit)

#' Compare a fit with a peer's `coefficients`, their standard `errors`, and its named `others`.
expect_near_peer <- function(fit, coefficients, errors, others, units) {
  allowed <- peer_allowance(fit, units)
  label <- paste0(fit$method, "'s ", c("coefficients", "sds", "other parameters"))
  testthat::expect_named(coef(fit), names(coefficients))
  expect_within(coef(fit), coefficients, allowed * errors, label[1])
  # A standard error scales with the group sd, whose relative error is 7 / (4 units).
  expect_within(sqrt(diag(vcov(fit))) / errors, 1, 7 / (4 * units) + sds_allowed(fit), label[2])
  if (length(others) > 0) {
    draws <- as.matrix(fit)[, names(others), drop = FALSE]
    expect_within(colMeans(draws), others, allowed * apply(draws, 2, sd), label[3])
  }
}

#' `expect_evidence()`, where exact draws may report EP's value, as they do on a grid of cutpoints.
expect_log_evidence <- function(fit, log_evidence) {
  if (fit$method == "iid" && is.na(attr(logLik(fit), "se"))) {
    expect_within(logLik(fit), log_evidence, 0.05, "the log evidence beside exact draws")
  } else {
    expect_evidence(fit, log_evidence)
  }
}
