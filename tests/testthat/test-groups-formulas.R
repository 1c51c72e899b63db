# How grouping terms and their identifiers are read, and which are refused.

d <- grouped_data()
linear <- function(formula, data = d, ...) {
  lm_sun(formula, data, sigma = 1, ..., method = "ep", draws = 0, seed = 1, threads = 1)
}
effect_names <- function(fit) lapply(ranef(fit), names)

test_that("each form of term gives its effects and parameters", {
  fit <- linear(z ~ x + (x | g))
  expect_named(coef(fit), c("(Intercept)", "x"))
  expect_identical(effect_names(fit), list(g = c("(Intercept)", "x")))
  expect_identical(parameter_names(fit)[-(1:2)],
                   c("sd[g,(Intercept)]", "sd[g,x]", "cor[g,(Intercept),x]"))
  expect_identical(parameter_names(linear(z ~ (x || g)))[-1], c("sd[g,(Intercept)]", "sd[g,x]"))
  expect_identical(effect_names(linear(z ~ (0 + f | g), random = diag(2))), list(g = c("fu", "fv")))
  expect_named(coef(linear(z ~ (1 | g) + x - 1, random = 1)), "x")
  expect_named(coef(linear(z ~ (1 | g) - 1 + x, random = 1)), "x")
  expect_named(ranef(linear(z ~ (1 | g) + (1 | h), random = 1)), c("g", "h"))
  expect_same_fit(linear(z ~ (x || g), random = 0.5),
                  linear(z ~ (1 | g) + (0 + x | g), random = 0.5))
})

test_that("known covariances give the normal model's closed form", {
  cov <- matrix(c(0.6, 0.2, 0.2, 0.3), 2)
  fit <- linear(z ~ x + (x | g) + (1 | h), random = list(g = cov, h = 0.5),
                prior = prior_normal(sd = 2))
  by_g <- model.matrix(~ 0 + g, d)
  x <- cbind(1, d$x, by_g, by_g * d$x, model.matrix(~ 0 + h, d))
  prior <- diag(rep(c(4, 0, 0.25), c(2, 16, 4)))
  prior[3:18, 3:18] <- kronecker(cov, diag(8))
  posterior <- solve(solve(prior) + crossprod(x))
  mean <- posterior %*% crossprod(x, d$z)
  expect_values(c(coef(fit), unlist(ranef(fit))), mean)
  expect_values(vcov(fit), posterior[1:2, 1:2])
  expect_values(attr(ranef(fit)$g, "sd"), sqrt(diag(posterior))[3:18])
  expect_values(fitted(fit), x %*% mean)
  marginal <- diag(64) + x %*% prior %*% t(x)
  deviance <- determinant(2 * pi * marginal)$modulus + d$z %*% solve(marginal, d$z)
  expect_values(logLik(fit), -deviance / 2)
  expect_values(VarCorr(fit)$g, cov)
})

test_that("labels that repeat across an outer factor are nested", {
  fit <- linear(z ~ x + (1 | g / h), random = 0.5)
  expect_identical(vapply(ranef(fit), nrow, 0L), c(`h:g` = 32L, g = 8L))
  d$both <- paste(d$h, d$g, sep = ":")
  pasted <- linear(z ~ x + (1 | both) + (1 | g), d, random = 0.5)
  expect_same_fit(fit, pasted)
  expect_equal(ranef(fit)[[1]][d$both, 1], ranef(pasted)[[1]][d$both, 1])
  expect_equal(predict(fit, d[64:60, ]), fitted(pasted)[64:60])
  expect_same_fit(linear(z ~ x + (1 | g:h) + (1 | g), random = list(`h:g` = 0.5, g = 0.5)), fit)
})

test_that("numbers, dates, text and labelled identifiers are factors", {
  expected <- linear(z ~ x + (1 | g), random = 1)
  code <- as.integer(d$g)
  ids <- list(
    code, code * 1e5, 1e15 + code, as.Date("2020-01-01") + code, as.character(d$g),
    as.POSIXct("2020-01-01", "UTC") + code, factor(d$g, c("none", levels(d$g))),
    structure(code, labels = c(first = 1L), class = c("haven_labelled", "vctrs_vctr", "integer"))
  )
  for (id in ids) {
    d$id <- id
    fit <- linear(z ~ x + (1 | id), d, random = 1)
    expect_equal(ranef(fit)$id[[1]], ranef(expected)$g[[1]])
    expect_equal(predict(fit, d), fitted(expected))
  }
  d$id <- code * 1e5
  fit <- linear(z ~ x + (1 | id), d, random = 1)
  for (id in list(100000L, "100000", factor(1e5))) {
    expect_equal(predict(fit, data.frame(x = d$x[1], id = id)), fitted(expected)[1])
  }
  fit <- linear(z ~ x + (1 | factor(id)), d, random = 1)
  expect_equal(predict(fit, d[60, ]), fitted(expected)[60])
})

