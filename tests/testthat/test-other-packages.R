# The generics of posterior, rstantools, broom, emmeans and bayesplot, called as users do.

test_that("as_draws() keeps Gibbs chains apart, also when their lengths differ", {
  fit <- tobit_sun(y ~ x, small_data(), method = "gibbs", draws = 1002, seed = 1)
  draws <- posterior::as_draws_array(fit)
  expect_identical(dim(draws), c(250L, 4L, 3L))
  expect_identical(posterior::variables(draws), c("(Intercept)", "x", "sigma"))
  expect_equal(c(draws[1, , "x"]), as.matrix(fit)[c(1, 252, 503, 753), "x"])
  expect_identical(posterior::nchains(posterior::as_draws_df(fit)), 4L)
  expect_named(posterior::as_draws_rvars(fit), c("(Intercept)", "x", "sigma"))
  for (fit in example_fits()) expect_equal(c(posterior::as_draws_matrix(fit)), c(as.matrix(fit)))
})

test_that("rstantools' generics give a tobit's draws by observations", {
  skip_if_not_installed("rstantools")
  d <- small_data()
  fit <- quick(tobit_sun, y ~ x, d, draws = 2000)
  latent <- latent_draws(fit, model.matrix(fit))
  y <- matrix(d$y, 2000, 60, byrow = TRUE)
  expect_equal(unname(rstantools::posterior_linpred(fit)), latent$mean)
  expected <- censored_mean(latent$mean, latent$sigma)
  expect_equal(unname(rstantools::posterior_epred(fit)), expected)
  expect_equal(unname(rstantools::posterior_linpred(fit, transform = TRUE)), expected)
  expect_equal(unname(rstantools::log_lik(fit)), log(ifelse(
    y > 0, dnorm(y, latent$mean, latent$sigma), pnorm(0, latent$mean, latent$sigma)
  )))
  replicates <- rstantools::posterior_predict(fit, seed = 1)
  expect_within(colMeans(replicates == 0), colMeans(pnorm(0, latent$mean, latent$sigma)),
                4.5 * 0.5 / sqrt(2000))
  expect_false(identical(replicates, rstantools::posterior_predict(fit, seed = 2)))
  new <- rstantools::posterior_epred(fit, newdata = data.frame(x = c(NA, d$x[2])), draws = 2)
  expect_equal(unname(new), cbind(NA, expected[c(1, 2000), 2]))
  expect_equal(rstantools::posterior_interval(fit), rstantools::posterior_interval(as.matrix(fit)))
  expect_identical(colnames(rstantools::predictive_interval(fit, 0.5)), c("25%", "75%"))
  expect_output(print(rstantools::prior_summary(fit)), "Prior on sigma: exponential")
})

test_that("every model's draws of the mean average to its prediction", {
  skip_if_not_installed("rstantools")
  for (fit in example_fits()) {
    draws <- rstantools::posterior_epred(fit)
    errors <- apply(draws, seq_along(dim(draws))[-1], sd) / sqrt(200)
    expect_within(colMeans(draws), predict(fit), 4.5 * pmax(errors, 1e-3))
    expect_identical(dim(rstantools::posterior_predict(fit, draws = 3))[1:2], c(3L, 60L))
  }
})

test_that("broom's tables match lm() under a flat prior", {
  skip_if_not_installed("broom")
  fit <- quick(lm_sun, mpg ~ wt, mtcars, sigma = sigma(lm(mpg ~ wt, mtcars)),
               prior = prior_normal(sd = 1e5))
  reference <- lm(mpg ~ wt, mtcars)
  tidied <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.9)
  expect_equal(tidied[1:3], broom::tidy(reference)[1:3])
  expect_equal(tidied$conf.low, unname(confint.default(reference, level = 0.9)[, 1]))
  expect_equal(broom::glance(fit)[c("sigma", "nobs")], broom::glance(reference)[c("sigma", "nobs")])
  columns <- c(".rownames", "mpg", "wt", ".fitted", ".resid")
  expect_equal(broom::augment(fit), broom::augment(reference)[columns], ignore_attr = "terms")
  expect_identical(broom::tidy(example_fits()$tobit, effects = "all")$term[5], "sigma")
})

