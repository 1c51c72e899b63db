# A fit owns its draws. Effects that it does not keep are drawn given them, and no verb fits again.

#' Replace one of the package's functions until the caller returns.
local_function <- function(name, f, frame = parent.frame()) {
  real <- utils::getFromNamespace(name, "sunreg")
  utils::assignInNamespace(name, f, "sunreg")
  withr::defer(utils::assignInNamespace(name, real, "sunreg"), frame)
}

#' A fit that keeps no more of its effects' draws than one with very many levels does.
lean_fit <- function(call) {
  local_function("keeps_effects", function(...) FALSE)
  despite_warnings(eval.parent(substitute(call)))
}

#' The `method` and `draws` of each call of `rs_fit()` that `code` makes.
backend_runs <- function(code) {
  runs <- character()
  real <- rs_fit
  local_function("rs_fit", function(model, settings) {
    runs <<- c(runs, paste(settings$method, settings$draws))
    real(model, settings)
  })
  code
  runs
}

panel <- withr::with_seed(1, {
  d <- data.frame(g = c(rep(1:24, each = 4), rep(25, 60)), x = rnorm(156), t = 2001:2004)
  d$h <- sample(5, 156, replace = TRUE)
  d$k <- (d$g - 1) %/% 5
  d$z <- d$x + rnorm(25)[d$g] + rnorm(25)[d$g] * (d$t - 2002.5) / 2 + rnorm(5)[d$h] + rnorm(156)
  d
})

crossed <- z > 0 ~ x + (1 | g) + (1 | h)

test_that("no verb fits again, but those whose job it is", {
  skip_without_verb_packages()
  wide <- withr::with_seed(2, data.frame(y = rnorm(30), x = matrix(rnorm(2100), 30)))
  fits <- list(
    lean_fit(probit_sun(crossed, panel, method = "hmc", draws = 200, seed = 1)),
    lean_fit(lm_sun(z ~ x + (1 | g), panel, dist = "t", df = 5, draws = 200, seed = 1)),
    lean_fit(tobit_sun(pmax(z, 0) ~ x + (1 | g), panel, method = "ep", draws = 0, seed = 1)),
    despite_warnings(probit_sun(y > 0 ~ ., wide, method = "gibbs", draws = 200, seed = 1))
  )
  # A grid over 70 predictors has too many rows.
  skipped <- c("kfold", "check_approximation", "vcovBS", "get_datagrid")
  for (fit in fits) {
    new <- if (is_grouped(fit)) panel[1:5, ] else wide[1:5, ]
    for (verb in setdiff(names(every_verb), skipped)) {
      runs <- backend_runs(result <- verb_result(every_verb[[verb]], fit, new))
      is_answered <- !inherits(result, "error") || inherits(result, "sunreg_input_error")
      expect_true(is_answered, label = verb)
      # The cavities of `loo()` are expectation propagation's, which makes no draws.
      expect_identical(runs[!startsWith(verb, "loo") | runs != "ep 0"], character(), label = verb)
    }
  }
  expect_identical(backend_runs(check_approximation(fits[[3]], 100)), "hmc 100")
})

test_that("with known scales, the drawn effects have the closed form's joint distribution", {
  by_level <- with(panel, outer(g, rep(1:25, each = 2), "==") * cbind(1, t)[, rep(1:2, 25)])
  x <- with(panel, cbind(1, x, by_level, outer(h, 1:5, "=="), outer(k, 0:4, "==")))
  slopes <- matrix(c(1 + 2002.5^2 / 4, -2002.5 / 4, -2002.5 / 4, 1 / 4), 2)
  precision <- diag(c(0.01, 0.01, rep(1, 60)))
  precision[3:52, 3:52] <- diag(25) %x% solve(slopes)
  root <- chol(precision + crossprod(x) / 0.09)
  mean <- backsolve(root, forwardsolve(t(root), crossprod(x, panel$z) / 0.09))
  for (method in c("iid", "hmc", "gibbs", "mf")) {
    fit <- lean_fit(lm_sun(
      z ~ x + (t | g) + (1 | h) + (1 | k), panel, sigma = 0.3, prior = prior_normal(sd = 10),
      random = list(g = slopes, h = 1, k = 1), method = method, seed = 1
    ))
    expect_null(fit$effects[[1]]$draws)
    standard <- sweep(as.matrix(fit, effects = TRUE), 2, mean) %*% t(root)
    expect_within(unname(colMeans(standard)), 0, 5 / sqrt(3000), method)
    expect_within(unname(cov(standard)), diag(62), 5 * sqrt(2 / 3000), method)
  }
})

