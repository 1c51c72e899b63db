# Verbs on fits large enough that a few points stand for the draws, against sums over every draw.

large_data <- function(n) {
  withr::local_seed(n)
  d <- data.frame(x = rnorm(n), w = rexp(n), rare = rbinom(n, 1, 0.01))
  d$z <- 0.8 * d$x - 0.4 * d$w + d$rare + rnorm(n)
  d
}

column_summaries <- function(draws) {
  limits <- apply(draws, 2, quantile, c(0.025, 0.975), names = FALSE)
  list(mean = colMeans(draws), sd = apply(draws, 2, sd), limits = t(limits))
}

test_that("quantiles of draws are R's, with ties, gaps and infinite values", {
  withr::local_seed(1)
  draws <- cbind(rnorm(500), rexp(500)^3, rbinom(500, 1, 0.03), 2, c(NA, NaN, rnorm(498)), NA,
                 c(Inf, -Inf, rcauchy(498)))
  probs <- c(0, 0.001, 0.025, 0.3, 0.5, 0.9, 0.975, 1)
  for (type in c(1, 7)) {
    for (rows in list(1, 1:2, 1:40, 1:500)) {
      part <- draws[rows, c(1:6, if (length(rows) > 40) 7), drop = FALSE]
      expected <- apply(part, 2, quantile, probs, names = FALSE, na.rm = TRUE, type = type)
      expect_equal(draw_quantiles(part, probs, type), t(expected))
    }
  }
})

test_that("intervals and sds for many rows are within 0.02 sds of those from every draw", {
  d <- large_data(12000)
  new <- d[c(1:150, which(d$rare == 1)[1:20], which.max(d$w), which.min(d$x)), ]
  probit <- probit_sun(z > 0 ~ x + w + rare, d, seed = 1)
  tobit <- tobit_sun(pmax(z, 0) ~ x + w + rare, d, seed = 1)
  latent <- function(fit) as.matrix(fit)[, 1:4] %*% rbind(1, new$x, new$w, new$rare)
  cases <- list(
    list(fit = probit, draws = pnorm(latent(probit))),
    list(fit = tobit, draws = censored_mean(latent(tobit), as.matrix(tobit)[, "sigma"]))
  )
  for (case in cases) {
    truth <- column_summaries(case$draws)
    found <- predict(case$fit, new, interval = "credible", se.fit = TRUE)
    expect_lt(max(abs(found$se.fit / truth$sd - 1)), 0.02)
    errors <- (found$fit[, 2:3] - truth$limits) / truth$sd
    expect_lt(max(abs(errors)), 0.02)
    alone <- predict(case$fit, new[160, ], interval = "credible")
    expect_equal(alone[1, ], found$fit[160, ])
  }
})

test_that("average effects over many rows are within 0.02 sds of those from every draw", {
  for (n in c(800, 5000)) {
    d <- large_data(n)
    fit <- probit_sun(z > 0 ~ x + w + rare, d, seed = 1)
    beta <- as.matrix(fit)
    at <- function(rare) beta %*% rbind(1, d$x, d$w, rare)
    slope <- rowMeans(dnorm(at(d$rare)))
    contrast <- rowMeans(pnorm(at(1)) - pnorm(at(0)))
    truth <- column_summaries(unname(cbind(beta[, 2:3] * slope, contrast)))
    found <- expect_silent(average_effects(fit))
    errors <- cbind(found$estimate - truth$mean, found$sd - truth$sd,
                    cbind(found$lower, found$upper) - truth$limits) / truth$sd
    expect_lt(max(abs(errors)), 0.02)
    expect_equal(average_effects(fit, draws = 4000)$upper, truth$limits[, 2], tolerance = 1e-6)
  }
})

test_that("an effect that would take too long says how many draws it used", {
  fit <- probit_sun(z > 0 ~ x, large_data(100), seed = 1)
  real <- prediction_seconds
  utils::assignInNamespace("prediction_seconds", function(...) 1, "sunreg")
  withr::defer(utils::assignInNamespace("prediction_seconds", real, "sunreg"))
  expect_message(found <- average_effects(fit), "Using 100 of the 4,000 draws")
  exact <- average_effects(fit, draws = 4000)
  expect_within(found$estimate, exact$estimate, 0.4 * exact$sd)
})

