# Recursive systems. Expected values are closed forms or integrals under each fit's draws.

system_data <- function(n = 300, rho = 0.5) {
  withr::local_seed(5)
  d <- data.frame(z = rnorm(n), x = rnorm(n), first = rnorm(n))
  d$second <- rho * d$first + sqrt(1 - rho^2) * rnorm(n)
  d$a <- as.numeric(d$z + d$first > 0)
  d$b <- as.numeric(1.2 * d$a - 0.6 + d$second > 0)
  d$v <- 0.8 * d$z + d$first
  d$c <- as.numeric(0.7 * d$v + d$second > 0)
  d$h <- pmax(d$v, 0)
  d$y <- 1 + 2 * d$h + d$second
  d
}

correlated <- matrix(c(1, 0.5, 0.5, 1), 2)

#' A fit whose draws are all its first, so that simulations have one known law.
one_draw <- function(fit) keep_draws(fit, rep(1L, nrow(fit$draws)))

test_that("other income, as the total less the wage, is data and not a cycle", {
  psid <- transform(suggested_data("PSID1976", "AER"), other = (fincome - wage * hours) / 1000)
  fit <- function(selection) {
    selection_sun(selection, log(wage) ~ education, psid, Sigma = diag(2), method = "ep", seed = 1)
  }
  expect_warning(inline <- fit(participation ~ age + I((fincome - wage * hours) / 1000)),
                 "taken as data", class = "sunreg_warning")
  stored <- fit(participation ~ age + other)
  expect_equal(unname(coef(inline)), unname(coef(stored)))
  expect_equal(predict(inline, psid[1:3, ]), predict(stored, psid[1:3, ]))
})

test_that("a cycle is an error that names it", {
  d <- system_data(60)
  expect_bad_input(mvprobit_sun(list(a ~ b, b ~ a), d), "`a` depends on `b`, which depends on `a`")
  expect_bad_input(
    mv_sun(list(x ~ z, y ~ exp(v), v ~ h:x, h ~ I(y > 1)), d, "gaussian"),
    "`y` depends on `v`, which depends on `h`, which depends on `y`"
  )
  expect_bad_input(mvprobit_sun(cbind(a, b) ~ a + x, d), "`a` depends on `a`")
  expect_bad_input(dynamic_sun(list(a ~ b, b ~ a), d), "cycle")
  expect_bad_input(selection_sun(a ~ y, y ~ x, d), "cycle")
  before <- function(x) c(0, x[-length(x)])
  expect_null(read_system(quick(mvprobit_sun, list(a ~ before(b), b ~ before(a)), d,
                                Sigma = diag(2))))
  expect_null(read_system(quick(mv_sun, list(I(y - x) ~ x, I(v - x) ~ x), d, "gaussian",
                                Sigma = diag(2))))
})

test_that("a binary parent is set, observed or averaged over", {
  skip_if_not_installed("pbivnorm")
  skip_if_not_installed("rstantools")
  d <- system_data()
  fit <- quick(mvprobit_sun, list(b ~ a, a ~ z), d, Sigma = correlated)
  b <- as.matrix(fit)
  both <- function(z, a) {
    sign <- 2 * a - 1
    pbivnorm::pbivnorm(sign * (b[, 3] + b[, 4] * z), b[, 1] + b[, 2] * a, sign * 0.5)
  }
  reduced <- function(z) both(z, 0) + both(z, 1)
  new <- data.frame(z = 0.4, a = 1)
  drawn <- function(...) unname(rstantools::posterior_epred(fit, ...)[, 1, "b"])
  expect_equal(drawn(new), pnorm(b[, 1] + b[, 2]))
  expect_equal(drawn(new, endogenous = "observed"), both(0.4, 1) / pnorm(b[, 3] + 0.4 * b[, 4]))
  expect_equal(drawn(new, endogenous = "averaged"), reduced(0.4))
  expect_equal(drawn(new["z"]), reduced(0.4))
  expect_within(predict(fit, new["z"])[, "b"], mean(reduced(0.4)), 4.5 * sd(reduced(0.4)) / 14)
  expect_identical(as.character(predict(fit, data.frame(z = c(-3, 3)), "class")$b), c("0", "1"))
  expect_identical(dim(predict(fit, new["z"], interval = "prediction")), c(1L, 2L, 3L))

  effects <- average_effects(fit)
  slopes <- vapply(d$z, function(z) mean(reduced(z + 1e-4) - reduced(z - 1e-4)) / 2e-4, 0)
  on_b <- effects[effects$response == "b", ]
  expect_equal(on_b$estimate, c(mean(pnorm(b[, 1] + b[, 2]) - pnorm(b[, 1])), mean(slopes)),
               tolerance = 1e-5)
  expect_equal(average_effects(fit, terms = "z", newdata = new["z"])$estimate[1],
               mean(reduced(0.4001) - reduced(0.3999)) / 2e-4, tolerance = 1e-5)
  withr::local_pdf(NULL)
  curve <- plot(fit, "effect", terms = "z")[["z, b"]]
  expect_equal(curve$estimate[1], predict(fit, data.frame(z = min(d$z)))[, "b"], ignore_attr = TRUE)

  simulated <- rstantools::posterior_predict(fit, seed = 1)
  expected <- mean(vapply(d$z, function(z) mean(both(z, 1)), 0))
  expect_within(mean(simulated[, , "a"] * simulated[, , "b"]), expected, 4.5 * 0.5 / sqrt(6e4))
  expect_within(mean(sapply(simulate(fit, 50, seed = 1), function(x) cor(x)[2])), cor(d$a, d$b),
                0.06)
  expect_identical(simulate(fit, 2, 1, d["z"]), simulate(fit, 2, 1))
})

