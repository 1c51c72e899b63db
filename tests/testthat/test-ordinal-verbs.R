# The verbs on fits with ordered responses, against values redone by hand from the draws.

d <- grouped_data()
fit <- hushed(seeded(ordinal_sun(rating ~ x, d), "hmc"))
draws <- as.matrix(fit)
linear <- line_draws(fit, d$x, NULL)
chances <- ordinal_draws(linear, draws[, -1])

test_that("each type of prediction follows from the slopes and cutpoints", {
  expect_identical(colnames(fitted(fit)), levels(d$rating))
  expect_values(fitted(fit), colMeans(chances))
  expect_values(posterior_epred.sunfit(fit), chances)
  expect_values(predict(fit, type = "cumulative"), t(apply(colMeans(chances), 1, cumsum)))
  expect_values(predict(fit, type = "link"), colMeans(linear))
  expect_values(posterior_linpred.sunfit(fit), linear)
  expect_identical(unname(predict(fit, type = "class")),
                   ordered(max.col(colMeans(chances)), 1:4, levels(d$rating)))
  expect_values(log_lik.sunfit(fit)[9, ], log(chances[9, , ][cbind(1:64, d$rating)]))
  expect_values(residuals(fit), outer(as.integer(d$rating), 1:4, "==") - colMeans(chances))
  expect_true(all(is.na(predict(fit, data.frame(x = c(1, NA)))[2, ])))
})

test_that("the moments of every method are those of its draws", {
  expect_values(coef(fit), colMeans(draws))
  expect_values(vcov(fit), cov(draws))
  expect_named(fit$diagnostics$rhat, colnames(draws))
  expect_null(summary(fit)$parameters)
  for (method in setdiff(every_method, "hmc")) {
    other <- hushed(seeded(ordinal_sun(rating ~ x, d[1:24, ]), method, 2000))
    own <- as.matrix(other)
    expect_true(all(apply(own[, -1], 1, diff) > 0))
    expect_within(coef(other), colMeans(own), 0.15 * other$sd, method)
    expect_within(vcov(other), cov(own), 0.15 * tcrossprod(other$sd), method)
    expect_values(other$sd^2, diag(vcov(other)))
  }
})

test_that("effects, simulations and plots are for each class", {
  effects <- average_effects(fit)
  expect_identical(effects$class, levels(d$rating))
  at <- function(by) colMeans(ordinal_draws(linear + by * draws[, "x"], draws[, -1]), dims = 2)
  expect_values(effects$estimate, (at(1e-4) - at(-1e-4)) / 2e-4, 1e-4)
  simulated <- simulate(fit, 400, seed = 1)
  expect_identical(attributes(simulated$sim_1), attributes(d$rating), ignore_attr = "names")
  expect_within(c(table(unlist(simulated))) / 400 / 64, colMeans(chances, dims = 2), 0.012)
  panel <- plotted(fit, "classes")$x
  expect_values(panel$probability, predict(fit, data.frame(x = unique(panel$value))))
  expect_bad_input(plotted(seeded(lm_sun(z ~ x, d)), "classes"), "ordered response")
})

test_that("emmeans gives the latent scale, or the classes' probabilities", {
  skip_if_not_installed("emmeans")
  values <- function(...) {
    grid <- emmeans::ref_grid(fit, at = list(x = d$x[1:2]), ...)
    tcrossprod(grid@post.beta, grid@linfct)
  }
  expect_values(values(), linear[, 1:2] - rowMeans(draws[, -1]))
  expect_values(values(mode = "prob"), chances[, 1:2, ])
  expect_values(values(mode = "cum.prob")[, 1:2], chances[, 1:2, 1])
  expect_values(values(mode = "mean.class"), apply(chances[, 1:2, ], 1:2, crossprod, 1:4))
  expect_identical(levels(summary(emmeans::emmeans(fit, "rating", mode = "prob"))$rating),
                   levels(d$rating))
})

test_that("random effects add to the linear predictor", {
  mixed <- hushed(seeded(ordinal_sun(rating ~ x + (1 | g), d), "hmc"))
  own <- as.matrix(mixed)
  expect_identical(colnames(own), c(colnames(draws), "sd[g,(Intercept)]"))
  expect_named(mixed$diagnostics$ess, colnames(own))
  fixed <- line_draws(mixed, d$x, NULL)
  given <- fixed + level_draws(mixed, "g", d$g)
  expect_values(fitted(mixed), colMeans(ordinal_draws(given, own[, 2:4])))
  expect_values(predict(mixed, type = "link"), colMeans(given))
  expect_values(predict(mixed, transform(d, g = NA)),
                colMeans(ordinal_draws(fixed, own[, 2:4], sqrt(1 + own[, 5]^2))))
})