test_that("loo() gives what package loo does from the whole log-likelihood", {
  skip_if_not_installed("loo")
  d <- large_data(400)
  d$z[1] <- 7
  for (method in c("iid", "hmc")) {
    fit <- tobit_sun(pmax(z, 0) ~ x + w, d, method = method, seed = 1)
    log_lik <- unname(pointwise_log_lik(fit))
    found <- despite_warnings(loo::loo(fit, method = "psis"))
    efficiency <- found$diagnostics$r_eff
    if (method == "hmc") {
      chains <- rep(1:16, each = 250)
      # Newer versions of loo split each chain in two.
      expect_equal(efficiency, loo::relative_eff(exp(log_lik), chains), tolerance = 0.03)
    }
    peer <- suppressWarnings(loo::loo(log_lik, r_eff = efficiency))
    expect_identical(class(found), class(peer))
    expect_identical(dim(found), dim(peer))
    expect_equal(found$estimates, peer$estimates)
    expect_equal(found$pointwise[, -2], peer$pointwise[, -2])
    expect_equal(found$pointwise[, 2], peer$pointwise[, 2], tolerance = 0.02)
    expect_equal(loo::psis_n_eff_values(found), loo::psis_n_eff_values(peer))
    expect_output(print(found), "4000 by 400")
    criteria <- suppressWarnings(lapply(list(fit, log_lik), loo::waic))
    expect_equal(criteria[[1]], criteria[[2]], ignore_attr = c("yhash", "model_name"))
    expect_warning(loo::waic(fit), "above 0.4", class = "sunreg_importance_warning")
    kept <- despite_warnings(loo::loo(fit, method = "psis", save_psis = TRUE))
    expect_equal(kept$estimates, found$estimates)
    expect_s3_class(kept$psis_object, "psis")
  }
})

test_that("every kind of regression summarises its draws, with offsets, gaps and new levels", {
  skip_if_not_installed("rstantools")
  d <- large_data(8000)
  withr::local_seed(2)
  d$g <- factor(rep_len(1:40, nrow(d)))
  d$other <- d$x + d$w + rnorm(nrow(d)) > 1
  d$grade <- cut(d$z, c(-Inf, -1, 0.5, Inf), ordered_result = TRUE)
  d$class <- factor(d$grade, ordered = FALSE)
  new <- d[c(1:30, which(d$rare == 1)[1]), ]
  new$x[2] <- NA
  new$g <- "new"
  fits <- hushed(list(
    lm_sun(z ~ x + offset(w), d, seed = 1),
    probit_sun(z > 0 ~ x + rare + offset(w / 5), d, method = "ep", seed = 1),
    probit_sun(z > 0 ~ x + rare, d, dist = "logistic", seed = 1),
    tobit_sun(pmin(pmax(z, 0), 2) ~ x + w, d, right = 2, sigma = ~w, method = "ep", seed = 1),
    ordinal_sun(grade ~ x + w, d, method = "ep", seed = 1),
    mnprobit_sun(class ~ x, d, Sigma = diag(3), method = "ep", seed = 1),
    mnprobit_sun(class ~ x, d, type = "sequential", method = "ep", seed = 1),
    mv_sun(cbind(z, other) ~ x + w, d, family = c("gaussian", "probit"), method = "ep", seed = 1),
    selection_sun(other ~ x + w, z ~ x, d, seed = 1),
    probit_sun(z > 0 ~ x + (1 | g), d, method = "ep", seed = 1)
  ))
  for (fit in fits) {
    each <- matrix(rstantools::posterior_epred(fit, newdata = new), 4000)
    known <- !is.na(each[1, ])
    truth <- column_summaries(each[, known])
    found <- predict(fit, new, interval = "credible", se.fit = TRUE)
    limits <- matrix(found$fit, ncol = 3)[, 2:3]
    expect_identical(is.na(limits[, 1]), !known)
    errors <- cbind(limits[known, ] - truth$limits, c(found$se.fit)[known] - truth$sd) / truth$sd
    expect_lt(max(abs(errors)), 0.02)
  }
})

test_that("a chance near 1 given selection has the sd and limits of every draw", {
  skip_if_not_installed("rstantools")
  withr::local_seed(2)
  d <- data.frame(x = rnorm(3000), u = rnorm(3000), e = rnorm(3000))
  d$s <- 0.3 + d$u + d$e > 0
  d$y <- ifelse(d$s, 0.5 + 1.5 * d$x + 0.5 * d$e + rnorm(3000) > 0, NA)
  fit <- selection_sun(s ~ u, y ~ x, d, seed = 1)
  new <- expand.grid(x = c(0, 2, 2.5, 3), u = c(-2, 0, 2))
  truth <- column_summaries(rstantools::posterior_epred(fit, new))
  found <- predict(fit, new, interval = "credible", se.fit = TRUE)
  errors <- cbind(found$fit[, 2:3] - truth$limits, found$se.fit - truth$sd) / truth$sd
  expect_lt(max(abs(errors)), 0.02)
})
