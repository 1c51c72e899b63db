# Other packages' habits in a formula, and text whose levels are not the groups that were meant.

d <- every_response()

test_models("survival's special terms are refused, with what to write", function(name) {
  skip_if_not_installed("survival")
  for (rhs in c(~ x + survival::cluster(g), ~ x:strata(g), ~ survival::frailty(g, sparse = TRUE))) {
    expect_bad_input(fit_aloud(name, d, rhs), "write `factor(g)`")
  }
})

test_that("a column or a function of the user's may have a special's name", {
  strata <- function(x) x > 0
  d$cluster <- d$u
  expect_same_fit(quick(tobit_sun, y ~ strata(x) + cluster, d),
                  quick(tobit_sun, y ~ I(x > 0) + u, d))
  skip_if_not_installed("survival")
  expect_warning(quick(tobit_sun, y ~ survival::ridge(x, u, theta = 1), d), "is not applied")
})

test_models("an offset with its package's name is not taken for a predictor", function(name) {
  expect_bad_input(fit_aloud(name, d, ~ x + stats::offset(u)), "Write `offset(u)`")
})

test_that("a power or a lag that R reads as the variable itself is named", {
  for (rhs in c("x + x^2", "g * log(u)^2", "(x)^3")) {
    expect_warning(quick(lm_sun, reformulate(rhs, "z"), d), "For a power, write `I(", fixed = TRUE)
  }
  for (rhs in c("lag(x)", "I(u - stats::lag(x, -1))", "lag(ts(x))")) {
    expect_warning(quick(lm_sun, reformulate(rhs, "z"), d), "moves no value to another row")
  }
  expect_silent(quick(lm_sun, z^2 ~ (x + u)^2 + I(x^2) + lag(time, 0), d))
  expect_silent(quick(lm_sun, z ~ .^2, d[c("z", "x", "u")]))
  lag <- function(x) c(NA, x[-length(x)])
  expect_no_warning(suppressMessages(quick(lm_sun, z ~ lag(x), d)))
})

test_that("mlogit's formula gets the call that it stands for", {
  expect_bad_input(mnprobit_sun(choice ~ price | income, d), "`choice ~ income, varying = ~ price`")
  expect_bad_input(mnprobit_sun(choice ~ price | income, d), "varying = list(price = c(")
  expect_bad_input(mnprobit_sun(choice ~ a + b | 0 | time, d, id = "i", alternative = "j"),
                   "`choice ~ 0, varying = ~ a + b`")
  expect_bad_input(mnprobit_sun(choice ~ 0 | income, d), "`choice ~ income`")
})

test_models("misspelt levels and identifiers are named, once", function(name) {
  d$region <- rep_len(c("north", "North", "north ", "south"), nrow(d))
  said <- capture_warnings(fit_aloud(name, d, ~region))
  expect_length(grep("`region` has levels .* \"north\" / \"North\" / \"north \"", said), 1)
  d$person <- paste0("p", seq_len(nrow(d)))
  said <- capture_warnings(fit_aloud(name, d, ~person, draws = 0))
  expect_length(grep("`person` looks like an identifier", said), 1)
})

test_that("spaces, blanks and encodings are found in text, factors and classes", {
  latin1 <- rawToChar(as.raw(c(0x73, 0xe3, 0x6f)))
  pairs <- list(
    c("a b", "a  b"), c("a b", "a\u00a0b"), c("s\u00e3o", "sa\u0303o"), c("s\u00e3o", "S\u00c3O"),
    c("s\u00e3o", "s\u00c3\u00a3o"), c("\u010cech", "C\u030cech"), c("s\u00e3o", latin1)
  )
  for (pair in pairs) {
    d$place <- factor(rep_len(1:3, nrow(d)), labels = c(pair, "other"))
    expect_warning(quick(lm_sun, z ~ place, d), "`place` has levels that differ only")
  }
  d$place <- rep_len(c("", "east", "west"), nrow(d))
  expect_warning(quick(lm_sun, z ~ place, d), "`place` has the blank level \"\"")
  d$mode <- rep_len(c("bus", "Bus", "car"), nrow(d))
  expect_warning(quick(mnprobit_sun, mode ~ x, d), "\"Bus\" / \"bus\"")
})

test_that("real differences and a table's rows raise no alarm", {
  kinds <- list(
    c("AA", "Aa", "aa"), c("p\u00e8re", "p\u00e9re", "pere"), c("A+", "A-", "A"), c("hid", "hId")
  )
  for (values in kinds) {
    d$kind <- rep_len(values, nrow(d))
    expect_silent(quick(lm_sun, z ~ kind, d))
  }
  d$person <- paste0("p", seq_len(nrow(d)))
  expect_silent(quick(lm_sun, z ~ . - person, d[c("z", "x", "person")]))
  table <- data.frame(site = letters[1:12], s = 3:14, n = 20)
  expect_silent(quick(probit_sun, cbind(s, n - s) ~ site, table))
  expect_silent(quick(probit_sun, s / n ~ site, table, weights = n))
})
