# Labelled, 64-bit and empty columns, and identifiers that are too long for R's numbers.

d <- every_response(60)
flat <- function(formula, data, ...) {
  lm_sun(formula, data, sigma = 1, prior = prior_normal(sd = 1e5), method = "ep", draws = 50, ...)
}

survey <- function() {
  d$e <- haven::labelled(as.numeric(d$g), c(white = 1, black = 2, other = 3))
  d$income <- haven::labelled(replace(d$u, 1:9, haven::tagged_na("a", "b", "a")), c(none = 0))
  d$age <- haven::labelled_spss(replace(d$u, 5:8, 99), c(refused = 99), na_values = 99)
  d$answer <- haven::labelled_spss(rep_len(c(1, 2, 9, 1), 60), c(no = 1, yes = 2, unsure = 9), 9)
  d
}

test_that("terms, `subset` and by-row arguments read labels as `lm()` does", {
  skip_if_not_installed("haven")
  d <- survey()
  as_factor <- haven::as_factor
  calls <- alist(
    f(z ~ x, d, subset = as_factor(e) != "black"),
    f(z ~ x, d, subset = !haven::is_tagged_na(income)),
    f(z ~ x + as_factor(e), d), f(z ~ x * I(as_factor(e) == "black") + log(u), d),
    f(z ~ haven::is_tagged_na(income, "a"), d), f(z ~ haven::as_factor(answer), d),
    f(z ~ x, d, offset = 2 * (haven::as_factor(e) == "other"))
  )
  for (call in calls) {
    expected <- eval(call, list(f = lm))
    call[[1]] <- quote(lm_sun)
    call$sigma <- 1
    call$prior <- quote(prior_normal(sd = 1e5))
    call$method <- "ep"
    fit <- eval(call)
    expect_equal(coef(fit), coef(expected), tolerance = 1e-6)
    expect_equal(predict(fit, d), predict(expected, d), tolerance = 1e-6)
    codes <- as.data.frame(lapply(d, function(x) if (is.factor(x)) x else c(unclass(x))))
    expect_equal(predict(fit, codes[2:3, ]), predict(expected, d[2:3, ]), tolerance = 1e-6)
  }
  fit <- flat(z ~ as_factor(e), d)
  means <- tapply(d$z, d$g, mean)
  steps <- average_effects(fit)
  expect_within(steps$estimate, means[2:3] - means[1], 4 * steps$sd / sqrt(50))
  for (e in list(c("black", "other"), factor(2:3))) {
    expect_values(predict(fit, data.frame(e)), means[2:3])
  }
  expect_bad_input(predict(fit, data.frame(e = "green")), "one of \"white\"")
})

test_that("a code that SPSS calls missing is missing in R's own functions", {
  skip_if_not_installed("haven")
  d <- survey()
  expected <- lm(z ~ log(u), d[-(5:8), ])
  expect_equal(unname(coef(flat(z ~ log(age), d))), unname(coef(expected)), tolerance = 1e-6)
  expect_identical(unname(is.na(predict(flat(z ~ age, d), d))), 1:60 %in% 5:8)
})

test_that("no function that computes with a missing code sees it as a value", {
  skip_if_not_installed("haven")
  d <- survey()
  square <- function(v) v^2
  expected <- lm(z ~ I(u^2), d[-(5:8), ])
  fit <- flat(z ~ square(age), d)
  expect_equal(unname(coef(fit)), unname(coef(expected)), tolerance = 1e-6)
  expect_identical(unname(is.na(predict(fit, d))), 1:60 %in% 5:8)
  expect_equal(nobs(lm_sun(z ~ x, d, offset = square(age))), 56)
  expect_equal(nobs(lm_sun(z ~ x, d, subset = square(age) > 0)), 56)
  # One term that reads the labels does not hand the code to another.
  fit <- flat(z ~ log(answer) + x:I(haven::as_factor(answer) == "yes"), d)
  expect_equal(nobs(fit), 45)
})

test_that("64-bit identifiers keep every digit", {
  skip_if_not_installed("bit64")
  d$person <- rep(1:20, 3)
  d$id <- bit64::as.integer64("123456789012345000") + d$person
  expected <- seeded(lm_sun(z ~ x + (1 | person), d, sigma = 1, random = 1))
  id <- d$id
  for (fit in list(seeded(lm_sun(z ~ x + (1 | id), d, sigma = 1, random = 1)),
                   seeded(lm_sun(z ~ x + (1 | id), d[c("z", "x")], sigma = 1, random = 1)),
                   seeded(lm_sun(z ~ x + (1 | factor(id)), d, sigma = 1, random = 1)))) {
    expect_identical(row.names(ranef(fit)[[1]]), paste0("1234567890123450", sprintf("%02d", 1:20)))
    expect_equal(predict(fit, d[7:9, ]), predict(expected, d[7:9, ]))
    expect_equal(predict(fit, transform(d, id = as.character(id))), predict(expected, d))
    rounded <- transform(d, id = as.numeric(as.character(id)))
    expect_bad_input(predict(fit, rounded), "cannot hold all the digits")
  }
  expect_equal(fitted(flat(z ~ factor(id), d)), fitted(lm(z ~ factor(person), d)), tolerance = 1e-6)
  left_out <- d$id[2]
  expect_equal(nobs(lm_sun(z ~ x, d, subset = id != left_out)), 57)

  long <- priced_choices()
  expected <- quick(mnprobit_sun, chosen ~ 1, long, varying = ~price, id = "id",
                    alternative = "option", Sigma = diag(2))
  long$id <- bit64::as.integer64("123456789012345000") + long$id
  fit <- quick(mnprobit_sun, chosen ~ 1, long, varying = ~price, id = "id", alternative = "option",
               Sigma = diag(2))
  expect_equal(unname(predict(fit, long)), unname(predict(expected)))
})

