# Hard data, for every model and method that they can reach. The right answer is mostly an
# identity: another fit, of an easy problem that has the same posterior.

d <- every_response()
unit_prior <- prior_normal(sd = 1)
responses <- c("z", "y", "pass", "vote", "wage", "choice")
censored_models <- setdiff(names(every_model), "linear")

#' Expect each method to give a sound fit of `data`, near the exact one and with a true bound.
expect_methods_agree <- function(name, data, ..., sds = c(ep = 0.25, pfm = 1.5, mf = 2)) {
  fits <- lapply(every_method, function(method) fit_quietly(name, data, method = method, ...))
  names(fits) <- every_method
  exact <- fits$iid
  evidence <- logLik(exact)
  for (fit in fits) {
    expect_sound(fit)
    noise <- 4.5 * sqrt(noise_in_sds(fit)^2 + noise_in_sds(exact)^2)
    allowed <- noise + sum(sds[fit$method], na.rm = TRUE)
    expect_within(fit$coefficients, exact$coefficients, allowed * exact$sd, fit$method)
    if (fit$method %in% c("mf", "pfm")) {
      expect_lte(c(logLik(fit)), c(evidence) + 4.5 * attr(evidence, "se") + 1e-3)
    }
  }
  expect_true(fits$ep$diagnostics$converged)
}

test_models("a duplicated, constant or zero column only widens the prior", function(name) {
  d <- transform(d, copy = x, one = 1, also_one = 1, zero = 0, x2 = sqrt(2) * x, one2 = sqrt(2))
  for (method in every_method) {
    fit <- function(rhs) fit_quietly(name, d, rhs, method, prior = unit_prior)
    expect_same_answer(fit(~ 0 + x + copy + one + also_one + zero), fit(~ 0 + x2 + one2))
  }
})

test_models("aliased columns are named in a warning", function(name) {
  d$copy <- 3 * d$x - 1
  expect_match(capture_warnings(fit_aloud(name, d, ~ x + copy)), "Aliased.*copy`")
}, setdiff(names(every_model), c("process", "dynamic")))

test_models("more columns than rows equal the square design of the same span", function(name) {
  d <- d[1:12, ]
  d$wide <- withr::with_seed(1, matrix(rnorm(12 * 30, sd = 0.2), 12))
  d$square <- t(chol(tcrossprod(d$wide)))
  for (method in every_method) {
    fit <- function(rhs) fit_quietly(name, d, rhs, method, prior = unit_prior)
    expect_same_answer(fit(~ 0 + wide), fit(~ 0 + square))
  }
})

test_models("one row is enough", function(name) {
  row <- d[which(d$pass & d$y == 0)[1], ]
  expect_methods_agree(name, row, prior = unit_prior)
}, setdiff(names(every_model), "sequential"))

test_models("equal or wholly censored responses give a posterior under a prior", function(name) {
  d[responses] <- list(2, 0, TRUE, FALSE, 2, factor("b", levels(d$choice)))
  expect_methods_agree(name, d, prior = unit_prior)
}, setdiff(names(every_model), "sequential"))

test_models("responses that cannot scale a default prior ask for one", function(name) {
  d[c("z", "y", "wage")] <- list(2, 0, 2)
  expect_bad_input(fit_aloud(name, d, known = FALSE), "cannot set a default prior. Give `")
}, c("linear", "tobit", "skewed", "mixed", "selection", "process", "dynamic"))

x <- cbind(1, d$x)

#' The latent responses' covariance under `unit_prior`, for a model with one of them.
latent_cov <- function(name) {
  process <- (name == "process") * 0.25 * exp(-outer(d$time, d$time, "-")^2 / (2 * 0.3^2))
  tcrossprod(x) + diag(nrow(d)) + process
}

test_models("with nothing censored, every method gives the Gaussian posterior", function(name) {
  d$y <- d$z + 10
  marginal <- latent_cov(name)
  for (method in every_method) {
    fit <- fit_quietly(name, d, method = method, prior = unit_prior)
    allowed <- 4.5 * noise_in_sds(fit) * fit$sd[1:2]
    expect_within(fit$coefficients[1:2], crossprod(x, solve(marginal, d$y)), allowed, method)
    evidence <- -(log_det(2 * pi * marginal) + sum(d$y * solve(marginal, d$y))) / 2
    expect_equal(c(logLik(fit)), evidence, tolerance = 1e-8)
  }
}, c("tobit", "process", "dynamic"))