test_that("a missing identifier or slope goes to `na.action`", {
  d$g[3] <- NA
  d$price_a[5] <- NA
  formula <- z ~ x + (price_a | g)
  fit <- linear(formula, d, random = diag(2), na.action = na.exclude)
  expect_same_fit(fit, linear(formula, d[-c(3, 5), ], random = diag(2)))
  expect_identical(unname(which(is.na(fitted(fit)))), c(3L, 5L))
  expect_identical(unname(which(is.na(predict(fit, d)))), 5L)
  expect_bad_input(linear(formula, d, na.action = na.fail), "`g`")
})

test_that("weights equal repeated rows, and a subset drops its levels", {
  fit <- lm_sun(z ~ x + (x | g), d, weights = trials, weight_type = "frequency", method = "ep",
                draws = 0, seed = 1)
  repeated <- update(fit, data = d[rep(1:64, d$trials), ], weights = NULL)
  expect_equal(backend_model(fit)$prior, backend_model(repeated)$prior)
  expect_equal(coef(fit), coef(repeated), tolerance = 0.01)
  expect_identical(nrow(ranef(update(fit, subset = g != "g01", random = diag(2)))$g), 7L)
})

test_that("a dot leaves out the identifiers, and a logical bar keeps its meaning", {
  expect_named(coef(linear(z ~ . + (1 | g), d[c("z", "x", "g")], random = 1)),
               c("(Intercept)", "x"))
  d$either <- d$x > 0 | d$pass
  expect_equal(unname(coef(linear(z ~ I(x > 0 | pass), d))), unname(coef(linear(z ~ either, d))))
  expect_length(coef(linear(z ~ price_a:(x > 0 | pass), d)), 3)
})

test_that("terms that cannot be read or identified are refused", {
  d$one <- "a"
  d$row <- seq_len(nrow(d))
  expect_bad_input(linear(z ~ (1 | one), d), "only one level")
  expect_bad_input(probit_sun(pass ~ x + (1 | row), d), "only one observation")
  expect_bad_input(ordinal_sun(rating ~ x + (1 | row), d), "only one observation")
  expect_bad_input(lm_sun(z ~ x + (1 | row), d), "known scale")
  expect_s3_class(linear(z ~ (1 | row), d), "sunfit")
  expect_bad_input(linear(z ~ (1 | g) + (1 | g)), "twice")
  expect_bad_input(linear(z ~ (1 | g) + (x | g)), "twice")
  expect_bad_input(linear(z ~ (1 | g:h) + (1 | h:g)), "twice")
  expect_bad_input(linear(z ~ x * (1 | g)), "on its own")
  expect_bad_input(linear(z ~ (1 | g + h)), "a term each")
  expect_bad_input(linear(z ~ (0 | g)), "no effect")
  expect_bad_input(linear(z ~ (1 | absent)), "absent")
  expect_bad_input(gp_sun(pass ~ x + (1 | g), d), "no random effects")
  expect_bad_input(gp_sun(pass ~ x, d, mean = ~ (1 | g)), "no random effects")
  expect_bad_input(dynamic_sun(pass ~ x + (1 | g), d), "no random effects")
  expect_bad_input(lm_sun(z ~ (1 | g), d, Sigma = 0.5 + diag(64)), "independent errors")
  expect_bad_input(mv_sun(list(y ~ x, z ~ (y | g)), d, "gaussian"), "response `y`")
  expect_warning(linear(z ~ g + (1 | g), random = 1), "both a fixed", class = "sunreg_warning")
  d$typed <- replace(as.character(d$g), 1:2, c("G01", ""))
  expect_warning(linear(z ~ (1 | typed), d, random = 1), "only in case.*blank")
  d$copy <- paste(d$g, "again")
  expect_warning(linear(z ~ (1 | g) + (1 | copy), d, random = 1), "the same groups")
})

