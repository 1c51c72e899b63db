# Data that have broken other software, and arguments that must be refused.

d <- small_data()

test_that("each coding of a binary response gives the same fit, and says which is success", {
  expected <- quick(probit_sun, pass ~ x, d)
  coded <- function(failure, success) transform(d, pass = ifelse(pass, success, failure))
  expect_same_fit(expect_silent(quick(probit_sun, pass ~ x, coded(0, 1))), expected)
  expect_same_fit(quick(probit_sun, factor(pass, labels = c("z", "a")) ~ x, d), expected)
  for (codes in list(c(1, 2), c(-1, 1), c("no", "Yes"), c("No ", "yes"))) {
    data <- coded(codes[1], codes[2])
    expect_message(fit <- quick(probit_sun, pass ~ x, data), paste0(codes[2], "\"? as success"))
    expect_same_fit(fit, expected)
    expect_setequal(simulate(fit, seed = 1)$sim_1, codes)
    expect_identical(levels(predict(fit, type = "class")), as.character(codes))
  }
  d$answer <- rep(c("Yes", "no ", "YES"), 20)
  expect_bad_input(probit_sun(answer ~ x, d), "\"no \", \"YES\", \"Yes\"")
  expect_bad_input(probit_sun(answer ~ x, d, subset = answer != "no "), "spelt two ways")
  expect_bad_input(probit_sun(u ~ x, d), "must have two values")
})

test_that("responses past a limit are censored there, with a count", {
  expect_warning(
    fit <- quick(tobit_sun, z ~ x, d, left = 0), paste(sum(d$z < 0), "values below `left`"),
    class = "sunreg_warning"
  )
  expect_same_fit(fit, quick(tobit_sun, y ~ x, d))
  expect_bad_input(tobit_sun(y ~ x, d, left = 1, right = 1), "below `right`")
})

test_that("negative values are refused wherever `left` is the default", {
  expect_bad_input(tobit_sun(cbind(y, z) ~ x, d), "`z` has")
  expect_bad_input(tobit_sun(cbind(y, z) ~ x, d, left = c(y = 0)), "default `left = 0`")
  expect_silent(quick(mv_sun, cbind(y, z) ~ x, d, "tobit", left = c(z = -Inf), Sigma = diag(2)))
  expect_bad_input(selection_sun(z ~ x, y ~ 1, d), "write `pmax(z, 0)`")
  expect_same_fit(despite_warnings(quick(tobit_sun, y - 1e-16 ~ x, d)), quick(tobit_sun, y ~ x, d))
})

test_that("a Surv response carries the same censoring as limits", {
  skip_if_not_installed("survival")
  surv <- survival::Surv
  expected <- quick(tobit_sun, y ~ x, d)
  expect_same_fit(quick(tobit_sun, surv(y, y > 0, type = "left") ~ x, d), expected)
  d$from <- ifelse(d$y > 0, d$y, NA)
  expect_same_fit(quick(tobit_sun, surv(from, y, type = "interval2") ~ x, d), expected)
  mirrored <- quick(tobit_sun, surv(-y, y > 0) ~ x, d)
  expect_equal(coef(mirrored), -coef(expected), tolerance = 1e-5)
  expect_equal(fitted(mirrored), predict(mirrored, type = "link"))
  expect_bad_input(tobit_sun(surv(y, y > 0) ~ x, d, left = 1), "its own censoring")
  expect_bad_input(tobit_sun(surv(u, u + 1, pass) ~ x, d), "\"counting\"")
})

test_that("responses that cannot set a default prior ask for what is missing", {
  prior <- prior_normal(sd = 1)
  expect_bad_input(tobit_sun(0 * y ~ x, d), "Give `sigma` and `prior`.")
  expect_bad_input(tobit_sun(0 * y ~ x, d, sigma = 1), "Give `prior`.")
  expect_bad_input(tobit_sun(0 * y ~ x, d, prior = prior), "Give `sigma`.")
  expect_bad_input(lm_sun(0 * y + 3 ~ x, d), "does not vary")
  expect_message(quick(lm_sun, 0 * y + 3 ~ x, d, sigma = 1), "`prior` is missing")
  one_row <- quick(lm_sun, z ~ 1, d[1, ], sigma = 1, prior = prior)
  expect_equal(unname(coef(one_row)), d$z[1] / 2)
})