test_that("augment() keeps rows aligned, in every model", {
  skip_if_not_installed("broom")
  d <- small_data()
  d$x[2] <- NA
  omitted <- broom::augment(quick(lm_sun, z ~ x, d), data = d)
  expect_identical(omitted$u, d$u[-2])
  excluded <- broom::augment(quick(lm_sun, z ~ x, d, na.action = na.exclude), data = d)
  expect_equal(excluded$.fitted + excluded$.resid, replace(d$z, 2, NA))
  new <- broom::augment(example_fits()$mv, newdata = d[1:3, c("x", "g")], interval = "credible")
  expect_named(new, c("x", "g", outer(c("y", "pass"), c(".fitted", ".lower", ".upper"),
                                      function(a, b) paste0(b, "_", a))))
  expect_identical(broom::augment(example_fits()$long)$id, 101:160)
  for (fit in example_fits()) {
    table <- broom::augment(fit)
    expect_equal(unlist(table[startsWith(names(table), ".fitted")]), c(predict(fit)),
                 ignore_attr = TRUE)
    expect_identical(nrow(broom::glance(fit)), 1L)
    expect_named(broom::tidy(fit), c("term", "estimate", "std.error"))
  }
})

test_that("emmeans gives latent and recorded means, with offsets and limits by row", {
  skip_if_not_installed("emmeans")
  d <- small_data()
  degree <- 1
  fit <- quick(tobit_sun, y ~ poly(x, degree, raw = TRUE) + g + offset(u / 10), d)
  b <- as.matrix(fit)
  latent <- b[, 1:4] %*% rbind(1, mean(d$x), c(0, 1, 0), c(0, 0, 1)) + mean(d$u) / 10
  medians <- function(fit, ...) summary(emmeans::emmeans(fit, "g", ...))[[2]]
  expect_equal(medians(fit), apply(latent, 2, median))
  expect_equal(medians(fit, mode = "response"), apply(censored_mean(latent, b[, 5]), 2, median))
  expect_equal(summary(pairs(emmeans::emmeans(fit, "g")))$estimate[1], -median(b[, "gb"]))
  expect_output(print(emmeans::emmeans(fit, "g")), "latent mean")

  shift <- d$u
  probit <- quick(probit_sun, factor(pass) ~ g, d, offset = shift)
  index <- as.matrix(probit) %*% rbind(1, c(0, 1, 0), c(0, 0, 1)) + mean(shift)
  expect_equal(medians(probit, type = "response"), apply(pnorm(index), 2, median), tolerance = 1e-4)
  expect_equal(medians(probit, mode = "response"), apply(pnorm(index), 2, median))
  expect_error(emmeans::emmeans(example_fits()$mv, "x"), "one response")
})

test_that("pp_check() censors its replicates as the data were", {
  skip_if_not_installed("bayesplot")
  skip_if_not_installed("survival")
  d <- small_data()
  shown <- function(fit, ...) bayesplot::pp_check(fit, "data", draws = 200, seed = 1, ...)
  fits <- list(quick(tobit_sun, y ~ x, d),
               quick(tobit_sun, survival::Surv(y, y > 0, type = "left") ~ x, d))
  for (fit in fits) {
    values <- shown(fit)
    expect_equal(values$value[values$is_y], d$y)
    expect_identical(min(values$value[!values$is_y]), 0)
    latent <- latent_draws(fit, model.matrix(fit))
    expect_within(mean(values$value[!values$is_y] == 0), mean(pnorm(0, latent$mean, latent$sigma)),
                  4.5 * 0.5 / sqrt(200 * 60))
  }
  d$bin <- survival::Surv(floor(d$z), floor(d$z) + 1, type = "interval2")
  grouped <- shown(quick(tobit_sun, bin ~ x, d))
  expect_true(all(grouped$value[abs(grouped$value) < 1] %in% c(-0.5, 0.5)))
  outcome <- shown(example_fits()$selection)
  expect_identical(nrow(outcome), 201L * sum(d$pass))
  expect_identical(sum(shown(example_fits()$tobit)$is_y), as.integer(sum(d$w)))
})

