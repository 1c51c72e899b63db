# Families as records, and the table of error laws.

test_that("a family that is one more record is fitted and predicted with no other code", {
  # A normal variable that is recorded as the whole number below it.
  families$floored <- new_family(
    .like = gaussian_family(), is_latent = FALSE, has_density = FALSE,
    values = family_defaults()$values,
    bounds = function(response, values, view) list(lower = values, upper = values + 1),
    record = function(margin, latents) floor(latents[[1L]]),
    predictions = list(
      response = function(margin) {
        list(Reduce(`+`, lapply(-8:8, function(k) k * margin$range(k, k + 1)$prob)))
      },
      link = function(margin) margin$linear()
    )
  )
  withr::defer(rm("floored", envir = families))
  floored_sun <- function(formula, data, sigma, subset, weights, offset, na.action,
                          dist = "gaussian", skew = 0) {
    set <- model_frames(list(formula), environment(), parent.frame(), "sigma")
    settings <- fit_settings("auto", 400, 1, 1, sun_control())
    fit_scalar("floored", set, settings, environment(), match.call())
  }
  withr::local_seed(1)
  d <- data.frame(x = rnorm(40))
  d$y <- floor(d$x + rnorm(40, 0, 0.7))
  fit <- floored_sun(y ~ x, d, sigma = 0.7)

  linear <- tcrossprod(as.matrix(fit), cbind(1, d$x))
  chance <- function(k) pnorm((k + 1 - linear) / 0.7) - pnorm((k - linear) / 0.7)
  expect_values(log_lik.sunfit(fit), log(chance(d$y[col(linear)])))
  means <- Reduce(`+`, lapply(-8:8, function(k) k * chance(k)))
  expect_values(posterior_epred.sunfit(fit), means)
  limits <- predict(fit, d[1L, ], interval = "prediction")[, c("lwr", "upr")]
  below <- vapply(-8:8, function(k) mean(pnorm((k + 1 - linear[, 1L]) / 0.7)), 0)
  expect_values(limits, (-8:8)[c(which.max(below >= 0.025), which.max(below >= 0.975))])
  simulated <- as.matrix(simulate(fit, 200, seed = 1))
  expect_identical(simulated, floor(simulated))
  expect_lt(abs(mean(simulated) - mean(means)), 4.5 * 0.8 / sqrt(200 * 20))
})

test_that("a record refuses a field that nothing reads", {
  expect_error(new_family(has_scales = TRUE))
})

test_that("each `dist` is a law of the backend, whose facts R does not restate", {
  laws <- lapply(stats::setNames(nm = names(error_laws)), describe_law)
  expect_true(all(names(laws) %in% names(rs_families())))
  expect_named(Filter(function(law) law$has_df, laws), "t")
  expect_named(Filter(function(law) !law$log_concave, laws), "t")
  expect_named(Filter(function(law) !law$centred, laws), c("extreme", "gumbel"))
})

test_that("a law that is not symmetric shifts the mean, and has a link for each side", {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(60))
  d$y <- d$x - 2 * log(rexp(60))
  euler <- -digamma(1)
  for (dist in c("gumbel", "extreme")) {
    fit <- lm_sun(y ~ x, d, sigma = 2, dist = dist, method = "ep", draws = 0)
    shift <- predict(fit, d[1:2, ]) - predict(fit, d[1:2, ], "link")
    expect_values(shift, rep(if (dist == "gumbel") 2 * euler else -2 * euler, 2L), 1e-5)
  }
  binary <- probit_sun(y > 1 ~ x, d, dist = "gumbel", draws = 200, seed = 1)
  expect_identical(link_name(binary), "cloglog")
  expect_values(
    posterior_epred.sunfit(binary), make.link("cloglog")$linkinv(posterior_linpred.sunfit(binary))
  )
  expect_null(link_name(update(binary, dist = "extreme")))
  ordered <- ordinal_sun(cut(y, c(-Inf, 0, 2, Inf), ordered_result = TRUE) ~ x, d,
                         dist = "extreme", draws = 200, seed = 1)
  expect_identical(link_name(ordered), "cloglog")
  first <- as.matrix(ordered)[, 2L] - posterior_linpred.sunfit(ordered)
  expect_values(posterior_epred.sunfit(ordered)[, , 1L], make.link("cloglog")$linkinv(first))
})
