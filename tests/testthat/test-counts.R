# Poisson regression, against numerical integration, `glm()` and `glmer()`, and on hard inputs.

#' `n` rows of counts `y` over exposures `t`.
count_data <- function(n) {
  withr::local_seed(5)
  d <- data.frame(x = rnorm(n), u = rnorm(n), f = gl(3, 1, n), t = runif(n, 0.5, 3),
                  w = rep_len(c(1, 2, 3, 1), n), row = seq_len(n))
  d$y <- rpois(n, d$t * exp(0.2 + 0.5 * d$x))
  d
}

d <- count_data(60)
rate <- y ~ x + offset(log(t))
fit_rate <- function(data, ...) {
  count_sun(rate, data, "poisson", ..., method = "ep", draws = 200, seed = 1, threads = 1)
}

#' The log likelihood of `rate` for `data` at each row of `p`.
log_poisson <- function(p, data, weights = rep(1, nrow(data))) {
  over_rows(data, function(i) {
    weights[i] * dpois(data$y[i], data$t[i] * exp(p[, 1] + p[, 2] * data$x[i]), log = TRUE)
  })
}

expect_like_glm <- function(fit, peer, sds) {
  se <- sqrt(diag(vcov(peer)))
  expect_within(coef(fit), coef(peer), sds * se, "the means")
  expect_within(sqrt(diag(vcov(fit))), se, sds * se, "the sds")
}

test_that("a Poisson regression has the posterior, evidence and predictions of quadrature", {
  few <- d[1:12, ]
  new <- data.frame(x = 0.5, t = 2)
  truth <- quadrature(function(p) log_normal_prior(p, 2) + log_poisson(p, few), c(0, 0))
  means <- drop(2 * exp(truth$points %*% c(1, 0.5)))
  below <- vapply(0:30, function(k) sum(truth$weights * ppois(k, means)), 0)
  for (method in c("hmc", "ep")) {
    fit <- seeded(count_sun(rate, few, "poisson", prior = prior_normal(sd = 2)), method, 8000)
    expect_quadrature(fit, truth)
    expect_average(predict(fit, new), fit, truth, means)
    expect_average(predict(fit, new, "link"), fit, truth, log(means))
    expect_values(predict(fit, new, interval = "prediction", level = 0.8)[, 2:3],
                  c(sum(below < 0.1), sum(below < 0.9)))
  }
})

test_that("frequencies are powers of the likelihood", {
  few <- d[1:12, ]
  truth <- quadrature(function(p) log_normal_prior(p, 2) + log_poisson(p, few, few$w / 2), c(0, 0))
  for (method in c("hmc", "ep")) {
    fit <- seeded(count_sun(rate, few, "poisson", prior = prior_normal(sd = 2), weights = w / 2,
                            weight_type = "frequency"), method, 4000)
    expect_quadrature(fit, truth)
  }
  expect_bad_input(fit_rate(d, weights = w, weight_type = "precision"), "\"frequency\"")
})

test_that("a SUN prior gives the posterior of quadrature", {
  few <- d[1:8, ]
  shape <- c(2, -4)
  truth <- quadrature(function(p) {
    log_normal_prior(p, 1) + colSums(log(2) + pnorm(shape * t(p), log.p = TRUE)) +
      log_poisson(p, few)
  }, c(0, 0))
  prior <- prior_skew_normal(0, 1, shape)
  for (method in c("hmc", "ep")) {
    expect_quadrature(seeded(count_sun(rate, few, "poisson", prior = prior), method, 4000), truth)
  }
})

test_that("insurance claims have the rates of glm()", {
  skip_if_not_installed("MASS")
  claims <- MASS::Insurance
  formula <- Claims ~ District + Group + Age + offset(log(Holders))
  peer <- glm(formula, poisson, claims)
  expected <- predict(peer, type = "response", se.fit = TRUE)
  for (method in c("auto", "ep")) {
    fit <- expect_no_warning(seeded(count_sun(formula, claims, "poisson"), method, 4000))
    allowed <- 0.1 + sds_allowed(fit)
    expect_like_glm(fit, peer, allowed)
    expect_within(predict(fit, claims), expected$fit, allowed * expected$se.fit)
  }
  argument <- seeded(count_sun(Claims ~ District + Group + Age, claims, "poisson",
                               offset = log(Holders)))
  expect_same_fit(argument, fit)
})

