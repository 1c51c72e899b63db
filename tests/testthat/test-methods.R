# What a fit offers, checked on models whose answers have closed forms.

d <- small_data()
x <- cbind(`(Intercept)` = 1, x = d$x)

#' The normal posterior of `z ~ x` under N(0, 4 I), with errors of covariance `cov`.
normal_posterior <- function(cov, design = x, z = d$z) {
  variance <- solve(crossprod(design, solve(cov, design)) + diag(ncol(design)) / 4)
  list(mean = drop(variance %*% crossprod(design, solve(cov, z))), cov = variance)
}
wide_prior <- prior_normal(sd = 2)

test_that("a normal posterior's summaries, intervals and predictions are the closed forms", {
  fit <- quick(lm_sun, z ~ x, d, sigma = 1.5, prior = wide_prior)
  truth <- normal_posterior(diag(2.25, 60))
  sd <- sqrt(diag(truth$cov))
  expect_equal(vcov(fit), truth$cov)
  expect_equal(
    summary(fit, level = 0.8)$coefficients,
    cbind(
      mean = truth$mean, sd = sd, lower = qnorm(0.1, truth$mean, sd),
      upper = qnorm(0.9, truth$mean, sd), prob_positive = pnorm(truth$mean / sd)
    )
  )
  expect_equal(
    confint(fit, "x")[1, ], qnorm(c(`2.5 %` = 0.025, `97.5 %` = 0.975), truth$mean[2], sd[2])
  )
  expect_equal(c(sigma(fit), error_cov(fit)), c(1.5, 2.25))

  centre <- drop(x %*% truth$mean)
  spread <- sqrt(2.25 + rowSums(x %*% truth$cov * x))
  interval <- predict(fit, interval = "prediction", level = 0.9)
  expect_equal(
    unname(interval), centre + outer(spread, qnorm(c(0.5, 0.05, 0.95))), tolerance = 1e-6
  )
  expect_equal(colnames(interval), c("fit", "lwr", "upr"))
  expect_equal(unname(residuals(fit)), d$z - centre)
})

test_that("every form of a known covariance gives the generalised least-squares posterior", {
  # Rows 1, 4, 7, ... form one block, so the blocks are interleaved.
  cov <- outer(1:60, 1:60, function(i, j) (i %% 3 == j %% 3) * 0.9^abs(i - j))
  fit <- quick(lm_sun, z ~ x, d, Sigma = cov, prior = wide_prior, draws = 4000)
  expect_equal(coef(fit), normal_posterior(cov)$mean)
  kept <- d$u > 2
  expect_equal(
    coef(quick(lm_sun, z ~ x, d, Sigma = cov, prior = wide_prior, subset = u > 2)),
    normal_posterior(cov[kept, kept], x[kept, ], d$z[kept])$mean
  )
  simulated <- t(simulate(fit, 4000, seed = 1)[1:4, ])
  expected <- cov[1:4, 1:4] + x[1:4, ] %*% vcov(fit) %*% t(x[1:4, ])
  expect_lt(max(abs(cov(simulated) - expected)), 4.5 * max(expected) * sqrt(2 / 4000))

  general <- function(cov) sun_fit(sun_likelihood(d$z, x, cov), wide_prior, method = "ep")
  expect_same_fit(general(cov), fit)
  expect_equal(unname(fitted(general(cov))), unname(fitted(fit)))
  pair <- matrix(c(1, 0.6, 0.6, 2), 2)
  expect_equal(coef(general(rep(list(pair), 30))), normal_posterior(diag(30) %x% pair)$mean)
  by_row <- quick(lm_sun, z ~ x, d, sigma = u, prior = wide_prior)
  expect_equal(coef(by_row), normal_posterior(diag(d$u^2))$mean)
  expect_same_fit(general(d$u^2), by_row)
  expect_same_fit(quick(lm_sun, z ~ x, d, Sigma = diag(d$u^2), prior = wide_prior), by_row)
})

test_that("a product of likelihoods is the tobit model, whatever the order of their columns", {
  seen <- d$y > 0
  product <- c(
    sun_likelihood(y0 = 0, X0 = -x[!seen, ], Sigma0 = 4, log_constant = 1),
    sun_likelihood(d$y[seen], x[seen, 2:1], 4, log_constant = -1)
  )
  fit <- quick(sun_fit, product, wide_prior)
  tobit <- quick(tobit_sun, y ~ x, d, sigma = 2, prior = wide_prior)
  expect_same_fit(fit, tobit)
  expect_equal(predict(fit, x[, 2:1]), unname(predict(tobit, type = "link")), tolerance = 1e-5)
  expect_equal(
    fitted(fit)[seq_len(sum(!seen))], unname(predict(tobit, type = "censored")[!seen]),
    tolerance = 1e-5
  )
  expect_output(print(product), paste(sum(seen), "rows in the normal density"))
  expect_bad_input(sun_fit(product), "`prior`")
})

