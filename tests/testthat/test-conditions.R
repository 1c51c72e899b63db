# Conditions, limits, progress, and what a saved fit holds.

d <- small_data()

test_that("the backend's errors become classed conditions whose messages stay text", {
  for (kind in c("input", "limit", "numerical")) {
    error <- tryCatch(
      from_rust(list(error = list(kind = kind, message = "{a} %s"))), error = identity
    )
    expect_s3_class(
      error, c(paste0("sunreg_", kind, "_error"), "sunreg_error", "error", "condition"), TRUE
    )
    expect_identical(conditionMessage(error), "{a} %s")
  }
  stopped <- list(error = list(kind = "interrupt", message = ""))
  expect_s3_class(tryCatch(from_rust(stopped), interrupt = identity), "interrupt")
})

test_that("a method that did not converge warns, records it and prints it", {
  control <- sun_control(max_iter = 1)
  for (method in c("ep", "pfm", "mf")) {
    expect_warning(
      fit <- quick(probit_sun, pass ~ x, d, method = method, control = control), "`max_iter`",
      class = "sunreg_convergence_warning"
    )
    expect_false(fit$diagnostics$converged)
    expect_output(print(fit), "NOT\\s+CONVERGED")
  }
  # With nearly separated data the chains move in tiny steps.
  d$pass <- d$x + d$z / 8 > 0
  expect_warning(
    fit <- probit_sun(pass ~ x, d,
      prior = prior_normal(sd = 100), method = "gibbs", draws = 80, seed = 1,
      control = sun_control(warmup = 0)
    ),
    "R-hat"
  )
  expect_false(fit$diagnostics$converged)
})

test_that("the memory limit can be set by argument and by option", {
  tight <- sun_control(max_memory = 1e4)
  expect_error(tobit_sun(y ~ x, d, control = tight), class = "sunreg_limit_error")
  labels <- data.frame(y = rep_len(d$y, 1e5), id = paste0("id", 1:1e5))
  expect_error(tobit_sun(y ~ id, labels), "`id` has 100000 columns", class = "sunreg_limit_error")
  withr::local_options(sunreg.max_memory = 1e4)
  expect_error(tobit_sun(y ~ x, d), class = "sunreg_limit_error")
})

test_that("set.seed() fixes a fit, whose stored seed repeats it", {
  fit <- withr::with_seed(1, probit_sun(pass ~ x, d))
  expect_identical(withr::with_seed(1, probit_sun(pass ~ x, d))$draws, fit$draws)
  expect_identical(probit_sun(pass ~ x, d, seed = fit$seed)$draws, fit$draws)
  expect_false(identical(withr::with_seed(2, probit_sun(pass ~ x, d))$draws, fit$draws))
})

test_that("a progress bar waits, then shows the time left", {
  withr::local_options(cli.dynamic = FALSE)
  expect_silent(progress_bar("Fitting", delay = Inf)$update(0.5))
  bar <- progress_bar("Fitting", delay = 0)
  shown <- capture_messages({
    bar$update(0.5)
    bar$close()
  })
  expect_match(paste(shown, collapse = ""), "Fitting.*50%.*left")
  expect_identical(sun_control()$progress, interactive())
})

test_that("a saved fit leaves the workspace behind, but keeps the functions that it needs", {
  make <- function(by_value) {
    ballast <- runif(1e6)
    power <- 2
    knots <- c(-0.5, 0.5)
    raise <- function(v, times = power) if (times == 0) 1 else v * raise(v, times - 1)
    squash <- splinefun(0:10, sqrt(0:10))
    bend <- function(v) squash(raise(v))
    ns <- splines::ns
    data <- cbind(d, unused = I(matrix(ballast[1:6e5], 60)))
    formula <- y ~ bend(u) + ns(x, knots = knots)
    arguments <- list(formula, data, method = "ep", draws = 10, na.action = function(f) f)
    if (by_value) do.call(tobit_sun, arguments) else quick(tobit_sun, formula, data, left = 0 * u)
  }
  for (by_value in c(FALSE, TRUE)) {
    fit <- make(by_value)
    saved <- serialize(fit, NULL)
    expect_lt(length(saved), 3e5)
    expect_equal(predict(unserialize(saved), d[1:3, ]), fitted(fit)[1:3])
    expect_lte(length(capture.output(print(fit))), 24)
  }
  expect_same_fit(update(fit, draws = 20), fit)
})

test_that("a fit opens in a new R process, which loads neither cli nor posterior to fit", {
  skip_if_not_installed("callr")
  centre <- 2
  fit <- quick(tobit_sun, y ~ splines::ns(x, 2) + I(u - centre), d)
  elsewhere <- callr::r(function(fit, d) {
    sunreg::tobit_sun(y ~ x, d, method = "gibbs")
    list(predicted = stats::predict(fit, d), loaded = loadedNamespaces())
  }, list(fit, d))
  expect_equal(elsewhere$predicted, fitted(fit))
  expect_false(any(c("cli", "posterior") %in% elsewhere$loaded))
})

test_that("a fit in a later format is refused", {
  fit <- quick(lm_sun, z ~ x, d)
  fit$format_version <- fit$format_version + 1L
  expect_bad_input(predict(fit), "newer version")
})
