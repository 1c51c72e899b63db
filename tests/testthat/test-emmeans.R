# emmeans on a large sample, against the same call on glm(). These hold for emmeans 1.8 and 2.

skip_if_not_installed("emmeans")
skip_if_not_installed("coda")

emmeans_data <- function(n = 1500) {
  withr::local_seed(8)
  d <- data.frame(x = rnorm(n), g = gl(2, 1, n), u = runif(n, 1, 3), shift = runif(n),
                  day = as.Date("2020-01-01") + sample(300, n, TRUE))
  d$moment <- as.POSIXct(d$day) + 3600
  d$wait <- d$day - min(d$day)
  d$z <- d$x / 2 + (d$g == 2) / 2 + log(d$u) + d$shift - 1.5 + as.double(d$wait) / 300 + rnorm(n)
  d$pass <- d$z > 0
  d
}

marginal_means <- function(fit, ...) {
  summary(suppressMessages(emmeans::emmeans(fit, "g", ...)))[[2]]
}

test_that("dates, times and durations are covariates", {
  d <- emmeans_data()
  for (name in c("day", "moment", "wait")) {
    formula <- reformulate(c("g", name), "pass")
    fit <- quick(probit_sun, formula, d, draws = 2000)
    reference <- glm(formula, binomial("probit"), d)
    at <- stats::setNames(list(d[[name]][1]), name)
    expect_within(marginal_means(fit), marginal_means(reference), 0.01)
    expect_within(marginal_means(fit, at = at), marginal_means(reference, at = at), 0.01)
    expect_within(marginal_means(fit, mode = "response"), pnorm(marginal_means(reference)), 0.005)
  }
})

test_that("the offset argument and offset() terms add up, unless emmeans' own replaces them", {
  d <- emmeans_data()
  fit <- quick(probit_sun, pass ~ g + x + offset(u / 2), d, offset = shift, draws = 2000)
  reference <- glm(pass ~ g + x + offset(u / 2 + shift), binomial("probit"), d)
  expect_within(marginal_means(fit), marginal_means(reference), 0.01)
  for (offset in c(0, 2)) {
    expect_within(marginal_means(fit, offset = offset), marginal_means(reference, offset = offset),
                  0.01)
  }
  expect_error(marginal_means(fit, mode = "response", offset = 1), "needs `mode")
  expect_error(marginal_means(fit, vcov. = diag(3)), "`vcov.`")
})

test_that("counterfactuals average predictions over the rows", {
  d <- emmeans_data(600)
  averages <- function(fit) {
    vapply(levels(d$g), function(level) mean(predict(fit, transform(d, g = level))), 0)
  }
  fit <- quick(probit_sun, pass ~ g * x, d, draws = 1000)
  reference <- glm(pass ~ g * x, binomial("probit"), d)
  expect_within(marginal_means(fit, counterfactuals = "g"),
                marginal_means(reference, counterfactuals = "g"), 0.005)
  expect_error(marginal_means(fit, counterfactuals = "g", offset = 0), "rows keep their own")
  tobit <- quick(tobit_sun, pmax(z, 0) ~ g + x + offset(log(u)), d, draws = 1000)
  expect_within(marginal_means(tobit, counterfactuals = "g", mode = "response"), averages(tobit),
                0.01)
  for (fit in list(update(fit, . ~ . + offset(log(u))), update(fit, offset = shift),
                   update(fit, . ~ . + offset(log(u)), offset = shift))) {
    expect_within(marginal_means(fit, counterfactuals = "g"), averages(fit), 0.005)
  }
})

test_that("nuisance factors are averaged over on the linear scale alone", {
  d <- transform(emmeans_data(), high = factor(u > 2))
  fit <- quick(probit_sun, pass ~ g + high, d, draws = 2000)
  reference <- glm(pass ~ g + high, binomial("probit"), d)
  expect_within(marginal_means(fit, nuisance = "high"), marginal_means(reference), 0.01)
  expect_error(marginal_means(fit, nuisance = "high", mode = "response"), "`nuisance` needs")
})
