# A fit does not change with R's options, or with the functions of the workspace.

d <- every_response(60)
d$inc <- 1e5 * round(d$u)
d$dose <- round(d$u) / 2

changed_options <- list(
  list(scipen = 999), list(scipen = -5), list(OutDec = ","), list(digits = 2),
  list(contrasts = c("contr.sum", "contr.helmert")), list(na.action = "na.fail")
)

results <- function(fit) {
  new <- d[1:4, ]
  new$x[4] <- NA
  effects <- average_effects(fit)
  lapply(list(
    fitted(fit), predict(fit, new), model.matrix(fit), model.matrix(fit, data = d[1:3, ]),
    simulate(fit, seed = 1, newdata = d[1:3, ]), log_lik.sunfit(fit, d[1:3, ]),
    Filter(is.numeric, as.data.frame(effects))
  ), function(x) unname(unlist(x)))
}

test_that("terms and their levels are found under any later options", {
  formulas <- c(
    y ~ x + I(inc / 1e5) + g + pass, y ~ x + factor(inc), y ~ factor(dose) + x,
    y ~ cut(x, c(-1e5, 0.5, 1e5)), y ~ x + (I(inc / 1e5) || g) + (1 | factor(dose))
  )
  for (formula in formulas) {
    fit <- despite_warnings(tobit_sun(formula, d, draws = 100, seed = 1, method = "ep", sigma = 1))
    expected <- results(fit)
    for (options in changed_options) {
      expect_equal(withr::with_options(options, expect_no_warning(results(fit))), expected)
    }
  }
  kept <- ~ (0 + I(inc / 1e5) | g)
  expect_equal(withr::with_options(list(scipen = 999), predict(fit, re.form = kept)),
               predict(fit, re.form = kept))
})

test_that("a fit that recorded no options finds its levels too", {
  for (options in list(list(scipen = 0), list(scipen = 999), list(OutDec = ","))) {
    fit <- withr::with_options(options, {
      quick(lm_sun, z ~ I(u / 1e5) + factor(inc) + cut(x, c(-9, 0.5, 9)), d)
    })
    rm(".term_options", envir = environment(terms(fit)))
    for (later in changed_options[1:3]) {
      opened <- fit
      opened$spec$data <- withr::with_options(later, record_saved_options(fit$spec$data))
      expect_equal(withr::with_options(later, predict(opened, d)), fitted(fit))
    }
  }
})

test_that("contrasts that are given by name stay as they were fitted", {
  withr::defer(rm("my_contrasts", envir = globalenv()))
  own <- d
  attr(own$g, "contrasts") <- "my_contrasts"
  assign("my_contrasts", function(n, ...) contr.sum(n), globalenv())
  fits <- list(
    quick(lm_sun, z ~ g, d, contrasts = list(g = "my_contrasts")), quick(lm_sun, z ~ g, own),
    withr::with_options(list(contrasts = rep("my_contrasts", 2)), quick(lm_sun, z ~ g, d))
  )
  assign("my_contrasts", function(n, ...) contr.helmert(n), globalenv())
  for (fit in fits) {
    expected <- c(cbind(1, contr.sum(3)) %*% coef(fit))
    expect_equal(unname(predict(fit, d[1:3, ], type = "link")), expected, tolerance = 1e-6)
  }
})

test_that("a decimal comma is the only mark in prints and messages", {
  withr::local_options(OutDec = ",")
  fits <- list(
    tobit_sun(y ~ x, d, seed = 1), hushed(lm_sun(z ~ x + (x | g), d, method = "hmc", seed = 1)),
    probit_sun(pass ~ x, d, method = "ep", seed = 1)
  )
  shown <- expect_no_warning(capture.output(
    lapply(fits, print), lapply(fits, summary), lapply(fits, average_effects),
    lapply(fits, prior_summary.sunfit),
    check_approximation(fits[[3]]), sun_bayes_factor(fits[[1]], fits[[1]]), logLik(fits[[1]])
  ))
  expect_no_match(shown, "[0-9][.][0-9]")
  expect_match(shown, "4000 exact", all = FALSE)
  expect_match(shown, sub(".", ",", sprintf("%.2f", logLik(fits[[1]])), fixed = TRUE), all = FALSE)
  expect_bad_input(kernel_matern(nu = 1), "0,5, 1,5 or 2,5")
  expect_bad_input(lm_sun(z ~ u^0.5, d), "`I(u^0.5)`")
  expect_bad_input(lm_sun(z ~ x, d, method = "v1.5"), "\"v1.5\"")
})
