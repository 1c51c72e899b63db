# Values under each draw that the backend composes, interpolates and reduces, against R's own.

test_that("arithmetic on deferred columns is R's, missing values included", {
  fit <- quick(probit_sun, pass ~ x, small_data(), draws = 40)
  query <- with_draws(fit, new_query(fit))
  withr::local_seed(1)
  values <- matrix(rnorm(40 * 6), 40)
  rows <- c(1, NA, -2, 0.5, Inf, 1)
  draws <- rexp(40)
  compose <- function(x) {
    y <- larger_of(exp(x) / across_observations(draws, x), across_draws(rows, x)) - 2 * x
    y[x > 1] <- 7
    y[across_draws(1:6 == 3, x)] <- NA
    smaller_of(y, 5) + (0.2 > y)
  }
  kept <- function(...) reduce_draws(fit, query, compose(as_deferred(values)), 6, ...)
  expected <- compose(values)
  expect_equal(kept("values"), expected)
  expect_equal(c(kept("totals")), rowSums(expected[, !is.na(expected[1, ])]))
  expect_equal(kept("likelihood"), rbind(log(colMeans(exp(expected))), apply(expected, 2, var)))
  expect_equal(kept("summaries", probs = 0.3, type = 7)[3, ],
               apply(expected, 2, quantile, 0.3, na.rm = TRUE, names = FALSE))
  expect_error(reduce_draws(fit, query, as_deferred(values)^2, 6, "values"), "known option")
  expect_error(reduce_draws(fit, query, as_deferred(values), 7, "values"), "do not match")
})

test_that("rows are merged only if their predictors, limits, offsets and levels all repeat", {
  withr::local_seed(2)
  d <- expand.grid(x = 0:1, limit = c(0, -0.5), shift = c(0, 0.3), g = letters[1:4], copy = 1:4)
  d$y <- pmax(d$x + d$shift + as.integer(d$g) / 4 - 1 + rnorm(nrow(d)), d$limit)
  fit <- tobit_sun(y ~ x + offset(shift) + (1 | g), d, left = limit, method = "ep", draws = 400)
  draws <- as.matrix(fit, effects = TRUE)
  effects <- draws[, ncol(draws) - 4 + as.integer(d$g)]
  by_row <- function(x) rep(x, each = 400)
  mu <- unname(draws[, 1:2] %*% rbind(1, d$x) + effects + by_row(d$shift))
  sigma <- draws[, "sigma"]
  means <- by_row(d$limit) + censored_mean(mu - by_row(d$limit), sigma)
  expect_equal(unname(posterior_epred.sunfit(fit)), means)
  expect_equal(unname(predict(fit, se.fit = TRUE)$se.fit), apply(means, 2, sd))
  residual <- apply(by_row(d$y) - means, 1, var)
  expect_equal(bayes_R2.sunfit(fit), apply(means, 1, var) / (apply(means, 1, var) + residual))
  log_lik <- ifelse(by_row(d$y > d$limit), dnorm(by_row(d$y), mu, sigma, log = TRUE),
                    pnorm(by_row(d$y), mu, sigma, log.p = TRUE))
  expect_equal(c(log_lik.sunfit(fit)), log_lik)
  expect_identical(anyDuplicated(t(posterior_predict.sunfit(fit, seed = 1))), 0L)
})

test_that("on many rows, interpolated values are within a millionth of an sd of each draw's own", {
  withr::local_seed(3)
  n <- 6000
  d <- data.frame(x = rnorm(n), rare = rep(1:0, c(3, n - 3)))
  d$z <- d$x + rt(n, 5)
  d$grade <- cut(d$z, c(-Inf, -1, 0.5, Inf), ordered_result = TRUE)
  new <- d[c(1:40, which.max(d$z), which.min(d$x)), ]
  expect_close <- function(found, truth) {
    errors <- t(matrix(found, 4000) - truth) / apply(truth, 2, sd)
    expect_lt(max(abs(errors)), 2e-6)
  }
  by_row <- function(x) rep(x, each = 4000)

  fit <- hushed(tobit_sun(pmax(z, 0) ~ x + rare, d, dist = "t", seed = 1))
  draws <- as.matrix(fit)
  a <- (by_row(pmax(new$z, 0)) - draws[, 1:3] %*% rbind(1, new$x, new$rare)) / draws[, "sigma"]
  truth <- pt(a, draws[, "df"], log.p = TRUE)
  truth[, new$z > 0] <- (dt(a, draws[, "df"], log = TRUE) - log(draws[, "sigma"]))[, new$z > 0]
  expect_close(log_lik.sunfit(fit, new), truth)

  fit <- hushed(ordinal_sun(grade ~ x + rare, d, seed = 1))
  draws <- as.matrix(fit)
  below <- lapply(3:4, function(cut) pnorm(draws[, cut] - draws[, 1:2] %*% rbind(new$x, new$rare)))
  expect_close(posterior_epred.sunfit(fit, new)[, , 2], below[[2]] - below[[1]])
  # Far below the cutpoints, the upper limit's spread is tiny beside that of each class.
  far <- data.frame(x = -5, rare = 0)
  truth <- pnorm(draws[, 4] + 5 * draws[, 1])
  found <- predict(fit, far, type = "cumulative", interval = "credible")[1, 2, -1]
  expect_within(found, quantile(truth, c(0.025, 0.975)), 0.02 * sd(truth))
})

test_that("simulated counts have the Poisson's distribution at small and large means", {
  d <- data.frame(f = gl(3, 200), y = rep(c(0, 1, 38, 42, 890, 910), each = 100))
  fit <- hushed(count_sun(y ~ f, d, family = "poisson", seed = 1))
  new <- d[c(1, 201, 401), ]
  means <- posterior_epred.sunfit(fit, new)
  counts <- posterior_predict.sunfit(fit, new, seed = 2)
  scores <- ppois(counts - 1, means) + withr::with_seed(3, runif(12000)) * dpois(counts, means)
  for (j in 1:3) expect_gt(ks.test(scores[, j], "punif")$p.value, 0.001)
})
