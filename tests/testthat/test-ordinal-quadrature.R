# Ordered classes against a grid over the slope, the cutpoints' mean and the logs of their gaps.

skip_on_cran()

rated <- function(ends) {
  withr::local_seed(5)
  x <- rep(c(-1, 0, 1, 3), 8)
  data.frame(x = x, y = 1 + findInterval(0.5 * x + rnorm(32), ends))
}

#' @param log_prior A function of the slope and the matrix of cutpoints.
ordinal_posterior <- function(d, log_prior) {
  size <- max(d$y) - 1
  rows <- aggregate(list(count = rep(1, nrow(d))), d, sum)
  cuts <- function(p) {
    rises <- cbind(0, exp(p[, -(1:2), drop = FALSE])) %*% upper.tri(diag(size), TRUE)
    p[, 2] + rises - rowMeans(rises)
  }
  grid <- quadrature(function(p) {
    log_prior(p[, 1], cuts(p)) + rowSums(p[, -(1:2), drop = FALSE]) +
      log_ordinal(rows$y, cuts(p), function(i) p[, 1] * rows$x[i], rows$count)
  }, numeric(size + 1), nodes = 21)
  in_parameters(grid, function(p) {
    `colnames<-`(cbind(p[, 1], cuts(p)), c("x", paste0(1:size, "|", 1:size + 1)))
  })
}

expect_ordinal_methods <- function(d, prior, truth) {
  below <- pnorm(truth$values[, -1] - 2 * truth$values[, 1])
  for (method in every_method) {
    fit <- suppressMessages(ordinal_sun(y ~ x, d, prior = prior, method = method, seed = 1,
                                        draws = 16000, threads = 1))
    expect_identical(fit$method, method)
    expect_log_evidence(fit, truth$log_evidence)
    if (method %in% c("mf", "pfm")) {
      expect_in_sds(coef(fit), truth, sds_allowed(fit), paste("the mean of", method))
      expect_within(sqrt(diag(vcov(fit))) / truth$sd, 0.7, 0.35, paste("the sds of", method))
    } else {
      bias <- if (method == "ep") 0.03 else 0
      expect_draws_match(fit, truth, bias)
      expect_predicted(c(predict(fit, data.frame(x = 2))), fit, truth,
                       cbind(below, 1) - cbind(0, below), bias)
    }
  }
}

test_that("every method matches a grid under the default prior", {
  d <- rated(c(-0.4, 0.4, 1.3))
  truth <- ordinal_posterior(d, function(slope, cuts) {
    # Three t variables that share a scale have deviations from their mean that are a bivariate t in
    # their plane. Six orders fold into one, and moving the mean by 1 moves the point by sqrt(3).
    squares <- rowSums((cuts - rowMeans(cuts))^2) / 2.5^2
    deviations <- log(6 / (2 * pi * 2.5^2 * sqrt(3))) - 2.5 * log1p(squares / 3)
    deviations + dnorm(slope, 0, 2.5 / sd(d$x), log = TRUE) +
      dnorm(slope * mean(d$x) - rowMeans(cuts), 0, 2.5, log = TRUE)
  })
  expect_ordinal_methods(d, NULL, truth)
})

test_that("every method matches a grid under unequal normal priors, renormalised to rise", {
  d <- rated(c(-0.2, 0.9))
  means <- c(0.2, 0.6, 0.1)
  sds <- c(1, 0.5, 1.2)
  rising <- pnorm(means[3] - means[2], sd = sqrt(sum(sds[2:3]^2)), log.p = TRUE)
  truth <- ordinal_posterior(d, function(slope, cuts) {
    colSums(dnorm(t(cbind(slope, cuts)), means, sds, log = TRUE)) - rising
  })
  expect_ordinal_methods(d, prior_normal(means, sds), truth)
})
