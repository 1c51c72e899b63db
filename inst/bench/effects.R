# How the time of average_effects() grows with ten times the columns or levels of a probit.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
library(sunreg)
options(sunreg.threads = 2)

predictors <- list(
  `numeric columns` = function(n, size) data.frame(matrix(rnorm(n * size), n)),
  `binary columns` = function(n, size) data.frame(matrix(rbinom(n * size, 1, 0.3), n)),
  `levels of a factor` = function(n, size) {
    data.frame(matrix(rnorm(n * 4), n), f = factor(sample(size, n, TRUE)))
  }
)

seconds <- function(kind, n, size) {
  set.seed(1)
  data <- predictors[[kind]](n, size)
  x <- model.matrix(~ ., data)
  data$y <- c(x %*% rnorm(ncol(x), sd = 1 / sqrt(ncol(data) + 1))) + rnorm(n) > 0
  fit <- suppressWarnings(probit_sun(y ~ ., data, method = "ep", seed = 1))
  timed(function() average_effects(fit), 0.1)$seconds
}

print_heading("Seconds for average_effects()")
cases <- expand.grid(kind = names(predictors), rows = c(2000L, if (!quick) 20000L),
                     stringsAsFactors = FALSE)
print_table(stack_rows(seq_len(nrow(cases)), function(i) {
  times <- vapply(c(10, 100), seconds, 0, kind = cases$kind[i], n = cases$rows[i])
  data.frame(predictors = cases$kind[i], rows = cases$rows[i], ten = times[1],
             hundred = times[2], growth = times[2] / times[1])
}))
