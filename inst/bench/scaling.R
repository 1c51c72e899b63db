# What ten times the rows, or ten times the columns, costs in time and in memory.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))

#' Fit a simulated probit in this process, which should be a fresh one.
#'
#' @return `seconds`; `memory`, the growth in bytes of the process at its peak, `NA` except on
#'   Linux; and `size`, the bytes of the design matrix and the draws.
measure_fit <- function(n, p, method, threads) {
  source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
  source_helper("memory")
  draws <- 200
  control <- sunreg::sun_control(sampler = "envelope", chains = 2, warmup = 50)
  fit <- function(data) {
    suppressWarnings(classes = "sunreg_warning", sunreg::probit_sun(
      y ~ 0 + x, data, prior = sunreg::prior_normal(sd = 1 / sqrt(ncol(data$x))), method = method,
      draws = draws, seed = 1, threads = threads, control = control
    ))
  }
  fit(simulate_probit(200, 2))
  data <- simulate_probit(n, p)
  cost <- time_and_memory(function() fit(data))
  # That first fit has warmed the process up.
  cost[["seconds"]] <- timed(function() fit(data), 1)$seconds
  c(cost, size = 8 * p * (n + draws))
}

print_heading("Ten times the rows or the columns")
cat("Probit with 200 draws; `iid` is the envelope. Growth is the larger problem's cost over the",
    "smaller's. Peak is the memory that the larger fit adds, over the size of its design matrix",
    "and draws.\n\n")
rows <- if (quick) 50000L else 100000L
columns <- if (quick) 5000L else 10000L
any_shape <- c("mf", "pfm", "ep", "hmc", "gibbs")
shapes <- list(
  list(small = c(rows, 20L), large = c(10L * rows, 20L), methods = c(any_shape, "iid")),
  # Both of these are too large for the processor's cache.
  list(small = c(4L * rows, 20L), large = c(40L * rows, 20L), methods = c("ep", "gibbs")),
  list(small = c(200L, columns), large = c(200L, 10L * columns), methods = any_shape)
)
print_table(stack_rows(shapes, function(shape) {
  stack_rows(shape$methods, function(method) {
    stack_rows(1:2, function(threads) {
      cost <- function(size) callr::r(measure_fit, list(size[1], size[2], method, threads))
      small <- cost(shape$small)
      large <- cost(shape$large)
      data.frame(method, n = shape$large[1], p = shape$large[2], threads,
                 seconds = large[["seconds"]], MB = large[["memory"]] / 2^20,
                 `growth in time` = large[["seconds"]] / small[["seconds"]],
                 `growth in memory` = large[["memory"]] / small[["memory"]],
                 peak = large[["memory"]] / large[["size"]], check.names = FALSE)
    })
  })
}))
