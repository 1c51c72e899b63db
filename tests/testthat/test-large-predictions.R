# Shortcuts on many rows, against every draw. Rare levels have wide posteriors, which try them most.

test_that("averages over a large fit's stand-in points agree with those over its draws", {
  withr::local_seed(1)
  n <- 6000
  data <- data.frame(x = rnorm(n), rare = rep(c(TRUE, FALSE), c(4, n - 4)))
  data$y <- pmax(data$x - 1 + rnorm(n) - 3 * data$rare, 0)
  data$class <- cut(data$y, c(-1, 0, 1, Inf), ordered_result = TRUE)
  new <- expand.grid(x = seq(-3.5, 3.5, 0.5), rare = c(FALSE, TRUE))
  fits <- suppressWarnings(classes = "sunreg_warning", list(
    probit = probit_sun(y > 0 ~ x + rare, data, method = "hmc", seed = 1),
    logit = probit_sun(y > 0 ~ x + rare, data, dist = "logistic", method = "hmc", seed = 1),
    tobit = tobit_sun(y ~ x + rare, data, method = "hmc", seed = 1),
    ordinal = ordinal_sun(class ~ x + rare, data, method = "hmc", seed = 1)
  ))
  for (name in names(fits)) {
    draws <- as.matrix(fits[[name]])
    index <- draws[, c("x", "rareTRUE")] %*% rbind(new$x, new$rare)
    if (name != "ordinal") index <- index + draws[, "(Intercept)"]
    each <- switch(name,
      probit = pnorm(index), logit = plogis(index), tobit = censored_mean(index, draws[, "sigma"]),
      ordinal = {
        below <- lapply(3:4, function(cut) pnorm(draws[, cut] - index))
        cbind(below[[1]], below[[2]] - below[[1]], pnorm(index - draws[, 4]))
      }
    )
    gaps <- (c(predict(fits[[name]], new)) - colMeans(each)) / apply(each, 2, sd)
    expect_lt(max(abs(gaps)), 0.01)
    # The rare level's posterior is wide, so its average is over the draws themselves.
    expect_lt(max(abs(gaps[new$rare])), 1e-6)
  }
})

test_that("credible limits and sds for a level of three rows are within 0.02 sds of every draw's", {
  new <- expand.grid(x = seq(-4, 4, 0.05), f = c("a", "c"))
  for (seed in 3:4) {
    withr::local_seed(seed)
    d <- data.frame(x = rnorm(12000), f = rep(c("c", "a", "b"), c(3, 6000, 5997)))
    d$y <- d$x + rnorm(12000) > 0
    fit <- despite_warnings(probit_sun(y ~ x + f, d, method = "ep", seed = 1))
    each <- pnorm(as.matrix(fit) %*% rbind(1, new$x, 0, new$f == "c"))
    sds <- apply(each, 2, sd)
    for (level in c(0.5, 0.95, 0.99)) {
      found <- predict(fit, new, interval = "credible", level = level, se.fit = TRUE)
      limits <- t(apply(each, 2, quantile, c(1 - level, 1 + level) / 2))
      expect_lt(max(abs(found$fit[, -1] - limits) / sds), 0.02)
    }
    expect_lt(max(abs(found$se.fit / sds - 1)), 0.02)
  }
})
