# Draws at new inputs, times and levels, against the joint normal distributions that they have.

# The distribution of the last entries of a normal vector, given its first plus noise as `y`.
given_noisy <- function(cov, y, noise) {
  seen <- seq_along(y)
  gain <- cov[-seen, seen] %*% solve(cov[seen, seen] + noise * diag(length(y)))
  list(mean = drop(gain %*% y), cov = cov[-seen, -seen] - gain %*% cov[seen, -seen])
}

# Every column and every difference of two columns has its mean and sd, within 4.5 standard errors.
expect_joint <- function(draws, truth) {
  pairs <- utils::combn(ncol(draws), 2)
  each <- diag(ncol(draws))
  sums <- cbind(each, each[, pairs[1, ]] - each[, pairs[2, ]])
  sd <- sqrt(colSums(sums * truth$cov %*% sums))
  values <- draws %*% sums
  allowed <- 4.5 / sqrt(nrow(draws))
  testthat::expect_lt(max(abs(colMeans(values) - truth$mean %*% sums) / sd), allowed)
  testthat::expect_lt(max(abs(apply(values, 2, stats::sd) / sd - 1)), allowed / sqrt(2))
}

in_separate_calls <- function(f, new) {
  do.call(cbind, lapply(seq_len(nrow(new)), function(i) f(new[i, , drop = FALSE])))
}

set.seed(1)
curve <- data.frame(x = seq(0, 10, length.out = 30), w = rnorm(30))
curve$y <- sin(curve$x) + rnorm(30, sd = 0.3)
fit_curve <- function(kernel, formula = y ~ x, ...) {
  gp_sun(formula, curve, "gaussian", kernel, sigma = 0.3, method = "iid", seed = 1, ...)
}
rbf_cov <- function(x, lengthscale = 1.5) exp(-unname(as.matrix(dist(x)))^2 / (2 * lengthscale^2))
own_rbf <- function(a, b) exp(-outer(a[, 1], b[, 1], "-")^2 / 4.5)

test_that("a process's draws are joint within a call and between calls, under every kernel", {
  new <- data.frame(x = c(5.1, 5.15, 11, 13, 13.3, 20), w = c(0, 0, 1, -1, -1.2, 3))
  x <- as.matrix(rbind(curve[c("x", "w")], new))
  r <- unname(as.matrix(dist(t(t(x) / c(1.5, 3)))))
  along <- unname(as.matrix(dist(x[, 1]))) / 1.5
  cases <- list(
    list(y ~ x, kernel_rbf(1.5, 1), exp(-along^2 / 2)),
    list(y ~ x, kernel_matern(1.5, 2, nu = 0.5), 2 * exp(-along)),
    list(y ~ x + w, kernel_rbf(c(1.5, 3), 2), 2 * exp(-r^2 / 2)),
    list(y ~ x + w, kernel_matern(c(1.5, 3), 1, nu = 1.5) + kernel_linear(0.1),
         (1 + sqrt(3) * r) * exp(-sqrt(3) * r) + 0.1 * unname(tcrossprod(x))),
    list(y ~ x + w, kernel_matern(c(1.5, 3), 1),
         (1 + sqrt(5) * r + 5 * r^2 / 3) * exp(-sqrt(5) * r))
  )
  for (case in cases) {
    fit <- fit_curve(case[[2]], case[[1]], draws = 2000)
    draws <- posterior_epred.sunfit(fit, new)
    expect_joint(draws, given_noisy(case[[3]], curve$y, 0.09))
    expect_equal(posterior_epred.sunfit(fit, new[4, ])[, 1], draws[, 4], tolerance = 1e-6)
  }
})

