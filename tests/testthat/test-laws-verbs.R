# The verbs under each law, against formulas in the fit's own draws.

d <- law_data(80, function(n) rt(n, 6))
new <- data.frame(x = c(-0.5, 1), u = c(1, -0.5), g = "b", site = c(2, 3), y = c(0, 1.3))
everything <- despite_warnings(
  tobit_sun(y ~ x, d, sigma = ~u, dist = "t", df = 4, skew = NULL, draws = 200, seed = 1)
)

#' Each draw's location and scale in one `row`, for a fit of `~ x` with `sigma = ~ u`.
row_law <- function(fit, row) {
  draws <- as.data.frame(as.matrix(fit))
  list(
    xi = draws$`(Intercept)` + draws$x * row$x, alpha = draws$skew,
    omega = exp((draws$`log_sigma:(Intercept)` %||% 0) + draws$`log_sigma:u` * row$u)
  )
}

test_that("predictions of a skew-t tobit with a varying scale are those of package sn", {
  skip_if_not_installed("sn")
  fit <- everything
  law <- row_law(fit, new[2, ])
  cdf <- function(q) unlist(Map(sn::pst, q, law$xi, law$omega, law$alpha, 4))
  density <- function(z, k) sn::dst(z, law$xi[k], law$omega[k], law$alpha[k], 4)
  above <- vapply(1:200, function(k) integrate(function(z) z * density(z, k), 0, Inf)$value, 0)
  at <- function(...) unname(predict(fit, new[2, ], ...))
  expect_equal(at("link"), mean(law$xi))
  expect_equal(at("censored"), mean(cdf(0)), tolerance = 1e-5)
  expect_equal(at(), mean(above), tolerance = 1e-4)
  expect_equal(at("uncensored"), mean(above / (1 - cdf(0))), tolerance = 1e-4)
  expect_equal(at(interval = "credible")[2:3], unname(quantile(above, c(0.025, 0.975))),
               tolerance = 1e-4)
  expect_equal(mean(cdf(at(interval = "prediction")[3])), 0.975, tolerance = 1e-4)
  log_lik <- log_lik.sunfit(fit, new)
  expect_equal(log_lik[, 2], log(vapply(1:200, density, 0, z = 1.3)), tolerance = 1e-6)
  law <- row_law(fit, new[1, ])
  expect_equal(log_lik[, 1], log(cdf(0)), tolerance = 1e-5)
})

test_that("simulations follow the predictive distribution", {
  values <- unlist(simulate(everything, 4000, seed = 1, newdata = new[1, ]))
  censored <- predict(everything, new[1, ], "censored")
  expect_within(mean(values == 0), censored, 4.5 * sqrt(0.25 / 4000))
  upper <- predict(everything, new[1, ], interval = "prediction", level = 0.8)[3]
  expect_within(mean(values > upper), 0.1, 4.5 * sqrt(0.09 / 4000))
})

test_that("average effects pass through the scale", {
  fit <- few(tobit_sun, y ~ x, d, sigma = ~u)
  draws <- as.matrix(fit)
  scale <- exp(draws[, 3:4] %*% rbind(1, d$u))
  ratio <- draws[, 1:2] %*% rbind(1, d$x) / scale
  expected <- c(mean(draws[, 2] * pnorm(ratio)), mean(draws[, 4] * scale * dnorm(ratio)))
  effects <- average_effects(fit)
  expect_identical(effects$term, c("x", "u"))
  expect_equal(effects$estimate, expected, tolerance = 1e-5)
  expect_equal(average_effects(fit, "link", terms = "u")$estimate, 0)
  expect_equal(sigma(fit), colMeans(scale))
  expect_equal(error_cov(fit), colMeans(scale^2))
})

test_that("a truncated response is predicted and simulated as it is recorded", {
  kept <- transform(d[d$z > d$u / 5, ], floor = u / 5)
  fit <- few(tobit_sun, z ~ x, kept, left = floor, truncated = TRUE)
  draws <- as.matrix(fit)
  location <- draws[, 1:2] %*% rbind(1, kept$x)
  floor <- rep(kept$floor, each = 200)
  inside <- within_bounds(location, draws[, 3], floor, Inf)
  expect_equal(unname(fitted(fit)), colMeans(inside$mean), tolerance = 1e-6)
  expect_equal(unname(predict(fit, kept["x"], "link")), colMeans(location))
  expect_bad_input(predict(fit, kept["x"]), "`floor`")
  expect_bad_input(predict(fit, type = "censored"), "`type`")
  z <- rep(kept$z, each = 200)
  expect_equal(c(log_lik.sunfit(fit)), c(dnorm(z, location, draws[, 3], TRUE) - inside$log_mass),
               tolerance = 1e-6)
  beyond <- exp(pnorm(z, location, draws[, 3], FALSE, TRUE) - inside$log_mass)
  weights <- matrix(exp(inside$log_mass - dnorm(z, location, draws[, 3], TRUE)), 200)
  left_out <- qnorm(1 - colSums(beyond * weights) / colSums(weights))
  # The fit smooths the largest weights, or fits again without their row.
  expect_within(unname(residuals(fit, "quantile")), left_out, 0.02 + 0.03 * left_out^2)
  expect_true(all(simulate(fit, 20, seed = 1) > kept$floor))
  expect_true(all(predict(fit, interval = "prediction")[, "lwr"] > kept$floor))
})

