# `re.form` with some of a term's effects.

d <- withr::with_seed(1, {
  g <- gl(12, 8)
  x <- rnorm(96)
  data.frame(g, x, y = rnorm(12)[g] + x * rnorm(12, 1)[g] + rnorm(96) / 2, z = rnorm(96))
})

test_that("each effect of a term can be kept alone", {
  for (formula in c(y ~ x + (x || g), y ~ x + (x | g), y ~ x + (1 | g) + (0 + x | g))) {
    fit <- seeded(lm_sun(formula, d, sigma = 0.5, random = 1))
    effects <- ranef(fit)$g[d$g, ]
    line <- coef(fit)[[1]] + coef(fit)[[2]] * d$x
    expect_values(predict(fit, re.form = ~ (1 | g)), line + effects[[1]])
    expect_values(predict(fit, d, re.form = ~ (0 + x | g)), line + effects[[2]] * d$x)
    for (both in c(~ (1 | g) + (0 + x | g), ~ (x || g), ~ diag(1 + x | g))) {
      expect_values(predict(fit, re.form = both), fitted(fit))
    }
    expect_bad_input(predict(fit, re.form = ~ (z | g)), "which the fit does not")
  }
})

test_that("a joint model keeps the effect in each of its responses", {
  fit <- seeded(mv_sun(cbind(y, z) ~ x + (x || g), d, family = "gaussian", Sigma = diag(2),
                       random = 1))
  kept <- predict(fit, re.form = ~ (1 | g)) - predict(fit, re.form = NA)
  expect_values(kept, as.matrix(ranef(fit)$g[d$g, c("y:(Intercept)", "z:(Intercept)")]))
})

test_that("`simulate()` draws the other effects anew, given those that are kept", {
  cov <- matrix(c(1, 0.6, 0.6, 1), 2)
  fit <- lm_sun(y ~ x + (x | g), d, sigma = 0.5, random = cov, seed = 1)
  draws <- as.matrix(fit, effects = TRUE)
  new <- data.frame(g = "1", x = c(3, 3))
  values <- t(simulate(fit, 4000, seed = 1, newdata = new, re.form = ~ (1 | g)))
  centre <- draws[, 1] + 3 * draws[, 2] + (1 + 3 * 0.6) * draws[, "effect[g,1,(Intercept)]"]
  shared <- var(centre) + 9 * (1 - 0.6^2)
  expect_within(mean(values[, 1]), mean(centre), 4 * sqrt(shared / 4000))
  expect_within(cov(values)[1, ], shared + c(0.25, 0), 4 * shared * sqrt(2 / 4000))
})
