# The steps that read only some of a long design's rows, or read them by tiles.

test_that("PFM's draws on many rows have the moments that its closed form gives", {
  set.seed(1)
  d <- data.frame(x = rnorm(9001), w = rep_len(c(1, 1, 3), 9001))
  d$y <- 0.5 + d$x + rnorm(9001) > 0
  fit_on <- function(threads) {
    probit_sun(y ~ x, d, weights = w, method = "pfm", draws = 2000, seed = 1, threads = threads)
  }
  fit <- fit_on(2)
  draws <- as.matrix(fit)
  expect_within(colMeans(draws), coef(fit), 4 * fit$sd / sqrt(2000))
  expect_within(apply(draws, 2, sd), fit$sd, 4 * fit$sd / sqrt(2 * 2000))
  expect_identical(as.matrix(fit_on(1)), draws)
})

test_that("a long design's aliased columns are named, and a rare dummy is not among them", {
  set.seed(2)
  d <- data.frame(a = rnorm(20000), b = rnorm(20000), rare = seq_len(20000) %in% c(3, 7))
  d$y <- d$a + rnorm(20000)
  expect_silent(lm_sun(y ~ a + b + rare, d, draws = 2, seed = 1))
  expect_warning(lm_sun(y ~ a + b + I(a - b), d, draws = 2, seed = 1), "`I(a - b)`", fixed = TRUE)
})

test_that("outlying rows are found in a long design", {
  set.seed(3)
  x <- cbind(1, rnorm(20000), rbinom(20000, 1, 0.01))
  x[c(5, 19999), 2] <- c(30, -30)
  expect_identical(which(sunreg:::outlying_rows(x)), c(5L, 19999L))
})

test_that("each row is matched to the first that equals it", {
  set.seed(4)
  columns <- list(
    factor(sample(3, 60, TRUE)), sample(c(TRUE, FALSE), 60, TRUE),
    factor(sample(c("a", "b", NA), 60, TRUE)), factor(sample(2, 60, TRUE))
  )
  for (used in list(1, c(1, 4), 1:4)) {
    text <- do.call(paste, columns[used])
    expect_equal(sunreg:::first_equal_row(columns[used]), match(text, text))
  }
})
