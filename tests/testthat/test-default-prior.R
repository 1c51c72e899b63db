# The default prior of products and powers.

panel <- withr::with_seed(1, {
  d <- data.frame(year = rep(2001:2020, 30), treated = rep(0:1, each = 300), x = rnorm(600),
                  z = rnorm(600), e = rnorm(600), f = gl(3, 1, 600))
  d <- transform(d, latent = 0.2 * treated * (year - 2010) + e)
  transform(d, y = latent > 0)
})

test_that("a product with a calendar year agrees with glm()", {
  fit <- expect_silent(probit_sun(y ~ treated * year, panel, seed = 1))
  reference <- glm(y ~ treated * year, binomial("probit"), panel)
  expect_within(coef(fit), coef(reference), 0.1 * sqrt(diag(vcov(reference))))
  expect_equal(coef(fit)[["treated:year"]], 0.16, tolerance = 0.05)
  expect_match(format(fit$priors$coefficients), "default for centred terms", fixed = TRUE)
})

test_that("the prior of products is the one documented", {
  fit <- quick(probit_sun, y ~ year * x + I(year^2), panel)
  centred <- with(panel, list(
    year = year - mean(year), x = x - mean(x), square = residuals(lm(year^2 ~ year)),
    product = residuals(lm(year * x ~ year + x))
  ))
  rms <- function(x) sqrt(mean(x^2))
  spreads <- with(centred, c(
    1, sd(year), sd(x), max(rms(square), sd(year)^2), max(rms(product), sd(year) * sd(x))
  ))
  by_hand <- quick(probit_sun, panel$y ~ year + x + square + product, centred,
                   prior = prior_normal(sd = 2.5 / spreads))
  expect_equal(fitted(fit), fitted(by_hand), tolerance = 1e-7)
  expect_equal(c(logLik(fit)), c(logLik(by_hand)), tolerance = 1e-8)
  # The same prior reaches its draws, as plot() shows them, and the SUN form.
  unseen <- sunreg:::partial_fit(fit, 0, draws = 4000)
  expect_within(apply(unseen$draws[, 4:5], 2, sd) * spreads[4:5] / 2.5, 1, 0.05)
  expect_within(sd(unseen$draws %*% colMeans(model.matrix(fit))), 2.5, 0.125)
})

test_that("a posterior under the default prior serves as a prior in another order of terms", {
  early <- quick(lm_sun, latent ~ year * x, panel[1:300, ], sigma = 1)
  late <- quick(lm_sun, latent ~ year + x + I(year * x), panel[301:600, ], sigma = 1,
                prior = prior_normal(unname(coef(early)), cov = unname(vcov(early))))
  design <- model.matrix(latent ~ year * x, panel[301:600, ])[, 4:1]
  turned <- quick(lm_sun, panel$latent[301:600] ~ 0 + design, sigma = 1, prior = local({
    posterior <- as_sun(early)
    posterior$names <- paste0("design", posterior$names)
    posterior
  }))
  expect_equal(rev(unname(coef(turned))), unname(coef(late)), tolerance = 1e-5)
  expect_equal(unname(sun_moments(as_sun(early))$mean), unname(coef(early)), tolerance = 1e-7)
})

test_that("every way to write a product or a power is free of the origin", {
  moved <- transform(panel, year = (year - 2010) / 7, x = x + 50, z = 3 * z - 1000)
  k <- 3
  formulas <- c(
    y ~ f / year, y ~ f * year * x, y ~ year * x * z, y ~ I(year * x) + year + x,
    y ~ year + I(year^2) + I(year^3), y ~ poly(year, 3, raw = TRUE) * f, y ~ poly(year, 2) * x,
    y ~ poly(year, x, degree = 2, raw = TRUE), y ~ I((year - k)^2 / 100) + year,
    y ~ f / (year + I(year^2)), y ~ 0 + f + f:year, y ~ 0 + f + x * year, y ~ cbind(year, year^2),
    y ~ splines::ns(year, 3) + x + x:year, y ~ year + f + I(year * (f == "2")),
    y ~ f * cbind(x, z) * year, y ~ scale(year) + I(year^2), y ~ year + I(year * year),
    y ~ f / poly(year, 2, raw = TRUE), y ~ cbind(x, z)[, 1] * year,
    y ~ I(e^2 > 1) + year + I(year * (e^2 > 1)), y ~ factor(year) + x + x:year,
    y ~ year * seq_len(600)
  )
  for (formula in formulas) {
    raw <- expect_silent(quick(probit_sun, formula, panel, draws = 0))
    near <- quick(probit_sun, formula, moved, draws = 0)
    expect_within(fitted(raw), fitted(near), 1e-7, deparse1(formula))
    expect_within(logLik(raw), logLik(near), 1e-6, deparse1(formula))
  }
})

