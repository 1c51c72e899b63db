# The verbs on grouped fits, against values redone by hand from the draws.

d <- grouped_data()
fit <- hushed(seeded(probit_sun(pass ~ x + (x | g), d), "hmc"))
draws <- as.matrix(fit)
linear <- line_draws(fit, d$x) + level_draws(fit, "g", d$g) +
  level_draws(fit, "g", d$g, "x") * rep(d$x, each = 400)
# Draws x rows of the sd of a new level's latent response.
new_sd <- function(x) {
  a <- draws[, "sd[g,(Intercept)]"]
  b <- draws[, "sd[g,x]"]
  sqrt(1 + a^2 + outer(2 * a * b * draws[, "cor[g,(Intercept),x]"], x) + outer(b^2, x^2))
}

test_that("known levels use their effects, and new or missing ones are averaged over", {
  expect_values(fitted(fit), colMeans(pnorm(linear)))
  expect_values(predict(fit, d[9, ]), mean(pnorm(linear[, 9])))
  expect_values(predict(fit, type = "link"), colMeans(linear))
  new <- data.frame(x = c(-1, 2), g = c("other", NA))
  fixed <- line_draws(fit, new$x)
  expect_values(predict(fit, new), colMeans(pnorm(fixed / new_sd(new$x))))
  expect_values(predict(fit, transform(new, g = NA)), predict(fit, new))
  expect_values(predict(fit, new["x"], re.form = NA), colMeans(pnorm(fixed)))
  expect_values(predict(fit, new["x"], re_formula = ~0), colMeans(pnorm(fixed)))
  expect_values(predict(fit, re.form = NA), colMeans(pnorm(line_draws(fit, d$x))))
  expect_values(predict(fit, re.form = ~ (1 + x | g)), fitted(fit))
  expect_bad_input(predict(fit, new["x"]), "re.form = NA")
  expect_bad_input(predict(fit, re.form = ~ (1 | h)), "which the fit does not")
  expect_bad_input(predict(fit, re.form = TRUE), "`re.form`")
  expect_values(predict(fit, d[1:3, ], interval = "credible")[, "lwr"],
                apply(pnorm(linear[, 1:3]), 2, quantile, 0.025))
  expect_values(posterior_linpred.sunfit(fit, re.form = NA), line_draws(fit, d$x))
  expect_values(log_lik.sunfit(fit), pnorm(linear * rep(2 * d$pass - 1, each = 400), log.p = TRUE))
})

test_that("`re.form` keeps some terms and needs no columns for the others", {
  crossed <- seeded(lm_sun(z ~ x + (1 | g) + (1 | h), d, random = 0.7))
  expected <- coef(crossed)[1] + coef(crossed)[2] * d$x + ranef(crossed)$h[d$h, 1]
  expect_values(predict(crossed, d[c("x", "h")], re.form = ~ (1 | h)), expected)
})

test_that("`ranef()`, `VarCorr()` and `tidy()` summarise the draws", {
  slopes <- level_draws(fit, "g", levels(d$g), "x")
  effects <- ranef(fit, level = 0.9)$g
  expect_identical(row.names(effects), levels(d$g))
  expect_values(effects$x, colMeans(slopes))
  expect_values(attr(effects, "upper")[, "x"], apply(slopes, 2, quantile, 0.95))
  expect_values(attr(effects, "postVar")[, , 1],
                cov(cbind(level_draws(fit, "g", "g01"), slopes[, 1])), 0.01)
  expect_identical(dim(as.data.frame(ranef(fit))), c(16L, 7L))
  expect_identical(fixef(fit), coef(fit))
  expect_values(as.data.frame(VarCorr(fit))$sdcor, colMeans(draws)[3:5])
  expect_named(fit$diagnostics$rhat, colnames(draws))
  expect_output(print(summary(fit)), "Groups: g, 8 levels.*Random effects:.*Std.Dev.")
  expect_output(print(ranef(fit)), "g08")
  table <- tidy.sunfit(fit, effects = c("fixed", "ran_pars"))
  expect_identical(table$term[3:5], c("sd__(Intercept)", "sd__x", "cor__(Intercept).x"))
  expect_values(table$estimate, colMeans(draws))
  expect_values(tidy.sunfit(fit, effects = "ran_vals")$estimate, unlist(effects))
  expect_values(plotted(fit, "groups")[["g: x"]]$estimate, sort(effects$x))
  expect_bad_input(ranef(seeded(lm_sun(z ~ x, d))), "no random effects")
})

