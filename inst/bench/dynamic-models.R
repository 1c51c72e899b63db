# The time and memory of a dynamic probit, as the series grows tenfold.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("memory")

#' Fit two drifting coefficients over `times` in this process, which should be a fresh one.
measure_series <- function(times, method) {
  source(system.file("bench", "helper-memory.R", package = "sunreg", mustWork = TRUE))
  set.seed(1)
  state <- function() c(stats::filter(rnorm(times, sd = 0.05), 0.999, "recursive"))
  d <- data.frame(x = rnorm(times))
  d$y <- state() + state() * d$x + rnorm(times) > 0
  fit <- function(data) {
    suppressWarnings(classes = "sunreg_convergence_warning", sunreg::dynamic_sun(
      y ~ x, data, G = 0.999, W = 0.0025, P0 = 1, method = method, seed = 1,
      draws = if (method == "gibbs") 100 else 0,
      control = sunreg::sun_control(chains = 2, warmup = 50)
    ))
  }
  fit(d[1:50, ])
  time_and_memory(function() fit(d))
}

print_heading("Dynamic probit with two states")
cat("Gibbs keeps 100 draws and the others none. Memory is what the fit adds to the process at its",
    "peak.\n\n")
times <- if (quick) 20000L else 100000L
print_table(stack_rows(c("ep", "mf", "pfm", "gibbs"), function(method) {
  short <- callr::r(measure_series, list(times / 10, method))
  long <- callr::r(measure_series, list(times, method))
  data.frame(method, times, seconds = long[["seconds"]], MB = long[["memory"]] / 2^20,
             `growth in time` = long[["seconds"]] / short[["seconds"]], check.names = FALSE)
}))

cat("The daily direction of the DAX given that of the FTSE, in EuStockMarkets.\n\n")
rises <- as.data.frame(diff(EuStockMarkets) > 0)
cases <- list(
  list(work = "exact draws, W known", times = 300L, method = "iid", W = 0.001),
  list(work = "EP, W known", times = nrow(rises), method = "ep", W = 0.001),
  list(work = "EP, W estimated", times = nrow(rises), method = "ep")
)
print_table(stack_rows(cases, function(case) {
  ours <- timed_by_threads(function() {
    sunreg::dynamic_sun(DAX ~ FTSE, rises[seq_len(case$times), ], W = case$W, P0 = 1,
                        method = case$method, seed = 1)
  })
  data.frame(case[c("work", "times")], `1 thread (s)` = ours$seconds[1],
             `2 threads (s)` = ours$seconds[2], check.names = FALSE)
}))

cat("Filtered states by exact draws, beside the smoothed fit.\n\n")
print_table(stack_rows(c(1e-4, 1e-3, 1e-2), function(noise) {
  smoothed <- timed_by_threads(function() {
    sunreg::dynamic_sun(DAX ~ FTSE, rises[1:250, ], W = noise, P0 = 1, method = "iid", seed = 1)
  })
  filtered <- timed_by_threads(function() coef(smoothed$value, type = "filtered"))
  data.frame(W = noise, times = 250L, `smoothed (s)` = smoothed$seconds[2],
             `filtered (s)` = filtered$seconds[2],
             multiple = filtered$seconds[2] / smoothed$seconds[2], check.names = FALSE)
}))
