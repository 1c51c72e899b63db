# A row stays in every equation that it informs, and in none that it would bias.

pairs <- withr::with_seed(5, {
  n <- 3000
  d <- data.frame(x = rnorm(n), w = rnorm(n), e = rnorm(n), u = runif(n), v = runif(n))
  d$f <- 0.8 * d$e + 0.6 * rnorm(n)
  transform(d, a = x + e, b = w + f, s = 0.3 + x + e > 0, g = rep_len(1:30, n))
})
gap <- function(x, rows) replace(x, rows, NA)
correlated <- matrix(c(1, 0.8, 0.8, 1), 2)
expect_recovers <- function(fit, truth) expect_within(coef(fit), truth, 3.5 * fit$sd)

test_that("a selected row without its outcome informs the selection", {
  peer <- glm(s ~ x, binomial("probit"), pairs)
  for (column in c("b", "w")) {
    d <- replace(pairs, column, gap(pairs[[column]], pairs$u < 0.5))
    fit <- quick(selection_sun, s ~ x, b ~ w, d, Sigma = diag(2))
    expect_within(coef(fit)[1:2], coef(peer), 0.1 * fit$sd[1:2])
    expect_within(coef(fit)[3:4], coef(lm(b ~ w, d, s)), 0.1 * fit$sd[3:4])
    expect_equal(nobs(fit), 3000)
    expect_equal(fit$counts$outcome[c("not selected", "missing")],
                 c(`not selected` = sum(!d$s), missing = sum(d$s & d$u < 0.5)))
    expect_bad_input(selection_sun(s ~ x, b ~ w, d, na.action = na.fail), paste0("`", column, "`"))
  }
  d$y <- gap(ifelse(d$s, d$b, -1 + d$f), d$v < 0.3)
  expect_recovers(quick(selection_sun, s ~ x, list(y ~ 1, y ~ w), d,
                        Sigma = rbind(c(1, 0.8, 0.8), c(0.8, 1, 0.64), c(0.8, 0.64, 1))),
                  c(0.3, 1, -1, 0, 1))
})

test_that("a selection that is NA for the unselected is refused", {
  pairs$wage <- gap(exp(pairs$b), !pairs$s)
  for (selection in c(wage > 0 ~ x, wage ~ x, ifelse(wage > 0, "yes", "no") ~ x)) {
    expect_bad_input(selection_sun(selection, log(wage) ~ w, pairs), "If NA means not selected")
  }
})

test_that("a few zeros do not hide a selection that is NA for the unselected", {
  d <- transform(pairs[1:600, ], wage = gap(exp(b), !s))
  d$wage[which(!d$s)[1:6]] <- 0
  for (selection in c(wage > 0 ~ x, wage ~ x)) {
    expect_bad_input(selection_sun(selection, log(wage) ~ w, d), "nearly all on one side")
  }
  d$known <- gap(d$s, d$u < 0.5)
  d$b <- gap(d$b, !d$known %in% TRUE)
  fit <- quick(selection_sun, known ~ x, b ~ w, d, Sigma = diag(2))
  expect_within(coef(fit)[1:2], coef(glm(known ~ x, binomial("probit"), d)), 0.2 * fit$sd[1:2])
  expect_equal(nobs(quick(selection_sun, wage > 0 ~ x, log(wage) ~ w, d, Sigma = diag(2),
                          subset = !is.na(wage))), sum(d$s) + 6)
})

test_that("an outcome of two numbers is binary", {
  d <- pairs[1:200, ]
  fit <- function(outcome) suppressMessages(quick(selection_sun, s ~ x, outcome, d, correlated))
  expect_same_fit(fit(as.numeric(b > 0) ~ w), fit(b > 0 ~ w))
  expect_same_fit(fit(1 + (b > 0) ~ w), fit(b > 0 ~ w))
})