test_that("a sampler's drawn effects follow their density given each draw, skew and modes too", {
  d <- data.frame(g = rep(1:30, each = 4))
  d$z <- withr::with_seed(3, 2 * rnorm(30)[d$g] + 0.3 * rt(120, 3))
  d$z[1:4] <- c(-3, -3.1, 3, 3.1)
  d$z[5:8] <- 2:5
  grid <- seq(-14, 14, by = 0.02)
  cases <- list(
    list(lean_fit(probit_sun(z > 0 ~ (1 | g), d, method = "hmc", seed = 1)),
         function(z, mean, draws) pnorm(sign(z) * mean)),
    list(lean_fit(lm_sun(z ~ (1 | g), d, dist = "t", df = 3, seed = 1)),
         function(z, mean, draws) dt((z - mean) / draws$sigma, 3))
  )
  for (case in cases) {
    draws <- as.data.frame(as.matrix(case[[1]], effects = TRUE))
    for (level in 1:3) {
      density <- dnorm(outer(1 / draws$`sd[g,(Intercept)]`, grid))
      means <- outer(draws$`(Intercept)`, grid, "+")
      for (z in d$z[d$g == level]) density <- density * case[[2]](z, means, draws)
      effect <- draws[[paste0("effect[g,", level, ",(Intercept)]")]]
      below <- pmin(pmax(outer(effect, grid, "-") / 0.02 + 0.5, 0), 1)
      expect_gt(ks.test(rowSums(density * below) / rowSums(density), "punif")$p.value, 0.001)
    }
  }
})

test_that("every call sees the same effect of a level under a draw", {
  skip_if_not_installed("rstantools")
  for (method in c("hmc", "ep")) {
    fit <- lean_fit(probit_sun(crossed, panel, method = method, draws = 300, seed = 1))
    draws <- as.matrix(fit, effects = TRUE)
    effects <- function(name) draws[, paste0("effect[", name, ",", panel[[name]], ",(Intercept)]")]
    linear <- unname(draws[, 1:2] %*% rbind(1, panel$x) + effects("g") + effects("h"))
    expect_equal(unname(rstantools::posterior_linpred(fit)), linear)
    some <- rstantools::posterior_linpred(fit, newdata = panel[c(150, 7), ], draw_ids = c(9, 2))
    expect_equal(unname(some), linear[c(9, 2), c(150, 7)])
    if (method == "hmc") expect_equal(unname(fitted(fit)), colMeans(pnorm(linear)))
  }
})

test_that("effects that would not fit in memory at once are drawn in parts", {
  d <- withr::with_seed(4, data.frame(g = sample(600, 2400, replace = TRUE), x = rnorm(2400)))
  d$y <- withr::with_seed(5, pmax(d$x + rnorm(600)[d$g] + rnorm(2400), 0))
  fit <- lean_fit(tobit_sun(y ~ x + (1 | g), d, method = "hmc", draws = 1000, seed = 1))
  tight <- fit
  tight$settings$max_memory <- 1e7
  expect_equal(predict(tight, d[1:900, ], interval = "prediction"),
               predict(fit, d[1:900, ], interval = "prediction"))
  tight$settings$max_memory <- 1.75e7
  expect_equal(predict(tight, type = "link", se.fit = TRUE),
               predict(fit, type = "link", se.fit = TRUE))
})