test_models("with one unit censored, the posterior is the skew-normal", function(name) {
  d$y <- replace(abs(d$z), 1, 0)
  # The coefficients and the censored value are jointly normal given the other rows.
  joint <- rbind(cbind(diag(2), t(x)), cbind(x, latent_cov(name)))
  gain <- joint[1:3, -(1:3)] %*% solve(joint[-(1:3), -(1:3)])
  mean <- gain %*% d$y[-1]
  slope <- (joint[1:3, 3] - gain %*% joint[-(1:3), 3])
  edge <- -mean[3] / sqrt(slope[3])
  expected <- mean[1:2] - slope[1:2] / sqrt(slope[3]) * dnorm(edge) / pnorm(edge)
  for (method in setdiff(every_method, "mf")) {
    fit <- fit_quietly(name, d, method = method, prior = unit_prior)
    expect_within(fit$coefficients[1:2], expected, 4.5 * noise_in_sds(fit) * fit$sd[1:2], method)
  }
}, c("tobit", "process", "dynamic"))

separated <- transform(
  d, pass = x > 0, vote = x < 0.5, y = ifelse(g == "c", 0, y), choice = cut(x, 3, levels(choice))
)

test_models("separated data give a finite posterior", function(name) {
  expect_methods_agree(name, separated, ~ x + g, sds = c(ep = 0.25, pfm = 3, mf = 3))
}, censored_models)

test_models("separation is warned of, whatever the method, and only then", function(name) {
  for (method in every_method) {
    expect_warning(
      suppressWarnings(fit_aloud(name, separated, ~ x + g, method), "sunreg_convergence_warning"),
      "the prior decides", class = "sunreg_separation_warning"
    )
  }
  expect_null(fit_quietly(name, d)$diagnostics$separated)
}, setdiff(censored_models, c("process", "dynamic")))

test_models("one unit 50 sds on the wrong side leaves the methods in agreement", function(name) {
  d[1, c("x", "y", "pass", "vote", "choice")] <- list(50, 0, FALSE, FALSE, "a")
  expect_methods_agree(name, d, ~ 0 + x, prior = prior_normal(1, 0.001))
}, censored_models)

test_models("responses below `left` are censored there, if it was given", function(name) {
  latent <- transform(d, y = z)
  expect_bad_input(fit_aloud(name, latent), paste(sum(d$z < 0), "values below zero"))
  expect_warning(
    fit <- fit_aloud(name, latent, left = 0), paste(sum(d$z < 0), "values below `left`"),
    class = "sunreg_warning"
  )
  expect_equal(coef(fit), coef(fit_quietly(name, d)))
}, c("tobit", "skewed", "mixed", "process", "dynamic"))

test_that("responses that leave no error to estimate ask for `sigma`", {
  expect_bad_input(gp_sun(sin(6 * time) ~ time, d, "gaussian"), "Give `sigma`")
  expect_bad_input(dynamic_sun(c(Nile) ~ 1, family = "gaussian", weights = rep(1:2, 50),
                               weight_type = "frequency"),
                   "Give `sigma`")
})

test_that("a class that nobody chose is dropped with a message, in every model with classes", {
  d <- d[d$choice != "b", ]
  fits <- alist(
    quick(mnprobit_sun, choice ~ x, d, type = "sequential"),
    quick(mv_sun, cbind(choice, z) ~ x, d, c("multinomial", "gaussian"), Sigma = diag(3)),
    quick(gp_sun, choice ~ x, d, "multinomial", kernel_rbf(1, 1)),
    quick(dynamic_sun, choice ~ x, d, "multinomial", W = 0.01)
  )
  for (call in fits) {
    expect_message(fit <- eval(call), "\"b\"")
    expect_equal(unname(rowSums(fitted(fit)[, 1:2])), rep(1, nrow(d)))
  }
})
