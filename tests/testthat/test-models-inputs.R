fit_long <- function(long, formula = chosen ~ x, ...) {
  quick(mnprobit_sun, formula, long, varying = ~price, id = "person",
        alternative = "option", Sigma = utility_cov, ...)
}

test_that("malformed long choice data name the id or the row", {
  long <- transform(long_choices(wide_choices()), person = paste0("{p}", person))
  change <- function(column, rows, value) {
    long[rows, column] <- value
    fit_long(long)
  }
  expect_bad_input(change("chosen", 4:6, FALSE), "{p}2")
  expect_bad_input(change("chosen", 7:9, TRUE), "{p}3")
  expect_bad_input(change("option", 2, "a"), "{p}1")
  expect_bad_input(change("x", 5, 9), "varying")
  expect_bad_input(change("price", 5, Inf), "price")
  expect_bad_input(
    mnprobit_sun(chosen ~ x, long, varying = ~price, id = "who",
                 alternative = "option"), "who"
  )
  expect_bad_input(mnprobit_sun(chosen ~ x, long, id = "person"),
                     "alternative")
  expect_bad_input(mnprobit_sun(chosen ~ x, long, varying = ~price), "`id`")
})

test_that("wide and long data give one fit, and NA drops a whole choice", {
  wide <- wide_choices()
  long <- long_choices(wide)
  wide$price_b[2] <- long$price[5] <- NA
  from_wide <- quick(mnprobit_sun, y ~ x, wide, varying = price_columns,
                     Sigma = utility_cov)
  from_long <- fit_long(long)
  expect_named(coef(from_wide),
               c("b:(Intercept)", "b:x", "c:(Intercept)", "c:x", "price"))
  expect_equal(coef(from_long), coef(from_wide))
  expect_equal(nobs(from_long), 19)
  expect_equal(unname(predict(from_long, long[1:9, -5])),
               unname(predict(from_wide, wide[1:3, -1])))
  expect_identical(unname(is.na(predict(from_wide, wide[1:3, ])[, 1])),
                   c(FALSE, TRUE, FALSE))
})

test_that("an alternative that is not on offer has probability zero", {
  long <- long_choices(wide_choices())
  probabilities <- predict(fit_long(long), long[c(1, 2, 4), ])
  expect_equal(unname(probabilities[2, ]), c(1, 0, 0))
  expect_equal(unname(probabilities[1, ] > 0), c(TRUE, TRUE, FALSE))
  expect_bad_input(
    predict(fit_long(long), transform(long[1:2, ], option = c("a", "boat"))),
    "boat"
  )
})

test_that("malformed multinomial arguments are named", {
  wide <- wide_choices()
  refuses <- function(pattern, ...) {
    expect_bad_input(mnprobit_sun(y ~ x, wide, ...), pattern)
  }
  refuses("Sigma", Sigma = diag(2))
  refuses("Sigma", Sigma = correlation_matrix(3, -0.9))
  refuses("reference", reference = "boat")
  refuses("skew", skew = 1:2)
  refuses("Sigma", type = "sequential", Sigma = diag(3))
  refuses("reference", type = "sequential", reference = "b")
  refuses("price", varying = list(price = price_columns$price[1:2]))
  refuses("cost", varying = list(price = c(a = "cost", b = "x", c = "x")))
  refuses("varying", varying = unname(price_columns))
  refuses("sigma", sigma = 1)
  expect_bad_input(mnprobit_sun(x ~ 1, wide), "`x`")
  expect_bad_input(mnprobit_sun(y ~ 0, wide), "coefficient")
  expect_bad_input(mnprobit_sun(y ~ x, transform(wide, y = "a")), "`y`")
})

test_that("the reference class only relabels the coefficients", {
  wide <- wide_choices()
  fit_with <- function(...) {
    quick(mnprobit_sun, y ~ 0, wide, varying = price_columns,
          Sigma = utility_cov, ...)
  }
  expect_equal(predict(fit_with(reference = "c")), predict(fit_with()))
  expect_named(coef(quick(mnprobit_sun, y ~ 0 + x, wide, reference = "b")),
               c("a:x", "c:x"))
})

test_that("a class that nobody chose is dropped with a message, or kept", {
  wide <- wide_choices(60)
  wide <- wide[wide$y != "c", ]
  expect_message(
    fit <- mnprobit_sun(y ~ x, wide, method = "ep", seed = 1), "\"c\""
  )
  expect_identical(colnames(predict(fit)), c("a", "b"))
  offered <- quick(mnprobit_sun, y ~ 0, wide, varying = price_columns,
                   Sigma = diag(3))
  expect_gt(min(predict(offered)[, "c"]), 0)
})

test_that("a very unlikely class has a positive prediction", {
  fit <- quick(mnprobit_sun, y ~ 0, wide_choices(1000),
               varying = price_columns, Sigma = diag(3))
  probabilities <- predict(fit, data.frame(price_a = 0, price_b = 0,
                                           price_c = c(14, 1e3)))
  expect_lt(probabilities[1, "c"], 1e-10)
  expect_gt(min(probabilities[1, ]), 0)
  expect_equal(unname(rowSums(probabilities)), c(1, 1))
})

