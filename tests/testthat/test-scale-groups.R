# Grouping terms in the formula of `sigma`.

scale_group_data <- function(levels = 8, size = 12) {
  withr::local_seed(31)
  n <- levels * size
  d <- data.frame(g = gl(levels, size), h = rep_len(letters[1:5], n), x = rnorm(n), u = rnorm(n))
  d$y <- d$x + rnorm(n) * exp(rnorm(levels, sd = 0.6))[d$g]
  d$grouped <- d$y + rnorm(levels, sd = 0.7)[d$g]
  d
}

#' The posterior of a slope with a N(0, 2^2) prior, and of the sd of the levels' log scales with an
#' exponential prior of rate 2, by the midpoint rule.
#' @param log_lik A function of some rows, a slope and a log scale: their joint log-likelihood.
scale_quadrature <- function(d, log_lik) {
  slopes <- seq(-0.5, 3.5, by = 0.04)
  sds <- seq(0.02, 3, by = 0.04)
  effects <- seq(-7, 7, by = 0.1)
  masses <- vapply(sds, function(sd) prop.table(dnorm(effects, 0, sd)), effects)
  levels <- lapply(split(d, d$g), function(rows) {
    exp(outer(slopes, effects, function(slope, effect) log_lik(rows, slope, exp(effect))))
  })
  margins <- lapply(levels, `%*%`, masses)
  joint <- Reduce(`*`, margins) * outer(dnorm(slopes, 0, 2), dexp(sds, 2)) * 0.04^2
  weights <- joint / sum(joint)
  level_mean <- function(f) {
    mapply(function(level, margin) sum(weights * (level %*% (f(effects) * masses)) / margin),
           levels, margins)
  }
  list(
    slope = sum(weights * slopes), sd = sum(t(weights) * sds), evidence = log(sum(joint)),
    effects = level_mean(identity), scales = level_mean(exp),
    squares = level_mean(function(b) exp(2 * b)),
    # The posterior mean of a function of the slope and of a new level's scale.
    new_level = function(f) sum(weights * (outer(slopes, exp(effects), f) %*% masses))
  )
}

#' A `log_lik` for `scale_quadrature()`, from one of a row's response, mean and scale.
summed <- function(f) {
  function(rows, slope, scale) {
    Reduce(`+`, Map(function(y, x) f(y, slope * x, scale), rows$y, rows$x))
  }
}

expect_quadrature <- function(fit, exact) {
  draws <- as.matrix(fit, effects = TRUE)
  error <- 4.5 * apply(draws, 2, sd) / sqrt(min(fit$diagnostics$ess))
  expect_true(fit$diagnostics$converged)
  expect_within(colMeans(draws), c(exact$slope, exact$sd, exact$effects), error)
  expect_within(ranef(fit)$g[["log_sigma:(Intercept)"]], exact$effects, error[-(1:2)])
  expect_within(logLik(fit), exact$evidence, 4.5 * attr(logLik(fit), "se") + 0.01)
}

test_that("a linear model's posterior and predictions are those of quadrature", {
  d <- scale_group_data()
  fit <- lm_sun(y ~ 0 + x, d, sigma = ~ 0 + (1 | g), prior = prior_normal(0, 2), seed = 1)
  exact <- scale_quadrature(d, summed(function(y, mean, scale) dnorm(y, mean, scale, log = TRUE)))
  expect_quadrature(fit, exact)
  expect_within(sigma(fit) / exact$scales[d$g], 1, 0.03)
  expect_within(error_cov(fit) / exact$squares[d$g], 1, 0.06)
  expect_equal(unname(fitted(fit, dpar = "sigma")), sigma(fit), tolerance = 1e-6)
  expect_equal(unname(fitted(fit)), d$x * unname(coef(fit)))

  new <- data.frame(x = 1, y = 3, g = c("new", NA))
  limits <- predict(fit, new, interval = "prediction", level = 0.9)
  below <- function(q) exact$new_level(function(slope, scale) pnorm(q, slope, scale))
  expect_within(vapply(limits[, c("lwr", "upr")], below, 0), c(0.05, 0.05, 0.95, 0.95), 0.004)
  density <- exact$new_level(function(slope, scale) dnorm(3, slope, scale))
  expect_within(mean(exp(log_lik.sunfit(fit, new[2, ]))) / density, 1, 0.03)
  simulated <- unlist(simulate(fit, 2000, seed = 1, newdata = new))
  expect_within(mean(simulated < -1), below(-1), 4.5 * sqrt(below(-1) / 4000))
  expected <- exact$new_level(function(slope, scale) scale)
  expect_within(predict(fit, new, dpar = "sigma") / expected, 1, 0.03)
  expect_equal(unname(predict(fit, new, dpar = "sigma", re.form = NA)), c(1, 1))
})

