# Effects within the groups of a system's own response, against simulated potential outcomes.

cov <- 0.3 * diag(3) + 0.7
d <- withr::with_seed(4, {
  n <- 120
  e <- matrix(rnorm(3 * n), n) %*% chol(cov)
  d <- data.frame(z = rbinom(n, 1, 0.5), x = rbinom(n, 1, 0.5))
  d$a <- as.numeric(d$z - 0.5 + e[, 1] > 0)
  d$dose <- findInterval(d$z + e[, 1], 0:1)
  d$m <- as.numeric(d$a - 0.5 + e[, 2] > 0)
  transform(d, y = as.numeric(a + x - 1 + e[, 3] > 0))
})

#' Under one draw, the mean change of `outcome` in the groups of `by` when `term` goes from 0 to 1.
#' Errors are drawn for each row, and kept if they give its recorded `given` responses.
#' @param run A function of the draw, the rows, the errors and the values that are set.
simulated_effect <- function(fit, run, term, by, given, outcome = "y") {
  withr::local_seed(1)
  draw <- as.matrix(fit)[1, ]
  cell <- rep(seq_len(nrow(d)), each = 4000)
  rows <- lapply(d, `[`, cell)
  errors <- matrix(rnorm(3 * length(cell)), ncol = 3) %*% chol(cov)
  at <- function(...) run(draw, rows, errors, list(...))
  kept <- Reduce(`&`, Map(`==`, at()[given], rows[given]))
  set <- function(value) do.call(at, stats::setNames(list(value), term))[[outcome]]
  each <- rowsum((set(1) - set(0))[kept], cell[kept]) / tabulate(cell[kept])
  c(tapply(each, d[[by]], mean))
}
found_effect <- function(fit, term, by, outcome = "y", ...) {
  table <- average_effects(fit, terms = term, by = by, draws = 1, ...)
  table$estimate[table$response == outcome]
}
linear <- function(draw, name, rows, terms) {
  slopes <- Map(`*`, draw[paste0(name, ":", terms)], rows[terms])
  Reduce(`+`, slopes, draw[[paste0(name, ":(Intercept)")]])
}

test_that("the treated and the untreated have their own errors", {
  fit <- quick(mvprobit_sun, list(a ~ z, y ~ a + x), d, Sigma = cov[-2, -2])
  run <- function(draw, rows, errors, set) {
    rows[names(set)] <- set
    rows$a <- set[["a"]] %||% (linear(draw, "a", rows, "z") + errors[, 1] > 0)
    list(a = rows$a, y = linear(draw, "y", rows, c("a", "x")) + errors[, 3] > 0)
  }
  for (term in c("a", "x", "z")) {
    expect_within(found_effect(fit, term, "a"), simulated_effect(fit, run, term, "a", "a"), 0.006)
  }
  expect_within(found_effect(fit, "z", "a", "a"), simulated_effect(fit, run, "z", "a", "a", "a"),
                0.006)
  expect_equal(average_effects(fit, by = ~a, newdata = d[c("z", "x", "a")])$estimate,
               average_effects(fit, by = "a")$estimate)
})

test_that("so they do through a mediator, and given an earlier response", {
  fit <- quick(mvprobit_sun, list(a ~ z, m ~ a, y ~ m + x), d, Sigma = cov)
  run <- function(draw, rows, errors, set) {
    rows[names(set)] <- set
    rows$a <- set[["a"]] %||% (linear(draw, "a", rows, "z") + errors[, 1] > 0)
    rows$m <- set[["m"]] %||% (linear(draw, "m", rows, "a") + errors[, 2] > 0)
    list(a = rows$a, m = rows$m, y = linear(draw, "y", rows, c("m", "x")) + errors[, 3] > 0)
  }
  for (term in c("a", "m", "z")) {
    expect_within(found_effect(fit, term, "a"), simulated_effect(fit, run, term, "a", "a"), 0.008)
  }
  for (term in c("a", "m")) {
    expect_within(found_effect(fit, term, "m"),
                  simulated_effect(fit, run, term, "m", c("a", "m")), 0.012)
  }
  expect_bad_input(average_effects(fit, by = "m"), "`z` changes `a`")
  expect_bad_input(average_effects(fit, terms = "x", by = "m", newdata = d[c("z", "x", "m")]),
                   "the earlier one `a`")
})

test_that("an ordered treatment is given too", {
  fit <- quick(mv_sun, list(dose ~ z, y ~ dose + x), d, c("ordinal", "probit"), Sigma = cov[-2, -2])
  run <- function(draw, rows, errors, set) {
    rows[names(set)] <- set
    latent <- draw[["dose:z"]] * rows$z + errors[, 1]
    rows$dose <- findInterval(latent, draw[c("dose:0|1", "dose:1|2")])
    list(dose = rows$dose, y = linear(draw, "y", rows, c("dose", "x")) + errors[, 3] > 0)
  }
  expect_within(found_effect(fit, "x", "dose"), simulated_effect(fit, run, "x", "dose", "dose"),
                0.008)
})
