# modelsummary, texreg and parameters.

test_that("parameters has the numbers of lm() under a flat prior", {
  skip_if_not_installed("parameters")
  peer <- lm(mpg ~ wt + hp, mtcars)
  fit <- quick(lm_sun, mpg ~ wt + hp, mtcars, sigma = sigma(peer), prior = prior_normal(sd = 1e5))
  columns <- c("Parameter", "Coefficient", "SE", "CI", "CI_low", "CI_high")
  for (exponentiate in c(FALSE, TRUE)) {
    ours <- parameters::model_parameters(fit, ci = 0.9, exponentiate = exponentiate)
    theirs <- parameters::model_parameters(peer, ci = 0.9, ci_method = "normal",
                                           exponentiate = exponentiate, verbose = FALSE)
    expect_equal(unclass(ours)[columns], unclass(theirs)[columns], tolerance = 1e-6,
                 ignore_attr = TRUE)
  }
  expect_equal(ours$pd, 1 - theirs$p / 2)
  expect_equal(parameters::standard_error(fit)$SE, unname(sqrt(diag(vcov(peer)))))
  expect_equal(parameters::ci(fit)$CI_low, unname(confint.default(peer)[, 1]))
  wide <- parameters::model_parameters(fit, vcov = 4 * vcov(peer)[3:1, 3:1], keep = "wt")
  expect_equal(wide$CI_high, coef(peer)[["wt"]] + qnorm(0.975) * 2 * sqrt(vcov(peer)[2, 2]))
  expect_bad_input(parameters::model_parameters(fit, centrality = "median"), "`centrality`")
  expect_bad_input(parameters::model_parameters(fit, standardize = "refit"), "`standardize`")
  expect_bad_input(parameters::p_value(fit), "no p-values")
})

test_that("parameters prints every model, and tells coefficients from scales", {
  skip_if_not_installed("parameters")
  for (fit in example_fits()[names(example_fits()) != "gp"]) {
    table <- parameters::model_parameters(fit, effects = "fixed")
    expect_equal(table$Coefficient, unname(summary(fit)$coefficients[, "mean"]))
    if (nrow(table) > 0) expect_output(print(table), "95% CI")
  }
  fit <- peer_fits()$groups$fit
  expect_identical(parameters::model_parameters(fit, effects = "random")$Parameter,
                   "sd[id,(Intercept)]")
})

test_that("modelsummary sets a fit beside glm(), with the evidence in a row of its own", {
  skip_if_not_installed("modelsummary")
  # It warns once of the cost of statistics that it does not then compute.
  table_of <- function(...) suppressWarnings(modelsummary::modelsummary(..., output = "data.frame"))
  cell <- function(table, term, column = 4, statistic = c("estimate", "")) {
    table[[column]][table$term == term & table$statistic %in% statistic]
  }
  probit <- peer_fits()$probit
  table <- table_of(unname(probit), fmt = 5)
  number <- function(text) as.numeric(gsub("[()]", "", text))
  rows <- table[table$part == "estimates", ]
  expect_within(number(rows[[4]]), number(rows[[5]]),
                0.15 * rep(sqrt(diag(vcov(probit$peer))), each = 2))
  expect_identical(cell(table, "Log.Lik."), "")
  expect_identical(cell(table, "Log evidence"), sprintf("%.2f", c(logLik(probit$fit))))
  expect_identical(cell(table, "Log evidence", 5), "")
  expect_true("Log evidence (lower bound)" %in% table_of(quick(probit_sun, pass ~ x, small_data(),
                                                               method = "mf"))$term)
  tobit <- peer_fits()$tobit
  table <- table_of(tobit$fit, exponentiate = TRUE)
  expect_identical(cell(table, "x"), sprintf("%.3f", exp(coef(tobit$fit)[["x"]])))
  expect_identical(cell(table, "sigma"), sprintf("%.3f", sigma(tobit$fit)))
  robust <- cell(table_of(tobit$fit, vcov = "HC0", fmt = 5), "x", statistic = "std.error")
  expect_within(number(robust) / sqrt(sandwich::sandwich(tobit$peer)[2, 2]), 1, 0.03)
  expect_identical(cell(table_of(peer_fits()$groups$fit), "Num. groups: id"), "30")
  expect_identical(table_of(average_effects(example_fits()$tobit, terms = "x"))$term[1], "x")
  expect_false("Log.Lik." %in% table_of(example_fits()[c("mv", "long", "selection")])$term)
})

test_that("texreg has the numbers of glm(), and labels the evidence", {
  skip_if_not_installed("texreg")
  probit <- peer_fits()$probit
  ours <- texreg::extract(probit$fit, include.ci = TRUE)
  peer <- texreg::extract(probit$peer)
  expect_identical(ours@coef.names, peer@coef.names)
  expect_like_peer(ours@coef, ours@ci.low, ours@ci.up, peer@coef, peer@se)
  expect_identical(ours@gof.names, c("Log evidence", "Num. obs."))
  expect_equal(ours@gof, c(logLik(probit$fit), 600))
  expect_within(ours@se / peer@se, 1, 0.02)
  # texreg warns that the p-values are not replaced too.
  overridden <- suppressWarnings(texreg::screenreg(probit$fit, override.se = rep(9, 6)))
  expect_match(overridden, "(9.00)", fixed = TRUE)
  fits <- c(example_fits(), lapply(peer_fits(), `[[`, "fit"),
            list(quick(lm_sun, dist ~ speed, cars),
                 quick(count_sun, carb ~ wt, mtcars, family = "poisson")))
  expect_setequal(vapply(fits, function(fit) class(fit)[1], ""), paste0("sunfit_", model_kinds()))
  expect_bad_input(texreg::extract(fits$gp), "no coefficients")
  text <- texreg::screenreg(unname(fits[names(fits) != "gp"]))
  expect_match(text, "Num. groups: id")
  expect_false(grepl("Likelihood", text))
})
