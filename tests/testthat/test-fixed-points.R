# Long, nearly square and wide designs: the methods change their algebra between them.
shapes <- list(c(n = 60, p = 4), c(n = 24, p = 16), c(n = 20, p = 70))

# Each gives the model, and the bounds and sigma that describe it to the oracle.
censorings <- list(
  tobit = function(d, prior) {
    scales <- rep_len(c(0.8, 1.5), nrow(d))
    d$y <- pmin(d$y, 1.2)
    list(bounds = tobit_bounds(d$y, 0, 1.2), sigma = scales, model = function(...) {
      tobit_sun(y ~ 0 + x, d, right = 1.2, sigma = scales, prior = prior, ...)
    })
  },
  probit = function(d, prior) {
    list(bounds = probit_bounds(d$y), sigma = 1,
         model = function(...) probit_sun(z > 0 ~ 0 + x, d, prior = prior, ...))
  },
  interval = function(d, prior) {
    skip_if_not_installed("survival")
    bounds <- list(lower = floor(d$z), upper = ceiling(d$z))
    d$y <- survival::Surv(bounds$lower, bounds$upper, type = "interval2")
    list(bounds = bounds, sigma = 0.7,
         model = function(...) tobit_sun(y ~ 0 + x, d, sigma = 0.7, prior = prior, ...))
  }
)

for (censoring in names(censorings)) {
  for (shape in shapes) {
    title <- sprintf("%s, %d x %d: the approximations reach the paper's fixed points",
                     censoring, shape[["n"]], shape[["p"]])
    test_that(title, {
      d <- latent_plane(shape[["n"]], shape[["p"]], seed = sum(shape))
      case <- censorings[[censoring]](d, prior_normal(0.05, 0.6))
      form <- condition_on_points(d$x, case$bounds, 0.05, 0.6, case$sigma)
      oracles <- list(mf = plain_mf(form), pfm = plain_pfm(form), ep = plain_ep(form))
      fits <- lapply(setNames(nm = names(oracles)), function(method) {
        despite_warnings(case$model(method = method, draws = 20000, seed = 1,
                                    control = sun_control(tol = 1e-11)))
      })
      for (method in names(oracles)) {
        fit <- fits[[method]]
        truth <- oracles[[method]]
        sds <- sqrt(diag(truth$cov))
        expect_true(fit$diagnostics$converged)
        expect_false(fit$exact)
        expect_within(coef(fit), truth$mean, 1e-4 * sds, paste(method, "means"))
        expect_within(vcov(fit), truth$cov, 1e-4 * outer(sds, sds), paste(method, "covariance"))
        expect_within(logLik(fit), truth$log_evidence, 1e-6, paste(method, "evidence"))
        expect_within(colMeans(as.matrix(fit)), truth$mean, 4.5 * sds / sqrt(20000),
                      paste(method, "draws' means"))
        expect_within(cov(as.matrix(fit)), truth$cov, 5 * outer(sds, sds) * sqrt(2 / 20000),
                      paste(method, "draws' covariance"))
      }

      for (fit in fits[c("mf", "pfm")]) {
        bounds <- fit$diagnostics$bounds
        expect_gt(length(bounds), 1)
        expect_gte(min(diff(bounds)), -1e-9)
        expect_equal(bounds[length(bounds)], as.numeric(logLik(fit)), tolerance = 1e-8)
      }
      exact <- logLik(despite_warnings(fit_by(case$model, "iid", draws = 5000)))
      expect_lte(as.numeric(logLik(fits$mf)), as.numeric(logLik(fits$pfm)))
      expect_lte(as.numeric(logLik(fits$pfm)), as.numeric(exact) + 4.5 * attr(exact, "se"))
    })
  }
}

test_that("the default tolerance stops within 0.01 sds of the fixed point under heavy censoring", {
  d <- latent_plane(80, 20, seed = 5, censored = 0.85)
  form <- condition_on_points(d$x, tobit_bounds(d$y), 0, 2, 1)
  oracles <- list(mf = plain_mf(form), pfm = plain_pfm(form), ep = plain_ep(form))
  for (method in names(oracles)) {
    fit <- tobit_sun(y ~ 0 + x, d, sigma = 1, prior = prior_normal(sd = 2), method = method,
                     draws = 0)
    expect_within(coef(fit), oracles[[method]]$mean, 0.01 * sqrt(diag(oracles[[method]]$cov)),
                  method)
  }
})

test_that("PFM's predictions keep its truncated part: with one censored unit they are exact", {
  d <- data.frame(x = 1, y = 0)
  truth <- censored_posterior(matrix(1), tobit_bounds(0), prior_sd = 3, sigma = 0.3)
  fit <- despite_warnings(tobit_sun(y ~ 0 + x, d, sigma = 0.3, prior = prior_normal(sd = 3),
                                    method = "pfm", draws = 40000, seed = 1))
  expected <- oracle_predictions(oracle_latent(truth, 1))[["censored"]]
  gaussian <- pnorm(0, truth$mean, sqrt(truth$sd^2 + 0.3^2))
  allowed <- 4.5 * sqrt(expected * (1 - expected) / 40000)
  expect_gt(abs(gaussian - expected), 5 * allowed)
  expect_within(predict(fit, d, type = "censored"), expected, allowed)
})

test_that("EP on many rows ends where it does without a head start, also with a rare level", {
  withr::local_seed(4)
  n <- 40000
  d <- data.frame(x = rnorm(n), rare = seq_len(n) %in% 101:106)
  d$y <- 2 * d$x - 1 + rnorm(n) > 0
  d$y[101:106] <- c(TRUE, FALSE)
  d$x[1:5000] <- round(d$x[1:5000])
  prior <- prior_normal(0, 3)
  fit <- probit_sun(y ~ x + rare, d, prior = prior, method = "ep", draws = 0)
  # Parallel EP written out, from no sites.
  x <- model.matrix(~ x + rare, d) * (2 * d$y - 1)
  precision <- shift <- numeric(n)
  for (sweep in 1:40) {
    cov <- solve(crossprod(x, x * precision) + diag(3) / 9)
    mean <- drop(cov %*% crossprod(x, shift))
    variance <- 1 / (1 / rowSums((x %*% cov) * x) - precision)
    centre <- drop(x %*% mean) * (1 + variance * precision) - variance * shift
    z <- centre / sqrt(1 + variance)
    ratio <- exp(dnorm(z, log = TRUE) - pnorm(z, log.p = TRUE))
    curvature <- ratio * (ratio + z) / (1 + variance)
    precision <- curvature / (1 - curvature * variance)
    shift <- precision * centre + (1 + precision * variance) * ratio / sqrt(1 + variance)
  }
  expect_within(coef(fit), mean, 1e-4 * sqrt(diag(cov)))
  expect_equal(vcov(fit), cov, tolerance = 1e-4)
})