test_that("an ordered response stands beside others", {
  d$grade <- findInterval(d$z, c(-0.3, 0.8))
  d$grade[1:2] <- NA
  joint <- hushed(seeded(mv_sun(cbind(rating, y, grade) ~ x, d, c("ordinal", "tobit", "ordinal"),
                                Sigma = 0.7 * diag(3) + 0.3), draws = 100))
  own <- as.matrix(joint)
  expect_identical(colnames(own)[c(1, 2, 4, 5, 9)],
                   c("rating:x", "y:(Intercept)", "grade:x", "rating:poor|fair", "grade:1|2"))
  expect_values(posterior_epred.sunfit(joint)[, , paste0("grade:", 0:2)],
                ordinal_draws(line_draws(joint, d$x, NULL, "grade:x"), own[, 8:9]))
  expect_identical(colnames(predict(joint, type = "link")), c("rating", "y", "grade"))
  expect_named(predict(joint, type = "class"), c("rating", "grade"))
  expect_named(plotted(joint, "classes"), c("x, rating", "x, grade"))
  expect_every_verb(joint, d[1:3, ], c("as_sun", "as_sun_likelihood"),
                    c("emm_basis", "check_approximation", "kfold"))
  expect_bad_input(mv_sun(cbind(rating, z) ~ 0 + x, d, c("ordinal", "gaussian")), "intercept")
  pair <- hushed(seeded(ordinal_sun(cbind(rating, grade) ~ 1, d), "hmc", 200))
  expect_named(pair$diagnostics$rhat, c(names(coef(pair)), "rho"))
  expect_gt(error_cov(pair)[1, 2], 0)
})

test_that("an ordered response may be a parent or a child in a recursive system", {
  fit_system <- function(formulas, family) {
    hushed(seeded(mv_sun(formulas, d, family, Sigma = diag(2)), "hmc", 100))
  }
  child <- fit_system(list(pass ~ x, rating ~ pass), c("probit", "ordinal"))
  own <- as.matrix(child)
  passing <- pnorm(own[, 1] + own[, 2])
  given <- function(pass) ordinal_draws(cbind(pass * own[, 3]), own[, 4:6])[, 1, ]
  averaged <- passing * given(1) + (1 - passing) * given(0)
  new <- data.frame(x = 1)
  expect_values(posterior_epred.sunfit(child, new)[, 1, -1], averaged, 1e-5)
  expect_values(predict(child, new, "cumulative"), cumsum(colMeans(averaged)), 1e-5)
  expect_values(predict(child, new, "link")[, "rating"], mean(passing * own[, 3]), 0.02)

  parent <- fit_system(list(rating ~ x, z ~ rating), c("ordinal", "gaussian"))
  own <- as.matrix(parent)
  means <- tcrossprod(own[, 2:5], cbind(1, contr.poly(4)))
  expected <- rowSums(ordinal_draws(cbind(own[, 1]), own[, 6:8])[, 1, ] * means)
  expect_values(posterior_epred.sunfit(parent, new)[, 1, "z"], expected, 1e-5)
  simulated <- posterior_predict.sunfit(parent, new[rep(1, 100), , drop = FALSE], seed = 1)
  expect_within(mean(simulated[, , "z"]), mean(expected), 0.06)
  expect_true(all(is.finite(residuals(child, "quantile"))))
})

test_that("a linear process and states that never move give the regression", {
  plain <- seeded(ordinal_sun(rating ~ x, d, prior = prior_normal(sd = 2)))
  process <- seeded(gp_sun(rating ~ x, d, "ordinal", kernel_linear(variance = 4),
                           prior = prior_normal(sd = 2)))
  expect_values(summary(process)$coefficients[, 1:2], summary(plain)$coefficients[-1, 1:2], 0.02)
  expect_values(predict(process, d[1:3, ]), predict(plain, d[1:3, ]), 0.02)
  expect_values(predict(process, d[1:3, ], "link"), predict(plain, d[1:3, ], "link"), 0.02)
  expect_values(diag(vcov(process)), process$sd^2, 1e-3)
  series <- seeded(dynamic_sun(rating ~ x, d, "ordinal", W = 0))
  expect_identical(dim(coef(series)), c(64L, 2L))
  cuts <- utils::tail(series$coefficients, 3)
  expect_within(sum(cuts), 0, 1e-8)
  expect_within(cuts - coef(series)[1, 1], coef(fit)[-1], 0.08)
  expect_within(fitted(series), fitted(fit), 0.03)
  expect_output(print(series), "good|best", fixed = TRUE)
})

test_that("every verb works on an ordinal fit, or refuses it", {
  refused <- c("as_sun", "as_sun_likelihood")
  expect_every_verb(seeded(ordinal_sun(rating ~ x + f, d), draws = 100), d[1:3, ], refused)
  expect_named(plotted(fit, "prior"), colnames(draws))
})