test_that("a fit without draws takes those of its approximation", {
  calls <- alist(
    tobit_sun(pmax(z, 0) ~ x), probit_sun(z > 0 ~ x + (1 | g)), lm_sun(z ~ x + (x | g)),
    ordinal_sun(cut(z, c(-Inf, -1, 1, Inf), ordered_result = TRUE) ~ x)
  )
  for (call in calls) {
    call[c("data", "method", "seed")] <- list(quote(panel), "ep", 1)
    drawn <- despite_warnings(eval(call))
    call$draws <- 0
    expect_equal(as.matrix(despite_warnings(eval(call))), as.matrix(drawn), tolerance = 1e-6)
  }
  # On a grid over two scales the draws are others, from the same posterior.
  drawn <- as.matrix(lm_sun(z ~ x + (1 | g), panel, seed = 1))
  later <- as.matrix(lm_sun(z ~ x + (1 | g), panel, method = "ep", draws = 0, seed = 1))
  spread <- function(draws) cor(abs(draws[, 1] - mean(draws[, 1])), draws[, "sd[g,(Intercept)]"])
  expect_within(colMeans(later), colMeans(drawn), 0.1 * column_sds(drawn))
  expect_within(spread(later), spread(drawn), 0.07)
})

test_that("the covariance of many coefficients is that of the stored posterior", {
  x <- withr::with_seed(6, matrix(rnorm(2100), 30))
  y <- x[, 1] + sin(1:30)
  exact <- lm_sun(y ~ 0 + x, sigma = 1, prior = prior_normal(sd = 1), draws = 2, seed = 1)
  expect_equal(unname(vcov(exact)), solve(diag(70) + crossprod(x)))
  sampled <- probit_sun(y > 0 ~ x, method = "hmc", draws = 300, seed = 1)
  expect_equal(vcov(sampled), cov(as.matrix(sampled)))
})

test_that("a sampler's fit of version 2 that kept no effects gets them given its draws", {
  old <- readRDS(test_path("fixtures", "v2-grouped.rds"))$fit
  whole <- as.matrix(old, effects = TRUE)
  old$core$draws <- old$core$draws[, seq_len(old$spec$view$size), drop = FALSE]
  runs <- backend_runs(drawn <- as.matrix(old, effects = TRUE))
  expect_identical(runs, character())
  expect_identical(drawn[, colnames(as.matrix(old))], as.matrix(old))
  expect_within(colMeans(drawn), colMeans(whole), 5 * column_sds(whole) * sqrt(2 / nrow(whole)))
})

test_that("`loo()` keeps its weights, with a warning, where the cavities are out of reach", {
  skip_if_not_installed("loo")
  d <- data.frame(y = factor(c(rep(1:10, 3), 11)))
  fit <- despite_warnings(mnprobit_sun(y ~ 1, d, Sigma = prior_lkj(2), draws = 20, seed = 1))
  expect_warning(result <- loo::loo(fit), class = "sunreg_importance_warning")
  expect_s3_class(result, "psis_loo")
})

test_that("a sampler's fit that lacks a smaller term's draws gets them given the rest", {
  fit <- lm_sun(z ~ x + (1 | g) + (1 | h), panel, method = "hmc", seed = 1)
  whole <- as.matrix(fit, effects = TRUE)
  fit$effects <- lapply(fit$effects, `[`, c("mean", "sd"))
  drawn <- as.matrix(fit, effects = TRUE)
  levels <- c("(Intercept)", "effect[g,25,(Intercept)]", "effect[h,1,(Intercept)]")
  expect_within(column_sds(drawn) / column_sds(whole), 1, 0.12)
  expect_within(sd(rowSums(drawn[, levels])) / sd(rowSums(whole[, levels])), 1, 0.1)
  new <- data.frame(x = 0, g = 25, h = 1)
  skip_if_not_installed("rstantools")
  expect_equal(c(rstantools::posterior_linpred(fit, newdata = new, draw_ids = 3:4)),
               rowSums(drawn[3:4, levels]))
})
