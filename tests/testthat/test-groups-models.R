# Random effects in each model: which latent variables get them, and what is predicted.

d <- grouped_data()

test_that("trials equal their Bernoulli rows, and share the effect of a new level", {
  fit <- seeded(probit_sun(cbind(wins, trials - wins) ~ x + (1 | g), d, random = 2))
  rows <- d[rep(1:64, d$trials), ]
  rows$won <- sequence(d$trials) <= rows$wins
  expect_equal(coef(fit), coef(seeded(probit_sun(won ~ x + (1 | g), rows, random = 2))),
               tolerance = 1e-3)
  chance <- pnorm(line_draws(fit, d$x) + level_draws(fit, "g", d$g))
  expect_values(log_lik.sunfit(fit)[7, ], dbinom(d$wins, d$trials, chance[7, ], log = TRUE))
  new <- data.frame(x = 0, g = "new", wins = 0, trials = 3)[c(1, 1), ]
  expect_gt(cor(posterior_predict.sunfit(fit, new, seed = 1))[1, 2], 0.4)
  expect_bad_input(log_lik.sunfit(fit, new), "new level")
})

test_that("several responses have correlated effects, in the formulas that name them", {
  both <- hushed(seeded(mv_sun(cbind(z, pass) ~ x + (1 | g), d, c("gaussian", "probit"),
                               Sigma = diag(2))))
  expect_named(ranef(both)$g, c("z:(Intercept)", "pass:(Intercept)"))
  expect_identical(colnames(as.matrix(both))[7], "cor[g,z:(Intercept),pass:(Intercept)]")
  listed <- hushed(seeded(mv_sun(list(z ~ x + (1 | g), pass ~ x + (1 | g)), d,
                                 c("gaussian", "probit"), Sigma = diag(2))))
  expect_same_fit(listed, both)
  linear <- line_draws(both, d$x, "pass:(Intercept)", "pass:x") +
    level_draws(both, "g", d$g, "pass:(Intercept)")
  expect_values(posterior_epred.sunfit(both)[, , "pass"], pnorm(linear))

  apart <- seeded(mv_sun(list(z ~ x, pass ~ x + (1 | g)), d, c("gaussian", "probit"),
                         Sigma = diag(2), random = 1))
  alone <- seeded(probit_sun(pass ~ x + (1 | g), d, random = 1))
  expect_values(fitted(apart)[, "pass"], fitted(alone), 1e-3)
  expect_values(predict(apart, type = "link")[, "pass"], predict(alone, type = "link"), 1e-3)
})

test_that("a selection model needs an outcome's group only where it is shown", {
  d$firm <- ifelse(d$pass, d$h, NA)
  fit <- seeded(selection_sun(pass ~ x + (1 | g), wage ~ x + (1 | firm), d, Sigma = diag(2),
                              random = 0.7))
  expect_equal(nobs(fit), 64)
  alone <- seeded(lm_sun(wage ~ x + (1 | firm), d, sigma = 1, random = 0.7))
  expect_values(ranef(fit)$firm[[1]], ranef(alone)$firm[[1]], 1e-3)
  shared <- update(fit, outcome = . ~ x + (1 | g), random = diag(2))
  expect_named(ranef(shared)$g, c("selection:(Intercept)", "outcome:(Intercept)"))
  expect_every_verb(fit, d[1:3, ], c("as_sun", "as_sun_likelihood", "update_formula"),
                    c("emm_basis", "check_approximation"))
})

