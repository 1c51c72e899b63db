# plot() returns the numbers that it drew, which these tests check.

withr::local_pdf(NULL)

test_that("coefficients and states are drawn with their intervals", {
  d <- small_data()
  fit <- quick(lm_sun, z ~ x, d, sigma = 1, prior = prior_normal(sd = 2))
  x <- cbind(1, d$x)
  cov <- solve(crossprod(x) + diag(2) / 4)
  mean <- drop(cov %*% crossprod(x, d$z))
  expect_equal(plot(fit, level = 0.8)$lower, qnorm(0.1, mean, sqrt(diag(cov))))
  expect_identical(plot(example_fits()$tobit, parm = c("sigma", "x"))$term, c("sigma", "x"))
  wide <- quick(lm_sun, z ~ x, latent_plane(20, 100, seed = 1), sigma = 1)
  expect_identical(nrow(plot(wide)), 40L)

  level <- quick(dynamic_sun, z ~ 1, d, "gaussian", W = 1, P0 = 2, sigma = 1)
  expect_equal(plot(level, states = "filtered")[[1]]$upper[1],
               qnorm(0.975, 0.75 * d$z[1], sqrt(0.75)))
})

test_that("the prior that is drawn is the one given", {
  fit <- quick(tobit_sun, y ~ x, small_data(), sigma = prior_exponential(0.5),
               prior = prior_normal(1, sd = 2))
  panels <- plot(fit, "prior")
  # A kernel estimate from 20,000 draws has a relative standard error under 3% here.
  expect_within(panels$x$prior / dnorm(panels$x$value, 1, 2), 1, 0.12)
  expect_within(panels$sigma$prior / dexp(panels$sigma$value, 0.5), 1, 0.12)
  expect_within(sum(panels$sigma$posterior) * diff(panels$sigma$value[1:2]), 1, 0.01)
})

test_that("an effect curve holds the other predictors at typical values", {
  d <- small_data()
  fit <- quick(probit_sun, pass ~ x + u + g, d[-1, ])
  panels <- plot(fit, "effect", level = 0.5)
  expect_named(panels, c("x", "u", "g"))
  index <- as.matrix(fit) %*% rbind(1, panels$x$value, median(d$u[-1]), 1, 0)
  expect_equal(range(panels$x$value), range(d$x[-1]))
  expect_equal(panels$x$lower, apply(pnorm(index), 2, quantile, 0.25, names = FALSE))
  expect_identical(levels(panels$g$value), c("a", "b", "c"))
})

test_that("`by` gives a curve for each level or value of a second predictor", {
  d <- small_data()
  fit <- quick(lm_sun, z ~ x * g + x:u, d, sigma = 1)
  b <- coef(fit)
  panel <- plot(fit, terms = "x", by = "g")$x
  curve <- panel[panel$by == "b", ]
  slope <- b[["x"]] + b[["x:gb"]] + b[["x:u"]] * sort(d$u)[30]
  expect_equal(curve$estimate, b[[1]] + b[["gb"]] + slope * curve$value)
  panel <- plot(fit, terms = "x", by = list(u = c(1, 3)))$x
  expect_equal(diff(matrix(panel$estimate, 2, byrow = TRUE))[1, ], 2 * b[["x:u"]] * curve$value)
  expect_within(as.numeric(unique(plot(fit, by = "u")$g$by)), sort(d$u)[c(6, 30, 54)], 0.005)
  expect_named(plot(example_fits()$long, terms = "age", by = "price[car]"),
               c("age, bus", "age, car"))
  expect_bad_input(plot(fit, by = "age"), "`by`")
  expect_bad_input(plot(fit, by = list(g = "d")), "`by`")
  expect_bad_input(plot(fit, terms = "x", by = "x"), "another predictor")
})

test_that("censored points are marked, and a logarithm is undone", {
  d <- transform(small_data(), e = exp(z))
  fit <- quick(tobit_sun, log(pmin(pmax(e, 1), 5)) ~ x, d, right = log(5))
  logs <- plot(fit, "effect")$x
  sides <- ifelse(d$e <= 1, "left", ifelse(d$e >= 5, "right", "none"))
  expect_identical(attr(logs, "points")$censoring, sides)
  original <- plot(fit, scale = "original")$x
  expect_equal(original[3:5], exp(logs[3:5]))
  for (formula in c(log10(e + 2) ~ x, log1p(e) ~ x, pmin(log(e, base = 3), 9) ~ x)) {
    panel <- plot(quick(lm_sun, formula, d, sigma = 1), scale = "original")$x
    expect_equal(unname(attr(panel, "points")$y), d$e)
  }
  expect_bad_input(plot(example_fits()$tobit, scale = "original"), "`log()`")
})

test_that("a tiny coefficient is magnified, and its like with it", {
  expect_identical(magnifying_powers(c(2, 0.5, 3e-5, 1e-5, 0, 0.05)), c(0, 0, 4, 4, 0, 1))
  fit <- quick(lm_sun, z ~ I(1e6 * x), small_data(), sigma = 1)
  expect_equal(plot(fit)$estimate, unname(coef(fit)))
})

test_that("traces follow each chain, and a comparison pairs the fits' numbers", {
  gibbs <- tobit_sun(y ~ x, small_data(), method = "gibbs", draws = 1000, seed = 1)
  trace <- plot(gibbs, "trace")$sigma
  expect_equal(trace$value[trace$chain == 2], as.matrix(gibbs)[251:500, "sigma"])
  mf <- update(gibbs, method = "mf")
  panels <- plot(mf, against = gibbs)
  expect_equal(panels$`Posterior sds`$fit, unname(sqrt(diag(vcov(mf)))))
  expect_equal(panels$`Probability of censoring`$against, unname(predict(gibbs, type = "censored")))
})

test_that("every model has its plots, which leave the device and the generator as they were", {
  withr::local_seed(1)
  state <- function() list(par("mar", "mfrow", "mgp", "cex"), get(".Random.seed", globalenv()))
  before <- state()
  fits <- example_fits()
  for (name in names(fits)) {
    types <- c("coefficients", "prior", "trace", if (name != "general") c("effect", "curve"))
    for (type in types) expect_gt(NROW(plot(fits[[name]], type, main = "A title")), 0)
    expect_gt(length(plot(fits[[name]], against = fits[[name]])), 2)
  }
  expect_named(plot(fits$gp), "x")
  expect_named(plot(fits$dynamic), c("(Intercept)", "x"))
  expect_identical(state(), before)
})

test_that("plot() refuses bad input by name", {
  fit <- example_fits()$tobit
  expect_bad_input(plot(fit, "pie"), "`type`")
  expect_bad_input(plot(fit, "states"), "dynamic_sun()")
  expect_bad_input(plot(fit, "compare"), "`against`")
  expect_bad_input(plot(fit, parm = "age"), "age")
  expect_bad_input(plot(fit, "effect", terms = "age"), "age")
  expect_bad_input(plot(fit, "effect", scale = "class"), "`scale`")
})
