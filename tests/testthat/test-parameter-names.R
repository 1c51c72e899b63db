# Predictors that are called as a parameter is, or as one of package posterior's own columns.

d <- every_response(60)

test_that("the parameter keeps its name, and the coefficient its draws", {
  plain <- lm_sun(z ~ x + u, d, seed = 1, draws = 200)
  for (name in c("sigma", ".log_weight", ".chain", ".iteration", ".draw")) {
    d[[name]] <- d$x
    fit <- lm_sun(reformulate(c(name, "u"), "z"), d, seed = 1, draws = 200)
    names <- c("(Intercept)", paste0("b_", name), "u", "sigma")
    expect_named(coef(fit), c("(Intercept)", name, "u"))
    expect_identical(as.matrix(fit), `colnames<-`(as.matrix(plain), names))
    expect_identical(confint(fit, "sigma"), confint(plain, "sigma"))
    expect_values(confint(fit, names[2]), confint(plain, "x"))
    expect_named(fit$diagnostics$rhat, names)
    for (convert in c(posterior::as_draws_df, posterior::as_draws_rvars)) {
      expect_identical(posterior::variables(convert(fit)), names)
    }
    expect_identical(posterior::as_draws_df(fit)$sigma, posterior::as_draws_df(plain)$sigma)
  }
})

test_that("the prefix is added until the name is free, and only where there is a clash", {
  d[c("sigma", "b_sigma", "df")] <- d[c("x", "u", "time")]
  fit <- hushed(lm_sun(z ~ sigma + b_sigma + df, d, dist = "t", seed = 1, draws = 200))
  expect_identical(
    colnames(as.matrix(fit)), c("(Intercept)", "b_b_sigma", "b_sigma", "b_df", "sigma", "df")
  )
  expect_identical(colnames(as.matrix(quick(probit_sun, pass ~ sigma, d)))[2], "sigma")
})

test_that("other packages find such a coefficient", {
  for (package in c("insight", "parameters", "generics")) skip_if_not_installed(package)
  d$sigma <- d$x
  fit <- lm_sun(z ~ sigma, d, seed = 1, draws = 200)
  plain <- lm_sun(z ~ x, d, seed = 1, draws = 200)
  numbers <- function(table) unname(unlist(Filter(is.numeric, as.data.frame(table))))
  for (verb in c(insight::get_parameters, parameters::model_parameters, parameters::ci,
                 generics::tidy, function(x) insight::get_parameters(x, component = "all"))) {
    expect_equal(numbers(verb(fit)), numbers(verb(plain)))
  }
})
