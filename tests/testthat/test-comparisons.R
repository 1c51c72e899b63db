# Comparisons refuse likelihoods on different measures, and only those.

test_that("masses are not compared with densities, nor densities in different units", {
  d <- small_data()
  d$bin <- floor(d$z)
  tobit <- quick(tobit_sun, y ~ x, d)
  linear <- quick(lm_sun, u ~ x, d)
  pairs <- despite_warnings(list(
    list(tobit, quick(lm_sun, y ~ x, d)), list(tobit, quick(probit_sun, y > 0 ~ x, d)),
    list(tobit, quick(tobit_sun, y ~ x, d, right = 1)),
    list(tobit, quick(tobit_sun, I(y / 1000) ~ x, d)),
    list(linear, quick(lm_sun, log(u) ~ x, d)), list(linear, quick(lm_sun, I(1 / u) ~ x, d)),
    list(quick(lm_sun, pass + 0 ~ x, d), example_fits()$gp),
    list(quick(gp_sun, y ~ x, d, "gaussian", kernel_rbf(1, 1), sigma = 1), tobit),
    list(example_fits()$selection, example_fits()$dynamic), list(example_fits()$general, linear)
  ))
  for (pair in pairs) expect_bad_input(sun_bayes_factor(pair[[1]], pair[[2]]), "different measures")
  other <- pairs[[1]][[2]]
  skip_if_not_installed("bridgesampling")
  expect_bad_input(bridgesampling::bayes_factor(tobit, other), "different measures")
  skip_if_not_installed("loo")
  expect_bad_input(loo::loo_compare(tobit, tobit, other), "different measures")
  criteria <- list(loo::loo, loo::waic, function(fit) loo::kfold(fit, K = 2),
                   function(fit) loo::loo(fit, method = "cavity"))
  for (criterion in criteria) {
    results <- suppressMessages(suppressWarnings(lapply(list(tobit, other), criterion)))
    expect_bad_input(loo::loo_compare(results), "different measures")
    expect_bad_input(loo::loo_compare(results[[2]], results[[1]]), "different measures")
    expect_type(all.equal(results[[1]], results[[2]]), "character")
  }
})

test_that("different models of the same data are compared without a word", {
  skip_if_not_installed("survival")
  skip_if_not_installed("loo")
  d <- small_data()
  tobit <- quick(tobit_sun, y ~ x, d)
  probit <- quick(probit_sun, pass ~ x, d)
  pairs <- list(
    list(tobit, quick(tobit_sun, survival::Surv(y, y > 0, type = "left") ~ x, d)),
    list(tobit, quick(selection_sun, y > 0 ~ x, y ~ x, d, Sigma = diag(2))),
    list(probit, quick(mnprobit_sun, pass ~ x, d)), list(probit, example_fits()$gp),
    list(probit, quick(probit_sun, cbind(pass, 1 - pass) ~ x, d)),
    list(probit, example_fits()$general), example_fits()[c("choice", "sequential")],
    list(example_fits()$tobit, quick(tobit_sun, y ~ x, d[rep(1:60, d$w), ]))
  )
  for (pair in pairs) {
    expect_silent(factor <- sun_bayes_factor(pair[[1]], pair[[2]]))
    expect_equal(factor$log_bf, c(logLik(pair[[1]])) - c(logLik(pair[[2]])))
    expect_silent(loo::loo_compare(suppressWarnings(lapply(pair, loo::waic))))
  }
  shuffled <- quick(tobit_sun, y ~ x, d[60:1, ])
  expect_silent(sun_bayes_factor(tobit, shuffled))
  expect_bad_input(loo::loo_compare(suppressWarnings(lapply(list(tobit, shuffled), loo::waic))),
                   "different orders")
  expect_bad_input(sun_bayes_factor(tobit, example_fits()$mv), "different responses")
})

test_that("other responses or rows are refused, also where their counts agree", {
  d <- small_data()
  d$other <- rev(d$pass)
  fit_to <- function(formula, rows = 1:60) quick(probit_sun, formula, d[rows, ])
  sorted <- order(d$pass)
  pairs <- list(
    list(fit_to(pass ~ x), fit_to(other ~ x)), list(fit_to(pass ~ x), fit_to(other ~ u)),
    # Each of these leaves out one failure.
    list(fit_to(pass ~ x, sorted[-1]), fit_to(pass ~ x + u, sorted[-2])),
    list(fit_to(pass ~ 1, -sorted[1]), fit_to(pass ~ x, -sorted[sum(!d$pass)])),
    list(quick(lm_sun, z ~ x, d[-1, ]), quick(lm_sun, z ~ x, d[-2, ])),
    list(quick(lm_sun, z ~ x, d), quick(lm_sun, u ~ x, d))
  )
  for (pair in pairs) expect_bad_input(sun_bayes_factor(pair[[1]], pair[[2]]), "different rows")

  mixed <- `row.names<-`(transform(d, x = 10 * x)[order(d$u), ], NULL)
  table <- aggregate(list(n = rep(1, 60)), d[c("pass", "g")], sum)
  same <- list(
    quick(probit_sun, pass ~ x + g, mixed), quick(probit_sun, pass ~ 1, mixed),
    quick(probit_sun, pass ~ g, table, weights = n), fit_to(!pass ~ u)
  )
  for (fit in same) expect_silent(sun_bayes_factor(fit_to(pass ~ x + g), fit))
  skip_if_not_installed("loo")
  for (pair in pairs) {
    results <- lapply(pair, loo::loo, method = "cavity")
    expect_bad_input(loo::loo_compare(results), "different rows")
    expect_bad_input(loo::loo_model_weights(results), "different rows")
  }
})

test_that("likelihood-ratio tests are refused", {
  fit <- example_fits()$tobit
  expect_bad_input(anova(fit), "sun_bayes_factor()")
  expect_bad_input(anova(fit, fit, test = "Chisq"), "sun_bayes_factor()")
  skip_if_not_installed("lmtest")
  expect_bad_input(lmtest::lrtest(fit, fit), "sun_bayes_factor()")
  expect_equal(lmtest::coeftest(fit)[, 1], coef(fit))
})

test_that("a saved result without marks of its rows is compared by its responses", {
  skip_if_not_installed("loo")
  d <- small_data()
  result <- function(formula) loo::loo(quick(probit_sun, formula, d), method = "cavity")
  saved <- whole <- result(pass ~ x)
  attr(attr(saved, "yhash"), "measure")$rows <- NULL
  other <- result(pass ~ 1)
  expect_equal(loo::loo_compare(list(saved, other))[, "elpd_diff"],
               loo::loo_compare(list(whole, other))[, "elpd_diff"])
  expect_bad_input(loo::loo_compare(saved, result(!pass | x > 0 ~ x)), "cannot be compared")
})
