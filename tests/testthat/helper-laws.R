# Errors of every law, written out from their definitions. Nothing here calls sunreg, except the
# helpers at the end.

#' The log density of a standard error. All arguments but `dist` may be vectors.
law_log_density <- function(z, dist = "gaussian", df = NULL, skew = 0) {
  log(2) + switch(dist,
    gaussian = stats::dnorm(z, log = TRUE) + stats::pnorm(skew * z, log.p = TRUE),
    logistic = stats::dlogis(z, log = TRUE) - log(2),
    t = stats::dt(z, df, log = TRUE) +
      stats::pt(skew * z * sqrt((df + 1) / (df + z^2)), df + 1, log.p = TRUE)
  )
}

#' Its distribution function. With skew that is the symmetric one less twice Owen's T, or its form
#' for the t, by Simpson's rule.
law_cdf <- function(z, dist = "gaussian", df = NULL, skew = 0) {
  symmetric <- switch(dist,
    gaussian = stats::pnorm(z), logistic = stats::plogis(z), t = stats::pt(z, df)
  )
  if (all(skew == 0)) {
    return(symmetric)
  }
  weights <- c(1, rep(c(4, 2), 29), 4, 1) / 180
  owen <- 0
  for (k in 0:60) {
    square <- (z / cos(atan(skew) * k / 60))^2
    height <- if (dist == "t") (1 + square / df)^(-df / 2) else exp(-square / 2)
    owen <- owen + weights[k + 1] * height
  }
  pmax(symmetric - atan(skew) * owen / pi, 1e-300)
}

#' The log probability of a latent value between two numbers, or its density if they are equal.
#' @param ... `dist`, `df` and `skew`.
law_log_seen <- function(lower, upper, location, scale, ..., skew = 0) {
  below <- function(bound) law_cdf((bound - location) / scale, ..., skew = skew)
  if (identical(lower, upper)) {
    law_log_density((lower - location) / scale, ..., skew = skew) - log(scale)
  } else if (identical(upper, Inf)) {
    log(law_cdf((location - lower) / scale, ..., skew = -skew))
  } else {
    log(pmax(below(upper) - if (identical(lower, -Inf)) 0 else below(lower), 0))
  }
}

#' The sum of `f(i)` over the rows of `data`.
over_rows <- function(data, f) Reduce(`+`, lapply(seq_len(nrow(data)), f))

log_normal_prior <- function(points, sd, mean = 0) {
  colSums(stats::dnorm(t(points), mean, sd, log = TRUE))
}

#' The log prior of log(df - 1).
log_df_prior <- function(u) {
  stats::dgamma(1 + exp(u), 2, 0.1, log = TRUE) + u -
    stats::pgamma(1, 2, 0.1, lower.tail = FALSE, log.p = TRUE)
}

#' `n` rows with predictors, and a latent `z` of unequal scale, as `y`, `pass` and `rating`.
law_data <- function(n = 40, error = stats::rnorm, seed = 3, spread = 0.4) {
  withr::local_seed(seed)
  d <- data.frame(
    x = rnorm(n), u = rnorm(n), g = factor(rep_len(c("a", "b", "c"), n)),
    site = rep_len(1:8, n)
  )
  d$z <- 0.4 + 0.8 * d$x + exp(spread * d$u) * error(n)
  d$y <- pmax(d$z, 0)
  d$pass <- d$z > 0
  d$rating <- ordered(findInterval(d$z, c(-0.2, 1)), labels = c("low", "middle", "high"))
  d
}

#' A seeded fit of 200 draws, which may be too few to converge. The arguments reach `model`
#' unevaluated.
few <- function(model, ...) {
  call <- as.call(c(as.list(sys.call())[-1], draws = 200, seed = 1))
  despite_warnings(eval(call, parent.frame()))
}

#' Expect a fit to have the moments and evidence of a result of `quadrature()`.
#' @param values The fit's parameters at the nodes, in the order of `as.matrix()`.
expect_quadrature <- function(fit, truth, values = truth$points) {
  moments <- stats::cov.wt(values, truth$weights, method = "ML")
  sd <- sqrt(diag(moments$cov))
  found <- summary(fit)
  table <- rbind(found$coefficients, found$parameters)
  allowed <- sds_allowed(fit) * sd
  testthat::expect_true(fit$diagnostics$converged)
  expect_within(table[, "mean"], moments$center, allowed, paste(fit$method, "means"))
  kurtosis <- colSums(truth$weights * sweep(values, 2, moments$center)^4) / sd^4
  spread <- allowed * pmax(1, sqrt(kurtosis - 1) / 2)
  expect_within(table[, "sd"], sd, spread, paste(fit$method, "sds"))
  evidence <- logLik(fit)
  error <- if (is.na(attr(evidence, "se"))) 0.05 else 4.5 * attr(evidence, "se") + 1e-3
  expect_within(evidence, truth$log_evidence, error, paste(fit$method, "log evidence"))
}

#' Expect a prediction to be the average of `values` over the nodes of `truth`.
expect_average <- function(prediction, fit, truth, values) {
  moments <- posterior_moments(truth, c(values))
  expect_within(prediction, moments$mean, sds_allowed(fit) * moments$sd + 1e-6,
                deparse1(substitute(prediction)))
}

#' Expect posterior means near the estimates of a large sample, and sds near their errors.
expect_near_mle <- function(draws, estimate, se, sds = 0.35) {
  expect_within(colMeans(draws), estimate, sds * se, "the posterior means")
  expect_within(apply(draws, 2, stats::sd), se, 0.15 * se, "the posterior sds")
}
