# What a fit says of its own integration over the unknown scales and correlations.

test_that("nodes about a mode that was not found do not count as converged", {
  d <- every_response()
  expect_no_warning(fit <- fit_aloud("tobit", d, method = "iid", known = FALSE))
  expect_true(fit$diagnostics$converged)
  # One sweep leaves EP's evidence unsettled, but still smooth enough for the grid's own check.
  expect_warning(
    fit <- fit_aloud("tobit", d, method = "iid", known = FALSE,
                     control = sun_control(max_iter = 1)),
    "search.*hmc", class = "sunreg_convergence_warning"
  )
  expect_false(fit$diagnostics$converged)
})

test_that("nodes pass only at an effective number of 100, and the warning says what to do", {
  # More responses on few rows make the correlations' posterior less normal.
  sizes <- vapply(c(3, 10, 12), function(responses) {
    d <- withr::with_seed(1, {
      y <- matrix(rnorm(12 * responses), 12, dimnames = list(NULL, letters[seq_len(responses)]))
      list(y = y + rnorm(12))
    })
    said <- capture_warnings(
      fit <- mv_sun(y ~ 1, d, "gaussian", method = "ep", draws = 0, seed = 1)
    )
    ess <- 1 / sum(fit$hyper$weights^2)
    expect_identical(fit$diagnostics$converged, ess >= 100)
    expect_identical(any(grepl(paste(floor(ess), "effective nodes.*hmc"), said)), ess < 100)
    ess
  }, 0)
  expect_gt(min(sizes[1:2]), 100)
  expect_lt(sizes[3], 100)
})