test_that("`random` takes each kind of prior, in the data's units", {
  term <- function(random) linear(z ~ (x | g), random = random)$spec$groups[[1]]$prior
  half_t <- list(family = "half_t", df = 3, scale = 2)
  expect_equal(term(prior_half_t(3, 2))$covariance$scales, list(half_t, half_t))
  expect_identical(term(prior_lkj(5))$map, term(NULL)$map)
  expect_equal(term(prior_lkj(5))$covariance$shapes[2, 1], 5)
  expect_equal(term(c(x = 0.5, `(Intercept)` = 2))$covariance$scales, list(2, 0.5))
  named <- matrix(c(4, 0, 0, 1), 2, dimnames = rep(list(c("x", "(Intercept)")), 2))
  expect_equal(term(list(g = named))$covariance$cov, diag(c(1, 4)))
  expect_bad_input(term(list(h = 1)), "named by grouping factor")
  expect_bad_input(term(diag(3)), "2 x 2")
  expect_bad_input(term(-1), "`random`")
  expect_bad_input(term(prior_wishart()), "`random`")
  expect_bad_input(linear(z ~ x, random = 1), "there are none")
})

test_that("a slope on years, or near 1e9, predicts as in tidy units", {
  tidy <- linear(z ~ x + (x | g))
  for (moved in list(2000 + 10 * d$x, 1e9 + 100 * d$x)) {
    d$x <- moved
    fit <- linear(z ~ x + (x | g), d)
    expect_equal(fitted(fit), fitted(tidy), tolerance = 1e-3)
    expect_equal(c(logLik(fit)), c(logLik(tidy)), tolerance = 1e-3)
  }
})

test_that("no spread, two levels and a level of equal responses give a proper posterior", {
  d$pass[d$g == "g01"] <- TRUE
  d$two <- d$price_c > 0
  for (formula in c(pass ~ x + (1 | g), pass ~ x + (1 | two), price_a > 0 ~ x + (1 | g))) {
    fit <- expect_silent(seeded(probit_sun(formula, d)))
    expect_true(all(is.finite(summary(fit)$parameters)))
    expect_gt(summary(fit)$parameters[, "lower"], 0)
  }
})

test_that("`formula()`, `update()` and `model.frame()` keep the terms", {
  formula <- z ~ x + (1 | g / h)
  fit <- lm_sun(formula, d, random = 0.5, method = "ep", draws = 0)
  expect_identical(deparse(formula(fit)), deparse(formula))
  expect_named(model.frame(fit), c("z", "x", "h", "g"))
  expect_identical(colnames(model.matrix(fit, data = d["x"])), c("(Intercept)", "x"))
  expect_named(ranef(update(fit, . ~ . - x)), c("h:g", "g"))
  expect_named(ranef(update(fit, draws = 10)), c("h:g", "g"))
  apart <- update(fit, . ~ . - (1 | g / h) + (x || g))
  expect_identical(effect_names(update(apart, . ~ . + f)), list(g = c("(Intercept)", "x")))
})

test_that("variables may come from the workspace, and have any name", {
  expected <- linear(z ~ x + (0 + x | g) + (1 | h), random = 1)
  z <- d$z
  `the x` <- d$x # nolint: object_name_linter.
  `the g` <- d$g # nolint: object_name_linter.
  h <- d$h
  fit <- seeded(lm_sun(z ~ `the x` + (0 + `the x` | `the g`) + (1 | h), sigma = 1, random = 1))
  expect_same_fit(fit, expected)
  expect_values(predict(fit, list(`the x` = d$x, `the g` = d$g, h = h)), fitted(expected))
  expect_values(average_effects(fit)$estimate, average_effects(expected)$estimate, 0.05)
})

test_that("a summary in a slope is frozen at the fit", {
  fit <- linear(z ~ (0 + I(x - mean(x)) | g), random = 1)
  expect_equal(predict(fit, d[5, ]), fitted(fit)[5])
})

test_that("two huge crossed factors are refused before anything dense is built", {
  withr::local_seed(1)
  huge <- data.frame(a = sample(1e5, 3e5, TRUE), b = sample(1e5, 3e5, TRUE), y = 0:1)
  expect_error(probit_sun(y ~ (1 | a) + (1 | b), huge), class = "sunreg_limit_error")
})