test_that("pp_check() draws every model", {
  skip_if_not_installed("bayesplot")
  for (fit in example_fits()) expect_s3_class(bayesplot::pp_check(fit, draws = 5), "ggplot")
  fit <- example_fits()$tobit
  by_group <- bayesplot::pp_check(fit, "stat_grouped", group = "g")
  expect_setequal(by_group$data$group, c("a", "b", "c"))
  expect_bad_input(bayesplot::pp_check(fit, "pie"), "`type`")
  expect_bad_input(bayesplot::pp_check(example_fits()$mv, response = "z"), "`response`")
})

test_that("bayesplot's mcmc plots take a fit, with its chains apart", {
  skip_if_not_installed("bayesplot")
  fit <- despite_warnings(tobit_sun(y ~ x, small_data(), method = "gibbs", draws = 400, seed = 1))
  expect_identical(dim(as.array(fit)), c(100L, 4L, 3L))
  expect_equal(bayesplot::mcmc_trace_data(fit)$value, c(as.matrix(fit)))
})

test_that("pp_check() bins probabilities, and weights its leave-one-out plots", {
  skip_if_not_installed("bayesplot")
  skip_if_not_installed("loo")
  fit <- quick(probit_sun, pass ~ x, small_data(), draws = 1000)
  binned <- function(fit, ...) bayesplot::pp_check(fit, "error_binned", ...)$data$ey_bar
  means <- pnorm(latent_draws(fit, model.matrix(fit))$mean[c(1, 1000), ])
  expected <- bayesplot::ppc_error_binned(as.double(small_data()$pass), means)
  expect_equal(binned(fit, draws = 2), expected$data$ey_bar)
  expect_false(any(binned(example_fits()$mv, response = "pass") %in% 0:1))
  expect_false(any(binned(example_fits()$selection, response = "selection") %in% 0:1))

  fit <- quick(lm_sun, z ~ x, small_data(), draws = 2000)
  shown <- function(...) suppressMessages(bayesplot::pp_check(fit, ..., seed = 1))$data
  smoothed <- loo::loo(fit, save_psis = TRUE)$psis_object
  # Each is from its own replicates, so they agree within the error of 1,000 draws.
  limits <- function(...) unlist(shown("loo_intervals", ...)[c("ll", "l", "m", "h", "hh")])
  expect_within(limits(), limits(psis_object = smoothed), 0.2 * sigma(fit))
  expect_within(shown("loo_pit_qq")$p, shown("loo_pit_qq", lw = weights(smoothed))$p, 0.04)
})

test_that("broom's conventions hold for new rows, intervals and exponentiation", {
  skip_if_not_installed("broom")
  fit <- quick(lm_sun, log(mpg) ~ wt, mtcars)
  new <- mtcars[1:3, c("mpg", "wt")]
  expect_equal(broom::augment(fit, newdata = new), broom::augment(fit)[1:3, ])
  expect_named(broom::augment(fit, newdata = new["wt"]), c(".rownames", "wt", ".fitted"))
  new$mpg[2] <- NA
  expect_identical(is.na(broom::augment(fit, newdata = new)$.resid), c(FALSE, TRUE, FALSE))
  expect_equal(broom::augment(fit, interval = "confidence"),
               broom::augment(fit, interval = "credible"))
  plain <- broom::tidy(fit, conf.int = TRUE)
  plain[c(2, 4, 5)] <- exp(plain[c(2, 4, 5)])
  expect_equal(broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE), plain)
  for (fit in example_fits()[c("tobit", "mv", "choice", "sequential", "long", "selection", "gp")]) {
    table <- broom::augment(fit, newdata = fit$spec$data$variables)
    expect_equal(unlist(table[startsWith(names(table), ".resid")]), c(residuals(fit)),
                 ignore_attr = TRUE)
  }
})
