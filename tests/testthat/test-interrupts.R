# Ctrl-C in a child R process. inst/validation/interrupts.R measures how soon each call answers.

skip_on_cran()
skip_on_os("windows")
skip_if_not_installed("callr")
source(system.file("validation", "helper-interrupts.R", package = "sunreg"), local = TRUE)

session <- long_call_session()
withr::defer(session$close())
next_fit <- function() {
  sunreg::tobit_sun(dist ~ speed, datasets::cars, left = 2, seed = 1, threads = 2)$draws
}

test_that("the end of `setTimeLimit()` is R's own error, with or without a progress bar", {
  for (progress in c(FALSE, TRUE)) {
    errors <- session$run(function(progress) {
      limited <- function(code) {
        setTimeLimit(elapsed = 0.5, transient = TRUE)
        error <- tryCatch(code, error = identity)
        list(class(error), conditionMessage(error))
      }
      endless <- sunreg::sun_control(warmup = 1e8, progress = progress)
      list(
        fit = limited(sunreg::probit_sun(am ~ wt, datasets::mtcars, method = "gibbs",
                                         control = endless)),
        plain = limited(repeat sqrt(2))
      )
    }, list(progress))
    expect_identical(errors$fit, errors$plain)
  }
  expect_identical(session$run(next_fit), next_fit())
})

test_that("`R.utils::withTimeout()` knows its limit, wherever in a fit it ends", {
  skip_if_not_installed("R.utils")
  outcomes <- session$run(function() {
    # Only the first call is endless, so a limit that is swallowed lets the fit end.
    is_first <- TRUE
    stall <- function(x) {
      on.exit(is_first <<- FALSE)
      while (is_first) sqrt(2)
      x
    }
    cars <- datasets::mtcars
    calls <- alist(
      sampler = probit_sun(am ~ wt, cars, method = "gibbs", control = sun_control(warmup = 1e8)),
      data = probit_sun(am ~ wt, stall(cars)),
      term = probit_sun(am ~ stall(wt), cars),
      weights = probit_sun(am ~ wt, cars, weights = stall(gear)),
      kernel = gp_sun(am ~ wt, cars, kernel = function(a, b) stall(tcrossprod(a, b)))
    )
    vapply(calls, function(call) {
      is_first <<- TRUE
      class(tryCatch(R.utils::withTimeout(eval(call), timeout = 0.3), error = identity))[1]
    }, "")
  })
  expect_identical(outcomes, replace(outcomes, TRUE, "TimeoutException"))
})

for (name in names(long_calls)) {
  test_that(paste("Ctrl-C stops", name, "and the next fit works"), {
    result <- interrupt_call(session, long_calls[[name]], delay = 0.5)
    expect_identical(result$outcome, "interrupted")
    expect_identical(session$run(next_fit), next_fit())
  })
}
