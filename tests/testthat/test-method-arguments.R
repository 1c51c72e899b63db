# No method drops an argument that would change its answer.

test_that("arguments that a method cannot use are refused by name", {
  fit <- example_fits()$tobit
  for (method in list(coef, vcov, confint, sigma, as.matrix, logLik, summary, weights, model.frame,
                      model.matrix, nobs)) {
    expect_bad_input(method(fit, newdata = small_data()), "`newdata`")
  }
  expect_bad_input(coef(example_fits()$dynamic, times = 1), "`times`")
  expect_bad_input(formula(example_fits()$selection, part = "outcome"), "`part`")
  expect_bad_input(coef(fit, "x"), "unnamed")
  expect_bad_input(confint(fit, prob = 0.5), "`prob`")
  expect_bad_input(print(summary(fit), level = 0.5), "`level`")
  expect_bad_input(logLik(fit, REML = TRUE), "`REML`")
  expect_bad_input(weights(fit, type = "working"), "`type`")
  expect_bad_input(model.frame(fit, subset = x > 0), "`subset`")
  expect_bad_input(plot(fit, "trace", terms = "x"), "`terms`")
  withr::local_pdf(NULL)
  expect_named(plot(fit, terms = "x"), "x")
  skip_if_not_installed("broom")
  expect_bad_input(broom::tidy(fit, level = 0.5), "`level`")
  expect_bad_input(broom::augment(fit, type.residuals = "pearson"), "`type.residuals`")
  skip_if_not_installed("loo")
  expect_bad_input(loo::kfold(fit, K = 3, folds = rep(1:2, 30)), "`K`")
  skip_if_not_installed("bayesplot")
  expect_bad_input(bayesplot::pp_check(fit, newdata = small_data()), "`newdata`")
})

test_that("arguments that make no difference pass", {
  fit <- example_fits()$tobit
  expect_identical(coef(fit, complete = FALSE), coef(fit))
  expect_identical(vcov(fit, complete = FALSE), vcov(fit))
  expect_identical(nobs(fit, use.fallback = TRUE), nobs(fit))
  expect_identical(logLik(fit, REML = FALSE), logLik(fit))
  expect_identical(weights(fit, type = "prior"), weights(fit))
  expect_identical(summary(fit, digits = 2), summary(fit))
})

test_that("frames and designs are those of `data`, as for lm()", {
  d <- small_data()
  new <- d[c(2, 3, 5, 6), ]
  new$x[2] <- NA
  formula <- z ~ poly(u, 2) + g * x
  fit <- quick(lm_sun, formula, d)
  reference <- lm(formula, d)
  expect_equal(model.matrix(fit, data = new[c("u", "g", "x")]),
               model.matrix(reference)[c(2, 5, 6), ], ignore_attr = c("assign", "contrasts"))
  expect_equal(model.frame(fit, data = new), model.frame(reference, data = new), ignore_attr = TRUE)
  expect_named(model.frame(fit, data = new[c("u", "g", "x")]), c("poly(u, 2)", "g", "x"))
  for (fit in example_fits()[c("mv", "choice", "long", "selection", "gp", "dynamic")]) {
    part <- fit$spec$data$variables[1:4, ]
    first <- function(x) unname((if (is.list(x)) x[[1]] else x)[1:4, ])
    expect_equal(first(model.matrix(fit, data = part)), first(model.matrix(fit)))
    expect_identical(nrow(model.frame(fit, data = part)), 4L)
  }
})

test_that("draws are chosen by name or pattern", {
  fit <- example_fits()$tobit
  expect_identical(as.matrix(fit, pars = c("sigma", "x")), as.matrix(fit)[, c("sigma", "x")])
  expect_identical(as.matrix(fit, regex_pars = "^g"), as.matrix(fit)[, c("gb", "gc")])
  expect_identical(as.array(fit, pars = "x"), as.array(fit)[, , "x", drop = FALSE])
  expect_bad_input(as.matrix(fit, pars = "age"), "`pars`")
  for (name in paste0("as_draws", c("", "_array", "_df", "_list", "_matrix", "_rvars"))) {
    convert <- getExportedValue("posterior", name)
    expect_identical(posterior::variables(convert(fit, variable = "x")), "x")
    expect_identical(posterior::variables(convert(fit, pars = "x")), "x")
    expect_identical(posterior::variables(convert(fit, variable = "^g", regex = TRUE)),
                     c("gb", "gc"))
    expect_bad_input(convert(fit, variable = "age"), "`variable`")
    expect_bad_input(convert(fit, ndraws = 5), "`ndraws`")
  }
})

test_that("tidy() exponentiates coefficients only", {
  skip_if_not_installed("broom")
  fit <- example_fits()$tobit
  expected <- broom::tidy(fit, TRUE, effects = "all")
  expected[1:4, c(2, 4, 5)] <- exp(expected[1:4, c(2, 4, 5)])
  expect_equal(broom::tidy(fit, TRUE, effects = "all", exponentiate = TRUE), expected)
})

test_that("update() changes each of a model's formulas", {
  d <- small_data()
  added <- function(fit, ...) setdiff(names(coef(update(fit, ...))), names(coef(fit)))
  fit <- quick(selection_sun, pass ~ x, u ~ x, d, Sigma = diag(2))
  change <- . ~ . + w
  expect_same_fit(update(fit, outcome = . ~ . + w),
                  quick(selection_sun, pass ~ x, u ~ x + w, d, Sigma = diag(2)))
  expect_identical(added(fit, selection = change, data = d), "selection:w")
  switching <- quick(selection_sun, pass ~ x, list(u ~ x, u ~ 1), d, Sigma = diag(3))
  expect_identical(added(switching, outcome = change, data = d), c("outcome0:w", "outcome1:w"))
  expect_identical(added(switching, outcome = list(outcome1 = change), data = d), "outcome1:w")
  process <- quick(gp_sun, pass ~ x, d, kernel = kernel_rbf(1, 1), mean = ~u)
  expect_identical(added(process, mean = ~ . + w, data = d), "w")
  expect_identical(added(example_fits()$long, varying = ~ . + I(price^2)), "I(price^2)")
  named <- quick(mvprobit_sun, list(one = pass ~ x, two = u > 2 ~ x), d, Sigma = diag(2))
  expect_identical(added(named, change, data = d), c("one:w", "two:w"))
})
