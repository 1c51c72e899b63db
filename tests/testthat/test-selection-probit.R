# A binary outcome under selection.

skip_if_not_installed("pbivnorm")

binary_selection <- function(n) {
  withr::local_seed(3)
  d <- data.frame(x = rnorm(n), w = rnorm(n), u = runif(n), e = rnorm(n))
  d$works <- 0.3 + d$w + d$e > 0
  d$y <- ifelse(d$works, -0.2 + 0.8 * d$x + 0.6 * d$e + 0.8 * rnorm(n) > 0, NA)
  d
}

#' Each row's log-likelihood, from the two linear predictors and their errors' correlation.
row_log_lik <- function(works, y, selection, outcome, rho) {
  sign <- ifelse(y %in% TRUE, 1, -1)
  both <- pbivnorm::pbivnorm(selection, sign * outcome, sign * rho)
  log(pmax(works * both + (!works) * pnorm(-selection), 1e-300))
}

test_that("every method matches quadrature", {
  d <- binary_selection(40)
  expect_all_methods(
    function(...) selection_sun(works ~ w, y ~ 0 + x, d, Sigma = 0.6 + 0.4 * diag(2), ...),
    function(b) {
      sum_log_rows(nrow(d), function(i) {
        exp(row_log_lik(d$works[i], d$y[i], b[, 1] + b[, 2] * d$w[i], b[, 3] * d$x[i], 0.6))
      })
    },
    p = 3,
    list(list(
      get = function(fit) predict(fit, data.frame(w = 0.5, x = 1)),
      value = function(b) {
        index <- b[, 1] + 0.5 * b[, 2]
        pbivnorm::pbivnorm(index, b[, 3], 0.6) / pnorm(index)
      }
    ))
  )
})

d <- binary_selection(1500)
fit <- quick(selection_sun, works ~ w, y ~ x + offset(u / 4), d, draws = 400)
draws <- as.matrix(fit)

#' Draws x rows of P(y | works).
shown_probability <- function(new) {
  index <- draws[, 1:2] %*% rbind(1, new$w)
  outcome <- sweep(draws[, 3:4] %*% rbind(1, new$x), 2, new$u / 4, "+")
  pbivnorm::pbivnorm(c(index), c(outcome), rep(draws[, "rho"], nrow(new))) / pnorm(index)
}

test_that("an estimated correlation agrees with maximum likelihood", {
  best <- optim(numeric(5), method = "BFGS", hessian = TRUE, function(p) {
    -sum(row_log_lik(d$works, d$y, p[1] + p[2] * d$w, p[3] + p[4] * d$x + d$u / 4, tanh(p[5])))
  }, control = list(fnscale = nrow(d)))
  se <- sqrt(diag(solve(best$hessian)))
  expect_identical(colnames(draws)[-(1:4)], "rho")
  # LKJ(2) moves the correlation towards zero, and the outcome's intercept with it.
  expect_within(c(coef(fit), mean(atanh(draws[, "rho"]))), best$par, 0.4 * se)
  expect_within(fit$sd, se[1:4], 0.1 * se[1:4])
})