test_that("dates, times and values near 1e9 lose nothing", {
  plain <- function(formula, year) {
    panel$year <- year
    fitted(expect_silent(quick(probit_sun, formula, panel, draws = 0)))
  }
  days <- as.Date("2020-01-01") + panel$year - 2001
  for (formula in c(y ~ treated * year, y ~ f * year + I(as.numeric(year)^2))) {
    expected <- plain(formula, panel$year - 2010)
    expect_within(plain(formula, days), expected, 1e-7)
    expect_within(plain(formula, as.POSIXct(days)), expected, 1e-7)
  }
  three_way <- y ~ f * year * x
  expect_within(plain(three_way, panel$year + 1e9), plain(three_way, panel$year), 1e-6)
})

test_that("a power that rounding has erased is named", {
  far <- transform(panel, year = year + 1e10)
  expect_warning(
    expect_warning(quick(probit_sun, y ~ year + I(year^2), far), "erased `I.year.2.`"),
    class = "sunreg_aliased_warning"
  )
})

test_that("an aliased product is named, and keeps a prior of ordinary width", {
  expect_warning(
    fit <- quick(probit_sun, y ~ treated + I(treated^2), panel), "`I(treated^2)`", fixed = TRUE
  )
  expect_equal(fit$sd[["I(treated^2)"]], 2.5 / 0.5^2)
})

test_that("without lower terms a product is a column like any other", {
  for (formula in c(latent ~ x:z, latent ~ x + I(z^2), latent ~ poly(year, 2) + I(x / z) + x,
                    latent ~ x + log(year) + I(2 * z))) {
    x <- model.matrix(formula, panel)
    columns <- if (colnames(x)[1] == "(Intercept)") panel$latent ~ x[, -1] else panel$latent ~ 0 + x
    expect_same_fit(quick(lm_sun, formula, panel), quick(lm_sun, columns), 1e-9)
  }
})

test_that("a formula that lacks some lower terms keeps its own columns", {
  for (formula in c(latent ~ year + year:treated, latent ~ 0 + x + I(x^3), latent ~ x + x:z:year)) {
    reference <- lm(formula, panel)
    expect_within(coef(quick(lm_sun, formula, panel)), coef(reference),
                  0.05 * sqrt(diag(vcov(reference))), deparse1(formula))
  }
})

test_that("products of the alternatives' attributes are free of the origin", {
  skip_if_not_installed("AER")
  travel <- get(data("TravelMode", package = "AER", envir = environment()))
  moved <- transform(travel, gcost = gcost + 5000, income = income + 1e4, wait = wait - 700)
  for (type in c("utility", "sequential")) {
    for (varying in c(~ gcost * wait, ~ gcost + I(gcost^2), ~ gcost + gcost:income)) {
      evidence <- function(data) {
        logLik(mnprobit_sun(
          choice ~ income, data, varying = varying, id = "individual", alternative = "mode",
          type = type, Sigma = if (type == "utility") diag(4), method = "ep", draws = 0
        ))
      }
      expect_within(evidence(moved), evidence(travel), 1e-6, paste(type, deparse1(varying)))
    }
  }
})

test_that("a damaged centring is refused", {
  fit <- quick(probit_sun, y ~ treated * year, panel)
  for (anchor in c(2, 4, 5)) {
    centred <- fit$spec$coefficient_prior$normal$column == 2
    fit$spec$coefficient_prior$normal$anchor[centred] <- anchor
    expect_error(sunreg:::refit(fit), class = "sunreg_input_error")
  }
})
