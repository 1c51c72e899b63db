test_that("averages over a large fit's stand-in points agree with those over its draws", {
  skip_if_not_installed("rstantools")
  withr::local_seed(1)
  n <- 6000
  data <- data.frame(x = rnorm(n), rare = rep(c(TRUE, FALSE), c(4, n - 4)))
  data$y <- pmax(data$x - 1 + rnorm(n) - 3 * data$rare, 0)
  data$class <- cut(data$y, c(-1, 0, 1, Inf), ordered_result = TRUE)
  new <- data.frame(x = c(-2, 0, 1, 3.5, 0), rare = c(FALSE, FALSE, FALSE, FALSE, TRUE))
  fits <- suppressWarnings(classes = "sunreg_warning", list(
    probit_sun(y > 0 ~ x + rare, data, seed = 1),
    probit_sun(y > 0 ~ x + rare, data, dist = "logistic", seed = 1),
    tobit_sun(y ~ x + rare, data, seed = 1),
    ordinal_sun(class ~ x + rare, data, seed = 1)
  ))
  for (fit in fits) {
    each <- matrix(rstantools::posterior_epred(fit, newdata = new), 4000)
    gaps <- (c(predict(fit, new)) - colMeans(each)) / apply(each, 2, sd)
    expect_lt(max(abs(gaps)), 0.02)
    # The rare level's posterior is wide, so its average is over the draws themselves.
    expect_lt(abs(gaps[5]), 1e-8)
  }
})
