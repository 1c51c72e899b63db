# The default prior of factors: their levels are exchangeable, however they are coded.

cells <- withr::with_seed(1, {
  d <- data.frame(f = factor(sample(letters[1:4], 60, TRUE, 4:1)), x = rnorm(60, 5),
                  g = factor(sample(c("u", "v", "w"), 60, TRUE)), z = runif(60),
                  b = runif(60) < 0.4)
  transform(d, y = as.integer(f) / 3 + x + rnorm(60))
})

test_that("no reference level, contrast or origin changes the posterior or the evidence", {
  turned <- transform(cells, f = factor(f, c("c", "a", "d", "b")), g = ordered(g), x = 100 - 3 * x,
                      b = !b)
  summed <- cells
  contrasts(summed$f) <- contr.sum(4)
  contrasts(summed$g) <- contr.helmert(3)
  summed$b <- C(factor(summed$b), sum)
  formulas <- c(y ~ f + g + x, y ~ f * g, y ~ f * x + b, y ~ f / x, y ~ b * g * x, y ~ f / g,
                y ~ 0 + f + x, y ~ 0 + f:g + x, y ~ b * cbind(x, z), y ~ g * poly(x, 2, raw = TRUE),
                y ~ x * g * z)
  for (formula in formulas) {
    fit <- function(data) despite_warnings(quick(lm_sun, formula, data, sigma = 2, draws = 0))
    plain <- fit(cells)
    for (other in list(fit(turned), fit(summed))) {
      expect_within(fitted(other), fitted(plain), 1e-6, deparse1(formula))
      expect_within(logLik(other), logLik(plain), 1e-6, deparse1(formula))
    }
  }
})

test_that("a factor's prior is the documented one, with or without an intercept", {
  s <- sqrt(mean((cells$y - mean(cells$y))^2))
  levels <- scale(model.matrix(~ 0 + f, cells), scale = FALSE)
  cov <- (2.5 * s)^2 * (1 + 4 * tcrossprod(levels) + tcrossprod(scale(cells$x))) + diag(60)
  white <- backsolve(chol(cov), cells$y - mean(cells$y), transpose = TRUE)
  evidence <- sum(dnorm(white, log = TRUE)) - sum(log(diag(chol(cov))))
  for (formula in c(y ~ f + x, y ~ 0 + f + x)) {
    expect_equal(c(logLik(quick(lm_sun, formula, cells, sigma = 1))), evidence, tolerance = 1e-7)
  }
  expect_equal(c(logLik(quick(lm_sun, y ~ 0 + f + x, cells))),
               c(logLik(quick(lm_sun, y ~ f + x, cells))), tolerance = 1e-6)
})

test_that("a level with no success has one probability, whether or not it is the reference", {
  d <- data.frame(f = gl(4, 5), y = c(0, 0, 0, 0, 0, 1, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1, 0))
  chance <- function(data) fitted(despite_warnings(quick(probit_sun, y ~ f, data, draws = 0)))[[1]]
  expect_equal(chance(transform(d, f = relevel(f, "3"))), chance(d), tolerance = 1e-4)
})

test_that("fixed effects agree with lm() on road deaths and on wages", {
  skip_if_not_installed("AER")
  load_aer <- function(name) get(data(list = name, package = "AER", envir = environment()))
  roads <- load_aer("Fatalities")
  wages <- load_aer("PSID7682")[1:1400, ]
  cases <- list(
    list(I(1e4 * fatal / pop) ~ beertax + state + year, roads),
    list(I(1e4 * fatal / pop) ~ beertax + state + year,
         transform(roads, state = relevel(state, "ga"))),
    list(log(wage) ~ experience + weeks + id, wages)
  )
  for (case in cases) {
    peer <- lm(case[[1]], case[[2]])
    fit <- expect_silent(lm_sun(case[[1]], case[[2]], draws = 100, seed = 1))
    errors <- sqrt(diag(vcov(peer)))
    expect_within(coef(fit), coef(peer), 0.1 * errors)
    expect_within(fit$sd, errors, 0.03 * errors)
  }
})

test_that("the attributes of a choice may be factors, and the formula may be empty", {
  skip_if_not_installed("AER")
  travel <- get(data("TravelMode", package = "AER", envir = environment()))
  travel$speed <- cut(travel$travel, c(0, 300, 600, Inf), c("quick", "middling", "slow"))
  fit <- function(formula, varying, data = travel) {
    mnprobit_sun(formula, data, varying = varying, id = "individual", alternative = "mode",
                 Sigma = diag(4), method = "ep", draws = 0)
  }
  turned <- transform(travel, speed = relevel(speed, "slow"))
  expect_within(logLik(fit(choice ~ 1, ~ gcost + speed, turned)),
                logLik(fit(choice ~ 1, ~ gcost + speed)), 1e-5)
  by_hand <- travel
  by_hand[paste0("t", 1:4)] <- model.matrix(~ 0 + travel:mode, travel)
  for (formula in c(choice ~ 1, choice ~ 0)) {
    wanted <- fit(formula, ~ gcost + t1 + t2 + t3 + t4, by_hand)
    expect_within(coef(fit(formula, ~ gcost + travel:mode)), coef(wanted), 0.05 * wanted$sd)
  }
})
