test_that("tilting and the envelope draw from the same law and find the same evidence", {
  skip_if_not_installed("survival")
  d <- latent_plane(70, 5, seed = 51)
  d$band <- survival::Surv(floor(d$z), ceiling(d$z), type = "interval2")
  models <- list(
    function(...) probit_sun(z > 0 ~ x, d, ...),
    function(...) tobit_sun(y ~ x, d, sigma = 0.8, ...),
    function(...) tobit_sun(pmin(y, 1.5) ~ x, d, right = 1.5, ...),
    function(...) tobit_sun(band ~ x, d, sigma = 1, ...),
    function(...) tobit_sun(band ~ x, d, ...)
  )
  for (model in models) {
    tilting <- fit_by(model, "tilting", draws = 10000)
    envelope <- fit_by(model, "envelope", draws = 10000, seed = 2)
    expect_true(tilting$exact && envelope$exact)
    expect_same_law(as.matrix(tilting), as.matrix(envelope))
    errors <- c(attr(logLik(tilting), "se"), attr(logLik(envelope), "se"))
    expect_within(logLik(tilting), logLik(envelope), 4.5 * sqrt(sum(errors^2)))
  }
})

test_that("exact draws are independent of their neighbours, with sigma unknown too", {
  d <- latent_plane(60, 3, seed = 52)
  for (sampler in c("tilting", "envelope")) {
    draws <- as.matrix(fit_by(function(...) tobit_sun(y ~ x, d, ...), sampler))
    expect_identical(anyDuplicated(draws[, 1]), 0L)
    correlations <- apply(draws, 2, function(column) acf(column, 5, plot = FALSE)$acf[-1])
    expect_within(correlations, 0, 4.5 / sqrt(nrow(draws)), paste(sampler, "autocorrelations"))
  }
})

test_that("the evidence's standard error matches its spread over seeds", {
  d <- latent_line(40, seed = 53)
  truth <- censored_posterior(cbind(1, d$x), probit_bounds(d$z > 0), prior_sd = 2)
  model <- function(...) probit_sun(z > 0 ~ x, d, prior = prior_normal(sd = 2), ...)
  for (sampler in c("tilting", "envelope")) {
    scores <- vapply(1:100, function(seed) {
      evidence <- logLik(fit_by(model, sampler, draws = 500, seed = seed))
      (as.numeric(evidence) - truth$log_evidence) / attr(evidence, "se")
    }, 0)
    expect_within(mean(scores), 0, 4.5 / sqrt(100), paste(sampler, "mean score"))
    expect_within(sd(scores), 1, 4.5 / sqrt(200), paste(sampler, "sd of the scores"))
  }
})

large_probits <- list(SmokeBan = smoker ~ ., HMDA = deny ~ ., Fertility = morekids ~ .)
for (name in names(large_probits)) {
  test_that(paste(name, "gets exact draws that agree with importance sampling"), {
    skip_on_cran()
    skip_if_not_installed("mvtnorm")
    data <- suggested_data(name, "AER")
    formula <- large_probits[[name]]
    fit <- fit_by(function(...) probit_sun(formula, data, prior = prior_normal(sd = 5), ...), "iid",
                  draws = 4000)
    set.seed(54)
    truth <- importance_probit(model.matrix(formula, data), data[[formula[[2]]]] == "yes", 5)
    expect_true(fit$exact)
    expect_gt(truth$ess, 1500)
    allowed <- 4.5 * truth$sd * sqrt(1 / 4000 + 1 / truth$ess)
    expect_within(colMeans(as.matrix(fit)), truth$mean, allowed)
    expect_within(apply(as.matrix(fit), 2, sd), truth$sd, allowed / sqrt(2))
    expect_within(logLik(fit), truth$log_evidence,
                  4.5 * sqrt(truth$se^2 + attr(logLik(fit), "se")^2))
  })
}

test_that("an exact fit that is out of reach is refused, and auto turns to HMC", {
  d <- latent_plane(1500, 150, seed = 55)
  refusal <- expect_error(probit_sun(z > 0 ~ x, d, method = "iid", seed = 1),
                          class = "sunreg_limit_error")
  expect_match(conditionMessage(refusal), "[0-9].*(second|minute|hour|day|year)")
  expect_match(conditionMessage(refusal), "\"ep\"")
  expect_identical(probit_sun(z > 0 ~ x, d, seed = 1)$method, "hmc")
})

test_that("max_time and the number of draws are limits, and auto is exact where it can be", {
  d <- latent_plane(100, 4, seed = 56)
  expect_error(tobit_sun(y ~ x, d, method = "iid", draws = 1e6, seed = 1,
                         control = sun_control(max_time = 1e-3)),
               class = "sunreg_limit_error")
  expect_error(tobit_sun(y ~ x, d, draws = 1e12), class = "sunreg_limit_error")
  fit <- suppressMessages(tobit_sun(y ~ x, d, seed = 1))
  expect_identical(fit$method, "iid")
  expect_true(fit$exact)
})