test_that("separation and aliased columns warn with the coefficients' names", {
  expect_warning(quick(probit_sun, x > 0 ~ x, d), "`x`", class = "sunreg_separation_warning")
  d$y[d$g == "c"] <- 0
  expect_warning(quick(tobit_sun, y ~ g, d), "`gc`", class = "sunreg_separation_warning")
  d$twice <- 2 * d$x
  d$constant <- 7
  d$zero <- 0
  expect_warning(
    fit <- quick(lm_sun, z ~ x + twice + constant + zero, d), "`twice`, `constant`, `zero`",
    class = "sunreg_aliased_warning"
  )
  expect_equal(fitted(fit), fitted(lm(z ~ x, d)), tolerance = 0.01)
})

test_that("predictions do not depend on a predictor's units or origin", {
  d$day <- round(100 * d$x)
  expected <- fitted(quick(tobit_sun, y ~ day, d))
  for (day in list(d$day * 1e9, d$day * 1e-9, d$day + 1e9, as.Date("2020-01-01") + d$day)) {
    moved <- data.frame(y = d$y, day = day, row.names = rownames(d))
    expect_equal(predict(quick(tobit_sun, y ~ day, moved), moved), expected, tolerance = 1e-5)
  }
})

test_that("the default prior is the documented one", {
  d$flag <- 10 * (d$g == "a")
  x <- cbind(1, scale(cbind(d$x, d$flag), scale = FALSE))
  s <- sqrt(mean((d$z - mean(d$z))^2))
  precision <- diag(1 / (2.5 * s / c(1, sd(d$x), 5))^2)
  shift <- crossprod(x, d$z) + precision %*% c(mean(d$z), 0, 0)
  centred <- solve(crossprod(x) + precision, shift)
  fit <- quick(lm_sun, z ~ x + flag, d, sigma = 1)
  expect_equal(unname(fitted(fit)), c(x %*% centred), tolerance = 1e-6)

  d$level <- 1000 + d$z
  means <- quick(lm_sun, level ~ 0 + g, d)
  expect_equal(unname(coef(means)), as.vector(tapply(d$level, d$g, mean)), tolerance = 1e-6)
})

test_that("a prior's values are recycled, in order or matched by name", {
  with_prior <- function(...) lm_sun(z ~ x, d, sigma = 1, prior = prior_normal(...), method = "ep")
  expected <- with_prior(mean = c(1, 2), sd = c(0.1, 0.2))
  names <- c("x", "(Intercept)")
  expect_same_fit(with_prior(setNames(2:1, names), setNames(c(0.2, 0.1), names)), expected)
  cov <- structure(diag(c(0.04, 0.01)), dimnames = list(names, names))
  expect_same_fit(with_prior(mean = 1:2, cov = cov), expected)
  expect_bad_input(with_prior(sd = 1:3), "3 values")
  expect_bad_input(with_prior(mean = 0:1, sd = c(x = 1)), "no value for `(Intercept)`")
  expect_bad_input(with_prior(sd = c(x = 1, xx = 1)), "`xx`")
  expect_bad_input(prior_normal(sd = 0), "`sd` must be positive")
  expect_bad_input(prior_normal(Inf, 1), "`mean`")
  expect_bad_input(prior_normal(), "one of `sd` and `cov`")
  expect_bad_input(prior_half_t(3), "`scale`")
  expect_bad_input(lm_sun(z ~ x, d, prior = prior_exponential(1)), "`prior`")
  expect_bad_input(lm_sun(z ~ x, d, sigma = prior_normal(sd = 1)), "`sigma`")
})

test_that("factors lose unused levels, and one level is an error", {
  expect_named(coef(quick(tobit_sun, y ~ g, d, subset = g != "a")), c("(Intercept)", "gc"))
  expect_bad_input(tobit_sun(y ~ x + g, d, subset = g == "a"), "`g` has only one level")
})

