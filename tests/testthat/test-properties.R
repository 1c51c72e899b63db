# What must not change a posterior, for every model and method, with scales known and unknown.

d <- every_response()

#' Run `check(fit)` for each method with known scales, and for EP and exact draws with unknown ones.
#' `fit(data, ...)` fits the model `name` in that way.
each_way <- function(name, check) {
  for (method in every_method) {
    check(function(data, ...) fit_quietly(name, data, method = method, ...))
  }
  for (method in c("ep", "iid")) {
    check(function(data, ...) fit_quietly(name, data, method = method, known = FALSE, ...))
  }
}

#' The error, in posterior sds, of the integral over a fit's unknown scales. Several are integrated
#' by weighted nodes, whose places turn with the data.
integration_error <- function(fit) {
  if (is.null(fit$hyper)) 0 else if (fit$hyper$integration == "grid") 0.005 else 0.05
}

expect_invariant <- function(actual, expected, ...) {
  expect_same_answer(actual, expected, ..., sds = integration_error(expected))
}

test_models("weights equal repeated rows", function(name) {
  counts <- rep_len(c(1, 3, 2), nrow(d))
  repeated <- rep(seq_len(nrow(d)), counts)
  each_way(name, function(fit) {
    weighted <- fit(d, weights = counts, weight_type = "frequency")
    expect_invariant(fit(d[repeated, ]), weighted, rows = !duplicated(repeated))
  })
}, setdiff(names(every_model), "dynamic"))

test_models("mirroring the response mirrors the posterior", function(name) {
  mirrored <- transform(d, z = -z, y = -y, wage = -wage, vote = !vote, pass = !pass)
  arguments <- switch(name,
    linear = , probit = , mvprobit = list(), skewed = list(left = -Inf, right = 0, skew = -2),
    list(left = -Inf, right = 0)
  )
  each_way(name, function(fit) {
    expect_invariant(do.call(fit, c(list(mirrored), arguments)), fit(d), factor = -1)
  })
}, c("linear", "tobit", "skewed", "probit", "mvprobit", "mixed", "process", "dynamic"))

test_models("vcov() is the covariance of the draws", function(name) {
  each_way(name, function(fit) {
    fit <- fit(d, draws = 4000)
    scale <- tcrossprod(fit$sd)
    allowed <- 5.5 * max(noise_in_sds(fit), 2 / sqrt(4000))
    expect_within(vcov(fit) / scale, cov(fit$draws) / scale, allowed, fit$method)
    expect_equal(diag(vcov(fit)), fit$sd^2, tolerance = 1e-6)
  })
})

test_that("mirroring a selected outcome mirrors it and its correlation", {
  for (method in every_method) {
    fit <- function(data) fit_quietly("selection", data, method = method, known = FALSE)
    expected <- fit(d)
    mirrored <- fit(transform(d, wage = -wage))
    expect_invariant(mirrored, expected, factor = -1)
    rho <- as.matrix(expected)[, "rho"]
    allowed <- 4.5 * sqrt(2) * max(noise_in_sds(expected), 1 / sqrt(length(rho))) * sd(rho)
    expect_within(mean(as.matrix(mirrored)[, "rho"]), -mean(rho), allowed, method)
  }
})