test_that("new responses, and the two sides of a contrast, share the process", {
  fit <- fit_curve(kernel_rbf(1.5, 1))
  new <- data.frame(x = c(13, 13.2, 20))
  truth <- given_noisy(rbf_cov(c(curve$x, new$x)), curve$y, 0.09)
  side <- function(row) t(attr(get_predict.sunfit(fit, row), "posterior_draws"))
  draws <- in_separate_calls(side, new)
  expect_joint(draws, truth)
  standard <- (draws[, 1] - truth$mean[1]) / sqrt(truth$cov[1, 1])
  expect_gt(ks.test(standard, pnorm)$p.value, 0.001)
  truth$cov <- truth$cov + 0.09 * diag(3)
  expect_joint(posterior_predict.sunfit(fit, new, seed = 1), truth)
  expect_joint(t(simulate(fit, 2000, seed = 1, newdata = new)), truth)
})

test_that("the slope of a process has its closed form, inside and outside the data", {
  for (kernel in list(kernel_rbf(1.5, 1), own_rbf)) {
    fit <- fit_curve(kernel)
    for (at in c(5, 13)) {
      gap <- curve$x - at
      cross <- gap / 2.25 * exp(-gap^2 / 4.5)
      cov <- rbind(cbind(rbf_cov(curve$x), cross), c(cross, 1 / 2.25))
      noisy <- cov[1:30, 1:30] + 0.09 * diag(30)
      sd <- sqrt(1 / 2.25 - sum(cross * solve(noisy, cross)))
      effect <- average_effects(fit, newdata = data.frame(x = at))
      expect_within(effect$estimate, sum(cross * solve(noisy, curve$y)), 4.5 * sd / sqrt(4000))
      expect_within(effect$sd / sd, 1, 4.5 / sqrt(8000))
    }
  }
  rough <- fit_curve(kernel_matern(1, 1, nu = 0.5), draws = 10)
  expect_bad_input(average_effects(rough), "no slope")
})

test_that("draws are joint from one chunk to the next, also under a user's kernel", {
  new <- data.frame(x = c(13, 20, seq(0, 10, length.out = 520), 13.1, 20.5))
  ends <- c(1, 2, 523, 524)
  truth <- given_noisy(rbf_cov(c(curve$x, new$x[ends])), curve$y, 0.09)
  for (kernel in list(kernel_rbf(1.5, 1), own_rbf)) {
    expect_joint(posterior_epred.sunfit(fit_curve(kernel), new)[, ends], truth)
  }
})

test_that("each draw's path follows its own kernel parameters", {
  fit <- fit_curve(kernel_rbf(), draws = 2000)
  scales <- as.matrix(fit)[, c("variance", "lengthscale")]
  draws <- posterior_epred.sunfit(fit, data.frame(x = c(1000, 1001)))
  sd <- sqrt(2 * scales[, 1] * (1 - exp(-1 / (2 * scales[, 2]^2))))
  expect_gt(ks.test((draws[, 1] - draws[, 2]) / sd, pnorm)$p.value, 0.001)
})

test_that("classes share one draw of their processes", {
  curve$class <- letters[1 + 1:30 %% 3]
  fit <- gp_sun(class ~ x, curve, "multinomial", kernel_rbf(1.5, 4), method = "ep", draws = 20,
                seed = 1)
  new <- data.frame(x = 15)
  utilities <- posterior_linpred.sunfit(fit, newdata = new)[, 1, ]
  first <- apply(utilities, 1, function(u) {
    integrate(function(e) dnorm(e) * pnorm(u[1] + e - u[2]) * pnorm(u[1] + e - u[3]), -9, 9)$value
  })
  expect_within(posterior_epred.sunfit(fit, new)[, 1, 1], first, 1e-4)
})

