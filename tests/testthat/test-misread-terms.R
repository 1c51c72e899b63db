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
  s <- function(x) x^2
  expect_same_fit(quick(tobit_sun, y ~ s(x), d), quick(tobit_sun, y ~ I(x^2), d))
})

test_that("a penalty or another package's term is refused, with what to write", {
  advice <- c(
    "survival::ridge(x, u, theta = 1)" = "Write `x + u`", "pspline(x)" = "splines::ns(x, df = 4)",
    "g:survival::pspline(x)" = "gp_sun()", "s(x, k = 5)" = "splines::ns(x, df = 4)",
    "mgcv::te(x, u)" = "gp_sun()", "cs(x)" = "type = \"sequential\"", "mo(g)" = "`factor(g)`",
    "strata(g)" = "`sigma = ~ g`", "Error(g)" = "`(1 | g)`", "(1 | gr(g))" = "`(1 | g)`",
    "ar(time, g)" = "dynamic_sun()", "cs(1 + x | g)" = "`(1 + x || g)`",
    "ar1(0 + x | g)" = "`(0 + x | g)`", "diag(x | g, hom = TRUE)" = "`(x || g)`"
  )
  for (rhs in names(advice)) expect_bad_input(lm_sun(reformulate(rhs, "z"), d), advice[[rhs]])
})

test_that("what brms adds to a response is refused, and an \"or\" is fitted", {
  d$w <- 1
  expect_bad_input(lm_sun(z | weights(w) ~ x, d), "the argument `weights`")
  expect_bad_input(probit_sun(pass | weights(w) ~ x, d), "Write `pass` alone")
  expect_bad_input(lm_sun(z | cens(pass) + se(u) ~ x, d), "`tobit_sun()`")
  expect_bad_input(probit_sun(pass | trials(w) ~ x, d), "cbind(s, n - s)")
  expect_bad_input(tobit_sun(y | trunc(lb = 0) ~ x, d), "truncated = TRUE")
  expect_bad_input(mv_sun(list(z ~ x, y | u ~ x), d), "cbind(a, b)")
  d$either <- d$pass | d$vote
  expect_same_fit(quick(probit_sun, pass | vote ~ x, d), quick(probit_sun, either ~ x, d))
  expect_same_fit(quick(lm_sun, z ~ x * (pass | vote), d), quick(lm_sun, z ~ x * either, d))
})

test_that("other packages' arguments get the one to use", {
  expect_bad_input(ordinal_sun(choice ~ x, d, scale = ~u), "`sigma = ~ z`")
  expect_bad_input(ordinal_sun(choice ~ x, d, link = "logit"), "`dist = \"logistic\"`")
  expect_bad_input(probit_sun(pass ~ x, d, family = binomial), "`dist = \"logistic\"`")
  expect_bad_input(lm_sun(z ~ x, d, correlation = nlme::corAR1()), "`(1 | g)`")
  expect_bad_input(lm_sun(z ~ x, d, weights = nlme::varIdent(form = ~ 1 | g)), "`sigma = ~ z`")
  expect_bad_input(lm_sun(z ~ x, d, random = ~ 1 | g), "Add `(1 | g)` to `formula`")
  expect_bad_input(lm_sun(z ~ x + (1 | g), d, random = list(g = ~x)), "Add `(x | g)`")
  expect_bad_input(mv_sun(cbind(z, u) ~ x, d, random = ~ x | g / pass), "Add `(x | g/pass)`")
})

test_that("a grouping term inside a product is refused, whatever its left side", {
  d$id <- as.integer(d$g)
  for (rhs in c("u * (x | id)", "u:(x | g)", "u * (pass | id)", "u / (x || id)", "u - (x | id)",
                "u * diag(x | id)", "(u + (x | id))^2", "u %in% (x | id)", "(u * (x | id) | g)")) {
    expect_bad_input(lm_sun(reformulate(rhs, "z"), d), "is added on its own")
  }
})

test_that("`diag()` and `us()` are the double and the single bar", {
  same <- function(a, b) expect_identical(as.matrix(a), as.matrix(b))
  fit <- function(formula) lm_sun(formula, d, sigma = 1, method = "ep", draws = 50, seed = 1)
  diagonal <- suppressMessages(despite_warnings(fit(z ~ x + diag(1 + x | g))))
  same(diagonal, suppressMessages(despite_warnings(fit(z ~ x + (1 + x || g)))))
  same(despite_warnings(fit(z ~ us(1 | g) + x)), despite_warnings(fit(z ~ x + (1 | g))))
  expect_identical(change_formulas(formula(diagonal), . ~ . - diag(1 + x | g), "f"), quote(z ~ x))
})

test_models("an offset with its package's name is not taken for a predictor", function(name) {
  expect_bad_input(fit_aloud(name, d, ~ x + stats::offset(u)), "Write `offset(u)`")
})

test_that("a power or a lag that R reads as the variable itself is refused", {
  for (rhs in c("x + x^2", "g * log(u)^2", "(x)^3", "u^0.5", "x * x", "x + x:x", "(x + x^2 | g)")) {
    expect_bad_input(lm_sun(reformulate(rhs, "z"), d), "For a power, write `I(")
  }
  expect_bad_input(lm_sun(z ~ x, d, sigma = ~ u + u^2), "write `I(u^2)`")
  for (rhs in c("lag(z)", "I(u - stats::lag(x, -1))", "lag(ts(x))", "(lag(x) | g)")) {
    expect_bad_input(lm_sun(reformulate(rhs, "z"), d), "moves no value to another row")
  }
  expect_bad_input(lm_sun(z ~ x, d, offset = lag(z)), "moves no value to another row")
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
  pairs <- list(
    c("a b", "a  b"), c("a b", "a\u00a0b"), c("s\u00e3o", "sa\u0303o"), c("s\u00e3o", "S\u00c3O"),
    c("\u010cech", "C\u030cech"), c("Vi\u1ec7t", "Vie\u0323\u0302t"), c("\u0439", "\u0438\u0306"),
    c("S\u00e3o", iconv("s\u00e3o", "UTF-8", "latin1")), c("ab", "\ufeffab")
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

test_that("a power of a shifted variable is refused, and that of several variables crosses them", {
  expect_bad_input(lm_sun(mpg ~ wt + (wt - 1)^2, mtcars), "I((wt - 1)^2)")
  expect_bad_input(lm_sun(mpg ~ (log(wt) + 1)^3, mtcars), "crosses terms")
  formula <- mpg ~ (wt + am - 1)^2
  expect_named(coef(lm_sun(formula, mtcars, draws = 100)), names(coef(lm(formula, mtcars))))
})
