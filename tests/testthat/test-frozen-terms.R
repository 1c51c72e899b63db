# A row's prediction never depends on the other new rows.

d <- every_response()
d$text <- as.character(d$g)
d$.time <- seq_len(nrow(d))
some <- c(9, 4, 22)
take <- function(x, rows) unname(as.matrix(x)[rows, , drop = FALSE])
standardise <- function(x) (x - mean(x)) / sd(x)

#' The fit with its terms frozen from what release 0.1.0 saved: R's own `predvars`, and the by-row
#' arguments as written.
as_released <- function(fit, data) {
  for (j in seq_along(fit$spec$data$frames)) {
    formula <- formula(attr(fit$spec$data$frames[[j]], "terms"))
    attr(fit$spec$data$frames[[j]], "terms") <- terms(model.frame(formula, data))
  }
  for (name in intersect(c("left", "offset"), names(fit$call))) {
    fit$spec$data$sources[[name]] <- as.formula(call("~", fit$call[[name]]), baseenv())
  }
  fit$spec$data <- freeze_saved_frames(fit$spec$data)
  fit
}

summaries <- alist(
  I(x - mean(x)), I((x - mean(x)) / sd(x)), I(x > median(x)), log(u / min(u)), I(scale(x)^2),
  base::scale(x), scale(x, TRUE, FALSE), as.numeric(scale(log(u))), poly(x - mean(x), 2),
  poly(x, 2)[, 2], splines::ns(x / max(x), 2), cut(x, 3), cut(x, 3, labels = FALSE),
  cut(x, quantile(x), include.lowest = TRUE), pmin(x, quantile(x, 0.7)), as.numeric(factor(text)),
  factor(text, labels = c("p", "q", "r")), relevel(factor(text), "b"), I(x - x[1]), ecdf(x)(x),
  I(x - mean(x[g == "a"])), I(x - c(tapply(x, g, mean))[g]), I(x / length(x)),
  as.integer(interaction(text, pass)), polym(x, u, degree = 1), x + offset(u - mean(u))
)

test_that("summaries keep their fitted values, in a new fit and in a saved one", {
  for (term in summaries) {
    fit <- quick(lm_sun, as.formula(call("~", quote(z), term)), d, sigma = 1)
    for (rows in list(some, 7)) {
      expect_equal(predict(fit, d[rows, ]), fitted(fit)[rows], label = deparse1(term))
    }
    expect_equal(predict(as_released(fit, d), d[some, ]), fitted(fit)[some], label = deparse1(term))
  }
})

test_that("a saved fit has the effects of a new one", {
  for (formula in c(z ~ ifelse(x > mean(x), 1, 0) + cut(u, 3), z ~ I((x - mean(x))^2))) {
    fit <- quick(lm_sun, formula, d)
    expect_equal(average_effects(as_released(fit, d)), average_effects(fit))
  }
})

test_that("a difference of times keeps its units, which R picks from all the rows", {
  d$start <- as.POSIXct("2020-01-01", tz = "UTC") + 3600 * seq_len(nrow(d))
  d$end <- d$start + 20 * seq_len(nrow(d))^2
  for (formula in c(z ~ as.numeric(end - start), z ~ I(start - min(start)),
                    z ~ log(as.numeric(difftime(end, start))))) {
    fit <- quick(lm_sun, formula, d)
    expect_equal(predict(fit, d[some, ]), fitted(fit)[some])
    expect_equal(predict(as_released(fit, d), d[some, ]), fitted(fit)[some])
  }
})

