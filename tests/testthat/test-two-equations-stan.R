# Stan's means and sds, in the order of the columns of sunreg's draws.
stan_moments <- function(x1, x2, y1, y2, selection, count = 1 + 0 * y1) {
  rows <- order(-y1)
  data <- list(
    selection = as.integer(selection), n = length(y1), p1 = ncol(x1), p2 = ncol(x2),
    x1 = x1[rows, ], x2 = x2[rows, ], y1 = as.numeric(y1)[rows],
    y2 = ifelse(is.na(y2), 0, y2)[rows], count = count[rows], n_seen = sum(y1)
  )
  stan_summary(compile_stan("two-equations.stan"), data,
               c("b1", "b2", if (selection) "sigma", "rho"))
}

expect_like_stan <- function(fit_with, truth) {
  fit_by_method <- function(method) {
    suppressMessages(fit_with(
      prior = prior_normal(sd = 3), method = method, draws = 10000, seed = 1,
      Sigma = prior_lkj(2, prior_exponential(0.5))
    ))
  }
  for (method in c("auto", "ep")) {
    draws <- as.matrix(fit_by_method(method))
    expect_in_sds(colMeans(draws), truth, 0.1)
    testthat::expect_lt(max(abs(apply(draws, 2, sd) / truth$sd - 1)), 0.1)
  }
  expect_same_summary(chain_summary(as.array(fit_by_method("hmc"))), truth)
}

for (n in c(200, 2000)) {
  test_that(paste("bivariate probit agrees with Stan at n =", n), {
    set.seed(n)
    x <- sample(seq(-1.75, 1.75, by = 0.5), n, replace = TRUE)
    z <- cbind(0.3 + 0.6 * x, -0.5 - 0.4 * x) +
      draw_errors(n, correlation_matrix(2, 0.6))
    d <- data.frame(x, a = +(z[, 1] > 0), b = +(z[, 2] > 0), count = 1)
    cells <- aggregate(count ~ x + a + b, d, sum)
    design <- cbind(1, cells$x)
    expect_like_stan(
      function(...) mvprobit_sun(cbind(a, b) ~ x, d, ...),
      stan_moments(design, design, cells$a, cells$b, FALSE, cells$count)
    )
  })

  test_that(paste("selection agrees with Stan at n =", n), {
    d <- selection_data(n)
    expect_like_stan(
      function(...) selection_sun(works ~ w, y ~ x, d, ...),
      stan_moments(cbind(1, d$w), cbind(1, d$x), d$works, d$y, TRUE)
    )
  })
}

test_that("women's wages in PSID1976 agree with Stan", {
  psid <- suggested_data("PSID1976", "AER")
  psid$other_income <- with(psid, fincome - wage * hours)
  selection <- participation ~ scale(age) + youngkids + scale(education) + scale(other_income)
  outcome <- log(wage) ~ scale(education) + scale(experience)
  works <- psid$participation == "yes"
  expect_like_stan(
    function(...) selection_sun(selection, outcome, psid, ...),
    stan_moments(
      model.matrix(selection, psid), model.matrix(outcome, psid),
      works, ifelse(works, log(psid$wage), NA), TRUE
    )
  )
})