test_that("64-bit predictors and responses are numbers, in the data or outside it", {
  skip_if_not_installed("bit64")
  d$count <- round(100 * d$z)
  d$size <- round(100 * d$u)
  expected <- lm(count ~ I(size * 0.5) + log(size), d)
  count <- bit64::as.integer64(d$count)
  size <- bit64::as.integer64(d$size)
  for (data in list(data.frame(count, size), NULL, environment())) {
    fit <- flat(count ~ I(size * 0.5) + log(size), data)
    expect_equal(coef(fit), coef(expected), tolerance = 1e-5)
    expect_equal(predict(fit, data.frame(size)), fitted(expected), tolerance = 1e-5)
  }
  d$nanoseconds <- size * bit64::as.integer64("10000000000000000")
  fit <- flat(z ~ I(nanoseconds / 1e16), d)
  expect_equal(predict(fit, d), fitted(lm(z ~ round(100 * u), d)), tolerance = 1e-6)
})

test_that("long identifiers that are doubles stay apart, or are refused if digits were lost", {
  d$person <- rep(1:20, 3)
  d$id <- 2e15 + d$person
  expected <- fitted(lm(z ~ factor(person), d))
  expect_equal(predict(flat(z ~ factor(id), d), d), expected, tolerance = 1e-6)
  expect_identical(nrow(ranef(seeded(lm_sun(z ~ (1 | factor(id)), d, random = 1)))[[1]]), 20L)
  d$id <- 123456789012345000 + 5 * d$person
  expect_bad_input(lm_sun(z ~ (1 | id), d), "Read the column as text")
  d$id <- 123456789012345678 + 1e6 * d$person
  expect_warning(lm_sun(z ~ (1 | id), d, random = 1), "may have become one")
  d$dose <- 10^(17 + as.integer(d$g))
  expect_named(coef(expect_silent(flat(z ~ factor(dose), d))), names(coef(lm(z ~ factor(dose), d))))
})

test_models("a column that is all NA is named", function(name) {
  for (empty in list(NA, NA_real_, NA_character_)) {
    d$empty <- empty
    expect_bad_input(fit_aloud(name, d, ~ x + empty), "`empty` is missing (NA) in every row")
  }
  d$empty <- NA_real_
  expect_bad_input(fit_aloud(name, d, ~ poly(empty, 2)), "`empty` is missing (NA) in every row")
})

test_that("an empty response, group or weight is named, as are gaps that cover every row", {
  d$empty <- NA
  expect_bad_input(lm_sun(empty ~ x, d), "`empty` is missing")
  expect_bad_input(lm_sun(z ~ x + (1 | empty), d), "`empty` is missing")
  expect_bad_input(lm_sun(z ~ x, d, weights = empty), "`weights` is missing")
  expect_bad_input(mv_sun(list(z ~ x, u ~ empty), d), "`empty` is missing")
  d$x[1:30] <- NA
  d$u[31:60] <- NA
  expect_bad_input(lm_sun(z ~ x + u, d), "one of `x`, `u`")
})

test_that("fractional weights get no advice to repeat rows", {
  for (call in alist(lm_sun(z ~ x + (1 | g), d, weights = u), gp_sun(pass ~ x, d, weights = u))) {
    expect_no_match(conditionMessage(expect_error(eval(call), "weight_type")), "round")
  }
})

test_that("too many effects for each level are refused before anything is built", {
  big <- data.frame(y = sin(1:900), g = gl(300, 3), h = gl(300, 1, 900), i = gl(10, 1, 900))
  for (formula in c(y ~ (g * h | i), y ~ (g * h || i))) {
    expect_error(lm_sun(formula, big), "90,000 random effects", class = "sunreg_limit_error")
  }
})

test_that("a formula finds its clusters beside long identifiers and missing codes", {
  for (package in c("bit64", "haven", "sandwich")) skip_if_not_installed(package)
  d <- survey()
  d$school <- rep(1:10, each = 6)
  d$id <- bit64::as.integer64("123456789012345000") + rep(1:3, 20)
  d$serial <- 1e15 + rep(1:3, 20)
  for (formula in c(z ~ factor(id), z ~ factor(serial), z ~ haven::as_factor(answer))) {
    fit <- lm_sun(formula, d, sigma = 1, draws = 500)
    expect_equal(sandwich::vcovCL(fit, ~school), sandwich::vcovCL(fit, d$school))
  }
})
