# Arguments with a value for each response, state or outcome are matched by name.

d <- every_response()

test_that("limits are matched to the responses' names", {
  d$high <- pmax(d$u, 2)
  fit <- function(...) {
    coef(quick(mv_sun, cbind(y, high) ~ x, d, "tobit", Sigma = diag(2), ...))
  }
  expected <- fit(left = c(0, 2))
  expect_equal(fit(left = c(high = 2, y = 0)), expected)
  expect_equal(fit(left = c(high = 2)), expected)
  expect_equal(fit(left = cbind(high = rep(2, nrow(d)), y = 0)), expected)
  expect_bad_input(fit(left = c(high = 2, low = 0)), "low")
})

test_that("a dynamic model's matrices are matched to the states' names", {
  fit <- function(...) coef(quick(dynamic_sun, z ~ x, d, "gaussian", sigma = 1, ...))
  expected <- fit(G = c(1, 0.5), W = c(0.1, 0.3), P0 = c(2, 4))
  turned <- function(values) stats::setNames(rev(values), c("x", "(Intercept)"))
  square <- function(values) `dimnames<-`(diag(rev(values)), rep(list(names(turned(values))), 2))
  for (form in list(turned, square)) {
    expect_equal(fit(G = form(c(1, 0.5)), W = form(c(0.1, 0.3)), P0 = form(c(2, 4))), expected)
  }
  by_time <- rep(list(square(c(0.1, 0.3))), nrow(d))
  forms <- list(list(0.1, 0.3), as.list(turned(c(0.1, 0.3))), by_time, simplify2array(by_time))
  for (noise in forms) {
    expect_equal(fit(G = c(1, 0.5), W = noise, P0 = c(2, 4)), expected)
  }
  expect_equal(fit(W = list(x = 0.3, `(Intercept)` = NULL)), fit(W = list(NULL, 0.3)))
  expect_bad_input(fit(W = c(x = 1, u = 2)), "`u`")
})

test_that("two outcomes are matched by their names", {
  fit <- function(outcome) coef(quick(selection_sun, pass ~ x, outcome, d, Sigma = diag(3)))
  expect_equal(fit(list(outcome1 = z ~ x, outcome0 = u ~ 1)), fit(list(u ~ 1, z ~ x)))
})
