# How EP's time grows with the number of units and with the size of their blocks.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))

#' Time EP on `n` choices among `size + 1` alternatives, with two attributes.
time_choices <- function(n, size) {
  set.seed(1)
  rows <- n * (size + 1)
  long <- data.frame(id = rep(seq_len(n), each = size + 1), option = gl(size + 1, 1, rows),
                     price = rnorm(rows), time = rnorm(rows))
  utility <- 0.5 * long$time - long$price + rnorm(rows)
  long$chosen <- utility == ave(utility, long$id, FUN = max)
  ours <- timed_by_threads(function() {
    sunreg::mnprobit_sun(chosen ~ 0, long, varying = ~ price + time, id = "id",
                         alternative = "option", Sigma = diag(size + 1), method = "ep", draws = 0,
                         seed = 1)
  })
  data.frame(units = as.integer(n), block = as.integer(size),
             sweeps = ours$value$diagnostics$iterations, `1 thread (s)` = ours$seconds[1],
             `2 threads (s)` = ours$seconds[2], check.names = FALSE)
}

#' Print a table with the power of its column `by` at which the time grows from row to row.
print_growth <- function(table, by) {
  table$power <- c(NA, diff(log(table$`2 threads (s)`)) / diff(log(table[[by]])))
  print_table(table)
}

print_heading("EP on blocks: multinomial probit with a known covariance")
units <- if (quick) c(500, 5000) else c(500, 5000, 50000)
print_growth(stack_rows(units, function(n) time_choices(n, 5)), "units")
print_growth(stack_rows(c(4, 8, 16, 32), function(size) time_choices(500, size)), "block")
