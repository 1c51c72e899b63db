# Average effects in closed form, against differences of the predictions under each draw.

form_data <- function(n = 120) {
  withr::local_seed(1)
  d <- data.frame(x = rnorm(n), u = runif(n, 1, 2), f = gl(3, 1, n, letters[1:3]),
                  b = rbinom(n, 1, 0.5), g = gl(8, n / 8))
  latent <- function() d$x + d$u - 1.7 + d$b / 2 + rnorm(n)
  d$z <- latent()
  other <- latent()
  d$kept <- pmin(pmax(d$z, 0), 2)
  d$grade <- cut(d$z, c(-Inf, -1, 0, 1, Inf), ordered_result = TRUE)
  d$class <- factor(d$grade, ordered = FALSE)
  d$count <- rpois(n, exp(d$z / 3))
  d$seen <- other > 0
  d$shown <- ifelse(d$seen, d$z, NA)
  d$shown_sign <- d$shown > 0
  d
}

#' Expect the effects of `x`, `u`, `f` and `b` on every scale to be those of differences.
expect_differences <- function(fit, d, types = setdiff(fit$types, "class"), ...) {
  ends <- list(x = list(d$x - 1e-5, d$x + 1e-5, 2e-5), u = list(d$u - 1e-5, d$u + 1e-5, 2e-5),
               fc = list("a", "c", 1), b = list(0, 1, 1))
  for (type in types) {
    found <- average_effects(fit, type, newdata = d, draws = 10, ...)
    for (term in intersect(names(ends), found$term)) {
      end <- ends[[term]]
      draws <- difference_draws(fit, d, substr(term, 1, 1), end[[1]], end[[2]], draws = 10,
                                type = type, ...) / end[[3]]
      own <- found[found$term == term, ]
      expect_within(c(own$estimate, own$sd), c(colMeans(draws), column_sds(draws)),
                    1e-4 * column_sds(draws) + 1e-9, paste(term, "on", type))
    }
  }
}

test_that("scalar models' effects pass through locations, scales, limits and offsets", {
  d <- form_data()
  rhs <- function(response) reformulate(c("poly(x, 2)", "log(u) * b", "f"), response)
  expect_differences(quick(tobit_sun, rhs("kept"), d, right = 2, skew = 2), d)
  scaled <- despite_warnings(
    quick(tobit_sun, kept ~ x + f + b, d, right = 2, dist = "t", sigma = ~ x + f, method = "hmc")
  )
  expect_differences(scaled, d)
  expect_differences(scaled, d, c("response", "link"), dpar = "sigma")
  above <- d[d$z > -1, ]
  expect_differences(quick(tobit_sun, rhs("z"), above, left = -1, truncated = TRUE, sigma = ~ x), d)
  expect_differences(quick(ordinal_sun, rhs("grade"), d, dist = "logistic", sigma = ~ x), d)
  expect_differences(quick(count_sun, count ~ x * f + u + offset(log(u)), d, family = "poisson"), d)
})

test_that("effects on choices, steps and selected outcomes come from the faces of their boxes", {
  d <- form_data()
  expect_differences(quick(mnprobit_sun, class ~ x + f + b, d, Sigma = diag(4) + 0.5), d)
  expect_differences(quick(mnprobit_sun, class ~ x + f + b, d, type = "sequential"), d)
  expect_differences(quick(selection_sun, seen ~ x + u + b, shown ~ x + f, d), d)
  binary <- despite_warnings(quick(selection_sun, seen ~ x + u + b, shown_sign ~ x + f, d))
  expect_differences(binary, d)
})

test_that("random slopes, and limits that follow a predictor, are part of its effect", {
  d <- form_data()
  expect_differences(quick(probit_sun, seen ~ x + f + b + (x + b || g), d), d)
  d$kept <- pmax(d$z, d$u - 1.5)
  expect_differences(quick(tobit_sun, kept ~ x + u, d, left = u - 1.5), d)
})

test_that("each of a factor's many levels gets its own contrast, also if it is separated", {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(900), f = gl(30, 30))
  d$y <- d$x + rnorm(30, sd = 0.5)[d$f] + rnorm(900) > 0 | d$f == 7
  # The sharp errors of the second fit are too fine for one polynomial.
  d$z <- pmax(d$x / 20 + rnorm(30)[d$f] + rnorm(900, sd = 0.05), 0)
  probit <- despite_warnings(quick(probit_sun, y ~ x + f, d, draws = 40))
  tobit <- despite_warnings(quick(tobit_sun, z ~ x + f, d, sigma = 0.05, draws = 40))
  means <- list(pnorm, function(mean) censored_mean(mean, 0.05))
  Map(function(fit, mean_of) {
    b <- as.matrix(fit)
    at <- function(shift) rowMeans(mean_of(b[, 1:2] %*% rbind(1, d$x) + shift))
    draws <- apply(b[, 3:31], 2, at) - at(0)
    found <- average_effects(fit, terms = "f")
    expect_within(found$estimate, colMeans(draws), 1e-3 * column_sds(draws))
    expect_within(found$sd, column_sds(draws), 1e-3 * column_sds(draws))
  }, list(probit, tobit), means)
})

test_that("filled draws keep effects within 0.02 sds, by group and with a rare level", {
  d <- form_data(3000)
  d$rare <- seq_len(3000) %in% which(d$grade == max(d$grade))[1:4]
  fit <- despite_warnings(quick(ordinal_sun, grade ~ x * b + f + rare, d, draws = 4000))
  for (by in list(NULL, "f")) {
    found <- average_effects(fit, by = by)
    truth <- average_effects(fit, by = by, draws = 4000)
    summaries <- c("estimate", "sd", "lower", "upper")
    expect_false(identical(found, truth))
    expect_within(unlist(found[summaries]), unlist(truth[summaries]), 0.02 * truth$sd)
  }
})

test_that("a choice's plotted curves are those of predict()", {
  d <- form_data()
  fit <- quick(mnprobit_sun, class ~ x, d, Sigma = diag(4) + 0.5, draws = 2000)
  panel <- withr::with_pdf(NULL, plot(fit, "effect"))[[1]]
  draws <- mean_draws(fit, data.frame(x = unique(panel$value)))
  limits <- apply(draws, 2, quantile, c(0.025, 0.975))
  expect_within(c(panel$estimate, panel$lower, panel$upper), c(colMeans(draws), t(limits)),
                0.02 * column_sds(draws))
})
