# The default priors of groups, kernels and `W`. Two codings of one model must give one answer.

# The prior covariance of the rows' random effects when every scale is at its prior's mean.
row_prior <- function(formula, data, ...) {
  fit <- hushed(lm_sun(formula, data, ..., method = "ep", draws = 0, seed = 1,
                      control = sun_control(hyper = "optimize")))
  term <- backend_model(fit)$prior$terms[[1]]
  sds <- vapply(term$covariance$scales, function(s) if (is.list(s)) 1 / s$rate else s, 0)
  unname(backend_model(fit)$groups[[1]]$design %*% (term$map %||% diag(length(sds))) %*% diag(sds))
}

# Columns that agree up to their order and signs, under which LKJ and the sds' priors are symmetric.
expect_same_columns <- function(a, b) {
  testthat::expect_identical(dim(a), dim(b))
  gaps <- apply(a, 2, function(x) min(pmin(colSums(abs(b - x)), colSums(abs(b + x)))) / sum(abs(x)))
  testthat::expect_lt(max(gaps), 1e-6)
}

set.seed(1)
panel <- data.frame(id = rep(1:24, each = 8), t = 1:8 - 4, f = sample(letters[1:3], 192, TRUE),
                    b = runif(192) < 0.3)
panel$y <- rnorm(24)[panel$id] + panel$t * rnorm(24, sd = 0.45)[panel$id] + rnorm(192, sd = 0.5)
panel <- transform(panel, year = 2004 + t, h = factor(f, c("c", "a", "b")), one = 7 * b + 3)

test_that("a term's default prior is free of origins, units, references and contrasts", {
  same <- function(a, b, ...) expect_same_columns(row_prior(a, panel), row_prior(b, panel, ...))
  same(y ~ (t | id), y ~ (I(year / 10) | id), random = prior_lkj(2))
  same(y ~ (f | id), y ~ (0 + f | id))
  same(y ~ (f | id), y ~ (h | id), contrasts = list(h = "contr.sum"))
  same(y ~ (f | id), y ~ (ordered(h, levels(h)) | id), random = prior_lkj(1))
  same(y ~ (b | id), y ~ (one | id))
  same(y ~ (f + b | id), y ~ (0 + I(!b) + h | id))
  same(y ~ (b * t | id), y ~ (0 + b + b:year | id))
  same(y ~ (t + I(t^2) | id), y ~ (year + I(year^2) | id))
})

test_that("a prior that names no scale, or only the slope's, lets the data set a slope's sd", {
  slopes <- vapply(split(panel, panel$id), function(d) coef(lm(y ~ t, d))[[2]], 0)
  moments <- sqrt(var(slopes) - 0.25 / 42)
  for (random in list(prior_lkj(2), prior_lkj(2, list(NULL, prior_exponential(1))))) {
    fit <- hushed(lm_sun(y ~ year + (year | id), panel, random = random, method = "ep", seed = 1))
    expect_within(mean(as.matrix(fit)[, "sd[id,year]"]) / moments, 1, 0.1)
  }
  known <- row_prior(y ~ (year | id), panel, random = prior_lkj(2, list(NULL, 0.3)))
  expect_values(known[, 2], 0.3 * (panel$year - mean(panel$year)))
})

test_that("both codings of a random factor give the interval of the paired t test", {
  skip_if_not_installed("nlme")
  d <- as.data.frame(nlme::Machines)
  means <- with(d, tapply(score, list(Worker, Machine), mean))
  paired <- t.test(means[, "B"] - means[, "A"])
  formulas <- c(score ~ Machine + (Machine | Worker), score ~ Machine + (0 + Machine | Worker))
  for (formula in formulas) {
    limits <- confint(lm_sun(formula, d, seed = 1), "MachineB")
    expect_within(limits, paired$conf.int, 0.3 * paired$stderr)
  }
})

test_that("a choice's random effects favour no reference class", {
  chances <- function(reference) {
    fit <- hushed(mnprobit_sun(f ~ 1 + (1 | id), panel[1:80, ], reference = reference,
                               Sigma = diag(3), prior = prior_normal(sd = 100), method = "ep",
                               draws = 0, seed = 1, control = sun_control(hyper = "optimize")))
    fitted(fit)
  }
  expect_within(chances("a"), chances("c"), 2e-3)
})

test_that("a code of 9999 does not set the scale of a random slope", {
  panel$x <- replace(rnorm(192), c(3, 50), 9999)
  sds <- row_prior(y ~ (x | id), panel)
  expect_within(sd(sds[panel$x < 9999, 2]) / sd(panel$y), 1, 0.2)
})

