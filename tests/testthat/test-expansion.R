many_rows <- function(n = 3000, seed = 1) {
  withr::with_seed(seed, {
    data.frame(x = rnorm(n), w = rnorm(n), e = rnorm(n), u = rnorm(n), t = rt(n, 3), i = seq_len(n))
  })
}

expansion_of <- function(fit) fit$diagnostics[["expansion"]]

#' Means, and the shares of draws beyond the other fit's 10% and 90% points, within 4.5 standard
#' errors; and the same evidence.
expect_like_fit <- function(fit, other) {
  mine <- as.matrix(fit)
  theirs <- as.matrix(other)
  noise <- function(size) 4.5 * sqrt(1 / fit$diagnostics[[size]] + 1 / other$diagnostics[[size]])
  expect_within(colMeans(mine), colMeans(theirs), noise("ess") * apply(theirs, 2, sd))
  for (p in c(0.1, 0.9)) {
    below <- colMeans(sweep(mine, 2, apply(theirs, 2, quantile, p), "<"))
    expect_within(below, p, noise("ess_tail") * 0.3)
  }
  allowed <- 4.5 * sqrt(fit$evidence$se^2 + other$evidence$se^2) + 0.01
  expect_within(fit$evidence$log, other$evidence$log, allowed)
}

#' The default fit of a `model` is an expansion, and agrees with a `method` that uses every row.
expect_expansion <- function(model, method = "hmc") {
  fit <- despite_warnings(model(seed = 1))
  expect_lt(expansion_of(fit)$error, 0.01)
  expect_false(fit$exact)
  other <- despite_warnings(model(seed = 2, method = method))
  expect_null(expansion_of(other))
  expect_like_fit(fit, other)
  expansion_of(fit)
}

test_that("an expansion agrees with exact draws", {
  data <- many_rows(20000)
  expect_expansion(function(...) {
    tobit_sun(pmax(x + e, 0) ~ x * w * u + I(x^2) + I(w^2), data, ...)
  }, "iid")
})

test_that("an expansion agrees with quadrature of a logit's likelihood", {
  data <- transform(many_rows(), y = x + e > 2)
  fit <- probit_sun(y ~ x, data, dist = "logistic", prior = prior_normal(0, 5), draws = 40000,
                    seed = 1)
  expect_lt(expansion_of(fit)$error, 0.01)
  axes <- Map(function(at, sd) at + sd * seq(-6, 6, 0.5), coef(fit), fit$sd)
  grid <- as.matrix(expand.grid(axes))
  linear <- cbind(1, data$x) %*% t(grid)
  logs <- colSums(plogis(linear * (2 * data$y - 1), log.p = TRUE)) +
    rowSums(dnorm(grid, 0, 5, log = TRUE))
  truth <- cov.wt(grid, exp(logs - max(logs)), method = "ML")
  sds <- sqrt(diag(truth$cov))
  expect_within(coef(fit), truth$center, 0.02 * sds)
  expect_within(fit$sd, sds, 0.02 * sds)
  evidence <- max(logs) + log(sum(exp(logs - max(logs))) * prod(0.5 * fit$sd))
  expect_within(fit$evidence$log, evidence, 0.02)
})

test_that("every kind of regression has an expansion", {
  data <- transform(many_rows(), a = x + e > 0, b = w + 0.5 * e + u > 0, part = i %% 7 == 0)
  data$grade <- cut(data$x + data$e, c(-Inf, -1, 0, 1, Inf), ordered_result = TRUE)
  data$count <- withr::with_seed(2, rpois(3000, exp(data$x / 2) * (1 + data$part)))
  models <- list(
    function(...) probit_sun(a ~ x + w, data, dist = "logistic", weights = 1 + i %% 3, ...),
    function(...) tobit_sun(pmax(x + t, 0) ~ x + w, data, dist = "t", ...),
    function(...) tobit_sun(pmax(x + e * exp(w / 3), 0) ~ x, data, sigma = ~w, ...),
    function(...) ordinal_sun(grade ~ x + w, data, ...),
    function(...) count_sun(count ~ x + w + offset(log(1 + part)), data, "poisson", ...),
    function(...) mvprobit_sun(cbind(a, b) ~ x + w, data, ...),
    function(...) selection_sun(b ~ x + w, I(ifelse(b, x + e, NA)) ~ x, data, ...),
    function(...) mnprobit_sun(factor(a + b) ~ x + w, data, ...)
  )
  for (model in models) expect_expansion(model)
})

test_that("the rows of rare and separated levels are kept", {
  data <- transform(many_rows(), y = x + e > 0 & i > 5, g = cut(i, c(0, 5, 25, Inf)))
  model <- function(...) probit_sun(y ~ x + g, data, dist = "logistic", ...)
  kept <- expect_expansion(model)$kept
  expect_gte(kept, 5)
  expect_lt(kept, 300)
  expect_warning(model(seed = 1), "The data do not bound")
})

