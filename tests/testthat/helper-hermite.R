# A posterior by Gauss-Hermite quadrature around its mode, and the comparison
# of a fit with it. It needs a hundredth of the nodes of `quadrature()`, which
# matters when each costs many bivariate normal probabilities.

# `log_joint` maps a nodes x p matrix to log prior plus log likelihood.
hermite_posterior <- function(log_joint, p, points = c(40, 16, 9, 7, 5)[p]) {
  top <- optim(rep(0, p), function(b) -log_joint(rbind(b)),
               method = "BFGS", hessian = TRUE, control = list(reltol = 1e-13))
  root <- chol(solve(top$hessian))
  rule <- statmod::gauss.quad.prob(points, "normal")
  u <- as.matrix(expand.grid(rep(list(rule$nodes), p)))
  nodes <- unname(sweep(u %*% root, 2, top$par, "+"))
  log_mass <- rowSums(log(expand.grid(rep(list(rule$weights), p)))) +
    log_joint(nodes) - rowSums(dnorm(u, log = TRUE)) + sum(log(diag(root)))
  mass <- exp(log_mass - max(log_mass))
  truth <- list(
    nodes = nodes, weights = mass / sum(mass), mode = top$par,
    log_evidence = max(log_mass) + log(sum(mass))
  )
  c(truth, posterior_moments(truth, nodes))
}

# Posterior means and sds of the columns of `values`, which has a row per node.
posterior_moments <- function(truth, values) {
  values <- as.matrix(values)
  mean <- colSums(truth$weights * values)
  list(
    mean = mean,
    sd = sqrt(colSums(truth$weights * sweep(values, 2, mean)^2))
  )
}

with_normal_prior <- function(log_likelihood, sd) {
  function(b) log_likelihood(b) + rowSums(dnorm(b, 0, sd, log = TRUE))
}

expect_in_sds <- function(estimate, truth, allowed, label = "the estimate") {
  testthat::expect_length(estimate, length(truth$mean))
  expect_within(estimate, truth$mean, allowed * truth$sd, label)
}

expect_evidence <- function(fit, log_evidence, ep_error = 0.05) {
  estimate <- logLik(fit)
  error <- as.numeric(estimate) - log_evidence
  label <- paste(fit$method, "error of the log evidence")
  if (fit$method %in% c("mf", "pfm")) {
    testthat::expect_lt(error, 1e-3, label = label)
  } else {
    sampled <- fit$method %in% c("iid", "hmc")
    allowed <- if (sampled) 4.5 * attr(estimate, "se") + 2e-3 else ep_error
    testthat::expect_lt(abs(error), allowed, label = label)
  }
}

# What a factorised approximation promises. With blocks of up to three rows, the
# mean of MF is the mode. Both understate the spread, the more so under skewed
# errors, whose extra latent variable leaves the others little variance.
expect_variational <- function(fit, truth) {
  if (fit$method == "mf") {
    expect_within(coef(fit), truth$mode, 1e-3 * truth$sd, "the mean of MF")
  } else {
    expect_in_sds(coef(fit), truth, sds_allowed(fit), "the mean of PFM")
  }
  testthat::expect_lt(max(sqrt(diag(vcov(fit))) / truth$sd), 1.02)
  expect_evidence(fit, truth$log_evidence)
}

# Fits a model by every method under independent N(0, 1.5^2) priors.
# `fit_with(...)` passes its arguments to the model function. `predictions`
# lists, for each call `get(fit)`, its `value(b)` at the nodes `b`.
expect_all_methods <- function(fit_with, log_likelihood, p,
                               predictions = list()) {
  truth <- hermite_posterior(with_normal_prior(log_likelihood, 1.5), p)
  expected <- lapply(predictions, function(prediction) {
    posterior_moments(truth, prediction$value(truth$nodes))
  })
  bounds <- numeric()
  for (method in every_method) {
    fit <- suppressMessages(fit_with(
      prior = prior_normal(sd = 1.5), method = method, seed = 11,
      draws = if (method == "gibbs") 16000 else 6000
    ))
    testthat::expect_identical(fit$method, method)
    if (method %in% c("mf", "pfm")) expect_variational(fit, truth) else expect_posterior(fit, truth)
    for (k in seq_along(predictions)) {
      expect_in_sds(
        unlist(predictions[[k]]$get(fit)), expected[[k]],
        sds_allowed(fit) + 0.02, paste(method, "prediction", k)
      )
    }
    bounds[method] <- as.numeric(logLik(fit))
  }
  testthat::expect_lte(bounds[["mf"]], bounds[["pfm"]] + 1e-6)
}