test_that("a default kernel finds the effect of education, whatever the unit of income", {
  skip_if_not_installed("carData")
  fit_to <- function(d, ...) {
    gp_sun(prestige ~ income + education, d, "gaussian", ..., method = "ep", draws = 300, seed = 1)
  }
  d <- carData::Prestige
  fit <- fit_to(d)
  moved <- fit_to(transform(d, income = income / 1000 + 50, education = 12 * education))
  expect_values(fitted(moved), fitted(fit), 1e-3)
  linear <- summary(lm(prestige ~ log(income) + education, d))$coefficients["education", ]
  effect <- average_effects(fit, terms = "education")
  expect_within(effect$estimate, linear[[1]], 2 * linear[[2]])
  expect_gt(effect$sd, linear[[2]] / 2)
})

test_that("default kernels are free of the coding of their inputs", {
  d <- panel[1:48, ]
  fitted_by <- function(formula, kernel, ...) {
    fitted(gp_sun(formula, d, "gaussian", kernel, sigma = 0.5, ..., method = "ep", draws = 0))
  }
  for (kernel in list(kernel_rbf(), kernel_linear(), kernel_matern() + kernel_linear())) {
    plain <- fitted_by(y ~ t + f, kernel)
    expect_within(fitted_by(y ~ I(1e3 * year) + h, kernel, contrasts = list(h = "contr.sum")),
                  plain, 1e-3)
    expect_within(fitted_by(y ~ 0 + factor(f, labels = 3:1) + year, kernel), plain, 1e-3)
  }
})

test_that("a skewed input keeps its say beside another", {
  d <- data.frame(x = c(runif(78, 0, 4), 9999, 9999), w = rnorm(80))
  d$mean <- sin(2 * pmin(d$x, 4)) + sin(d$w)
  d$y <- d$mean + rnorm(80, sd = 0.1)
  fit <- gp_sun(y ~ x + w, d, "gaussian", method = "ep", draws = 0)
  expect_lt(sd(fitted(fit) - d$mean), 0.1)
})

test_that("inputs in one unit can be rotated, and a given length scale is in the data's units", {
  map <- data.frame(east = runif(30, 0, 10), north = runif(30, 0, 2), y = rnorm(30))
  turned <- transform(map, east = 0.6 * east + 0.8 * north, north = 0.6 * north - 0.8 * east)
  for (kernel in list(kernel_rbf(same_unit = TRUE), kernel_rbf(prior_exponential(1)))) {
    fits <- lapply(list(map, turned), function(d) {
      gp_sun(y ~ east + north, d, "gaussian", kernel, sigma = 1, method = "ep", draws = 0)
    })
    expect_within(fitted(fits[[1]]), fitted(fits[[2]]), 1e-4)
  }
  expect_bad_input(kernel_rbf(same_unit = NA), "same_unit")
})

test_that("a default `W` follows a drifting slope, wherever the predictor's origin is", {
  d <- data.frame(x = rnorm(150, 50, 2), slope = seq(0.7, 2.3, length.out = 150))
  d$y <- 10 + d$slope * (d$x - 50) + rnorm(150)
  fit_to <- function(formula, ...) {
    dynamic_sun(formula, d, "gaussian", ..., sigma = 1, method = "ep", draws = 0, seed = 1)
  }
  for (W in list(NULL, list(NULL, 0.002))) {
    far <- fit_to(y ~ x, W = W)
    near <- fit_to(I(y + 1e4) ~ I(x - 50), W = W)
    expect_within(coef(far)[, 2], coef(near)[, 2], 1e-3)
    expect_within(c(logLik(far)), c(logLik(near)), 1e-2)
    expect_lt(sqrt(mean((coef(far)[, 2] - d$slope)^2)), 0.2)
    expect_within(coef(far, "filtered")[, 2], coef(near, "filtered")[, 2], 1e-3)
  }
  sds <- function(fit) hyper_moments(fit)$mean
  expect_values(sds(fit_to(y ~ x))[[2]], sds(fit_to(y ~ I(x / 10 - 5)))[[2]] / 10, 1e-3)
})

test_that("a default `W` is free of a factor's coding", {
  fitted_by <- function(formula) {
    fitted(dynamic_sun(formula, panel[1:60, ], "gaussian", P0 = 1e5, sigma = 0.5, method = "ep",
                       draws = 0, control = sun_control(hyper = "optimize")))
  }
  expect_within(fitted_by(y ~ h), fitted_by(y ~ f), 1e-3)
  expect_within(fitted_by(y ~ 0 + f), fitted_by(y ~ f), 1e-3)
})