test_that("outliers of great leverage do not mislead an expansion", {
  data <- transform(many_rows(), y = x + t, a = x + e > 0)
  data[1:3, c("x", "y", "a")] <- list(c(60, 60, -300), 40, FALSE)
  expect_expansion(function(...) tobit_sun(y ~ x + w, data, left = -Inf, dist = "t", ...))
  expect_expansion(function(...) probit_sun(a ~ x + w, data, dist = "logistic", ...))
})

test_that("a code of 9999 hides no mode of t errors", {
  data <- transform(many_rows(6000), y = 0.25 * x + t)
  for (code in list(9999, rep(999, 3))) {
    coded <- data
    coded$x[seq_along(code)] <- code
    fit <- despite_warnings(tobit_sun(y ~ x, coded, left = -Inf, dist = "t", seed = 1))
    # The other mode, which fits the coded rows, has a slope of zero.
    expect_within(coef(fit)[["x"]], 0.25, 0.06)
  }
})

test_that("a row that is a wall some sds from the peak is kept", {
  data <- many_rows()
  noise <- withr::with_seed(3, rlogis(3000))
  is_enough <- function(slope) {
    coef(summary(glm(slope * x + noise > 0 ~ x, binomial, data)))[2, 3] > 2.4
  }
  data$y <- Find(is_enough, seq(-0.1, 0.2, 0.01)) * data$x + noise > 0
  data[1, c("x", "y")] <- list(999, TRUE)
  for (seed in 1:6) {
    fit <- probit_sun(y ~ x, data, dist = "logistic", prior = prior_normal(0, 5), seed = seed)
    expect_gt(expansion_of(fit)$kept, 0)
    # That row's probability is under 0.00005 there.
    expect_gt(min(as.matrix(fit)[, "x"]), -0.01)
  }
})

test_that("a vague correlation, skew or df gets knots", {
  data <- transform(many_rows(), a = x + e > 0, b = w + 0.99 * e + 0.14 * u > 0)
  models <- list(
    function(...) mvprobit_sun(cbind(a, b) ~ x + w, data, ...),
    function(...) tobit_sun(I(x + e) ~ x, data, left = -Inf, skew = NULL, ...),
    function(...) tobit_sun(I(x + e) ~ x, data, left = -Inf, dist = "t", ...)
  )
  for (model in models) expect_gt(expect_expansion(model)$knots, 1)
})

test_that("an expansion gives way to a second mode", {
  # Half of a level's rows lie far above the line and half far below, so the level has two modes.
  for (size in c(4, 60)) {
    data <- transform(many_rows(1600), y = x + t, g = i <= size)
    data$x[data$g] <- 0
    data$y[data$g] <- c(-1, 1) * rep(15 + data$e[seq_len(size / 2)], each = 2)
    fit <- despite_warnings(tobit_sun(y ~ x + g, data, left = -Inf, dist = "t", df = 3, seed = 1))
    expect_null(expansion_of(fit))
    expect_within(mean(as.matrix(fit)[, "gTRUE"] > 0), 0.5, 0.1)
  }
})

test_that("an expansion says what it is, and can be turned off", {
  data <- transform(many_rows(), y = x + e > 0)
  model <- function(...) probit_sun(y ~ x + w, data, dist = "logistic", seed = 1, ...)
  fit <- model()
  text <- paste(trimws(capture.output(print(fit))), collapse = " ")
  expect_match(text, "expansion .* an approximation.* error as under 0.00[1-9] posterior sds")
  expect_no_match(text, "exact")
  every_row <- model(control = sun_control(expand = FALSE))
  expect_null(expansion_of(every_row))
  expect_identical(as.matrix(every_row), as.matrix(model(method = "hmc")))
  expect_error(sun_control(expand = "no"), "`expand`")

  expect_identical(partial_fit(fit, rep(1, 3000))$algorithm, "expansion")
  expect_identical(partial_fit(every_row, rep(1, 3000))$algorithm, "hmc")

  check <- check_approximation(fit)
  expect_identical(check$reference, "hmc")
  expect_within(check$coefficients[, "error"], 0, 4 * check$coefficients[, "error_se"])
  expect_true(all(check$coefficients[, "error_se"] > 1 / sqrt(fit$diagnostics$ess)))
})

test_that("one seed gives one expansion on any number of threads, with few draws too", {
  data <- transform(many_rows(), y = x + t, g = i <= 4)
  model <- function(...) tobit_sun(y ~ x + g, data, left = -Inf, dist = "t", seed = 1, ...)
  fits <- lapply(c(1, 3), function(threads) model(threads = threads, draws = 50))
  expect_gt(expansion_of(fits[[1]])$kept, 0)
  expect_identical(dim(as.matrix(fits[[1]])), c(50L, 5L))
  expect_identical(as.matrix(fits[[1]]), as.matrix(fits[[2]]))
})
