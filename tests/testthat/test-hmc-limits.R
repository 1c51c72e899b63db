# The largest blocks, and threads.

many_choices <- function(classes) {
  withr::local_seed(1)
  long <- data.frame(id = rep(1:30, each = classes), option = gl(classes, 1, 30 * classes),
                     price = rnorm(30 * classes))
  utility <- -long$price + rnorm(30 * classes)
  long$chosen <- utility == ave(utility, long$id, FUN = max)
  long
}

fit_choices <- function(classes, ...) {
  suppressMessages(mnprobit_sun(chosen ~ 0, many_choices(classes), varying = ~price, id = "id",
                                alternative = "option", seed = 1, ...))
}

test_that("the evidence of 30 alternatives does not depend on the number of draws", {
  evidence <- function(draws) c(logLik(despite_warnings(fit_choices(30, draws = draws))))
  expect_within(evidence(800), evidence(1600), 2)
})

test_that("the covariance of 30 alternatives is estimated, and that of 31 is refused", {
  fit <- despite_warnings(fit_choices(30, draws = 800))
  expect_identical(fit$method, "hmc")
  expect_true(fit$diagnostics$converged)
  expect_equal(sum(diag(error_cov(fit))), 58)
  expect_length(fit$diagnostics$ess, 1 + 29 * 30 / 2)
  expect_within(coef(fit), -1, 4.5 * fit$sd)
  expect_error(fit_choices(31), "31 alternatives.*limit is 30.*`Sigma`",
               class = "sunreg_limit_error")
  expect_error(fit_choices(30, method = "ep"), "\"hmc\"", class = "sunreg_limit_error")
})

test_that("the correlations of 30 responses are estimated", {
  # Changing a response's sign maps a row's likelihood onto that of any other, so one row's evidence
  # is 2^-30. It also says nothing of a correlation's square, whose LKJ(2) mean is 1 / 33.
  y <- matrix(c(TRUE, FALSE, TRUE), 1, 30)
  fit <- despite_warnings(mvprobit_sun(y ~ 1, prior = prior_normal(sd = 1), method = "hmc",
                                       draws = 800, seed = 1))
  expect_true(fit$diagnostics$converged)
  squares <- as.array(fit, regex_pars = "^rho")^2
  expect_identical(dim(squares)[3], 435L)
  average <- apply(squares, 1:2, mean)
  expect_within(mean(average), 1 / 33, 4.5 * posterior::mcse_mean(average))
  expect_evidence(fit, -30 * log(2))
})

test_that("one seed gives one result on one thread and on two, with unknown parameters too", {
  d <- every_response(40)
  outcome <- function(fit) list(as.matrix(fit), logLik(fit), fit$diagnostics, fitted(fit))
  for (name in c("skewed", "mixed", "choice", "selection", "process", "dynamic")) {
    run <- function(threads) {
      outcome(fit_quietly(name, d, method = "hmc", known = FALSE, threads = threads))
    }
    expect_identical(run(2), run(1), label = name)
  }
  # Blocks of four rows draw random shifts, and twenty chains leave the last batch short.
  run <- function(threads) {
    outcome(despite_warnings(
      fit_choices(5, method = "hmc", draws = 1001, threads = threads, control = list(chains = 20))
    ))
  }
  expect_identical(run(2), run(1))
})
