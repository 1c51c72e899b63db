# Limits and failures to converge, for every model.

d <- every_response()

test_models("a method that stops early warns, and records it", function(name) {
  for (known in c(TRUE, FALSE)) {
    for (method in c("ep", "pfm", "mf")) {
      said <- capture_warnings(
        fit <- fit_aloud(name, d, ~x, method, known, control = sun_control(max_iter = 1), draws = 0)
      )
      expect_match(said, "did not converge", all = FALSE)
      expect_false(fit$diagnostics$converged)
    }
  }
}, setdiff(names(every_model), "linear"))

test_models("chains too short to agree warn, and record it", function(name) {
  control <- sun_control(warmup = 0, chains = 20)
  d$x <- 5 * (d$x + d$z)
  d[c("y", "pass", "vote", "choice")] <- list(0, d$x > 0, d$x > 1, cut(d$x, 3, levels(d$choice)))
  said <- capture_warnings(fit <- fit_aloud(
    name, d, method = "gibbs", prior = prior_normal(sd = 100), draws = 200, control = control
  ))
  expect_match(said, "R-hat", all = FALSE)
  expect_false(fit$diagnostics$converged)
}, setdiff(names(every_model), "linear"))

test_models("`max_memory` and `max_time` refuse the work", function(name) {
  for (method in every_method) {
    expect_error(fit_aloud(name, d, method = method, control = sun_control(max_memory = 1e4)),
                 "max_memory", class = "sunreg_limit_error")
  }
  expect_error(fit_aloud(name, d, method = "iid", control = sun_control(max_time = 1e-9)),
               "\"ep\"", class = "sunreg_limit_error")
}, setdiff(names(every_model), "linear"))

test_that("a process on a million rows is refused, with the estimate", {
  huge <- data.frame(x = seq_len(1e6), y = c(TRUE, FALSE))
  for (kernel in list(kernel_rbf(), function(a, b) tcrossprod(a, b))) {
    expect_error(gp_sun(y ~ x, huge, kernel = kernel), "[0-9] [GT]B", class = "sunreg_limit_error")
  }
})

test_models("exact draws far out of reach are refused, with an alternative", function(name) {
  many <- every_response(1500)
  many$x <- withr::with_seed(1, matrix(rnorm(1500 * 150), 1500))
  expect_error(fit_aloud(name, many, method = "iid", draws = 1e4), "\"ep\"",
               class = "sunreg_limit_error")
}, c("probit", "mvprobit", "choice", "sequential"))

test_models("absurd numbers of draws are a limit error", function(name) {
  for (method in c("auto", every_method)) {
    expect_error(fit_aloud(name, d, method = method, draws = 1e12), class = "sunreg_limit_error")
  }
})
