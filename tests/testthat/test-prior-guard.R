# The default prior must not override the data, whatever the predictors look like.

#' Expect means within `sds` standard errors of a maximum-likelihood fit's, and sds near its errors.
expect_like_peer <- function(fit, peer, sds = 0.25, parm = names(coef(peer))) {
  errors <- sqrt(diag(vcov(peer)))[parm]
  label <- deparse1(fit$call)
  expect_within(coef(fit)[parm], coef(peer)[parm], sds * errors, paste(label, "means"))
  expect_within(fit$sd[parm], errors, 0.12 * errors, paste(label, "sds"))
}

probit <- function(formula, data, link = "probit") {
  suppressWarnings(glm(formula, binomial(link), data, control = list(maxit = 200, epsilon = 1e-12)))
}

awkward <- withr::with_seed(1, {
  n <- 2000
  d <- data.frame(
    skewed = exp(rnorm(n, 0, 2.2)), coded = c(runif(n - 20, 0, 4), rep(9999, 20)),
    year = rep(2001:2020, n / 20), treated = rep(0:1, each = n / 2), z = rnorm(n), e = rnorm(n),
    g = gl(40, 1, n)
  )
  d <- transform(d, by_hand = treated * year, square = year^2, twin = z + rnorm(n) / 1000)
  transform(d, trend = 0.2 * treated * (year - 2010) + e, seen = z + rnorm(n) > 0)
})

test_that("a probit agrees with glm() on skewed, coded, hand-made and nearly collinear columns", {
  formulas <- c(
    0.5 * skewed - 1 + e > 0 ~ skewed, coded + e < 2 ~ coded + z,
    trend > 0 ~ treated + year + by_hand, 0.02 * (year - 2010)^2 + e > 0.5 ~ year + square,
    e > 0 ~ treated + year + by_hand, z + e > 0 ~ z + twin,
    coded + e < 2 ~ I(ifelse(coded > 9, 1e8, coded))
  )
  for (formula in formulas) {
    fit <- quick(probit_sun, formula, awkward)
    expect_like_peer(fit, probit(formula, awkward))
    expect_match(format(fit$priors$coefficients), "widened in")
  }
  formula <- coded + qlogis(pnorm(e)) < 2 ~ coded
  expect_like_peer(quick(probit_sun, formula, awkward, dist = "logistic"),
                   probit(formula, awkward, "logit"))
})

test_that("a separated level keeps the base prior beside an axis that is widened", {
  d <- transform(awkward, y = coded + e < 2, rare = seq_along(e) %in% which(coded + e > 2)[1:5])
  fit <- despite_warnings(probit_sun(y ~ coded + rare, d, seed = 1))
  expect_like_peer(fit, probit(y ~ coded, d[!d$rare, ]))
  # The base prior of a dummy has the sd 5, and the data only say that it is below about zero.
  expect_equal(fit$sd[["rareTRUE"]], 5 * sqrt(1 - 2 / pi), tolerance = 0.15)
})

test_that("every model with coefficients recovers a product that was made by hand", {
  half <- awkward[c(TRUE, FALSE, FALSE), ]
  half$class <- cut(half$trend, c(-9, -0.5, 0.5, 9), c("a", "b", "c"), ordered_result = TRUE)
  calls <- alist(
    lm_sun(trend ~ rhs, half), tobit_sun(pmax(trend, 0) ~ rhs, half),
    tobit_sun(trend ~ rhs, half[half$trend > -1, ], left = -1, truncated = TRUE),
    ordinal_sun(class ~ rhs, half), probit_sun(trend > 0 ~ rhs + (1 | g), half),
    mvprobit_sun(list(trend > 0 ~ rhs, seen ~ z), half), selection_sun(seen ~ z, trend ~ rhs, half),
    mnprobit_sun(factor(class, ordered = FALSE) ~ rhs, half),
    mnprobit_sun(class ~ rhs, half, type = "sequential"),
    lm_sun(trend ~ rhs, half, sigma = ~z),
    gp_sun(trend ~ z, half, "gaussian", mean = ~rhs, kernel = kernel_rbf(0.1, 1), sigma = 1)
  )
  for (call in calls) {
    call[c("method", "draws")] <- list("ep", 0)
    fit <- function(rhs) eval(do.call(substitute, list(call, list(rhs = rhs[[2]]))))
    found <- fit(~ treated + year + by_hand)
    wanted <- fit(~ treated * year)
    product <- grep("treated:year", names(coef(wanted)))
    expect_within(coef(found)[product], coef(wanted)[product], 0.15 * wanted$sd[product],
                  deparse1(call))
    expect_within(found$sd[product], wanted$sd[product], 0.1 * wanted$sd[product], deparse1(call))
  }
})

test_that("states that do not move agree with a flat prior on a coded predictor", {
  d <- transform(awkward[1801:2000, ], y = coded + e)
  fit <- dynamic_sun(pmin(y, 5) ~ coded, d, "tobit", left = -Inf, right = 5, W = 0, sigma = 1,
                     method = "ep", draws = 0)
  flat <- tobit_sun(pmin(y, 5) ~ coded, d, left = -Inf, right = 5, sigma = 1, method = "ep",
                    draws = 0, prior = prior_normal(sd = 100))
  expect_within(coef(fit)[1, ], coef(flat), 0.1 * flat$sd)
})

