# Every model on one data set, so that a hard input or an invariance can be tried on them all.

#' `n` rows with predictors, and a response for each model.
every_response <- function(n = 36) {
  withr::local_seed(7)
  d <- data.frame(x = rnorm(n), u = runif(n, 1, 3), g = factor(rep_len(letters[1:3], n)),
                  price_a = rnorm(n), price_b = rnorm(n), price_c = rnorm(n), time = seq_len(n) / n)
  d$z <- 0.3 + 0.6 * d$x + rnorm(n)
  d$y <- pmax(d$z, 0)
  d$pass <- 0.3 + 0.4 * d$x + rnorm(n) > 0
  d$vote <- 0.5 * d$pass - 0.3 * d$x + rnorm(n) > 0
  d$wage <- ifelse(d$pass, 1 - 0.5 * d$x + rnorm(n), NA)
  utility <- outer(d$x, c(0, 0.4, -0.4)) - 0.5 * as.matrix(d[4:6]) + rnorm(3 * n)
  d$choice <- factor(max.col(utility, "first"), 1:3, letters[1:3])
  d
}

# For each model: its call, in which `rhs` stands for the predictors, and then the arguments that
# make its scales known.
every_model <- list(
  linear = alist(lm_sun(z ~ rhs), sigma = 1),
  tobit = alist(tobit_sun(y ~ rhs), sigma = 1),
  skewed = alist(tobit_sun(y ~ rhs, skew = 2), sigma = 1),
  probit = alist(probit_sun(pass ~ rhs)),
  mvprobit = alist(mvprobit_sun(cbind(pass, vote) ~ rhs), Sigma = 0.6 * diag(2) + 0.4),
  mixed = alist(mv_sun(cbind(y, pass) ~ rhs, family = c("tobit", "probit")),
                Sigma = 0.6 * diag(2) + 0.4),
  choice = alist(mnprobit_sun(choice ~ rhs, varying = price_columns), Sigma = diag(3)),
  sequential = alist(mnprobit_sun(choice ~ rhs, type = "sequential")),
  selection = alist(selection_sun(pass ~ rhs, wage ~ rhs), Sigma = 0.6 * diag(2) + 0.4),
  process = alist(gp_sun(y ~ time, family = "tobit", mean = ~rhs),
                  kernel = kernel_rbf(0.3, 0.25), sigma = 1),
  dynamic = alist(dynamic_sun(y ~ rhs, family = "tobit"), W = 0, sigma = 1)
)

#' Fit the model `name` with the predictors of the formula `rhs`, and with its scales `known` or
#' not. The arguments in `...` override the others.
fit_aloud <- function(name, data, rhs = ~x, method = "ep", known = TRUE, ...) {
  model <- every_model[[name]]
  call <- do.call(substitute, list(model[[1]], list(rhs = rhs[[2]])))
  arguments <- c(list(data = quote(data), method = method, draws = 1000, seed = 1, threads = 1),
                 if (known) model[-1], list(...))
  for (i in seq_along(arguments)) call[names(arguments)[i]] <- arguments[i]
  eval(call)
}

fit_quietly <- function(...) suppressMessages(despite_warnings(fit_aloud(...)))

#' A test for each of `models`, whose name is passed to `check`.
test_models <- function(description, check, models = names(every_model)) {
  for (name in models) {
    testthat::test_that(paste0(name, ": ", description), {
      check(name)
    })
  }
}

#' The standard error of a posterior mean, in posterior sds. An approximation has only the error at
#' which it stops iterating.
noise_in_sds <- function(fit) {
  switch(fit$method,
    iid = 1 / sqrt(nrow(fit$draws)),
    gibbs = 1 / sqrt(min(fit$diagnostics$ess)),
    hmc = 1 / sqrt(min(fit$diagnostics$ess, fit$diagnostics$ess_tail, na.rm = TRUE)),
    sun_control()$tol
  )
}

expect_sound <- function(fit) {
  numbers <- c(fit$coefficients, fit$sd, as.matrix(fit), logLik(fit), fitted(fit))
  testthat::expect_true(all(is.finite(numbers)), label = paste("finite numbers by", fit$method))
  testthat::expect_gte(min(fit$sd), 0)
}

#' The posterior `mean` and `sd` of each row's linear predictors, with the rows in the order `rows`.
link_moments <- function(fit, rows = TRUE) {
  draws <- posterior_linpred.sunfit(fit)
  moments <- list(mean = predict(fit, type = "link"),
                  sd = apply(draws, seq_along(dim(draws))[-1], sd))
  lapply(moments, function(values) c(as.matrix(values)[rows, ]))
}

#' Expect two fits to have one posterior of the linear predictors, and one evidence.
#'
#' @param rows The rows of `actual` that match those of `expected`.
#' @param factor,log_jacobian What the predictors are multiplied by, and the log evidence raised by.
#' @param sds An error that is allowed besides the noise, in posterior sds.
expect_same_answer <- function(actual, expected, rows = TRUE, factor = 1, log_jacobian = 0,
                               sds = 0) {
  found <- link_moments(actual, rows)
  wanted <- link_moments(expected)
  noise <- sqrt(noise_in_sds(actual)^2 + noise_in_sds(expected)^2)
  # PFM predicts a process, or a series, from its draws.
  if (actual$method == "pfm" && sunreg:::prior_kind(actual) != "regression") {
    noise <- sqrt(2 / nrow(actual$draws))
  }
  unit <- pmax(wanted$sd, 1e-12 * max(wanted$sd))
  label <- paste0("\"", actual$method, "\"'s ")
  expect_within(found$mean / factor, wanted$mean, (4.5 * noise + sds) * unit, paste(label, "means"))
  # The sds come from draws under every method.
  spread <- 4.5 * max(noise, sqrt(2 / nrow(expected$draws))) + sds
  expect_within(found$sd / abs(factor), wanted$sd, spread * unit, paste(label, "sds"))
  errors <- c(attr(logLik(actual), "se"), attr(logLik(expected), "se"), 0)
  expect_within(logLik(actual), logLik(expected) + log_jacobian,
                4.5 * sqrt(sum(errors^2, na.rm = TRUE)) + 1e-3 + sds, paste(label, "log evidence"))
}