test_that("residuals given the earlier responses are centred when errors are correlated", {
  d <- system_data(4000)
  fit <- quick(mvprobit_sun, list(a ~ z, b ~ a), d, Sigma = correlated)
  expect_equal(residuals(fit), as.matrix(d[c("a", "b")]) - fitted(fit), ignore_attr = TRUE)
  expect_within(tapply(residuals(fit, endogenous = "observed")[, "b"], d$a, mean), 0, 0.02)
  withr::local_seed(1)
  expect_within(tapply(residuals(fit, "quantile")[, "b"], d$a, mean), 0, 4 / sqrt(2000))
})

test_that("a numeric parent is integrated over, through transformations on either side", {
  skip_if_not_installed("rstantools")
  d <- system_data()
  d$w <- exp(d$v)
  formulas <- list(list(v ~ z, c ~ v), list(log(w) ~ z, c ~ log(w)), list(I(w / 2) ~ z, c ~ w))
  for (formula in formulas) {
    fit <- quick(mv_sun, formula, d, c("gaussian", "probit"), Sigma = correlated)
    b <- as.matrix(fit)
    gain <- b[, 4] * if (identical(formula[[2]][[3]], quote(w))) 2 else 1
    spread <- sqrt(1 + gain + gain^2)
    index <- function(z) (b[, 3] + gain * (b[, 1] + b[, 2] * z)) / spread
    expect_within(rstantools::posterior_epred(fit, data.frame(z = 0.3))[, 1, "c"],
                  pnorm(index(0.3)), 2e-4)
    new <- data.frame(z = rep(0.3, 100))
    expect_within(mean(rstantools::posterior_predict(fit, new, seed = 1)[, , "c"]),
                  mean(pnorm(index(0.3))), 4.5 * 0.5 / sqrt(2e4))
    expect_within(average_effects(fit, terms = "z", newdata = new[1, , drop = FALSE])$estimate[2],
                  mean(dnorm(index(0.3)) * gain * b[, 2] / spread), 2e-4)
  }
  fit <- quick(mv_sun, list(v ~ z, y ~ I(v > 0.5)), d, "gaussian", Sigma = correlated)
  b <- as.matrix(fit)
  expect_within(rstantools::posterior_epred(fit, data.frame(z = 1))[, 1, "y"],
                b[, 3] + b[, 4] * pnorm(b[, 1] + b[, 2] - 0.5), 1e-5)
})

test_that("a censored parent enters as recorded", {
  skip_if_not_installed("rstantools")
  d <- system_data()
  fit <- quick(mv_sun, list(h ~ z, y ~ h), d, c("tobit", "gaussian"), Sigma = correlated)
  b <- as.matrix(fit)
  latent <- b[, 1] + 0.2 * b[, 2]
  drawn <- function(...) rstantools::posterior_epred(fit, ...)[, , "y"]
  expect_within(drawn(data.frame(z = 0.2)), b[, 3] + b[, 4] * censored_mean(latent, 1), 1e-5)
  expect_within(
    drawn(data.frame(z = 0.2, h = c(0, 2)), endogenous = "observed"),
    cbind(b[, 3] - dnorm(latent) / pnorm(-latent) / 2, b[, 3] + 2 * b[, 4] + (2 - latent) / 2), 1e-6
  )
  effects <- average_effects(fit, terms = "h")
  expect_equal(effects$estimate, c(0, mean(b[, 4])))
})