test_that("censored and binary posteriors are those of quadrature", {
  d <- scale_group_data()
  d$y <- pmax(d$y, 0)
  fit <- tobit_sun(y ~ 0 + x, d, sigma = ~ 0 + (1 | g), dist = "logistic",
                   prior = prior_normal(0, 2), draws = 2000, seed = 1)
  exact <- scale_quadrature(d, summed(function(y, mean, scale) {
    if (y > 0) dlogis(y, mean, scale, log = TRUE) else plogis(0, mean, scale, log.p = TRUE)
  }))
  expect_quadrature(fit, exact)
  expected <- exact$new_level(function(slope, scale) -scale * plogis(-slope / scale, log.p = TRUE))
  expect_within(predict(fit, data.frame(x = 1, g = "new")), expected, 0.03)

  d$y <- d$y > 0
  fit <- probit_sun(y ~ 0 + x, d, sigma = ~ (1 | g), prior = prior_normal(0, 2), draws = 2000,
                    seed = 1)
  exact <- scale_quadrature(d, summed(function(y, mean, scale) {
    pnorm(0, mean, scale, lower.tail = !y, log.p = TRUE)
  }))
  expect_quadrature(fit, exact)
  expected <- exact$new_level(function(slope, scale) pnorm(slope / scale))
  expect_within(predict(fit, data.frame(x = 1, g = "new")), expected, 0.01)
  expect_null(link_name(fit))
})

