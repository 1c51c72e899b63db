# Fits in forked and in fresh R processes, under a memory limit, and by the thousand.

skip_on_cran()
skip_if_not_installed("callr")

d <- every_response()

# A task that needs nothing from here. It is large enough to be split among threads.
threaded_fit <- function(method) {
  set.seed(1)
  x <- matrix(stats::rnorm(24000), ncol = 4)
  data <- list(x = x, y = x[, 1] + stats::rnorm(6000) > 0)
  fit <- sunreg::probit_sun(y ~ x, data, method = method, draws = 1000, seed = 1, threads = 2)
  list(fit$draws, stats::fitted(fit))
}
environment(threaded_fit) <- globalenv()
in_parent <- lapply(every_method, threaded_fit)

test_that("forked workers fit after a threaded fit in the parent", {
  skip_on_os("windows")
  forked <- callr::r(function(task, methods) {
    task("iid")
    parallel::mclapply(methods, task, mc.cores = 2)
  }, list(threaded_fit, every_method), timeout = 120)
  expect_identical(forked, in_parent)
})

test_that("PSOCK and future workers fit, and predict from a fit that they are sent", {
  cluster <- parallel::makePSOCKcluster(2)
  withr::defer(parallel::stopCluster(cluster))
  expect_identical(parallel::parLapply(cluster, every_method, threaded_fit), in_parent)
  fits <- lapply(names(every_model), fit_quietly, data = d)
  expect_equal(parallel::parLapply(cluster, fits, stats::fitted), lapply(fits, fitted))

  skip_if_not_installed("future.apply")
  previous <- future::plan(future::cluster, workers = cluster)
  withr::defer(future::plan(previous))
  results <- future.apply::future_lapply(every_method, threaded_fit, future.seed = NULL)
  expect_identical(results, in_parent)
})

test_that("a saved fit of any model works in a new process, without the caller's workspace", {
  fit_beside_ballast <- function(name) {
    ballast <- runif(1e6)
    power <- 3
    bend <- function(x) abs(x)^(1 / power)
    call <- do.call(substitute, list(every_model[[name]][[1]], list(rhs = quote(bend(x)))))
    call[c("data", "method", "draws")] <- list(quote(d), "ep", 20)
    despite_warnings(eval(call))
  }
  fits <- lapply(names(every_model), fit_beside_ballast)
  expect_lt(max(lengths(lapply(fits, serialize, NULL))), 4e6)
  path <- withr::local_tempfile()
  saveRDS(fits, path)
  elsewhere <- callr::r(function(path, new) {
    loadNamespace("sunreg")
    lapply(readRDS(path), stats::predict, new)
  }, list(path, d[1:3, ]))
  expect_equal(elsewhere, lapply(fits, predict, d[1:3, ]))
})

test_that("work too large for `ulimit -v` is refused, and R goes on", {
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  script <- withr::local_tempfile(lines = deparse(quote({
    library(sunreg)
    d <- data.frame(x = seq(-1, 1, length.out = 9000), y = c(TRUE, FALSE))
    small <- function() probit_sun(y ~ x, d[1:20, ], method = "ep")
    calls <- alist(
      probit_sun(y ~ x, d[1:20, ], method = "ep", draws = 5e7),
      gp_sun(y ~ x, d, kernel = kernel_rbf(1, 1), method = "ep", draws = 0),
      dynamic_sun(y ~ x, d, W = 1, method = "gibbs", draws = 1e4),
      tmvn_sample(1e8, c(0, 0), diag(2)),
      simulate(small(), 2e4, newdata = d),
      small()
    )
    for (call in calls) cat(class(tryCatch(eval(call), error = identity))[1], "\n", sep = "")
  })))
  command <- paste("ulimit -v 1000000 &&", shQuote(file.path(R.home("bin"), "Rscript")), script)
  withr::local_envvar(OPENBLAS_NUM_THREADS = 1, R_TESTS = "")
  said <- system(command, intern = TRUE, timeout = 120)
  expect_identical(said, c(rep("sunreg_limit_error", 5), "sunfit_probit"))
})

test_that("many threads under `ulimit -v` or `-d` give the result of one", {
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  fit <- quote(function(threads) {
    set.seed(1)
    x <- matrix(rnorm(6e5), ncol = 30)
    d <- list(x = x, y = x[, 1] + rnorm(2e4) > 0)
    vapply(c("ep", "pfm"), function(method) {
      sum(sunreg::probit_sun(y ~ x, d, method = method, draws = 300, threads = threads)$draws)
    }, 0)
  })
  withr::local_envvar(OPENBLAS_NUM_THREADS = 1, R_TESTS = "")
  run <- function(limit, code) {
    script <- withr::local_tempfile(lines = deparse(code))
    rscript <- shQuote(file.path(R.home("bin"), "Rscript"))
    system(paste(limit, rscript, script), intern = TRUE, timeout = 120)
  }
  at_start <- as.numeric(run("", quote({
    loadNamespace("sunreg")
    writeLines(gsub("\\D", "", read.dcf("/proc/self/status", c("VmSize", "VmData"))))
  })))
  expected <- sprintf("%a", eval(fit)(1))
  limits <- c(paste("-v", at_start[1] + 1024 * c(110, 330, 600)), paste("-d", at_start[2] + 110e3))
  for (limit in limits) {
    found <- run(paste("ulimit", limit, "&&"), bquote(writeLines(sprintf("%a", .(fit)(8)))))
    expect_identical(found, expected, label = limit)
  }
})

test_that("a thousand fits leak neither memory nor threads", {
  skip_if_not(file.exists("/proc/self/status"))
  usage <- callr::r(function(d, methods) {
    run <- function(times) {
      for (method in rep_len(methods, times)) {
        fit <- sunreg::tobit_sun(y ~ x, d, sigma = 1, method = method, threads = 2)
        stats::predict(fit, d[1, ])
        try(sunreg::tobit_sun(y ~ x, d, draws = 1e12, threads = 2), silent = TRUE)
      }
      gc()
      Sys.sleep(0.5)
      status <- read.dcf("/proc/self/status", c("VmRSS", "Threads"))
      stats::setNames(as.numeric(gsub("\\D", "", status)), c("kilobytes", "threads"))
    }
    t(replicate(5, run(250)))
  }, list(d, every_method))
  # Each fit's draws take 64 kB, so keeping a tenth of them would show. It would show in every
  # stretch, where the allocator takes some megabytes for a new arena only now and then.
  expect_lt(min(diff(usage[, "kilobytes"])), 250 * 6.4)
  expect_identical(usage[5, "threads"], usage[1, "threads"])
})
