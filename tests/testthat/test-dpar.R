# `dpar`: predictions and effects of the errors' scale.

d <- withr::with_seed(3, {
  d <- data.frame(x = rnorm(600), u = runif(600, -1, 1), g = gl(3, 1, 600, letters[1:3]),
                  known = runif(600, 1, 2))
  transform(d, z = 1 + x + exp(0.5 * u + c(0, 0.4, -0.3)[g]) * rnorm(600))
})
d$time <- exp(d$z)
new <- data.frame(x = 0, u = c(-1, 0.5, 1), g = letters[1:3], known = 1:3)
fit <- lm_sun(log(time) ~ x, d, sigma = ~ u + g, draws = 2000, seed = 1)

#' Draws x rows of the log scale, from the draws of its coefficients.
log_scales <- function(rows) {
  design <- model.matrix(~ u + factor(g, letters[1:3]), rows)
  unname(tcrossprod(as.matrix(fit, regex_pars = "^log_sigma"), design))
}

limits <- function(draws) t(apply(draws, 2, quantile, c(0.025, 0.975), names = FALSE))

test_that("the scale is the exponential of its formula under each draw", {
  logs <- log_scales(new)
  expect_equal(unname(posterior_linpred.sunfit(fit, newdata = new, dpar = "sigma")), logs)
  expect_equal(unname(posterior_epred.sunfit(fit, new, dpar = "sigma")), exp(logs))
  expect_equal(unname(predict(fit, new, "link", dpar = "sigma")), colMeans(logs))
  found <- predict(fit, new, interval = "credible", se.fit = TRUE, dpar = "sigma")
  expect_equal(unname(found$fit), cbind(colMeans(exp(logs)), limits(exp(logs))))
  expect_equal(unname(found$se.fit), apply(exp(logs), 2, sd))
  expect_equal(unname(fitted(fit, dpar = "sigma")), colMeans(exp(log_scales(d))))
  expect_identical(predict(fit, new, dpar = "mu"), predict(fit, new))
  new$u[2] <- NA
  expect_identical(unname(is.na(predict(fit, new, dpar = "sigma"))), c(FALSE, TRUE, FALSE))
})

test_that("the scale agrees with generalised least squares", {
  variance <- nlme::varComb(nlme::varExp(form = ~u), nlme::varIdent(form = ~ 1 | g))
  peer <- nlme::gls(z ~ x, d, weights = variance, method = "ML")
  found <- predict(fit, se.fit = TRUE, dpar = "sigma")
  expect_within(found$fit, attr(residuals(peer), "std"), 0.3 * found$se.fit)
})

test_that("an ordered response's scale agrees with clm()", {
  skip_if_not_installed("ordinal")
  d$grade <- cut(d$z, c(-Inf, 0, 1, 2, Inf), ordered_result = TRUE)
  peer <- ordinal::clm(grade ~ x, scale = ~u, data = d, link = "probit")
  found <- predict(ordinal_sun(grade ~ x, d, sigma = ~u, draws = 1000, seed = 1), new, "link",
                   se.fit = TRUE, dpar = "sigma")
  expect_within(found$fit, peer$zeta * new$u, 0.3 * found$se.fit)
})

test_that("effects on the scale are its derivatives and contrasts", {
  found <- average_effects(fit, dpar = "sigma", draws = 2000)
  at <- function(level) rowMeans(exp(log_scales(transform(d, g = level))))
  draws <- cbind(0, as.matrix(fit)[, "log_sigma:u"] * rowMeans(exp(log_scales(d))),
                 at("b") - at("a"), at("c") - at("a"))
  expect_identical(found$term, c("x", "u", "gb", "gc"))
  expect_equal(found$estimate, colMeans(draws), tolerance = 1e-5)
  expect_equal(cbind(found$lower, found$upper), limits(draws), tolerance = 1e-5)
  expect_output(print(found), "effects on the value of sigma")
  expect_equal(average_effects(fit, "link", terms = "u", dpar = "sigma")$estimate,
               mean(as.matrix(fit)[, "log_sigma:u"]), tolerance = 1e-5)
})

test_that("without a formula the scale is the fit's constant, or each row's known one", {
  scales <- function(fit, ...) unname(predict(fit, new, ..., dpar = "sigma"))
  plain <- lm_sun(z ~ x, d, seed = 1)
  expect_equal(scales(plain), rep(unname(sigma(plain)), 3), tolerance = 1e-3)
  expect_equal(scales(plain, interval = "credible")[2, -1], c(confint(plain, "sigma")))
  expect_equal(scales(quick(lm_sun, z ~ x, d, sigma = known)), 1:3)
  expect_equal(scales(quick(probit_sun, z > 0 ~ x, d), interval = "credible"), matrix(1, 3, 3))
  shifted <- lm_sun(z ~ x, d, sigma = ~ 1 + offset(log(known)), draws = 500, seed = 1)
  expect_equal(scales(shifted), 1:3 * mean(exp(as.matrix(shifted)[, "log_sigma:(Intercept)"])))
  joint <- quick(mv_sun, cbind(z, u) ~ x, d, "gaussian", Sigma = matrix(c(4, 1, 1, 9), 2))
  expect_equal(predict(joint, new[1, ], dpar = "sigma")[1, ], c(z = 2, u = 3))
})