test_that("predictions, intervals, residuals and effects are for the outcome given selection", {
  new <- d[1:8, ]
  expected <- shown_probability(new)
  expect_equal(unname(posterior_epred.sunfit(fit, new)), expected, tolerance = 1e-6)
  bands <- predict(fit, new, interval = "credible", level = 0.8)
  expect_equal(bands, cbind(colMeans(expected), t(apply(expected, 2, quantile, c(0.1, 0.9)))),
               tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(unname(predict(fit, new, type = "link")),
               coef(fit)[[3]] + coef(fit)[[4]] * new$x + new$u / 4)
  sure <- data.frame(w = 0, x = c(-9, 0, 9), u = 0)
  expect_equal(predict(fit, sure, interval = "prediction")[, -1], cbind(c(0, 0, 1), c(0, 1, 1)),
               ignore_attr = TRUE)
  expect_equal(unname(residuals(fit)[1:8]), new$y - colMeans(expected), tolerance = 1e-6)
  quantiles <- withr::with_seed(1, residuals(fit, type = "quantile"))
  expect_identical(unname(is.na(quantiles)), !d$works)
  expect_gt(ks.test(quantiles[d$works], "pnorm")$p.value, 0.01)

  moved <- function(step) mean(shown_probability(transform(new, x = x + step)))
  expect_equal(average_effects(fit, terms = "x", newdata = new)$estimate,
               (moved(1e-4) - moved(-1e-4)) / 2e-4, tolerance = 1e-4)
})

test_that("simulations and the pointwise likelihood follow the model", {
  row <- data.frame(w = -0.5, x = 0, u = 0)
  simulated <- posterior_predict.sunfit(fit, row[rep(1, 100), ], seed = 1)
  expect_identical(is.na(simulated[, , 2]), simulated[, , 1] == 0)
  shown <- sum(simulated[, , 1])
  expect_within(mean(simulated[, , 2], na.rm = TRUE), mean(shown_probability(row)), 2 / sqrt(shown))
  b <- draws[7, ]
  expect_equal(
    unname(log_lik.sunfit(fit, d[1:20, ])[7, ]), tolerance = 1e-6,
    with(d[1:20, ], row_log_lik(works, y, b[1] + b[2] * w, b[3] + b[4] * x + u / 4, b[[5]]))
  )
})

small <- d[1:150, ]
known <- function(outcome, ...) {
  selection_sun(works ~ w, outcome, small, Sigma = 0.5 + 0.5 * diag(2), method = "ep", draws = 400,
                seed = 1, ...)
}

test_that("the outcome's type, or `family`, decides its family", {
  expected <- expect_silent(known(y ~ x))
  expect_same_fit(known(as.numeric(y) ~ x, family = "probit"), expected)
  answer <- ifelse(small$works, c("no", "yes")[small$y + 1], "n/a")
  expect_message(text <- known(answer ~ x), "\"yes\" as success")
  expect_same_fit(text, expected)
  expect_setequal(simulate(text, seed = 1)$sim_1$outcome, c("no", "yes", NA))
  expect_same_fit(known(factor(y) ~ x), expected)
  expect_same_fit(expect_silent(known(as.numeric(y) ~ x)), expected)
  expect_equal(known(y ~ x, family = "gaussian")$spec$responses$outcome$family, "gaussian")
  expect_bad_input(known(y ~ x, family = "tobit"), "`family`")
  expect_bad_input(known(w ~ x, family = "probit"), "`w` must have two values")
})

test_that("two outcomes may each be binary or Gaussian", {
  small$y0 <- ifelse(small$works, NA, small$u > 0.4)
  both <- quick(selection_sun, works ~ w, list(y0 ~ x, y ~ x), small, Sigma = diag(3),
                prior = prior_normal(sd = 2))
  alone <- quick(probit_sun, y0 ~ x, small, prior = prior_normal(sd = 2))
  expect_within(coef(both)[3:4], coef(alone), 0.01 * alone$sd)
  mixed <- quick(selection_sun, works ~ w, list(y0 ~ x, u ~ x), small, Sigma = diag(3))
  draws <- as.matrix(mixed)[, 3:6]
  expect_equal(unname(predict(mixed, data.frame(w = 1, x = 0))[1, ]),
               c(mean(pnorm(draws[, 1])), mean(draws[, 3])), tolerance = 1e-6)
})

test_that("loo, posterior checks and plots take a binary outcome", {
  for (package in c("loo", "bayesplot")) skip_if_not_installed(package)
  fit <- known(y ~ x)
  expect_equal(loo::loo(fit)$estimates["elpd_loo", 1],
               sum(-log(colMeans(exp(-log_lik.sunfit(fit))))), tolerance = 1e-3)
  expect_s3_class(bayesplot::pp_check(fit, seed = 1), "ggplot")
  expect_s3_class(bayesplot::pp_check(fit, "error_binned", seed = 1), "ggplot")
  check <- replicate_response(fit, new_query(fit, seed = 1), fit$spec$responses$outcome)
  expect_equal(check$y, as.numeric(small$y[check$rows]))
  expect_within(mean(check$yrep), mean(fitted(fit)[check$rows]), 0.02)
  withr::local_pdf(NULL)
  expect_match(attr(plot(fit, type = "effect", terms = "x")[[1]], "ylab"), "probability of the")
})