test_that("one factor has its own effects, names and priors in the mean and in the scale", {
  d <- scale_group_data()
  fit_with <- function(..., data = d) {
    suppressWarnings(
      lm_sun(grouped ~ x + (1 | g), data, sigma = ~ u + (1 | g), draws = 200, seed = 1, ...)
    )
  }
  fit <- fit_with()
  draws <- as.matrix(fit, effects = TRUE)
  expect_identical(colnames(draws)[5:6], c("sd[g,(Intercept)]", "sd[g,log_sigma:(Intercept)]"))
  expect_named(ranef(fit)$g, c("(Intercept)", "log_sigma:(Intercept)"))
  new <- data.frame(x = 2, u = -1, g = "3")
  mean <- draws[, "(Intercept)"] + 2 * draws[, "x"] + draws[, "effect[g,3,(Intercept)]"]
  fixed <- draws[, "log_sigma:(Intercept)"] - draws[, "log_sigma:u"]
  scale <- exp(fixed + draws[, "effect[g,3,log_sigma:(Intercept)]"])
  expect_equal(c(posterior_epred.sunfit(fit, new)), mean)
  expect_equal(c(posterior_epred.sunfit(fit, new[-1], dpar = "sigma")), scale)
  expect_equal(c(posterior_epred.sunfit(fit, new["u"], dpar = "sigma", re.form = NA)), exp(fixed))
  expect_equal(c(log_lik.sunfit(fit, cbind(new, grouped = 1))), dnorm(1, mean, scale, log = TRUE))
  expect_bad_input(predict(fit, new["g"], dpar = "sigma"), "`u`")
  expect_bad_input(predict(fit, new["u"], dpar = "sigma"), "`g`")

  priors <- function(...) unlist(fit_with(...)$priors[c("effects of g", "effects of log_sigma:g")])
  default <- priors()
  expect_match(default[[2]], "exponential(rate = 2)", fixed = TRUE)
  expect_identical(priors(data = transform(d, grouped = 1000 * grouped))[2], default[2])
  for (random in list(3, list(g = 3))) {
    expect_identical(unname(priors(random = random)), c("sd fixed at 3", default[[2]]))
  }
  expect_identical(unname(priors(random = c("log_sigma:g" = 3))), c(default[[1]], "sd fixed at 3"))
  expect_bad_input(fit_with(random = list(h = 1)), "`log_sigma:g`")

  call <- update(fit, sigma = ~ . + x, evaluate = FALSE)
  expect_setequal(attr(terms(eval(call$sigma)), "term.labels"), c("u", "1 | g", "x"))
  expect_equal(formula(fit), grouped ~ x + (1 | g), ignore_attr = TRUE)

  skip_if_not_installed("insight")
  expect_identical(
    insight::find_parameters(fit, component = "dispersion"),
    list(dispersion = c("log_sigma:(Intercept)", "log_sigma:u"),
         dispersion_random = list(g = "log_sigma:(Intercept)"))
  )
  conditional <- insight::get_parameters(fit, effects = "all", component = "conditional",
                                         summary = FALSE)
  expect_named(conditional, colnames(draws)[!grepl("log_sigma", colnames(draws))])
})

test_that("the scale's grouping terms are checked, and their rows are read like the others", {
  d <- scale_group_data()
  expect_bad_input(lm_sun(y ~ x, d, sigma = ~ (y | g)), "the response")
  expect_bad_input(lm_sun(y ~ x, d, sigma = ~ (1 | g) + (u | g)), "twice")
  expect_bad_input(lm_sun(y ~ x, d[1:12, ], sigma = ~ (1 | g)), "only one level")
  expect_error(lm_sun(y ~ x, d, sigma = ~ (1 | g), method = "ep"), "log-concave")
  d$g[2] <- NA
  fit <- suppressWarnings(with(d, lm_sun(
    y ~ x, sigma = prior_log_linear(~ (1 | g), sd = 3), random = list(g = 0.5), draws = 100,
    na.action = na.exclude, seed = 1
  )))
  expect_identical(which(is.na(unname(fitted(fit, dpar = "sigma")))), 2L)
  expect_equal(c(VarCorr(fit)$g), 0.25)
})

test_that("a fit that fails on levels of tied values names them as the cause", {
  d <- scale_group_data(8, 5)
  d$y <- replace(round(d$grouped), 1:10, 3)
  found <- tryCatch(lm_sun(y ~ (1 | g), d, sigma = ~ (1 | g), draws = 200, seed = 1),
                    sunreg_error = identity, sunreg_convergence_warning = identity)
  expect_match(conditionMessage(found), "tied values")
})

test_that("every verb that takes groups in the mean takes them in the scale", {
  skip_without_verb_packages()
  d <- scale_group_data(6, 10)
  fit_with <- function(formula, sigma) {
    suppressWarnings(tobit_sun(formula, d, left = -1, sigma = sigma, draws = 200, seed = 1))
  }
  d$y <- pmax(d$y, -1)
  fit <- fit_with(y ~ x, ~ (u | g))
  other <- fit_with(y ~ x + (1 | g), ~u)
  new <- transform(d[1:3, ], g = c("1", "new", NA))
  for (name in names(every_verb)) {
    result <- verb_result(every_verb[[name]], fit, new)
    if (inherits(result, "error")) {
      expect_s3_class(result, "sunreg_error")
      expect_true(inherits(verb_result(every_verb[[name]], other, new), "error"), label = name)
    }
  }
})