test_that("on many rows, the shortcuts keep the scale's limits", {
  many <- d[rep(1:600, 20), ]
  large <- lm_sun(z ~ x, many, sigma = ~u, seed = 1)
  draws <- exp(tcrossprod(as.matrix(large, regex_pars = "^log_sigma"), cbind(1, new$u)))
  expect_within(predict(large, new, interval = "credible", dpar = "sigma")[, -1], limits(draws),
                0.02 * apply(draws, 2, sd))
  expect_equal(average_effects(large, terms = "x", dpar = "sigma")$upper, 0)
  fixed <- quick(probit_sun, z > 0 ~ x, many, draws = 4000)
  expect_equal(unname(predict(fixed, new, interval = "credible", dpar = "sigma")), matrix(1, 3, 3))
})

test_that("what a parameter does not have is refused", {
  expect_bad_input(predict(fit, dpar = "zero"), "\"sigma\"")
  expect_bad_input(predict(fit, dpar = c("mu", "sigma", "mu")), "`dpar`")
  expect_bad_input(predict(fit, interval = "prediction", dpar = "sigma"), "no prediction interval")
  tobit <- quick(tobit_sun, pmax(z, 0) ~ x, d, sigma = 1)
  expect_bad_input(average_effects(tobit, "censored", dpar = "sigma"), "`type`")
  expect_bad_input(plotted(fit, scale = "original", dpar = "sigma"), "`scale`")
  expect_bad_input(plotted(fit, "qq", dpar = "sigma"), "`dpar`")
  expect_bad_input(posterior_predict.sunfit(fit, dpar = "sigma"), "`dpar`")
})

test_that("the effect plot draws the scale, without the responses", {
  panel <- plotted(fit, terms = "u", by = "g", dpar = "sigma")$u
  draws <- exp(log_scales(data.frame(u = panel$value, g = panel$by)))
  expect_equal(cbind(panel$estimate, panel$lower, panel$upper),
               cbind(colMeans(draws), limits(draws)))
  expect_match(attr(panel, "ylab"), "value of sigma")
  expect_null(attr(panel, "points")$y)
})

# The response is a logarithm, which other packages must not undo for its scale.
at_zero <- exp(log_scales(transform(new, u = 0)))

test_that("emmeans gives the scale, and ratios from its log", {
  for (package in c("emmeans", "coda")) skip_if_not_installed(package)
  means <- function(...) emmeans::emmeans(fit, "g", at = list(u = 0), dpar = "sigma", ...)
  for (type in c("link", "response")) {
    expect_equal(summary(means(type = type))[[2]], apply(at_zero, 2, median), tolerance = 1e-6)
  }
  ratios <- summary(pairs(means(mode = "link")), type = "response")
  expect_equal(ratios$ratio[1], median(at_zero[, 1] / at_zero[, 2]), tolerance = 1e-6)
  expect_bad_input(means(offset = 1), "`offset`")
})

test_that("ggeffects gives the scale as it is", {
  skip_if_not_installed("ggeffects")
  adjusted <- function(verb, ...) verb(fit, "g", condition = c(u = 0), dpar = "sigma", ...)
  found <- adjusted(ggeffects::ggpredict)
  expect_equal(found$predicted, colMeans(at_zero))
  expect_equal(cbind(found$conf.low, found$conf.high), limits(at_zero))
  expect_error(adjusted(ggeffects::ggpredict, interval = "prediction"), "no prediction interval")
})

test_that("marginaleffects gives the scale and its slopes", {
  for (package in c("marginaleffects", "collapse")) skip_if_not_installed(package)
  withr::local_options(marginaleffects_safe = FALSE)
  draws <- exp(log_scales(new))
  found <- suppressWarnings(marginaleffects::predictions(fit, new, dpar = "sigma"))
  expect_equal(found$estimate, apply(draws, 2, median))
  slope <- suppressWarnings(marginaleffects::avg_slopes(fit, new, "u", dpar = "sigma"))
  expect_equal(slope$estimate, median(as.matrix(fit)[, "log_sigma:u"] * rowMeans(draws)),
               tolerance = 1e-3)
})
