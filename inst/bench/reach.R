# Which numbers of rows and coefficients are within reach of exact draws.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))

print_heading("The reach of exact draws")
cat("Simulated probit under the default prior, with 4,000 draws on all cores. For each n, p rises",
    "until exact draws are predicted to need over 10 seconds.\n\n")

#' An exact fit as one row, or `NULL` if it is refused.
exact_row <- function(n, p) {
  data <- simulate_probit(n, p)
  data$x <- data$x[, -1]
  seconds <- system.time(fit <- tryCatch(
    suppressWarnings(classes = "sunreg_warning", sunreg::probit_sun(
      y ~ x, data, method = "iid", seed = 1, control = sunreg::sun_control(max_time = 10)
    )),
    sunreg_limit_error = function(condition) NULL
  ))[["elapsed"]]
  if (!is.null(fit)) {
    data.frame(n, p, sampler = fit$algorithm, acceptance = fit$diagnostics$acceptance, seconds,
               `predicted (s)` = fit$diagnostics$predicted_seconds, check.names = FALSE)
  }
}

#' The last of `columns` that is within reach before the first that is not.
widest <- function(n, columns) {
  reached <- NULL
  for (p in columns) {
    row <- exact_row(n, p)
    if (is.null(row)) break
    reached <- row
  }
  reached
}

columns <- c(10L, 20L, 30L, 40L, 50L, 70L, 100L, 150L)
print_table(stack_rows(c(200L, 500L, 1000L, 10000L, 100000L, 1000000L), function(n) {
  widest(n, columns)
}))
cat("Tilting also reaches designs with many more columns than rows.\n\n")
print_table(stack_rows(c(500L, 1000L), function(n) exact_row(n, 4L * n)))