test_that("average effects are over the fitted levels or over their population", {
  slope <- draws[, "x"] + level_draws(fit, "g", d$g, "x")
  expect_values(average_effects(fit)$estimate, mean(dnorm(linear) * slope), 1e-4)
  at <- function(x) mean(pnorm(line_draws(fit, x) / new_sd(x)))
  expect_values(average_effects(fit, marginal = TRUE, newdata = d["x"])$estimate,
                (at(d$x + 1e-4) - at(d$x - 1e-4)) / 2e-4, 1e-4)
  d$year <- as.integer(d$g)
  trend <- seeded(probit_sun(pass ~ year + (1 | year), d))
  eta <- line_draws(trend, d$year, b = "year") + level_draws(trend, "year", d$year)
  expect_values(average_effects(trend)$estimate, mean(dnorm(eta) * as.matrix(trend)[, 2]), 1e-4)
})

test_that("simulated rows share the effect of a new level, also across chunks", {
  wide <- seeded(lm_sun(z ~ (1 | g), d, sigma = 0.01, random = 2), draws = 4000)
  new <- data.frame(g = c("p", "q", rep("g01", 600), "p"))
  values <- posterior_predict.sunfit(wide, new, seed = 1)
  expect_lt(sd(values[, 1] - values[, 603]), 0.02)
  expect_equal(sd(values[, 1] - values[, 2]), sqrt(8), tolerance = 0.06)
  expect_lt(sd(values[, 3]), 0.02)
  fresh <- t(simulate(wide, 1000, seed = 1, re.form = NA))
  expect_lt(sd(fresh[, 1] - fresh[, 2]), 0.02)
  expect_equal(sd(fresh[, 1] - fresh[, 9]), sqrt(8), tolerance = 0.12)
})

test_that("rows keep their levels and slopes from one chunk to the next", {
  new <- d[rep(64:1, 9), ]
  tobit <- seeded(tobit_sun(y ~ x + (x | g), d, sigma = 1, random = diag(2)), draws = 4000)
  expect_values(predict(tobit, new, "uncensored")[513:576], rev(predict(tobit, d, "uncensored")))
  steps <- seeded(mnprobit_sun(choice ~ (1 | g), d, type = "sequential", random = diag(2)),
                  draws = 4000)
  expect_values(predict(steps, new[1:192, ])[129:192, ], fitted(steps)[64:1, ])
})

test_that("draws of the effects that would not fit in memory are refused", {
  fit$settings$max_memory <- 1e4
  expect_error(as.matrix(fit, effects = TRUE), class = "sunreg_limit_error")
})

test_that("an approximation to tiny groups says that it understates their sd", {
  tiny <- grouped_data(20, 3)
  expect_message(small <- seeded(probit_sun(pass ~ x + (1 | g), tiny)), "understates the group sd")
  expect_output(print(small), "understates")
  expect_silent(seeded(lm_sun(z ~ x + (1 | g), tiny)))
  expect_silent(seeded(probit_sun(pass ~ x + (1 | g), tiny, random = 1)))
})

test_that("`kfold()` leaves out whole groups", {
  skip_if_not_installed("loo")
  known <- seeded(lm_sun(z ~ x + (1 | g), d, sigma = 1, random = 0.8, prior = prior_normal(sd = 2)))
  result <- loo::kfold(known, group = "g")
  expect_identical(attr(result, "K"), 8L)
  rest <- update(known, subset = g != "g01")
  x <- cbind(1, d$x[1:8])
  spread <- sqrt(1.64 + rowSums(x %*% vcov(rest) * x))
  expect_values(result$pointwise[1:8, 1], dnorm(d$z[1:8], x %*% coef(rest), spread, log = TRUE))
})

test_that("emmeans sets the effects to zero", {
  skip_if_not_installed("emmeans")
  grid <- emmeans::ref_grid(fit, at = list(x = 1), mode = "response")
  expect_values(grid@post.beta, pnorm(line_draws(fit, 1)))
})

test_that("every verb works on a grouped fit, or refuses it", {
  refused <- c("as_sun", "as_sun_likelihood")
  expect_every_verb(seeded(tobit_sun(y ~ x + (1 | g), d), draws = 100), d[1:3, ], refused)
  sampled <- hushed(seeded(probit_sun(pass ~ x + (1 | g), d), "gibbs", 100))
  expect_every_verb(sampled, d[1:3, ], refused)
  expect_named(plotted(fit, "prior"), colnames(draws))
})