test_that("Inf and NaN are errors that name the column and the row", {
  for (value in c(Inf, -Inf, NaN)) {
    bad <- d[11:60, ]
    bad$x[3] <- value
    for (formula in list(y ~ x, y ~ poly(x, 2), y ~ scale(x))) {
      expect_bad_input(tobit_sun(formula, bad), paste("` is", value, "in row 13"))
    }
    expect_bad_input(lm_sun(x ~ u, bad), paste(value, "in row 13"))
  }
  d$block <- cbind(d$x, replace(d$u, 4, Inf))
  expect_bad_input(tobit_sun(y ~ block, d), "`block` (column 2) is Inf in row 4")
})

test_that("numbers read as text do not become a factor in silence", {
  for (odd in c("1,5", "1 200", ".")) {
    d$income <- replace(as.character(round(d$u, 3)), 9, odd)
    expect_bad_input(tobit_sun(y ~ income, d), paste0("is text, with values such as \"", odd))
    expect_bad_input(tobit_sun(income ~ x, d), odd)
  }
  d$dose <- rep(c("0,5", "1,5"), 30)
  expect_warning(quick(tobit_sun, y ~ dose, d), "`dose`", class = "sunreg_warning")
  expect_silent(quick(tobit_sun, y ~ factor(dose), d))
})

test_that("tibbles, data tables and labelled columns fit as the plain data frame", {
  for (package in c("tibble", "data.table", "haven")) skip_if_not_installed(package)
  expected <- quick(tobit_sun, y ~ x + w, d, weights = w)
  labelled <- tibble::as_tibble(d)
  labelled$w <- haven::labelled(d$w, c(low = 1, high = 3))
  labelled$y <- haven::labelled(d$y, c(none = 0))
  for (data in list(labelled, data.table::as.data.table(d))) {
    fit <- quick(tobit_sun, y ~ x + w, data, weights = w)
    expect_same_fit(fit, expected)
    expect_equal(predict(fit, data), fitted(expected))
  }
})

test_that("odd names stay text in fits, prints and messages", {
  name <- "{gr\u00f6\u00dfe} 5%s"
  d[[name]] <- d$g
  formula <- as.formula(call("~", quote(y), as.name(name)))
  fit <- quick(tobit_sun, formula, d)
  expect_same_fit(fit, quick(tobit_sun, y ~ g, d))
  expect_equal(predict(fit, d[4, ]), fitted(fit)[4])
  expect_output(print(summary(fit)), "} 5%s", fixed = TRUE)
  d[[name]] <- "{%n}"
  expect_bad_input(predict(fit, d), "} 5%s` has the new level \"{%n}\"")
})

test_that("a dot over very many columns suggests a matrix term", {
  wide <- data.frame(y = d$z[1:5], matrix(d$x, 5, 1020))
  expect_message(quick(lm_sun, y ~ ., wide, sigma = 1, draws = 0), "matrix term")
})

test_that("bad arguments are refused by name", {
  expect_bad_input(tobit_sun(y ~ x, d, draw = 10), "`draw`")
  expect_bad_input(tobit_sun(y ~ x, d, method = "EP"), "`method`")
  expect_bad_input(tobit_sun(y ~ x, d, draws = 2.5), "`draws`")
  expect_bad_input(tobit_sun(y ~ x, d, draws = 0, method = "iid"), "`draws`")
  expect_bad_input(tobit_sun(y ~ x, d, seed = "a"), "`seed`")
  expect_bad_input(tobit_sun(y ~ x, d, threads = 0), "`threads`")
  expect_bad_input(tobit_sun(y ~ x, d, sigma = -1), "`sigma`")
  expect_bad_input(tobit_sun(y ~ x, d, skew = NA), "`skew`")
  expect_bad_input(tobit_sun(y ~ x, d, left = "0"), "`left`")
  expect_bad_input(tobit_sun(y ~ x, d, control = 1), "`control`")
  expect_bad_input(tobit_sun(y ~ x, 1), "`data`")
  expect_bad_input(tobit_sun(y ~ nowhere, d), "nowhere")
  expect_bad_input(tobit_sun(~x, d), "needs a response")
  expect_bad_input(tobit_sun(d, y ~ x), "`formula`")
  expect_bad_input(tobit_sun(y ~ 0, d), "no coefficients")
  expect_bad_input(tobit_sun(y ~ x | g, d), "parentheses")
  expect_warning(quick(tobit_sun, y ~ g, d, contrasts = list(gg = "contr.sum")), "`gg`")
  expect_bad_input(sun_control(tol = 0), "`tol`")
  expect_bad_input(sun_control(sampler = "nuts"), "\"envelope\"")
  expect_error(tobit_sun(y ~ x, d, draws = 1e12), class = "sunreg_limit_error")
})

