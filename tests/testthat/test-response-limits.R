# Limits as people hold them: in lower precision, left at their default, or known for some rows.

d <- withr::with_seed(1, data.frame(x = rnorm(300), e = rnorm(300), u = runif(300)))
d$z <- 1 + d$x + d$e
single <- function(x) readBin(writeBin(x, raw(), size = 4), "double", length(x), size = 4)
written <- function(x) as.numeric(as.character(x))

test_that("a limit held in lower precision still censors", {
  for (limit in list(log(3), 2 / 3, -0.1, rep(c(2, 5) / 3, 150), d$u)) {
    d$y <- pmax(d$z, limit)
    exact <- quick(tobit_sun, y ~ x, d, left = limit, sigma = 1)
    expect_same_fit(expect_silent(quick(tobit_sun, y ~ x, d, left = single(limit), sigma = 1)),
                    exact)
    for (record in c(single, written, function(y) signif(y, 7))) {
      fit <- expect_silent(quick(tobit_sun, record(y) ~ x, d, left = limit, sigma = 1))
      expect_same_fit(fit, exact)
      mirrored <- quick(tobit_sun, record(-y) ~ x, d, left = -Inf, right = -limit, sigma = 1)
      expect_equal(coef(mirrored), -coef(exact), tolerance = 1e-5)
    }
  }
  d$y <- single(pmax(d$z, log(3)))
  joint <- quick(mv_sun, cbind(y, u) ~ x, d, c("tobit", "gaussian"), log(3), Sigma = diag(2))
  expect_equal(joint$counts$y[["left-censored"]], sum(d$z < log(3)))
  expect_equal(log_lik.sunfit(joint, d[1:5, ]), log_lik.sunfit(joint)[, 1:5])
})

test_that("values near a limit that is far from zero stay exact", {
  for (origin in c(1e4, 1e6, 1e9)) {
    fit <- quick(tobit_sun, pmax(z, 1) + origin ~ x, d, left = 1 + origin, sigma = 1)
    expect_equal(fit$counts[["left-censored"]], sum(d$z < 1))
  }
})

test_that("negative values under `right` alone need a `left`", {
  d$y <- pmin(d$z - 1, 1)
  expect_bad_input(tobit_sun(y ~ x, d, right = 1), "Give `left = -Inf`")
  expect_bad_input(tobit_sun(cbind(y, u) ~ x, d, right = 1), "Give `left = -Inf`")
  expect_bad_input(gp_sun(y ~ x, d, "tobit", right = 1), "Give `left = -Inf`")
  expect_silent(quick(tobit_sun, y ~ x, d, left = -Inf, right = 1))
  expect_silent(quick(tobit_sun, pmax(y, 0) ~ x, d, right = 1))
})

test_that("limits known only for the censored rows are read as a Surv object is", {
  skip_if_not_installed("survival")
  d$below <- d$z < d$u
  d$conc <- exp(pmax(d$z, d$u))
  peer <- quick(tobit_sun, survival::Surv(log(conc), !below, type = "left") ~ x, d)
  fits <- list(
    quick(tobit_sun, log(conc) ~ x, d, left = ifelse(below, log(conc), -Inf)),
    quick(tobit_sun, log(conc) ~ x, d, left = ifelse(below, log(conc), NA)),
    quick(tobit_sun, log(conc) ~ x, d, left = ifelse(below, log(conc), -999))
  )
  new <- data.frame(x = -2:2)
  for (fit in fits) {
    expect_same_fit(fit, peer)
    expect_equal(fitted(fit), fitted(peer))
    expect_equal(predict(fit, new, interval = "prediction"),
                 predict(peer, new, interval = "prediction"))
    expect_equal(simulate(fit, seed = 1), simulate(peer, seed = 1))
    expect_equal(log_lik.sunfit(fit, d), log_lik.sunfit(peer))
    expect_equal(average_effects(fit)$estimate, coef(peer)[["x"]], tolerance = 0.02)
  }
  mirrored <- quick(tobit_sun, -log(conc) ~ x, d, -Inf, ifelse(below, -log(conc), Inf))
  expect_equal(fitted(mirrored), -fitted(peer), tolerance = 1e-5)
  expect_true("censored" %in% quick(tobit_sun, log(conc) ~ x, d, left = log(exp(u)))$types)
  skip_if_not_installed("bayesplot")
  expect_equal(pp_check.sunfit(fits[[1]], seed = 1)$data, pp_check.sunfit(peer, seed = 1)$data)
})