test_that("grouped counts have the estimates of glmer()", {
  skip_if_not_installed("lme4")
  grouped <- count_data(480)
  grouped$g <- gl(60, 8)
  grouped$y <- withr::with_seed(2, {
    rpois(480, grouped$t * exp(0.2 + 0.5 * grouped$x + rnorm(60, sd = 0.6)[grouped$g]))
  })
  formula <- y ~ x + offset(log(t)) + (1 | g)
  peer <- lme4::glmer(formula, grouped, poisson, nAGQ = 9)
  se <- sqrt(diag(as.matrix(vcov(peer))))
  effects <- as.data.frame(lme4::ranef(peer))
  for (method in c("hmc", "ep")) {
    fit <- expect_no_warning(seeded(count_sun(formula, grouped, "poisson"), method, 2000))
    draws <- as.matrix(fit)
    expect_near_mle(draws[, names(se)], lme4::fixef(peer), se)
    sds <- draws[, "sd[g,(Intercept)]"]
    expect_within(median(sds), lme4::getME(peer, "theta"), 0.5 * sd(sds))
    # glmer() gives each effect's mode, which is above its mean where the counts are few.
    expect_within(colMeans(level_draws(fit, "g", effects$grp)), effects$condval,
                  0.35 * effects$condsd)
  }
})

test_that("log_lik() is dpois() at each draw's mean", {
  fit <- fit_rate(d)
  new <- data.frame(x = c(0, 1, -30, 2, 0), t = c(1, 20, 1, 1e6, 1), y = c(0, 35, 2, 3e6, 500))
  for (rows in list(NULL, new)) {
    data <- if (is.null(rows)) d else rows
    means <- exp(tcrossprod(as.matrix(fit), cbind(1, data$x))) * rep(data$t, each = 200)
    expected <- dpois(data$y[col(means)], means, log = TRUE)
    expect_within(log_lik.sunfit(fit, rows), expected, 1e-8 * (1 + abs(expected)))
    expect_within(posterior_epred.sunfit(fit, rows), means, 1e-10 * means)
  }
})

test_that("a response that is not a count is an error that names its rows", {
  expect_bad_input(fit_rate(within(d, y[c(3, 9)] <- -1)), "The rows at fault are 3, 9.")
  expect_bad_input(fit_rate(within(d, y[4] <- 2.5)), "is 2.5 in row 4")
  expect_bad_input(fit_rate(within(d, y <- factor(y))), "as.numeric(as.character(y))")
  expect_bad_input(log_lik.sunfit(fit_rate(d), within(d, y[4] <- 2.5)), "is 2.5 in row 4")
  expect_same_fit(fit_rate(within(d, y[3] <- 2.9999999)), fit_rate(within(d, y[3] <- 3)), 1e-12)
})

test_that("counts near 1e9 have the estimates of glm()", {
  large <- withr::with_seed(1, within(d, y <- rpois(60, 3e8 * t * exp(0.3 * x))))
  peer <- glm(rate, poisson, large)
  for (method in c("hmc", "ep")) {
    fit <- expect_no_warning(seeded(count_sun(rate, large, "poisson"), method, 2000))
    expect_like_glm(fit, peer, sds_allowed(fit))
  }
})

test_that("counts of zero alone give a proper posterior, and a warning", {
  zeros <- within(d[1:12, ], y <- 0)
  expect_warning(fit <- seeded(count_sun(rate, zeros, "poisson"), "auto", 2000),
                 class = "sunreg_separation_warning")
  expect_sound(fit)
  expect_lt(sum(fitted(fit)), 1)

  level <- within(d[1:12, ], y[f == 2] <- 0)
  level$x <- as.numeric(level$f == 2)
  expect_warning(fit <- seeded(count_sun(rate, level, "poisson"), "auto", 2000),
                 "do not bound `x`", class = "sunreg_separation_warning")
  expect_sound(fit)
  truth <- quadrature(function(p) log_normal_prior(p, 3) + log_poisson(p, level), c(0, 0))
  wide <- prior_normal(sd = 3)
  fit <- hushed(seeded(count_sun(rate, level, "poisson", prior = wide), "hmc", 4000))
  expect_quadrature(fit, truth)
})

test_that("a row with no exposure is dropped, unless it has a count", {
  unexposed <- within(d, t[2] <- y[2] <- 0)
  expect_message(fit <- fit_rate(unexposed), "Dropping 1 row")
  expect_same_fit(fit, fit_rate(d[-2, ]))
  expect_message(argument <- seeded(count_sun(y ~ x, unexposed, "poisson", offset = log(t))),
                 "Dropping 1 row")
  expect_same_fit(argument, fit)
  expect_bad_input(fit_rate(within(unexposed, y[2] <- 1)), "exposure is zero, but is 1 in row 2")
})