test_that("a random coefficient of an attribute is the mixed probit, in wide or long data", {
  wide <- seeded(mnprobit_sun(choice ~ 1 + (price | g), d, varying = price_columns, Sigma = diag(3),
                              random = diag(3)))
  expect_named(ranef(wide)$g, c("b:(Intercept)", "c:(Intercept)", "price"))
  slope <- coef(wide)[["price"]] + ranef(wide)$g[d$g, "price"]
  utilities <- predict(wide, type = "link")
  expect_values(utilities[, "a"], slope * d$price_a)
  expect_values(utilities[, "c"], coef(wide)[[2]] + ranef(wide)$g[d$g, 2] + slope * d$price_c)
  long <- data.frame(id = 1:64, g = d$g, mode = rep(letters[1:3], each = 64),
                     price = unlist(d[5:7]))
  long$chosen <- long$mode == d$choice
  fit <- seeded(mnprobit_sun(chosen ~ 1 + (price | g), long, varying = ~price, id = "id",
                             alternative = "mode", Sigma = diag(3), random = diag(3)))
  expect_same_fit(fit, wide)
  expect_values(predict(fit, long), fitted(wide), 1e-4)
  expect_values(predict(fit, long[-2], re.form = NA), predict(wide, re.form = NA), 1e-4)
  expect_identical(nrow(average_effects(fit, marginal = TRUE, draws = 5)), 9L)
  long$g[1] <- "g02"
  expect_bad_input(update(fit, data = long), "several levels of `g`")
})

test_that("the steps of a sequential model share the effects of a new level", {
  cov <- matrix(c(4, 3.6, 3.6, 4), 2)
  fit <- seeded(mnprobit_sun(choice ~ (1 | g), d, type = "sequential", random = cov), draws = 50)
  draws <- as.matrix(fit)
  first <- pnorm(draws[, 1] + level_draws(fit, "g", "g03", "a:(Intercept)"))
  expect_values(predict(fit, data.frame(g = "g03"))[, "a"], mean(first))
  last <- apply(draws, 1, function(b) mvn_prob(upper = -b, Sigma = cov + diag(2), seed = 1))
  expect_values(predict(fit, data.frame(g = "new"))[, "c"], mean(last), 2e-3)
  simulated <- unlist(simulate(fit, 50, seed = 1, newdata = data.frame(g = 1:100)))
  expect_within(mean(simulated == "c"), mean(last), 0.04)
})

test_that("intervals, a recursive system and a SUN prior go with groups", {
  skip_if_not_installed("survival")
  exact <- seeded(lm_sun(z ~ x + (1 | g), d, sigma = 1, random = 1, prior = prior_normal(sd = 2)))
  d$range <- survival::Surv(d$z - 1e-3, d$z + 1e-3, type = "interval2")
  narrow <- seeded(tobit_sun(range ~ x + (1 | g), d, sigma = 1, random = 1,
                             prior = prior_normal(sd = 2)))
  expect_values(fitted(narrow), fitted(exact), 1e-4)

  # The shapes of opposite signs share the normal prior's evidence between them.
  skewed <- vapply(c(-2, 2), function(shape) {
    c(logLik(update(exact, prior = prior_skew_normal(0, 2, c(shape, 0)))))
  }, 0)
  expect_values(log(mean(exp(skewed))), logLik(exact))

  system <- seeded(mv_sun(list(pass ~ x + (1 | g), z ~ pass + (1 | g)), d, c("probit", "gaussian"),
                          Sigma = diag(2), random = diag(2)))
  simulated <- sapply(simulate(system, 400, seed = 1), function(y) y[, "z"])
  expect_within(rowMeans(simulated), predict(system, endogenous = "averaged")[, "z"], 0.3)
})

test_that("a numeric parent is averaged over the wide range of a new level", {
  system <- seeded(mv_sun(list(z ~ (1 | g), pass ~ z), d, c("gaussian", "probit"),
                          Sigma = diag(2), random = 6), draws = 100)
  draws <- as.matrix(system)
  slope <- draws[, "pass:z"]
  chance <- pnorm((draws[, 2] + slope * draws[, 1]) / sqrt(1 + 37 * slope^2))
  found <- posterior_epred.sunfit(system, data.frame(g = c(NA, "new")))
  expect_within(found[, 1, "pass"], chance, 1e-3)
  given_effect <- pnorm((draws[, 2] + slope * found[, 2, "z"]) / sqrt(1 + slope^2))
  expect_within(found[, 2, "pass"], given_effect, 1e-3)
})
