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

test_that("the end of `setTimeLimit()` is an error, and not an interrupt", {
  outcome <- session$run(function() {
    setTimeLimit(elapsed = 0.5, transient = TRUE)
    endless <- sunreg::sun_control(warmup = 1e8)
    tryCatch(sunreg::probit_sun(am ~ wt, datasets::mtcars, method = "gibbs", control = endless),
             error = class)
  })
  expect_identical(outcome[1], "sunreg_limit_error")
})

for (name in names(long_calls)) {
  test_that(paste("Ctrl-C stops", name, "and the next fit works"), {
    result <- interrupt_call(session, long_calls[[name]], delay = 0.5)
    expect_identical(result$outcome, "interrupted")
    expect_identical(session$run(next_fit), next_fit())
  })
}
