# Random effects against lme4 on large samples, and against rstanarm under the same priors.

skip_on_cran()
skip_if_not_installed("lme4")

test_that("correlated slopes and a crossed factor agree with `lmer()`", {
  d <- large_groups(300, 10)
  d$h <- sample(100, nrow(d), TRUE)
  slopes <- 0.4 * d$effect + rnorm(300, sd = 0.5)[d$g]
  d$y <- d$z + slopes * d$x + rnorm(100, sd = 0.6)[d$h]
  formula <- y ~ x + f + (1 + x | g) + (1 | h)
  peer <- lme4::lmer(formula, d)
  terms <- lme4::VarCorr(peer)
  others <- c(sigma(peer), attr(terms$g, "stddev"), attr(terms$g, "correlation")[1, 2],
              attr(terms$h, "stddev"))
  names(others) <- c("sigma", "sd[g,(Intercept)]", "sd[g,x]", "cor[g,(Intercept),x]",
                     "sd[h,(Intercept)]")
  for (method in c("hmc", "ep")) {
    fit <- lm_sun(formula, d, method = method, seed = 1, threads = 1)
    expect_near_peer(fit, lme4::fixef(peer), sqrt(diag(as.matrix(vcov(peer)))), others, 100)
    effects <- ranef(fit)$g
    expect_within(as.matrix(effects), as.matrix(lme4::ranef(peer)$g),
                  peer_allowance(fit, 100) * attr(effects, "sd"))
  }
})

test_that("a probit agrees with `glmer()` by adaptive quadrature", {
  d <- large_groups(200, 15)
  formula <- z > 0 ~ x + f + (1 | g)
  peer <- lme4::glmer(formula, d, binomial("probit"), nAGQ = 25)
  for (method in c("hmc", "gibbs", "ep")) {
    fit <- probit_sun(formula, d, method = method, seed = 1, threads = 1)
    expect_near_peer(fit, lme4::fixef(peer), sqrt(diag(as.matrix(vcov(peer)))),
                     c(`sd[g,(Intercept)]` = unname(lme4::getME(peer, "theta"))), 200)
  }
})

#' rstanarm's `decov()` gives a lone intercept's sd an exponential prior of rate 1.
expect_like_rstanarm <- function(formula, d, factors) {
  skip_if_not(nzchar(Sys.getenv("SUNREG_LONG_TESTS")), "SUNREG_LONG_TESTS is not set")
  skip_if_not_installed("rstanarm")
  fit <- probit_sun(formula, d, prior = prior_normal(sd = 2.5), random = prior_exponential(1),
                    method = "hmc", seed = 1, threads = 1)
  # With centred predictors, both packages put the intercept's prior on the same quantity. Stan's
  # warnings are of its short chain, whose errors the comparison allows for.
  peer <- suppressWarnings(rstanarm::stan_glmer(
    formula, d, binomial("probit"), prior = rstanarm::normal(0, 2.5),
    prior_intercept = rstanarm::normal(0, 2.5), prior_covariance = rstanarm::decov(), chains = 1,
    warmup = 200, iter = 1000, adapt_delta = 0.8, init = 0, seed = 1, refresh = 0
  ))
  variances <- paste0("Sigma[", factors, ":(Intercept),(Intercept)]")
  chains <- as.array(peer)[, , c(names(coef(fit)), variances), drop = FALSE]
  chains[, , variances] <- sqrt(chains[, , variances])
  theirs <- chain_summary(chains)
  sds <- paste0("sd[", factors, ",(Intercept)]")
  ours <- chain_summary(as.array(fit)[, , c(names(coef(fit)), sds)])
  gaps <- abs(ours$mean - theirs$mean)
  errors <- sqrt(ours$mean_se^2 + theirs$mean_se^2)
  message(sprintf(
    "Against rstanarm: largest gap %.2f sds, or %.1f standard errors; those are at most %.2f sds.",
    max(gaps / ours$sd), max(gaps / errors), max(errors / ours$sd)
  ))
  expect_same_summary(ours, theirs)
}

centred <- function(formula, d) scale(model.matrix(formula, d)[, -1], scale = FALSE)

test_that("ohio's posterior agrees with rstanarm's", {
  ohio <- suggested_data("ohio", "geepack")
  d <- data.frame(centred(~ age + smoke, ohio), ohio[c("resp", "id")])
  expect_like_rstanarm(resp ~ age + smoke + (1 | id), d, "id")
})

test_that("VerbAgg's posterior agrees with rstanarm's", {
  answers <- suggested_data("VerbAgg", "lme4")
  x <- centred(~ scale(Anger) + Gender + btype + situ, answers)
  d <- data.frame(x, answers[c("r2", "id", "item")])
  formula <- reformulate(c(make.names(colnames(x)), "(1 | id)", "(1 | item)"), "r2")
  expect_like_rstanarm(formula, d, c("id", "item"))
})