test_that("forecasts are joint paths of the state equation", {
  series <- curve[1:12, ]
  transition <- matrix(c(0.9, 0, 0.3, 1), 2)
  noise <- matrix(c(0.5, 0.2, 0.2, 0.3), 2)
  fit <- dynamic_sun(y ~ w, series, "gaussian", G = transition, W = noise, P0 = 2, sigma = 0.3,
                     seed = 1)
  new <- data.frame(w = c(1, 1, -2, 0.5, 1), .time = c(20, 13, 14, 14, 11))
  # Each state is a linear map of the initial state and the steps.
  states <- list(cbind(sqrt(2) * diag(2), matrix(0, 2, 40)))
  for (t in 1:20) {
    states[[t + 1]] <- transition %*% states[[t]]
    states[[t + 1]][, 2 * t + 1:2] <- t(chol(noise))
  }
  rows <- mapply(function(w, t) c(1, w) %*% states[[t + 1]], c(series$w, new$w), c(1:12, new$.time))
  truth <- given_noisy(crossprod(rows), series$y, 0.09)
  draws <- posterior_epred.sunfit(fit, new)
  expect_joint(draws, truth)
  expect_values(in_separate_calls(function(row) posterior_epred.sunfit(fit, row), new), draws)
  truth$cov <- truth$cov + 0.09 * diag(5)
  expect_joint(posterior_predict.sunfit(fit, new, seed = 1), truth)
})

test_that("the equations of a recursive system share a forecast's states", {
  curve$high <- curve$y + curve$w > 0
  fit <- dynamic_sun(list(y ~ 1, high ~ y), curve, c("gaussian", "probit"), W = c(1, 0.05, 0.05),
                     P0 = 1, Sigma = diag(2), method = "ep", draws = 200, seed = 1)
  new <- data.frame(y = c(0, 1), .time = 50)
  links <- posterior_linpred.sunfit(fit, newdata = new)
  slope <- links[, 2, "high"] - links[, 1, "high"]
  chance <- pnorm((links[, 1, "high"] + slope * links[, 1, "y"]) / sqrt(1 + slope^2))
  found <- posterior_epred.sunfit(fit, new[1, ], endogenous = "averaged")
  expect_within(found[, 1, "high"], chance, 1e-3)
})

test_that("a new level has one effect in every call, and a missing one is averaged over", {
  curve$g <- rep(1:6, 5)
  effects <- matrix(c(4, 0.5, 0.5, 1), 2)
  fit <- lm_sun(y ~ w + (w | g), curve, sigma = 0.3, random = effects, prior = prior_normal(sd = 2),
                seed = 1)
  new <- data.frame(w = c(0, 1, 1, 2, 1), g = c("p", "p", "q", "2", NA))
  all <- rbind(curve[c("w", "g")], new)
  x <- cbind(1, all$w)
  same <- outer(all$g, all$g, "==")
  same[is.na(same)] <- FALSE
  truth <- given_noisy(4 * tcrossprod(x) + same * x %*% effects %*% t(x), curve$y, 0.09)
  draws <- posterior_epred.sunfit(fit, new)
  expect_joint(draws, truth)
  expect_values(in_separate_calls(function(row) posterior_epred.sunfit(fit, row), new), draws)
  expect_values(predict(fit, new, interval = "credible")[, "upr"], apply(draws, 2, quantile, 0.975))
  slope <- average_effects(fit, newdata = new[1, ])
  expect_values(slope$sd, sd(draws[, 2] - draws[, 1]), 1e-4)
  # The likelihood of a new level's row stays an integral over its effects.
  fixed <- as.matrix(fit)[, "(Intercept)"]
  expect_values(log_lik.sunfit(fit, data.frame(y = 1, w = 0, g = "p")),
                dnorm(1, fixed, sqrt(4.09), log = TRUE))
})

test_that("marginaleffects' contrasts at new inputs have their closed forms", {
  skip_if_not_installed("marginaleffects")
  skip_if_not_installed("collapse")
  for (kernel in list(kernel_rbf(1.5, 1), own_rbf)) {
    fit <- fit_curve(kernel)
    for (to in c(13.5, 20)) {
      cov <- given_noisy(rbf_cov(c(curve$x, 13, to)), curve$y, 0.09)$cov
      contrast <- marginaleffects::comparisons(fit, newdata = curve[1, ],
                                               variables = list(x = c(13, to)))
      sd <- sd(marginaleffects::get_draws(contrast)$draw)
      expect_within(sd / sqrt(sum(cov * c(1, -1, -1, 1))), 1, 4.5 / sqrt(8000))
    }
  }
})