test_that("a summary is of all the rows given, as in lm()", {
  d$x[3] <- NA
  fit <- quick(lm_sun, z ~ I(u - mean(u)) + I(x - mean(x, na.rm = TRUE)), d, subset = time > 0.05)
  new <- data.frame(u = 5, x = -2)
  expected <- sum(coef(fit) * c(1, 5 - mean(d$u), -2 - mean(d$x, na.rm = TRUE)))
  expect_equal(unname(predict(fit, new)), expected)
  expect_equal(unname(predict(as_released(fit, d), new)), expected)
  for (formula in c(z ~ I((u - mean(u)) / sd(u)), z ~ I(scale(u)^2), z ~ poly(u / max(u), 2))) {
    fit <- quick(lm_sun, formula, d, subset = u < 2.5)
    expect_equal(predict(as_released(fit, d), new), predict(fit, new))
  }

  d$z[5] <- NA
  step <- as_released(quick(lm_sun, z ~ I(u > median(u)), d), d)
  expect_bad_input(predict(step, new), "depends on the other rows")
  filled <- quick(lm_sun, y ~ ifelse(is.na(x), mean(x, na.rm = TRUE), x), d)
  expect_equal(predict(filled, d[2:3, ]), fitted(filled)[2:3])
})

test_that("centring in the formula changes neither a prediction nor an effect", {
  skip_if_not_installed("AER")
  data("PSID1976", package = "AER", envir = environment())
  fit <- quick(probit_sun, participation ~ I(age - mean(age)), PSID1976, draws = 4000)
  peer <- glm(participation ~ age, binomial("probit"), PSID1976)
  slope <- coef(peer)[[2]] * mean(dnorm(predict(peer)))
  expect_equal(average_effects(fit)$estimate / slope, 1, tolerance = 0.03)
  expect_equal(predict(fit, PSID1976[1, ]), fitted(peer)[1], tolerance = 0.002)
})

test_models("summaries are frozen, and ranks refused by name", function(name) {
  fit <- fit_quietly(name, d, ~ I(x - mean(x)) + cut(u, 2))
  expect_equal(take(predict(fit, d[some, ]), TRUE), take(fitted(fit), some), tolerance = 1e-6)
  fit <- fit_quietly(name, d, ~ rank(x))
  expect_bad_input(predict(fit, d[some, ]), "`rank(x)` depends on the other rows")
  expect_equal(predict(fit, d), fitted(fit))
})

test_that("limits, thresholds, scales and offsets are frozen", {
  d$y <- d$y + 2 / 3
  high <- which(d$y > 1.5)
  fits <- list(
    quick(tobit_sun, y ~ x, d, left = min(y), right = max(y)),
    quick(tobit_sun, y ~ x, d, left = min(y) + 0 * u, offset = u - mean(u)),
    quick(tobit_sun, y ~ x, d, left = rep(min(y), length(y)), sigma = u / mean(u)),
    quick(tobit_sun, y ~ x, d, left = min(y), sigma = sd(y)),
    quick(probit_sun, pass ~ x, d, threshold = u - median(u)),
    quick(probit_sun, pass ~ x, d, threshold = mean(u)),
    quick(mv_sun, cbind(y, z) ~ x, d, "tobit", left = c(min(y), min(z)), Sigma = diag(2))
  )
  for (fit in fits) expect_equal(take(predict(fit, d[high, ]), TRUE), take(fitted(fit), high))
  for (fit in fits[1:2]) {
    expect_equal(predict(as_released(fit, d), d[high, ]), fitted(fit)[high])
    expect_equal(predict(fit, d[high, c("x", "u")]), fitted(fit)[high])
  }

  fit <- quick(tobit_sun, y ~ x, d, left = min(y), sigma = rank(u))
  expect_bad_input(predict(fit, d[high, ]), "`sigma = rank(u)` depends on the other rows")
  expect_equal(predict(fit, d[high, ], type = "link"), predict(fit, type = "link")[high])
})

test_that("a response's summaries are frozen", {
  skip_if_not_installed("survival")
  d$status <- 1 + d$pass
  censored <- which(!d$pass)[1:3]
  fits <- list(
    quick(probit_sun, I(z > median(z)) ~ x, d), quick(lm_sun, I(z / sd(z)) ~ x, d),
    quick(tobit_sun, survival::Surv(u, status) ~ x, d)
  )
  for (fit in fits) {
    expect_equal(log_lik.sunfit(fit, d[censored, ]), log_lik.sunfit(fit)[, censored])
  }
  ranked <- quick(lm_sun, rank(z) ~ x, d)
  expect_equal(predict(ranked, d[some, ]), fitted(ranked)[some])
  expect_bad_input(log_lik.sunfit(ranked, d[some, ]), "`rank(z)` depends")
})