test_that("contrasts must be finite, in every model and however they are given", {
  d <- small_data()
  prior <- prior_normal(sd = 1)
  cause <- "The contrasts of `g` must be finite"
  for (value in c(NA, NaN, Inf, -Inf)) {
    bad <- list(g = replace(contr.sum(3), 2, value))
    expect_bad_input(tobit_sun(y ~ g, d, contrasts = bad), cause)
    expect_bad_input(tobit_sun(y ~ g, d, contrasts = bad, prior = prior), cause)
  }
  bad <- list(g = replace(contr.sum(3), 2, NA))
  expect_bad_input(lm_sun(z ~ x, d, sigma = ~g, contrasts = bad), cause)
  expect_bad_input(lm_sun(z ~ x + (g | w), d, contrasts = bad), cause)
  expect_bad_input(ordinal_sun(w ~ g, d, contrasts = bad, prior = prior), cause)
  expect_bad_input(mnprobit_sun(factor(w) ~ g, d, contrasts = bad, prior = prior), cause)
  expect_bad_input(mvprobit_sun(cbind(pass, u > 2) ~ g, d, contrasts = bad, prior = prior), cause)
  expect_bad_input(selection_sun(pass ~ x, z ~ g, d, contrasts = bad, prior = prior), cause)
  expect_bad_input(gp_sun(pass ~ g, d, contrasts = bad), cause)
  expect_bad_input(dynamic_sun(pass ~ g, d, contrasts = bad), cause)

  # R looks for a contrast function's name from the global environment.
  coding <- function(n, ...) replace(contr.sum(n), 2, NA)
  assign("contr_with_gap", coding, globalenv())
  withr::defer(rm("contr_with_gap", envir = globalenv()))
  for (given in list(coding, "contr_with_gap")) {
    expect_bad_input(lm_sun(z ~ g, d, contrasts = list(g = given), prior = prior), cause)
    expect_bad_input(lm_sun(z ~ pass, d, contrasts = list(pass = given)), "contrasts of `pass`")
  }
  contrasts(d$g) <- bad$g
  expect_bad_input(probit_sun(pass ~ g, d, prior = prior), cause)
})

test_that("covariances and bounds are checked at the door", {
  for (cov in list(diag(c(1, 0)), matrix(c(1, 0.5, 0, 1), 2), matrix(c(1, 2, 2, 1), 2), "a")) {
    expect_bad_input(mvn_prob(Sigma = cov), "`Sigma`")
    expect_bad_input(sun_likelihood(1:2, diag(2), cov), "`Sigma1`")
    expect_bad_input(lm_sun(z ~ 1, d[1:2, ], Sigma = cov), "`Sigma`")
  }
  expect_bad_input(tmvn_sample(1, c(0, Inf), diag(2)), "`mean`")
  expect_bad_input(tmvn_sample(1, 0, diag(2), c(0, 2), 1), "`lower` is above `upper`")
  expect_bad_input(mvn_prob(1:3, Sigma = diag(2)), "`lower`")
  expect_bad_input(sun_likelihood(1:3, diag(2), 1), "`y1`")
  expect_bad_input(sun_likelihood(y0 = 0, X0 = diag(2)), "`Sigma0`")
  expect_bad_input(sun_likelihood(1:2, diag(2), 1, 0, diag(3), 1), "`X1` and `X0`")
  expect_bad_input(sun_likelihood(1:2, diag(2), list(diag(3))), "cover 3 rows")
})