test_that("counts of successes are simulated under their own link and scale, in new levels too", {
  d$yes <- 3 + 4 * d$pass
  fit <- few(probit_sun, cbind(yes, 10 - yes) ~ x + (1 | site), d, dist = "logistic", sigma = ~u,
             random = 2)
  expect_equal(c(log_lik.sunfit(fit)),
               dbinom(rep(d$yes, each = 200), 10, c(posterior_epred.sunfit(fit)), log = TRUE))
  rows <- data.frame(x = 3, u = 2, site = 100 + 1:40)
  shares <- posterior_predict.sunfit(fit, rows, seed = 1)
  expect_within(mean(shares), predict(fit, rows[1, ]), 4.5 * sqrt(0.25 / 8000))
})

test_that("every verb works on every law, or refuses with a reason", {
  skip_without_verb_packages()
  fits <- list(
    everything, few(ordinal_sun, rating ~ x + (1 | site), d, sigma = ~ u + g, dist = "logistic"),
    few(tobit_sun, z ~ x, d, left = -9, truncated = TRUE, dist = "t"),
    few(probit_sun, pass ~ x + u + g, d, prior = prior_horseshoe()),
    quick(probit_sun, pass ~ x, d, sigma = ~u, dist = "logistic", draws = 0)
  )
  refused <- c("as_sun", "as_sun_likelihood", "error_cov", "ranef", "VarCorr")
  for (fit in fits) {
    fit <- unserialize(serialize(fit, NULL))
    grouped_classes <- if (is_grouped(fit)) inapplicable_verbs(fit)
    for (verb in names(every_verb)) {
      found <- verb_result(every_verb[[verb]], fit, d[1:3, ])
      if (verb %in% c(refused, grouped_classes) && inherits(found, "sunreg_input_error")) next
      expect_null(if (inherits(found, "error")) conditionMessage(found), label = verb)
    }
  }
})

test_that("as_sun() says why a posterior is no SUN", {
  refusal <- function(...) as_sun(few(tobit_sun, y ~ x, d, ...))
  expect_bad_input(refusal(sigma = 1, dist = "logistic"), "logistic errors")
  expect_bad_input(refusal(sigma = 1, left = -1, truncated = TRUE), "truncated")
  expect_bad_input(refusal(sigma = 1, skew = NULL), "`skew` is estimated")
  expect_bad_input(refusal(sigma = ~u), "`sigma` is estimated")
  expect_bad_input(refusal(sigma = 1, prior = prior_horseshoe()), "horseshoe")
})

test_that("loo() turns to the cavities only where expectation propagation takes the model", {
  skip_if_not_installed("loo")
  short <- d[1:8, ]
  logistic <- few(lm_sun, z ~ x + u + g, short, dist = "logistic")
  expect_s3_class(loo::loo(logistic), "sun_cavity_loo")
  heavy <- few(lm_sun, z ~ x + u + g, short, dist = "t")
  expect_s3_class(despite_warnings(loo::loo(heavy)), "psis_loo")
})

test_that("emmeans has the logit's link, and the scale's predictors where they matter", {
  skip_if_not_installed("emmeans")
  logit <- few(probit_sun, pass ~ g, d, dist = "logistic")
  found <- summary(emmeans::emmeans(logit, "g", type = "response"))
  expect_equal(found$prob[1], median(plogis(as.matrix(logit)[, 1])), tolerance = 1e-4)
  fit <- few(probit_sun, pass ~ x, d, sigma = ~ u + factor(site %% 2))
  expect_null(emmeans::ref_grid(fit)@misc$tran)
  grid <- emmeans::ref_grid(fit, mode = "response", at = list(x = 1, u = 2, site = 2))
  law <- row_law(fit, list(x = 1, u = 2))
  expect_equal(summary(grid)$prediction, median(pnorm(law$xi / law$omega)))
})