test_that("a term that cannot be frozen is found by what it does", {
  previous <- function(x) c(NA, x[-length(x)])
  capped <- function(x) pmin(x, quantile(x, 0.95))
  above <- function(x) x > mean(x)
  terms <- alist(
    rank(x), cumsum(x), cummax(x), previous(x), c(NA, head(x, -1)), I(x - c(0, x[-36])), ave(x, g),
    I(x - ave(x, g)), standardise(x), capped(x), above(x), rev(x), sqrt(seq_along(x)),
    duplicated(text), I(x * d$u), offset(rank(x))
  )
  for (term in terms) {
    fit <- quick(lm_sun, as.formula(call("~", quote(z), call("+", term, quote(time)))), d)
    for (rows in list(some, 7, 36:1)) {
      expect_bad_input(predict(fit, d[rows, ]), paste0("`", deparse1(term), "` depends"))
    }
    expect_equal(predict(fit, d)[names(fitted(fit))], fitted(fit))
    expect_equal(average_effects(fit, terms = "time")$estimate, mean(as.matrix(fit)[, "time"]))
  }
  fit <- quick(lm_sun, z ~ standardise(x), d)
  expect_bad_input(average_effects(fit), "`standardise(x)` depends")
  expect_bad_input(simulate(fit, newdata = d[some, ]), "`standardise(x)` depends")
  expect_bad_input(predict(as_released(fit, d), d[some, ]), "`standardise(x)` depends")
})

test_that("effects on the fitted rows need no frozen term but their own, also where rows repeat", {
  d <- rbind(d, d[1:5, ])
  for (formula in c(z ~ cumsum(x) + u, rank(z) ~ x + u)) {
    fit <- quick(lm_sun, formula, d)
    expect_equal(average_effects(fit, terms = "u")$estimate, mean(as.matrix(fit)[, "u"]))
  }
})

test_that("a term that works row by row is never refused", {
  hinge <- function(x, at) pmax(x - at, 0)
  d$day <- as.Date("2020-01-01") + 10 * seq_len(nrow(d))
  scores <- c(a = 1, b = 5, c = 2)
  terms <- alist(
    hinge(x, 0), I(text %in% c("a", "b")), scores[text], rowMeans(cbind(x, u)), quarters(day),
    sapply(x, function(v) max(v, 0)), cut(x, c(-Inf, 0, Inf)), interaction(g, pass), qlogis(u / 4),
    I(x * rep(2, length(x))), rep_len(x, length(x)), I(factor(text) == "a"), C(g, sum),
    as.numeric(day - min(day))
  )
  for (term in terms) {
    fit <- quick(lm_sun, as.formula(call("~", quote(z), term)), d, sigma = 1)
    expect_equal(predict(fit, d[some, ]), fitted(fit)[some], label = deparse1(term))
  }
  fit <- quick(lm_sun, z ~ as.numeric(factor(text)), d)
  expect_bad_input(predict(fit, data.frame(text = "zebra")), "the level \"zebra\"")
  fit <- quick(lm_sun, z ~ as.numeric(g), d)
  expect_bad_input(predict(fit, data.frame(g = "zebra")), "the level \"zebra\"")
})

test_that("in long data, a term may use the other rows of its own choice", {
  long <- priced_choices()
  fit <- function(varying) quick(mnprobit_sun, chosen ~ 1, long, varying, "id", "option")
  rows <- long$id %in% unique(long$id)[2:3]
  for (varying in c(~ I(price - ave(price, id)), ~ I(price / sd(price)))) {
    expect_equal(predict(fit(varying), long[rows, ]), fitted(fit(varying))[2:3, ])
  }
  expect_bad_input(predict(fit(~ rank(price)), long[rows, ]), "`rank(price)` depends")
})