test_that("a small linear model with a clear effect agrees with lm()", {
  d <- withr::with_seed(2, data.frame(year = 2001:2016, e = rnorm(16)))
  d <- transform(d, square = year^2, y = (year - 2008)^2 + e / 10)
  peer <- lm(y ~ year + square, d)
  expect_within(coef(quick(lm_sun, y ~ year + square, d)), coef(peer), 0.1 * sqrt(diag(vcov(peer))))
})

test_that("a cost of 9999 for an alternative that is not available leaves the cost's slope alone", {
  d <- withr::with_seed(3, {
    cost <- matrix(runif(1800, 0, 4), 600, dimnames = list(NULL, paste0("cost_", letters[1:3])))
    cost[1:30, 3] <- 9999
    data.frame(cost, choice = factor(letters[max.col(rnorm(1800) - cost)]))
  })
  costs <- list(cost = c(a = "cost_a", b = "cost_b", c = "cost_c"))
  fit <- function(...) quick(mnprobit_sun, choice ~ 1, d, varying = costs, ...)
  flat <- fit(prior = prior_normal(sd = 100))
  expect_within(coef(fit()), coef(flat), 0.1 * flat$sd)
})

test_that("heavy tails are left room to ignore rows with a coded predictor", {
  d <- withr::with_seed(4, data.frame(x = rnorm(300), e = rnorm(300) / 2))
  d <- transform(d, y = x + e, x = replace(x, 1:6, 9999))
  fit <- suppressWarnings(lm_sun(y ~ x, d, dist = "t", df = 4, draws = 400, seed = 1))
  unseen <- sunreg:::partial_fit(fit, 0, draws = 1000)
  expect_gt(sd(unseen$draws[, "x"]), 2 * coef(lm(y ~ x, d[-(1:6), ]))[["x"]])
})

test_that("the evidence is under the widened prior", {
  d <- awkward[seq(1, 2000, 21), ]
  fit <- quick(lm_sun, trend ~ treated + year + by_hand, d, sigma = 1)
  x <- model.matrix(fit)
  prior <- backend_model(fit)$prior
  expect_match(format(fit$priors$coefficients), "widened in")
  centred <- x %*% sunreg:::uncentring(prior)
  root <- chol(centred %*% prior$cov %*% t(centred) + diag(nrow(x)))
  white <- backsolve(root, d$trend - centred %*% prior$mean, transpose = TRUE)
  expect_equal(c(logLik(fit)), sum(dnorm(white, log = TRUE)) - sum(log(diag(root))),
               tolerance = 1e-7)
})

test_that("a named prior is kept, and prior_default() multiplies the widened prior", {
  formula <- trend ~ z + treated + year + by_hand
  named <- quick(lm_sun, formula, awkward, prior = prior_normal(c(z = 1), c(z = 1e-4)))
  expect_within(coef(named)[["z"]], 1, 1e-3)
  expect_like_peer(named, lm(trend - z ~ treated + year + by_hand, awkward))
  covariance <- function(...) backend_model(quick(lm_sun, formula, awkward, ...))$prior$cov
  expect_equal(covariance(prior = prior_default(3)), 9 * covariance(), tolerance = 1e-5)
})

test_that("plain, wide, aliased and separated data keep the base prior", {
  withr::local_seed(2)
  for (shape in list(c(60, 2), c(100, 5), c(300, 50), c(55, 50), c(30, 80))) {
    x <- matrix(rnorm(prod(shape)), shape[1]) + rnorm(shape[1])
    noisy <- drop(x %*% rnorm(shape[2], sd = 0.1)) + rnorm(shape[1])
    calls <- alist(lm_sun(noisy ~ x), lm_sun(noisy ~ x + I(x[, 1] - x[, 2])),
                   probit_sun(noisy > median(noisy) ~ x), probit_sun(x[, 1] > median(x[, 1]) ~ x))
    for (call in calls) {
      call[c("method", "draws")] <- list("ep", 0)
      expect_null(despite_warnings(eval(call))$priors$coefficients$widened, label = deparse1(call))
    }
  }
})

test_that("a scale formula's slope does not depend on its predictor's origin", {
  d <- withr::with_seed(5, data.frame(x = rnorm(1000), age = runif(1000, 40, 85), e = rnorm(1000)))
  d$b <- with(d, 0.3 + x + exp(0.045 * (age - 62)) * e > 0)
  loss <- function(p) {
    margin <- (2 * d$b - 1) * (p[1] + p[2] * d$x) / exp(p[3] * (d$age - 62) / 10)
    -sum(pnorm(margin, log.p = TRUE))
  }
  peak <- optim(c(0, 1, 0), loss, method = "BFGS", hessian = TRUE)
  error <- sqrt(solve(peak$hessian)[3, 3]) / 10
  fits <- lapply(c(~age, ~ I(age - 62), ~ I(age + 2000)), function(sigma) {
    probit_sun(b ~ x, d, sigma = sigma, seed = 1)
  })
  for (fit in fits) {
    expect_within(mean(as.matrix(fit)[, 3]), peak$par[3] / 10, 0.25 * error)
    expect_within(predict(fit, d[1:20, ]), predict(fits[[2]], d[1:20, ]), 0.003)
  }
  expect_output(print(summary(fits[[1]])), "scale is 1 where")
})

