# The horseshoe with several responses, choices and selection, and its `except`.

#' Draws of `count` standardised slopes under `checked_horseshoe`, in plain R
horseshoe_draws <- function(draws, count) {
  local <- matrix(rexp(draws, 2) * abs(rcauchy(draws * count)), draws)
  slab_squared <- 1 / rgamma(draws, 2, 2)
  rnorm(draws * count) / sqrt(1 / local^2 + 1 / slab_squared)
}

checked_horseshoe <- prior_horseshoe(prior_exponential(2), 1)

#' Expect a fit to match importance sampling, from the prior's `values` and their `log_lik`
expect_importance <- function(fit, values, log_lik) {
  weights <- exp(log_lik - max(log_lik))
  shares <- weights / sum(weights)
  mean <- colSums(shares * values)
  sd <- sqrt(colSums(shares * values^2) - mean^2)
  noise <- sqrt(sum(shares^2))
  allowed <- sqrt(sds_allowed(fit)^2 + (4.5 * noise)^2) * sd
  draws <- as.matrix(fit)[, colnames(values), drop = FALSE]
  expect_true(fit$diagnostics$converged)
  expect_within(colMeans(draws), mean, allowed)
  expect_within(apply(draws, 2, stats::sd), sd, allowed)
  expect_within(logLik(fit), max(log_lik) + log(mean(weights)),
                4.5 * sqrt(attr(logLik(fit), "se")^2 + noise^2))
}

rms <- function(x) sqrt(mean(x^2))

test_that("a selection model has the posterior and evidence of importance sampling", {
  withr::local_seed(3)
  d <- data.frame(x = rnorm(30), u = rnorm(30), e = rnorm(30))
  d$pass <- 0.8 * d$x + d$e > 0
  d$y <- ifelse(d$pass, 10 * (0.4 * d$u + 0.6 * d$e + 0.8 * rnorm(30)), NA)
  fit <- selection_sun(pass ~ 0 + x, y ~ 0 + u, d, Sigma = prior_lkj(2, 10),
                       prior = checked_horseshoe, draws = 8000, seed = 1)
  seen <- d[d$pass, ]
  sds <- c(1 / rms(d$x), rms(seen$y) / rms(seen$u))
  beta <- horseshoe_draws(1e5, 2) * rep(sds, each = 1e5)
  rho <- 2 * rbeta(1e5, 2, 2) - 1
  residuals <- (rep(seen$y, each = 1e5) - outer(beta[, 2], seen$u)) / 10
  chosen <- pnorm((outer(beta[, 1], seen$x) + rho * residuals) / sqrt(1 - rho^2), log.p = TRUE)
  log_lik <- rowSums(chosen + dnorm(residuals, log = TRUE) - log(10)) +
    rowSums(pnorm(-outer(beta[, 1], d$x[!d$pass]), log.p = TRUE))
  expect_importance(fit, cbind(`selection:x` = beta[, 1], `outcome:u` = beta[, 2], rho), log_lik)
})

test_that("responses in different units, with groups, match the normal likelihood's closed form", {
  withr::local_seed(4)
  d <- data.frame(x = rnorm(12), g = gl(4, 3))
  d$a <- d$x + rnorm(4)[d$g] + rnorm(12)
  d$b <- 100 * rnorm(12)
  sigma <- matrix(c(1, 50, 50, 1e4), 2)
  effects <- diag(c(1, 2500))
  fit <- mv_sun(cbind(a, b) ~ 0 + x + (1 | g), d, family = "gaussian", Sigma = sigma,
                random = effects, prior = checked_horseshoe, draws = 8000, seed = 1)
  beta <- horseshoe_draws(1e5, 2) * rep(c(rms(d$a), rms(d$b)) / rms(d$x), each = 1e5)
  root <- chol(sigma %x% diag(12) + effects %x% outer(d$g, d$g, "=="))
  white <- backsolve(root, c(d$a, d$b) - tcrossprod(diag(2) %x% d$x, beta), transpose = TRUE)
  log_lik <- colSums(dnorm(white, log = TRUE)) - sum(log(diag(root)))
  expect_importance(fit, cbind(`a:x` = beta[, 1], `b:x` = beta[, 2]), log_lik)
})

test_that("a choice among five, whose probabilities are simulated, matches quadrature", {
  withr::local_seed(5)
  price <- matrix(rnorm(100), 20, dimnames = list(NULL, letters[1:5]))
  chosen <- max.col(-0.5 * price + rnorm(100))
  d <- data.frame(price, y = factor(chosen, 1:5, letters[1:5]))
  fit <- mnprobit_sun(y ~ 0, d, varying = list(price = stats::setNames(letters[1:5], letters[1:5])),
                      Sigma = diag(5), prior = checked_horseshoe, draws = 8000, seed = 1)
  # Given the chosen alternative's error, the others' utilities are independent.
  errors <- seq(-6, 6, by = 0.2)
  at <- function(slope) {
    sum(vapply(1:20, function(i) {
      gaps <- slope * (price[i, chosen[i]] - price[i, -chosen[i]])
      log(0.2 * sum(dnorm(errors) * exp(rowSums(pnorm(outer(errors, gaps, "+"), log.p = TRUE)))))
    }, 0))
  }
  slopes <- seq(-3, 2, by = 0.1)
  beta <- horseshoe_draws(1e5, 1) * backend_model(fit)$prior$sd
  log_lik <- stats::splinefun(slopes, vapply(slopes, at, 0))(pmin(pmax(beta, -3), 2))
  expect_importance(fit, cbind(price = c(beta)), log_lik)
})

test_that("the terms in `except` keep the default prior of a model without the shrunk ones", {
  withr::local_seed(6)
  d <- data.frame(arm = gl(3, 1, 60), age = rnorm(60, 50, 10), x = I(matrix(rnorm(1200), 60)))
  d$y <- as.integer(d$arm) + rnorm(60)
  d$pass <- rnorm(60) > 0
  prior_of <- function(formula, ...) {
    backend_model(despite_warnings(lm_sun(formula, d, ..., draws = 32, seed = 1)))$prior
  }
  sparse <- prior_of(y ~ arm + age + x, prior = prior_horseshoe(except = ~ age + arm))
  default <- prior_of(y ~ arm + age)
  expect_equal(sparse$horseshoe$columns, 5:24)
  expect_equal(sparse$sd[1:4], default$sd)
  expect_equal(uncentring(sparse)[1:4, 1:4], uncentring(default))
  expect_equal(sparse$sd[5:24], sd(d$y) / apply(d$x, 2, sd), tolerance = 0.01)

  joint <- despite_warnings(mv_sun(
    list(y ~ arm * age, pass ~ age), d, family = c("gaussian", "probit"),
    prior = prior_horseshoe(except = ~ age:arm + age), draws = 32, seed = 1
  ))
  shrunk <- backend_model(joint)$prior$horseshoe$columns
  expect_identical(names(coef(joint))[shrunk], c("y:arm2", "y:arm3"))
  expect_match(format(joint$priors$coefficients), "except `age`")
})

test_that("`except` must name some of the model's terms", {
  d <- small_data()
  fit_with <- function(except) lm_sun(z ~ x + u, d, prior = prior_horseshoe(except = except))
  expect_bad_input(fit_with(~ treatment), "`treatment`, which the model does not have")
  expect_bad_input(fit_with(~ x + u), "no slope to shrink")
  expect_bad_input(fit_with(~1), "must name a term")
  expect_bad_input(fit_with("x"), "one-sided formula")
  expect_bad_input(fit_with(z ~ x), "one-sided formula")
})
