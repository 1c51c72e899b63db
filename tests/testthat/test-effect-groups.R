# average_effects() within groups, and the methods of its result.

test_that("effects within groups are the weighted means of the rows' slopes", {
  d <- small_data()
  d$u[5] <- NA
  fit <- quick(probit_sun, pass ~ x * g + u, d, weights = w)
  b <- as.matrix(fit)
  slopes <- dnorm(b %*% t(model.matrix(fit))) *
    (b[, "x"] + cbind(0, b[, c("x:gb", "x:gc")])[, as.integer(d$g[-5])])
  expected <- function(group, w = 1) {
    w <- rep_len(w, 59)
    unname(c(rowsum(colMeans(slopes) * w, group) / rowsum(w, group)))
  }
  found <- average_effects(fit, terms = "x", by = ~g)
  expect_named(found, c("term", "g", "estimate", "sd", "lower", "upper"))
  expect_identical(found$g, factor(c("a", "b", "c")))
  expect_equal(found$estimate, expected(d$g[-5], d$w[-5]), tolerance = 1e-6)
  d$sd <- d$z > 1
  found <- average_effects(fit, terms = "x", by = c("sd", "g"), newdata = d)
  expect_identical(found$sd_by, rep(c(FALSE, TRUE), each = 3))
  expect_equal(found$estimate, expected(paste(d$sd, d$g)[-5]), tolerance = 1e-6)
  expect_bad_input(average_effects(fit, by = "z"), "as `newdata`")
  expect_bad_input(average_effects(fit, by = ~ cut(x, 2)), "`by`")
})

test_that("in every model, a group's effects are those of its rows alone", {
  d <- transform(small_data(), half = x > 0, .time = 1:60)
  choices <- transform(priced_choices(), half = age > 0)
  fits <- c(example_fits()[c("mv", "choice", "long", "selection", "dynamic")],
            steps = list(quick(mv_sun, list(z ~ x, u ~ I(x > 1)), d, "gaussian", Sigma = diag(2))))
  for (name in names(fits)) {
    rows <- if (name == "long") choices else d
    found <- average_effects(fits[[name]], newdata = rows, by = "half", draws = 20)
    alone <- average_effects(fits[[name]], newdata = rows[rows$half, ], draws = 20)
    expect_equal(as.list(found[found$half, names(alone)]), as.list(alone), ignore_attr = TRUE,
                 tolerance = 1e-5)
  }
  expect_bad_input(average_effects(fits$long, by = "price"), "all the rows of a choice")
})

test_that("effects have broom's names, and a plot", {
  effects <- average_effects(example_fits()$choice, newdata = small_data(), by = "g", level = 0.9)
  withr::local_pdf(NULL)
  expect_identical(plot(effects, main = "A title"), effects)
  expect_identical(plot(effects[1, ]), effects[1, ])
  skip_if_not_installed("generics")
  table <- generics::tidy(effects, conf.level = 0.9)
  expect_named(table, c("term", "class", "g", "estimate", "std.error", "conf.low", "conf.high"))
  expect_identical(table$conf.low, effects$lower)
  expect_identical(ncol(generics::tidy(effects, conf.int = FALSE)), 5L)
  expect_bad_input(generics::tidy(effects, conf.level = 0.95), "`conf.level`")
})

test_that("a factor that is part of a grouping term moves each row to its other level", {
  withr::local_seed(1)
  d <- expand.grid(copy = 1:4, f = c("a", "b"), s = factor(1:6))
  d$y <- rnorm(12)[interaction(d$f, d$s)] + rnorm(48) / 2
  d$dummy <- as.double(d$f == "b")
  for (name in c("f", "dummy")) {
    fit <- quick(lm_sun, reformulate(c(name, "(1 | s)", paste0("(1 | s:", name, ")")), "y"), d)
    at <- function(f) colMeans(posterior_epred.sunfit(fit, d[d$copy == 1 & d$f == f, ]))
    expect_equal(average_effects(fit, by = "s")$estimate, unname(at("b") - at("a")))
  }
  # A slope keeps each row in its level.
  d$year <- d$copy
  fit <- quick(lm_sun, y ~ year + (1 | s:year), d)
  expect_equal(average_effects(fit)$estimate, mean(as.matrix(fit)[, "year"]), tolerance = 1e-6)
})