test_that("selection keeps rows whose unseen outcome or predictors are NA", {
  d <- selection_data(60)
  fit_to <- function(d, ...) {
    quick(selection_sun, works ~ w, y ~ x, d, Sigma = selection_cov, ...)
  }
  fit <- fit_to(d)
  expect_named(coef(fit), c("selection:(Intercept)", "selection:w",
                            "outcome:(Intercept)", "outcome:x"))
  hidden <- transform(d, x = ifelse(works, x, NA), y = ifelse(works, y, -Inf))
  expect_equal(coef(fit_to(hidden)), coef(fit))
  expect_equal(nobs(fit_to(hidden)), 60)
  expect_identical(unname(is.na(fitted(fit_to(hidden)))), !d$works)
  d$y[which(d$works)[1]] <- NA
  expect_equal(nobs(fit_to(d)), 60)
  d$w[1] <- NA
  expect_equal(nobs(fit_to(d)), 59)
  expect_length(fitted(fit_to(d, na.action = na.exclude)), 60)
})

test_that("malformed selection models are named", {
  d <- selection_data()
  expect_bad_input(selection_sun(works ~ w, list(y ~ x, y ~ x, y ~ x), d),
                     "outcome")
  expect_bad_input(selection_sun(~w, y ~ x, d), "selection")
  expect_bad_input(selection_sun(works ~ w, y ~ x, d, Sigma = diag(3)),
                     "Sigma")
  expect_bad_input(selection_sun(works ~ w, y ~ x, d[!d$works, ]), "`y`")
})

test_that("malformed models of several responses are named", {
  d <- selection_data()
  expect_bad_input(mv_sun(cbind(x, w) ~ 1, d), "family")
  expect_bad_input(mv_sun(cbind(x, w) ~ 1, d, "poisson"), "family")
  expect_bad_input(mv_sun(cbind(x, w) ~ 1, d, rep("tobit", 3)), "family")
  expect_bad_input(mv_sun(cbind(x, x) ~ 1, d, "gaussian"), "`x`")
  expect_bad_input(mvprobit_sun(cbind(works, x) ~ 1, d), "`x`")
  expect_bad_input(mvprobit_sun(list(works ~ x, "y"), d), "formula")
  expect_bad_input(
    mv_sun(cbind(x, w) ~ 1, d, "gaussian", Sigma = matrix(1, 2, 2)), "Sigma"
  )
  expect_bad_input(mv_sun(cbind(x, w) ~ 1, d, "gaussian", skew = 1:3), "skew")
  expect_bad_input(mv_sun(cbind(x, w) ~ 1, transform(d, w = NA_real_),
                            "gaussian"), "`w`")
})

test_that("cbind() keeps each response's type and name", {
  d <- data.frame(wide_choices(40), `is {big} %s` = rep(c("no", "Yes"), 20),
                  check.names = FALSE)
  fit_to <- function(formula) {
    quick(mv_sun, formula, d, c("multinomial", "probit", "gaussian"),
          Sigma = diag(5))
  }
  fit <- fit_to(cbind(y, `is {big} %s`, cost = price_a) ~ 0 + x)
  expect_named(coef(fit), c("y:b:x", "y:c:x", "is {big} %s:x", "cost:x"))
  listed <- fit_to(list(y ~ 0 + x, `is {big} %s` ~ 0 + x, price_a ~ 0 + x))
  expect_equal(unname(coef(listed)), unname(coef(fit)))
  expect_identical(colnames(predict(fit)),
                   c("y:a", "y:b", "y:c", "is {big} %s", "cost"))
})

test_that("aliased terms and attributes are named, and a distant origin is not aliasing", {
  wide <- wide_choices(60)
  expect_warning(quick(mnprobit_sun, y ~ x + I(2 * x), wide), "2 \\* x", class = "sunreg_warning")
  same <- list(income = c(a = "x", b = "x", c = "x"))
  expect_warning(quick(mnprobit_sun, y ~ 1, wide, varying = same, Sigma = diag(3)), "income",
                 class = "sunreg_warning")
  expect_no_warning(far <- quick(mnprobit_sun, y ~ I(x + 1e9), wide))
  expect_equal(fitted(far), fitted(quick(mnprobit_sun, y ~ x, wide)), tolerance = 1e-5)
})

test_that("a level or an infinite predictor in unselected rows does not matter", {
  d <- transform(selection_data(60), job = ifelse(works, c("office", "shop"), "none"))
  fit_to <- function(d) {
    quick(selection_sun, works ~ w, y ~ job + log(hours), d, Sigma = selection_cov)
  }
  expect_no_warning(fit <- fit_to(d))
  expect_same_fit(
    fit, fit_to(transform(d, job = ifelse(works, job, "shop"), hours = hours + !works))
  )
})
