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

for (name in names(long_calls)) {
  test_that(paste("Ctrl-C stops", name, "and the next fit works"), {
    result <- interrupt_call(session, long_calls[[name]], delay = 0.5)
    expect_identical(result$outcome, "interrupted")
    expect_identical(session$run(next_fit), next_fit())
  })
}