test_that("quantile residuals are normal under the right law, and their plots show a wrong one", {
  withr::local_seed(1)
  large <- law_data(600, rlogis, spread = 0.6)
  for (call in alist(tobit_sun(y ~ x), probit_sun(pass ~ x), ordinal_sun(rating ~ x))) {
    call[c("data", "sigma", "dist", "draws", "seed")] <- list(quote(large), ~u, "logistic", 400, 1)
    residuals <- residuals(despite_warnings(eval(call)), "quantile")
    expect_gt(ks.test(residuals, "pnorm")$p.value, 0.01)
  }
  wrong <- quick(lm_sun, z ~ x + u, large)
  panel <- plotted(wrong, "residuals", terms = "u")[[1]]
  expect_identical(panel$value, large$u)
  expect_gt(cor(panel$value, abs(panel$residual)), 0.3)
  panel <- plotted(wrong, "qq")[[1]]
  expect_gt(mean(panel$residual < panel$lower | panel$residual > panel$upper), 0.3)
})

test_that("residual plots line up with the rows that were fitted", {
  d$x[2] <- NA
  fit <- quick(lm_sun, z ~ x, d, na.action = na.exclude, weights = as.integer(site != 3),
               weight_type = "frequency")
  panel <- plotted(fit, "residuals")[[1]]
  kept <- !is.na(d$x) & d$site != 3
  expect_equal(panel$value, unname(predict(fit, type = "link")[kept]))
  expect_equal(panel$residual, unname(residuals(fit, "quantile")[kept]))
  expect_bad_input(plotted(fit, "qq", terms = "x"), "`terms`")
})

test_models("residuals are plotted", function(name) {
  fit <- fit_quietly(name, every_response(), draws = 200)
  expect_gt(nrow(plotted(fit, "qq")[[1]]), 5)
  terms <- if (name %in% c("choice", "sequential", "selection")) "x"
  expect_gt(nrow(plotted(fit, "residuals", terms = terms)[[1]]), 5)
})

test_that("insight has a link only where one holds for every row", {
  skip_if_not_installed("insight")
  logit <- quick(probit_sun, pass ~ x, d, dist = "logistic")
  expect_equal(insight::link_inverse(logit)(0.7), plogis(0.7))
  expect_true(insight::model_info(quick(ordinal_sun, rating ~ x, d, dist = "logistic"))$is_logit)
  others <- list(
    few(probit_sun, pass ~ x, d, dist = "t", df = 4), quick(probit_sun, pass ~ x, d, sigma = ~u),
    few(probit_sun, pass ~ x, d, skew = NULL)
  )
  for (fit in others) expect_bad_input(insight::link_inverse(fit)(0.7), "no one link")
  truncated <- few(tobit_sun, z ~ x, d, left = -9, truncated = TRUE, dist = "t")
  expect_identical(insight::model_info(truncated)[c("is_truncated", "is_censored", "family")],
                   list(is_truncated = TRUE, is_censored = FALSE, family = "t"))
  expect_identical(insight::find_predictors(everything, flatten = TRUE), c("x", "u"))
})

test_that("sandwiches under other errors are those of glm and survreg", {
  for (package in c("sandwich", "survival")) skip_if_not_installed(package)
  large <- law_data(1000, rlogis, spread = 0.6)
  errors <- function(cov) unname(sqrt(diag(cov))[1:2])
  fit <- probit_sun(pass ~ x, large, dist = "logistic", method = "ep", seed = 1)
  peer <- glm(pass ~ x, binomial, large)
  expect_equal(errors(sandwich::sandwich(fit)), errors(sandwich::sandwich(peer)), tolerance = 0.03)
  strata <- survival::strata
  fit <- tobit_sun(y ~ x, large, sigma = ~ I(u > 0), dist = "logistic", method = "ep", seed = 1)
  peer <- survival::survreg(survival::Surv(y, y > 0, type = "left") ~ x + strata(u > 0), large,
                            dist = "logistic", robust = TRUE)
  expect_equal(errors(sandwich::sandwich(fit)), errors(vcov(peer)), tolerance = 0.03)
})

test_that("no package is given a mean or an sd that does not exist", {
  for (package in c("insight", "rstantools")) skip_if_not_installed(package)
  wild <- law_data(200, rcauchy, spread = 0)
  fit <- few(tobit_sun, y ~ x, wild, dist = "t")
  expect_warning(found <- predict(fit, new, se.fit = TRUE), class = "sunreg_mean_warning")
  expect_true(all(is.na(c(found$fit, found$se.fit))))
  expect_warning(found <- insight::get_predicted(fit, new, ci = 0.9), class = "sunreg_mean_warning")
  expect_true(all(is.na(found)))
  expect_true(all(is.finite(attr(found, "ci_data")$CI_high)))
  expect_false(anyNA(insight::get_predicted(fit, new, "censored")))
  expect_bad_input(rstantools::bayes_R2(few(lm_sun, z ~ x, wild, dist = "t", df = 1)), "no mean")
  bounded <- few(tobit_sun, pmin(y, 3) ~ x, wild, right = 3, dist = "t", df = 1)
  expect_false(anyNA(rstantools::bayes_R2(bounded)))
})