test_that("each type of tobit prediction averages its formula over the draws", {
  d$y <- pmin(d$y, 2)
  fit <- tobit_sun(y ~ x + offset(u / 4), d, right = 2, method = "iid", draws = 300, seed = 1)
  draws <- as.matrix(fit)
  link <- t(x %*% t(draws[, 1:2]) + d$u / 4)
  low <- -link / draws[, "sigma"]
  high <- (2 - link) / draws[, "sigma"]
  inside <- pnorm(high) - pnorm(low)
  uncensored <- link + draws[, "sigma"] * (dnorm(low) - dnorm(high)) / inside
  each <- list(
    censored = 1 - inside, uncensored = uncensored,
    response = inside * uncensored + 2 * pnorm(-high)
  )
  for (type in names(each)) {
    limits <- t(apply(each[[type]], 2, quantile, c(0.025, 0.975)))
    expect_equal(
      predict(fit, type = type, interval = "credible"), cbind(colMeans(each[[type]]), limits),
      ignore_attr = TRUE, tolerance = 1e-6, label = type
    )
  }
  density <- matrix(dnorm(rep(d$y, each = 300), link, draws[, "sigma"]), 300)
  density[, d$y == 0] <- pnorm(low)[, d$y == 0]
  density[, d$y == 2] <- pnorm(-high)[, d$y == 2]
  expect_equal(pointwise_log_lik(fit), log(density), tolerance = 1e-6)
  expect_bad_input(predict(fit, type = "class"), "\"uncensored\"")
  expect_bad_input(predict(fit, new_data = d), "`new_data`")
})

test_that("long data are predicted in chunks that join up", {
  fit <- quick(tobit_sun, y ~ x, d, draws = 40000)
  expect_gt(length(by_chunks(fit, new_query(fit), model_data(fit), function(...) NULL)), 1)
  for (type in c("response", "uncensored")) {
    all_rows <- predict(fit, type = type, interval = "credible")
    expect_equal(all_rows[58:60, ], predict(fit, d[58:60, ], type = type, interval = "credible"))
  }
})

test_that("simulations are recorded as the data were, and follow their seed alone", {
  fit <- quick(tobit_sun, y ~ x, d, draws = 2000)
  withr::local_seed(3)
  state <- .Random.seed
  simulated <- simulate(fit, 2000, seed = 5)
  expect_identical(.Random.seed, state)
  expect_identical(simulate(fit, 2000, seed = 5), simulated)
  expect_false(identical(simulate(fit)$sim_1, simulate(fit)$sim_1))
  expect_equal(min(simulated), 0)
  censored <- predict(fit, type = "censored")
  error <- sqrt(censored * (1 - censored) / 2000) + 1 / 2000
  expect_lt(max(abs(rowMeans(simulated == 0) - censored) / error), 4.5)
})

test_that("a fit without draws makes those that it would have had", {
  for (method in c("ep", "pfm", "mf")) {
    bare <- quick(tobit_sun, y ~ x, d, method = method, draws = 0)
    full <- quick(tobit_sun, y ~ x, d, method = method, draws = 4000)
    expect_null(bare$draws)
    expect_equal(as.matrix(bare), as.matrix(full), tolerance = 1e-12)
    expect_equal(colnames(as.matrix(bare)), c("(Intercept)", "x", "sigma"))
    expect_equal(confint(bare, 1:3), confint(full, 1:3))
    expect_equal(predict(bare, type = "uncensored"), predict(full, type = "uncensored"))
  }
})

test_that("a wide fit prints on a screen, and builds its covariance only when asked", {
  wide <- withr::with_seed(1, matrix(rnorm(20 * 300), 20))
  z <- d$z[1:20]
  fit <- quick(lm_sun, z ~ 0 + wide, sigma = 1, prior = wide_prior, draws = 0)
  expect_null(fit$cov)
  expect_equal(vcov(fit), normal_posterior(diag(20), wide, z)$cov, ignore_attr = TRUE)
  expect_lte(length(capture.output(print(fit))), 24)
  expect_output(print(summary(fit)), "270 more")
})

test_that("the print says what was fitted, how, and what is approximate", {
  text <- function(...) {
    paste(
      trimws(capture.output(print(summary(tobit_sun(y ~ x, d, seed = 1, ...))))), collapse = " "
    )
  }
  exact <- text(method = "iid", sigma = prior_half_t(3, 2))
  expect_match(exact, paste(sum(d$y > 0), "uncensored,", sum(d$y == 0), "left-censored"))
  expect_match(exact, "half-t(df = 3, scale = 2)", fixed = TRUE)
  expect_match(exact, "exact independent draws.*sigma on a grid.*standard error")
  expect_match(text(method = "gibbs"), "R-hat.*in the chain")
  expect_match(text(method = "ep"), "an approximation.*approximate evidence")
  expect_match(text(method = "mf"), "at least -[0-9.]+ \\(variational lower bound")
})

test_that("Bayes factors are ratios of evidences, and information criteria are refused", {
  small <- quick(lm_sun, z ~ 1, d, sigma = 1, prior = wide_prior)
  large <- update(small, . ~ x)
  log_density <- function(design) {
    cov <- diag(60) + 4 * tcrossprod(design)
    -(determinant(cov)$modulus[1] + sum(d$z * solve(cov, d$z))) / 2
  }
  factor <- sun_bayes_factor(large, small)
  expect_equal(factor$log_bf, log_density(x) - log_density(x[, 1]))
  expect_output(print(factor), "large against small")
  expect_bad_input(sun_bayes_factor(large, update(small, subset = u > 2)), "same responses")
  expect_bad_input(sun_bayes_factor(large, update(small, u ~ .)), "different responses")
  bound <- quick(probit_sun, pass ~ x, d, method = "mf")
  expect_warning(sun_bayes_factor(bound, bound), "lower bound")
  tuned <- update(large, sigma = NULL, control = sun_control(hyper = "optimize"))
  expect_warning(sun_bayes_factor(tuned, small), "maximised")
  expect_bad_input(AIC(large), "loo()")
  expect_bad_input(BIC(large), "sun_bayes_factor()")
  skip_if_not_installed("bridgesampling")
  expect_equal(bridgesampling::bayes_factor(large, small, log = TRUE)$bf, factor$log_bf)
})
