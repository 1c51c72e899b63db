# A verb counts every copy of its result against `max_memory` and the system's limit.

test_that("a result that fits only once is refused", {
  d <- small_data()
  once <- 8 * 1000 * 600
  limited <- function(fit, bytes) {
    fit$settings$max_memory <- bytes
    fit
  }
  new <- d[rep(1:60, 10), ]
  fit <- quick(probit_sun, pass ~ x, d, draws = 1000)
  expect_error(posterior_epred.sunfit(limited(fit, 1.5 * once), new), class = "sunreg_limit_error")
  expect_identical(dim(posterior_epred.sunfit(limited(fit, 2.5 * once), new)), c(1000L, 600L))
  expect_error(simulate(limited(fit, 2.5 * once), 1000, newdata = new), "`nsim`")
  classes <- quick(ordinal_sun, ordered(findInterval(z, 0:1)) ~ x, d, draws = 1000)
  expect_error(posterior_epred.sunfit(limited(classes, 5 * once), new), "`max_memory`")
  expect_equal(rowSums(posterior_epred.sunfit(limited(classes, 7 * once), new), dims = 2),
               matrix(1, 1000, 600), ignore_attr = TRUE)
})

test_that("under `ulimit -v` verbs refuse at once, and a failed allocation frees Rust's memory", {
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  script <- withr::local_tempfile(lines = deparse(quote({
    library(sunreg)
    d <- data.frame(x = seq(-1, 1, length.out = 20000), y = c(TRUE, FALSE))
    fit <- probit_sun(y ~ x, d[1:20, ], method = "ep", threads = 1)
    room <- function() sunreg:::rs_headroom()$bytes
    said <- function(code) {
      tryCatch(is.null(code), sunreg_limit_error = conditionMessage, error = function(e) "R's own")
    }
    writeLines(said(sunreg:::posterior_epred.sunfit(fit, d)))
    writeLines(said(simulate(fit, 2000, newdata = d)))
    # Rust holds these quantiles twice, and then R has no room for a third copy.
    invisible(gc())
    before <- room()
    settings <- list(probs = numeric(1e4), type = 7, threads = 1)
    wide <- matrix(0, 1, floor(before / 2.7 / 8e4))
    writeLines(said(sunreg:::from_rust(sunreg:::rs_summarise(wide, settings))))
    writeLines(format(room() > before / 2))
  })))
  command <- paste("ulimit -v 700000 &&", shQuote(file.path(R.home("bin"), "Rscript")), script)
  withr::local_envvar(OPENBLAS_NUM_THREADS = 1, R_TESTS = "")
  said <- system(command, intern = TRUE, timeout = 120)
  expect_length(said, 4)
  expect_match(said[1:2], "raise `ulimit`")
  expect_match(said[3], "R has no memory for a matrix")
  expect_identical(said[4], "TRUE")
})