test_that("a new row with no exposure has a count of zero", {
  new <- data.frame(x = 1, f = c("1", "2", "unseen"), t = c(2, 0, 0), y = c(3, 0, 1))
  fits <- list(
    fit_rate(d), hushed(seeded(count_sun(y ~ x + (1 | f), d, "poisson", offset = log(t)), "hmc"))
  )
  for (fit in fits) {
    for (interval in c("credible", "prediction")) {
      found <- predict(fit, new, interval = interval)
      expect_values(found[1, ], predict(fit, new[1, ], interval = interval))
      expect_identical(c(found[-1, ]), numeric(6))
    }
    expect_values(predict(fit, new, "link")[-1], c(-Inf, -Inf))
    expect_values(predict(fit, new, "link", interval = "credible")[-1, ], rep(-Inf, 6))
    expect_values(as.matrix(simulate(fit, 5, 1, new))[-1, ], numeric(10))
    expect_values(log_lik.sunfit(fit, new, draws = 2)[, -1], rep(dpois(0:1, 0, TRUE), each = 2))
    expect_bad_input(predict(fit, within(new, t[2] <- Inf)), "is Inf in row 2")
    expect_bad_input(suppressWarnings(predict(fit, within(new, t[2] <- -1))), "is NaN in row 2")
  }
})

test_that("`family` is read as glm() reads it, and other models' arguments get advice", {
  expect_same_fit(seeded(count_sun(rate, d, poisson)), fit_rate(d))
  expect_same_fit(seeded(count_sun(rate, d, poisson())), fit_rate(d))
  expect_bad_input(count_sun(rate, d), "\"poisson\"")
  expect_bad_input(count_sun(rate, d, binomial), "not \"binomial\"")
  expect_bad_input(count_sun(rate, d, poisson("sqrt")), "the log, not \"sqrt\"")
  expect_bad_input(count_sun(rate, d, quasipoisson), "(1 | row)")
  expect_bad_input(fit_rate(d, sigma = 1), "variance follows from its mean")
  expect_bad_input(fit_rate(d, dist = "negbin"), "distribution is `family`")
  expect_bad_input(lm_sun(rate, d, family = poisson), "`count_sun()`")
})

test_that("overdispersed counts give a warning, whose remedy works", {
  wide <- withr::with_seed(1, within(d, y <- rpois(60, 4 * t * exp(rnorm(60, 0.5 * x, 0.7)))))
  expect_warning(narrow <- fit_rate(wide), "(1 | row)", fixed = TRUE,
                 class = "sunreg_dispersion_warning")
  remedy <- y ~ x + offset(log(t)) + (1 | row)
  fit <- expect_no_warning(seeded(count_sun(remedy, wide, "poisson"), "auto", 2000))
  draws <- as.matrix(fit)[, c("x", "sd[row,(Intercept)]")]
  expect_within(colMeans(draws), c(0.5, 0.7), 3 * column_sds(draws))
  expect_gt(sd(draws[, "x"]), 2 * sqrt(vcov(narrow)["x", "x"]))
  expect_no_warning(fit_rate(d))
})

test_that("methods that need a SUN are refused, with the reason", {
  for (method in c("iid", "gibbs", "pfm", "mf")) {
    expect_bad_input(count_sun(rate, d, "poisson", method = method), "a posterior that is a SUN")
  }
})

test_that("counts' models are compared with each other, but not with a linear model", {
  wide <- prior_normal(sd = 2)
  fit <- fit_rate(d, prior = wide)
  constant <- hushed(seeded(count_sun(y ~ offset(log(t)), d, "poisson", prior = wide)))
  with_slope <- quadrature(function(p) log_normal_prior(p, 2) + log_poisson(p, d), c(0, 0))
  without <- quadrature(function(p) log_normal_prior(p, 2) + log_poisson(cbind(p, 0), d), 0)
  expect_within(sun_bayes_factor(fit, constant)$log_bf,
                with_slope$log_evidence - without$log_evidence, 0.01)

  linear <- seeded(lm_sun(y ~ x, d))
  expect_bad_input(sun_bayes_factor(fit, linear), "different measures")
  skip_if_not_installed("loo")
  expect_bad_input(hushed(loo::loo_compare(fit, linear)), "different measures")
  expect_bad_input(hushed(loo::loo_model_weights(fit, linear)), "different measures")
})

test_that("every verb works on counts, or refuses them", {
  refused <- c("as_sun", "as_sun_likelihood", "error_cov")
  expect_every_verb(seeded(count_sun(y ~ x + offset(log(t)), d, "poisson"), "hmc", 400),
                    d[1:3, ], refused)
  d$g <- gl(6, 10)
  expect_every_verb(seeded(count_sun(y ~ x + (1 | g), d, "poisson", offset = log(t)), draws = 100),
                    d[1:3, ], refused)
})
