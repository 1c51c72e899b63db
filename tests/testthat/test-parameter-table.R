# The table of a fit's parameters, and the keyed values that cross the boundary.

d <- withr::with_seed(1, {
  d <- data.frame(x = rnorm(120), year = 2000 + rep(1:10, 12), g = factor(rep(1:12, each = 10)))
  d$y <- d$x + rnorm(12)[d$g] + 0.2 * rnorm(12)[d$g] * (d$year - 2005) + rnorm(120)
  d$rating <- cut(d$y, c(-Inf, -1, 0, 1, Inf), ordered_result = TRUE)
  d
})

test_that("the table has each column of the draws, with its kind and support", {
  fit <- lm_sun(y ~ x + (x | g), d, dist = "t", sigma = ~x, draws = 200, seed = 1)
  table <- fit$parameters
  expect_identical(table$name, colnames(as.matrix(fit)))
  expect_identical(
    paste(table$kind, table$support),
    rep(c("coefficient real", "log_sigma real", "df positive", "sd positive", "cor correlation"),
        c(2, 2, 1, 2, 1))
  )
  named <- lm_sun(y ~ rho + skew, transform(d, rho = x, skew = year), draws = 10, seed = 1)
  expect_identical(named$parameters$support, c("real", "real", "real", "positive"))
})

test_that("predictions read the parameters by key, in the user's units", {
  fit <- tobit_sun(pmax(y, 0) ~ x, d, sigma = ~year, draws = 200, seed = 1)
  fit$hyper$draws <- cbind(other = 1, `log_sigma[2]` = rep(0.001, 200), `log_sigma[1]` = -1.5)
  location <- tcrossprod(fit$draws, cbind(1, d$x[1:3]))
  scale <- rep(exp(-1.5 + 0.001 * d$year[1:3]), each = 200)
  want <- colMeans(location * pnorm(location / scale) + scale * dnorm(location / scale))
  expect_equal(unname(predict(fit, d[1:3, ])), want, tolerance = 1e-8)
  fit$hyper$draws <- fit$hyper$draws[, -2L]
  expect_bad_input(predict(fit, d[1:3, ]), "lacks the parameter `log_sigma")
})

test_that("a new level keeps its spread when its slope's correlation rounds to -1", {
  limits <- lapply(c(0, 1e9), function(origin) {
    moved <- transform(d, year = year + origin)
    fit <- lm_sun(y ~ year + (year | g), moved, method = "ep", draws = 1000, seed = 1)
    predict(fit, transform(moved[c(1, 5), ], g = "new"), interval = "prediction")
  })
  expect_equal(limits[[2L]], limits[[1L]], tolerance = 1e-3)
})

test_that("the cutpoints' moments are those of their draws", {
  sampled <- ordinal_sun(rating ~ x, d, draws = 500, seed = 1)
  expect_equal(coef(sampled), colMeans(as.matrix(sampled)))
  expect_equal(vcov(sampled), cov(as.matrix(sampled)))
  nodes <- ordinal_sun(rating ~ x, d, method = "ep", draws = 20000, seed = 1)
  expect_equal(nodes$sd^2, diag(vcov(nodes)))
  expect_equal(vcov(nodes), cov(as.matrix(nodes)), tolerance = 0.04)
})

test_that("the backend says which methods a model allows, and why not the others", {
  refused <- function(...) names(model_allows(despite_warnings(...))$refusals)
  expect_length(refused(probit_sun(y > 0 ~ x, d, draws = 100, seed = 1)), 0L)
  logit <- probit_sun(y > 0 ~ x, d, dist = "logistic", draws = 100, seed = 1)
  expect_setequal(refused(logit), c("iid", "gibbs", "mf", "pfm"))
  expect_error(update(logit, method = "mf"), model_allows(logit)$refusals$mf, fixed = TRUE)
})
