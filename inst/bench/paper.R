# Section 5 of Anceschi, Fasano, Durante and Zanella (2023): its two tables and its accuracy figure.
#
#   Rscript inst/bench/paper.R [timings] [accuracy] [store]
#
# Naming neither part runs both. With `store`, run it from the top of a checkout: it then rewrites
# inst/bench/results/paper-*.csv, which the vignette "paper" shows.
# rstan runs on the cells with p up to SUNREG_BENCH_STAN_P, by default 50.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("design")
source_helper("paper")
source_helper("samplers")

asked <- commandArgs(trailingOnly = TRUE)
stopifnot(asked %in% c("timings", "accuracy", "store"))
parts <- if (all(asked == "store")) c("timings", "accuracy") else asked
folder <- if ("store" %in% asked) "inst/bench/results" else tempdir()
stopifnot("run this from the top of a checkout" = dir.exists(folder))
stan_p <- as.numeric(Sys.getenv("SUNREG_BENCH_STAN_P", 50))
exact_draws <- if (quick) 2000 else 20000

store_table <- function(table, name) {
  table[] <- lapply(table, function(column) if (is.double(column)) signif(column, 3) else column)
  write.csv(table, file.path(folder, paste0("paper-", name, ".csv")), row.names = FALSE)
}

#' Print one column of a long table as the paper lays it out, with a column for each p.
print_by_p <- function(table, column, title) {
  cat(title, "\n\n", sep = "")
  wide <- reshape(table[c("censored", "method", "p", column)], direction = "wide",
                  idvar = c("censored", "method"), timevar = "p")
  print_table(setNames(wide, sub(paste0(column, "."), "p = ", names(wide), fixed = TRUE)))
}

#' Table 1: seconds for 5,000 draws. The two samplers' means must agree.
time_samplers <- function(data, nuts) {
  gc()
  exact <- timed(function() fit_cell(data, method = "iid", draws = 5000, threads = 1), 0.4)
  rows <- data.frame(method = "iid", seconds = exact$seconds, ess = 5000)
  if (is.null(nuts) || ncol(data$x) > stan_p) {
    return(rows)
  }
  peer <- timed(function() nuts(data, 5000), 0)
  ess <- checked_ess(peer$value, as.matrix(exact$value), 5000)
  rbind(rows, data.frame(method = "NUTS", seconds = peer$seconds, ess = round(ess)))
}

#' Table 2: seconds and iterations to convergence, and iterations at the paper's looser threshold.
time_approximations <- function(data) {
  stack_rows(names(approximations), function(method) {
    fit_with <- function(...) {
      fit_cell(data, method = approximations[[method]], draws = 0, threads = 1, ...)
    }
    run <- timed(fit_with, 0.05)
    stopifnot(run$value$diagnostics$converged)
    data.frame(method, seconds = run$seconds, iterations = run$value$diagnostics$iterations,
               loose = fit_with(control = sunreg::sun_control(tol = 1e-3))$diagnostics$iterations)
  })
}

#' Figure 1: quartiles of the absolute errors. "noise" is what a perfect method would show: the
#' difference between two exact runs, over the root of 2. `scaled` is the median error of a mean in
#' posterior sds, or the median relative error of an sd.
measure_errors <- function(data) {
  exact <- cell_functionals(data, "iid", exact_draws)
  methods <- c(approximations, noise = "iid")
  stack_rows(names(methods), function(method) {
    draws <- if (method %in% c("PFM", "noise")) exact_draws else 0
    found <- cell_functionals(data, methods[[method]], draws, seed = 2)
    size <- function(difference) abs(difference) / if (method == "noise") sqrt(2) else 1
    quartiles <- mapply(function(a, b) quantile(size(a - b), 1:3 / 4), found, exact)
    scaled <- c(median(size(found$mean - exact$mean) / sqrt(exact$variance)),
                median(size(sqrt(found$variance / exact$variance) - 1)), NA, NA)
    data.frame(method, functional = names(exact), lower = quartiles[1, ], median = quartiles[2, ],
               upper = quartiles[3, ], scaled)
  })
}

over_cells <- function(measure, ...) {
  stack_rows(paper_cells(), function(cell) {
    cbind(as.data.frame(cell), measure(do.call(simulate_cell, cell), ...), row.names = NULL)
  })
}

print_heading("The paper's Section 5")

if ("timings" %in% parts) {
  samplers <- over_cells(time_samplers, if (has_peer("rstan")) nuts_sampler())
  print_by_p(samplers, "seconds", "Seconds for 5,000 draws, on one thread:")
  # The vignette needs both samplers.
  if ("NUTS" %in% samplers$method) store_table(samplers, "samplers")
  fits <- over_cells(time_approximations)
  print_by_p(fits, "seconds", "Seconds to convergence, on one thread:")
  print_by_p(fits, "iterations", "Iterations to convergence:")
  print_by_p(fits, "loose", "Iterations with `tol = 1e-3`:")
  store_table(fits, "approximations")
}

if ("accuracy" %in% parts) {
  accuracy <- over_cells(measure_errors)
  by_functional <- split(accuracy, accuracy$functional)
  print_by_p(by_functional$mean, "scaled", "Median error of a mean, in posterior sds:")
  print_by_p(by_functional$variance, "scaled", "Median relative error of an sd:")
  print_by_p(by_functional$response, "median", "Median error of an expected response:")
  print_by_p(by_functional$censored, "median", "Median error of a censoring probability:")
  store_table(accuracy, "accuracy")
}