test_that("chains, classes, selections and series are simulated as they are predicted", {
  skip_if_not_installed("rstantools")
  d <- system_data(80)
  d$group <- cut(d$v, c(-Inf, -0.5, 0.5, Inf), c("low", "mid", "high"))
  d$word <- c("no", "yes")[d$a + 1]
  d$wage <- ifelse(d$h > 0, d$y, NA)
  d$both <- cbind(p = d$a, q = d$c)
  chain <- 0.7 * diag(3) + 0.3
  fits <- suppressMessages(list(
    chain = quick(mv_sun, list(h ~ b * x, b ~ word, I(word == "yes") ~ z), d,
                  c("tobit", "probit", "probit"), Sigma = chain),
    from_class = quick(mv_sun, list(group ~ z, y ~ group + offset(as.numeric(group))), d,
                       c("multinomial", "gaussian"), Sigma = 0.7 * diag(4) + 0.3),
    matrix = quick(mvprobit_sun, list(both ~ z, b ~ both[, 1]), d, Sigma = chain),
    skewed = quick(mvprobit_sun, list(a ~ z, b ~ a), d, Sigma = correlated, skew = c(2, -1)),
    selection = quick(selection_sun, h ~ z, wage ~ log(h), d, Sigma = correlated),
    series = quick(dynamic_sun, list(a ~ z, b ~ a), d, Sigma = correlated, W = 0.01)
  ))
  for (name in names(fits)) {
    fit <- one_draw(fits[[name]])
    new <- data.frame(z = rep(0.5, 50), x = 1, .time = 40)
    expected <- rstantools::posterior_epred(fit, new[1, ], draws = 1)
    simulated <- rstantools::posterior_predict(fit, new, seed = 1)
    column <- switch(name, chain = "h", from_class = "y", selection = "outcome", "b")
    values <- stats::na.omit(c(simulated[, , column]))
    expect_within(mean(values), if (name == "selection") c(expected) else expected[, , column],
                  4.5 * sd(values) / sqrt(length(values)), name)
    expect_true(all(is.finite(average_effects(fits[[name]], draws = 5)$estimate)), label = name)
    expect_identical(NROW(residuals(fit, "quantile")), 80L)
    expect_identical(simulate(fit, 2, 1), simulate(fit, 2, 1, cbind(d, .time = 1:80)), label = name)
  }
  ahead <- rstantools::posterior_predict(fits$series, data.frame(z = rep(1, 50), .time = 120),
                                         seed = 1)
  expect_within(mean(ahead[, , "b"]), predict(fits$series, data.frame(z = 1, .time = 120))[, "b"],
                4.5 * 0.5 / sqrt(200))

  fit <- one_draw(quick(mv_sun, list(b ~ z, group ~ b), d, c("probit", "multinomial"),
                        Sigma = diag(4)))
  classes <- rstantools::posterior_predict(fit, data.frame(z = rep(0, 50)), seed = 1)[, , "group"]
  expect_within(tabulate(classes) / 1e4,
                rstantools::posterior_epred(fit, data.frame(z = 0), draws = 1)[1, 1, -1], 0.0225)
})

test_that("a parent is known by its code, when it is not a plain column", {
  d <- system_data(100)
  both <- cbind(d$a, d$b)
  simulated <- function(formula) {
    unname(simulate(quick(mvprobit_sun, formula, Sigma = correlated), seed = 1)[[1]])
  }
  z <- d$z
  expected <- with(d, simulated(list(a ~ z, b ~ a)))
  expect_identical(simulated(list(d$a ~ z, d$b ~ d$a)), expected)
  expect_identical(simulated(list(one = both[, 1] ~ z, two = both[, 2] ~ both[, 1])), expected)
})

test_that("pp_check() replicates a system in order", {
  skip_if_not_installed("bayesplot")
  d <- system_data()
  d$b <- d$a + 0.01 * d$x
  fit <- quick(mv_sun, list(a ~ 1, b ~ a), d, c("probit", "gaussian"), Sigma = diag(c(1, 1e-4)))
  shown <- bayesplot::pp_check(fit, "data", response = "b", draws = 20, seed = 1)
  replicates <- shown[!shown$is_y, ]
  expect_within(cor(replicates$value, d$b[replicates$y_id]), 0, 4.5 / sqrt(6000))
})

test_that("a term that the response does not determine gets a warning", {
  d <- system_data(60)
  fit <- quick(mv_sun, list(I(v > 0) ~ z, y ~ v), d, c("probit", "gaussian"), Sigma = diag(2))
  expect_warning(simulate(fit), "`v` cannot be worked out")
  fit <- quick(mv_sun, list(I(h + 0.1) ~ z, y ~ log(h + 0.1)), d, "gaussian", Sigma = diag(2))
  expect_warning(simulate(fit, 20, seed = 1), "impossible")
})
