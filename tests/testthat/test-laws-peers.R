# Large samples, where the posterior is near the maximum likelihood of other packages.

log_sigma_draws <- function(fit) {
  draws <- as.matrix(fit)
  draws[, "sigma"] <- log(draws[, "sigma"])
  draws
}

errors_of <- function(model) sqrt(diag(vcov(model)))

test_that("logistic and t tobits agree with survreg", {
  skip_if_not_installed("survival")
  d <- law_data(1500, function(n) rt(n, 4), spread = 0)
  response <- survival::Surv(y, y > 0, type = "left") ~ x + g
  for (df in list(NULL, 4)) {
    dist <- if (is.null(df)) "logistic" else "t"
    peer <- survival::survreg(response, d, dist = dist, parms = df)
    fit <- tobit_sun(y ~ x + g, d, dist = dist, df = df, draws = 2000, seed = 1)
    expect_near_mle(log_sigma_draws(fit), c(coef(peer), log(peer$scale)), errors_of(peer))
  }
})

test_that("a scale for each stratum agrees with survreg", {
  skip_if_not_installed("survival")
  d <- law_data(1500, function(n) rep_len(c(0.5, 1, 2), n) * rnorm(n), spread = 0)
  strata <- survival::strata
  peer <- survival::survreg(survival::Surv(y, y > 0, type = "left") ~ x + strata(g), d,
                            dist = "gaussian")
  fit <- tobit_sun(y ~ x, d, sigma = ~ 0 + g, draws = 2000, seed = 1)
  expect_near_mle(as.matrix(fit), c(coef(peer), log(peer$scale)), errors_of(peer))
})

test_that("a logit agrees with glm, also for counts of successes", {
  d <- law_data(1500, rlogis, spread = 0)
  peer <- glm(pass ~ x + g, binomial, d)
  fit <- probit_sun(pass ~ x + g, d, dist = "logistic", draws = 2000, seed = 1)
  expect_near_mle(as.matrix(fit), coef(peer), errors_of(peer))
  counts <- aggregate(cbind(yes = pass, no = !pass) ~ I(round(x)) + g, d, sum)
  names(counts)[1] <- "step"
  peer <- glm(cbind(yes, no) ~ step + g, binomial, counts)
  fit <- probit_sun(cbind(yes, no) ~ step + g, counts, dist = "logistic", draws = 2000, seed = 1)
  expect_near_mle(as.matrix(fit), coef(peer), errors_of(peer))
})

test_that("an ordered logit with a scale formula agrees with clm", {
  skip_if_not_installed("ordinal")
  d <- law_data(2000, rlogis)
  peer <- ordinal::clm(rating ~ x, scale = ~ u + g, data = d)
  fit <- ordinal_sun(rating ~ x, d, sigma = ~ u + g, dist = "logistic", draws = 2000, seed = 1)
  order <- c(3, 1, 2, 4:6)
  expect_identical(colnames(as.matrix(fit))[4:6], paste0("log_sigma:", c("u", "gb", "gc")))
  expect_near_mle(as.matrix(fit), coef(peer)[order], errors_of(peer)[order])
  new <- d[1:4, c("x", "u", "g")]
  expect_within(predict(fit, new), predict(peer, new)$fit, 0.01)
})

test_that("skew-normal and skew-t regressions agree with selm", {
  skip_if_not_installed("sn")
  for (family in c("SN", "ST")) {
    d <- law_data(2000, function(n) c(sn::rst(n, alpha = 3, nu = if (family == "ST") 4 else Inf)),
                  spread = 0)
    peer <- sn::selm(z ~ x, family, data = d)
    fit <- lm_sun(z ~ x, d, skew = NULL, dist = if (family == "ST") "t" else "gaussian",
                  draws = 2000, seed = 1)
    expect_near_mle(as.matrix(fit), peer@param$dp, sqrt(diag(peer@param.var$dp)), sds = 0.5)
  }
})