test_that("a row that lacks one response's predictor informs the other", {
  d <- transform(pairs, b = gap(b, a < 0), w = gap(w, u < 0.5))
  fit <- quick(mv_sun, list(a ~ x, b ~ w), d, "gaussian", Sigma = correlated)
  expect_recovers(fit, c(0, 1, 0, 1))
  expect_equal(nobs(fit), 3000)
  d <- transform(pairs, x = gap(x, v < 0.3), w = gap(w, u < 0.3))
  fit <- quick(mvprobit_sun, list(s ~ x, b > 0 ~ w), d, Sigma = diag(2))
  peers <- lapply(c(s ~ x, b > 0 ~ w), glm, binomial("probit"), d)
  expect_within(coef(fit), unlist(lapply(peers, coef)), 0.1 * fit$sd)
  expect_equal(nobs(fit), sum(d$v >= 0.3 | d$u >= 0.3))
})

test_that("a response is not fitted without one that it depends on", {
  d <- transform(pairs, y = s + f, b = gap(b, a < 0), x = gap(x, u < 0.6))
  expect_recovers(quick(mv_sun, list(a ~ x, b ~ w), d, "gaussian", Sigma = correlated),
                  c(0, 1, 0, 1))
  expect_recovers(quick(mv_sun, list(s ~ x, y ~ s), d, c("probit", "gaussian"), Sigma = correlated),
                  c(0.3, 1, 0, 1))
})

test_that("a response that decides another's recording stays, though it has gaps of its own", {
  d <- transform(pairs, b = gap(b + x, a < 0), w = gap(w, u < 0.5), a = gap(a, x > 1.5))
  expect_recovers(quick(mv_sun, list(a ~ x, b ~ x + w), d, "gaussian", Sigma = correlated),
                  c(0, 1, 0, 1, 1))
})

test_that("the verbs work on rows that inform only some equations", {
  d <- transform(pairs[1:120, ], w = gap(w, u < 0.2), x = gap(x, v < 0.1), g = gap(g %% 6, v > 0.9))
  d$s[3] <- NA
  fits <- list(
    quick(selection_sun, s ~ x, b ~ w, d, correlated),
    quick(selection_sun, s ~ x, b ~ (1 | g), d, correlated, random = 0.5),
    quick(mv_sun, list(a ~ x, b ~ w), d, "gaussian", Sigma = correlated),
    quick(mv_sun, list(a ~ x, b ~ w + (1 | g)), d, "gaussian", Sigma = correlated, random = 0.5),
    quick(mvprobit_sun, list(s ~ x, b > 0 ~ s + w, e > 0 ~ u), d, Sigma = diag(3) / 2 + 0.5)
  )
  for (fit in fits) {
    fitted <- log_lik.sunfit(fit)
    expect_true(all(is.finite(fitted)))
    if (!is_grouped(fit)) expect_equal(log_lik.sunfit(fit, d)[, colnames(fitted)], fitted)
    expect_equal(NROW(predict(fit, interval = "prediction")), nobs(fit))
    expect_equal(NROW(predict(fit, d)), 120)
    expect_equal(nrow(simulate(fit, seed = 1)), nobs(fit))
    expect_equal(is.na(residuals(fit, "quantile")), is.na(residuals(fit)))
    expect_true(all(is.finite(average_effects(fit, draws = 20)$estimate)))
  }
})

test_that("marginaleffects averages over the rows that have every predictor", {
  skip_if_not_installed("marginaleffects")
  skip_if_not_installed("collapse")
  d <- transform(pairs[1:60, ], w = gap(w, u < 0.2), x = gap(x, v < 0.1))
  fit <- quick(mv_sun, list(a ~ x, b ~ w), d, "gaussian", Sigma = correlated, draws = 40)
  slopes <- marginaleffects::avg_slopes(fit, variables = "w")
  expect_equal(slopes$estimate[slopes$group == "b"], median(as.matrix(fit)[, "b:w"]),
               tolerance = 1e-6)
  expect_equal(nrow(insight::get_data(fit)), nobs(fit))
})
