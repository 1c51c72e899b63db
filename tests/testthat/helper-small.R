# A small data set and quick, repeatable fits, for tests of the R layer.

#' `n` rows with a latent `z`, its censored form `y`, its sign `pass`, and mixed predictors.
small_data <- function(n = 60) {
  withr::local_seed(11)
  data <- data.frame(
    x = rnorm(n), u = runif(n, 1, 3), g = factor(rep_len(c("a", "b", "c"), n)),
    w = rep_len(c(1, 2, 3, 1), n)
  )
  data$z <- 0.5 + data$x + 0.5 * (data$g == "b") + rnorm(n)
  data$y <- pmax(data$z, 0)
  data$pass <- data$z > 0.5
  data
}

#' A seeded fit by EP, which has no Monte Carlo error. The arguments reach `model` unevaluated.
quick <- function(model, ...) {
  call <- match.call()[-1]
  names(call)[1] <- ""
  defaults <- list(method = "ep", draws = 200, seed = 1)
  for (name in setdiff(names(defaults), names(call))) call[[name]] <- defaults[[name]]
  eval(call, parent.frame())
}

expect_same_fit <- function(actual, expected, tolerance = 1e-5) {
  testthat::expect_equal(unname(coef(actual)), unname(coef(expected)), tolerance = tolerance)
  testthat::expect_equal(unname(vcov(actual)), unname(vcov(expected)), tolerance = tolerance)
  testthat::expect_equal(c(logLik(actual)), c(logLik(expected)), tolerance = tolerance)
}

expect_bad_input <- function(code, text) {
  error <- testthat::expect_error(code, class = "sunreg_input_error")
  testthat::expect_match(conditionMessage(error), text, fixed = TRUE)
}

#' A fit that stores only its draws numbered `index`, so that every verb rests on those.
keep_draws <- function(fit, index) {
  posterior <- take_draws(fit_posterior(fit), index)
  fit[c("draws", "hyper")] <- posterior[c("draws", "hyper")]
  for (j in seq_along(fit[["effects"]])) fit$effects[[j]]$draws <- posterior$effects[[j]]
  fit
}