test_that("a scale formula recovers a product that was made by hand", {
  d <- transform(awkward, y = z + e * exp(0.1 * treated * (year - 2010)))
  slope <- function(sigma) as.matrix(lm_sun(y ~ z, d, sigma = sigma, draws = 2000, seed = 1))[, 6]
  wanted <- slope(~ treated * year)
  expect_within(mean(wanted), 0.1, 3 * sd(wanted))
  expect_within(mean(slope(~ treated + year + by_hand)), mean(wanted), 0.25 * sd(wanted))
})

test_that("the horseshoe finds a product with a year, and the slope of a coded column", {
  d <- awkward[c(TRUE, FALSE, FALSE), ]
  d$noise <- withr::with_seed(6, matrix(rnorm(nrow(d) * 10), nrow(d)))
  sparse <- function(model, formula) {
    despite_warnings(model(formula, d, prior = prior_horseshoe(), draws = 1000, seed = 1))
  }
  expect_like_peer(sparse(lm_sun, trend ~ treated * year + noise), lm(trend ~ treated * year, d),
                   parm = "treated:year", sds = 0.4)
  # Only the treated have a trend, so `year` is shrunk and the product's error is not lm()'s.
  by_hand <- sparse(lm_sun, trend ~ treated + year + by_hand + noise)
  expect_within(coef(by_hand)[["by_hand"]], 0.2, 3 * by_hand$sd[["by_hand"]])
  expect_lt(by_hand$sd[["by_hand"]], 0.015)
  expect_like_peer(sparse(probit_sun, coded + e < 2 ~ coded + noise),
                   probit(coded + e < 2 ~ coded, d),
                   sds = 0.4)
})

test_that("the horseshoe expects five effects whatever share of the variance they explain", {
  withr::local_seed(7)
  x <- matrix(rnorm(100 * 200), 100)
  y <- drop(x[, 1:3] %*% rep(sqrt(3), 3)) + rnorm(100)
  fit <- despite_warnings(lm_sun(y ~ x, prior = prior_horseshoe(), draws = 32, seed = 1))
  # Piironen and Vehtari's rule, in units of the response's sd.
  wanted <- 5 / 195 * sigma(lm(y ~ x[, 1:3])) / sqrt(mean((y - mean(y))^2)) / sqrt(100)
  expect_equal(fit$priors$coefficients$global$scale, wanted, tolerance = 1e-6)
})

test_that("yes or no to a bid that follows the predictor agrees with a probit on the bid", {
  skip_if_not_installed("survival")
  d <- withr::with_seed(8, data.frame(x = rnorm(2000), e = rnorm(2000), shift = rnorm(2000)))
  d <- transform(d, bid = 10 + 2 * x + shift, value = 10 + 3 * x + e)
  d <- transform(d, low = ifelse(value > bid, bid, NA), high = ifelse(value > bid, NA, bid))
  formula <- survival::Surv(low, high, type = "interval2") ~ x
  slopes <- coef(probit(value > bid ~ x + bid, d))
  fit <- quick(tobit_sun, formula, d)
  expect_within(coef(fit), -slopes[1:2] / slopes[[3]], 0.25 * fit$sd)
  expect_equal(sigma(fit), -1 / slopes[[3]], tolerance = 0.02)
})

test_that("a level's scale that has no estimate keeps the base prior", {
  d <- law_data(60)
  d$lone <- seq_len(60) == 1
  d$flat <- d$z * (d$g != "a")
  fits <- suppressMessages(despite_warnings(list(
    few(tobit_sun, pmax(flat, 0) ~ x, d, sigma = ~g),
    few(tobit_sun, pmax(flat, 0) ~ x + g, d, sigma = ~g),
    few(lm_sun, z ~ x + lone, d, sigma = ~lone)
  )))
  for (fit in fits) {
    # The base prior has an sd of 2 for the mean log scale, and for each difference of levels.
    expect_lt(max(abs(as.matrix(fit)[, grep("^log_sigma", colnames(as.matrix(fit)))])), 15)
    expect_true(all(is.finite(fitted(fit))))
  }
})

test_that("a Bayes factor says when it rests on default priors", {
  fit <- function(formula, ...) quick(lm_sun, formula, cars, ...)
  printed <- function(...) {
    toString(capture.output(sun_bayes_factor(fit(dist ~ speed, ...), fit(dist ~ 1, ...))))
  }
  expect_match(printed(), "default priors")
  expect_false(grepl("default priors", printed(prior = prior_normal(sd = 50))))
})
