# The formula protocol: what glm() users expect of data, subsets, weights, offsets and new data.

d <- small_data()

test_that("the design is the one that lm() builds", {
  d$ordinal <- ordered(rep(1:4, 15))
  d$text <- rep(c("p", "q"), each = 30)
  formula <- z ~ g * x + ordinal + text + poly(u, 2) + I(x > 0)
  contrasts <- list(g = "contr.sum")
  fit <- quick(lm_sun, formula, d, contrasts = contrasts, subset = u > 1.2)
  peer <- lm(formula, d, contrasts = contrasts, subset = u > 1.2)
  expect_equal(model.matrix(fit), model.matrix(peer))
  expect_named(coef(fit), names(coef(peer)))
  expect_equal(model.frame(fit), model.frame(peer), ignore_attr = TRUE)
  expect_equal(formula(fit), formula, ignore_attr = TRUE)
  expect_equal(labels(terms(fit)), labels(terms(peer)))
})

test_that("variables come from a data frame, a list, an environment or the formula's scope", {
  expected <- quick(tobit_sun, y ~ x, d)
  x <- d$x
  y <- d$y
  expect_same_fit(quick(tobit_sun, y ~ x), expected)
  expect_same_fit(quick(tobit_sun, y ~ x, as.list(d)), expected)
  expect_same_fit(quick(tobit_sun, y ~ x, list2env(d)), expected)
  expect_same_fit(quick(tobit_sun, "y ~ x", d), expected)
  expect_same_fit(quick(tobit_sun, d$y ~ d$x), expected)
  expect_bad_input(predict(quick(tobit_sun, d$y ~ d$x), d), "`d$x` cannot come from `newdata`")
  expect_same_fit(quick(tobit_sun, y ~ ., d[c("y", "x")]), expected)
  expect_same_fit(quick(tobit_sun, y ~ . - g, d[c("y", "x", "g")]), expected)
})

test_that("a subset is logical, numeric or by name", {
  expected <- quick(tobit_sun, y ~ x, d[11:60, ])
  expect_same_fit(quick(tobit_sun, y ~ x, d, subset = seq_along(x) > 10), expected)
  expect_same_fit(quick(tobit_sun, y ~ x, d, subset = -(1:10)), expected)
  expect_same_fit(quick(tobit_sun, y ~ x, d, subset = as.character(11:60)), expected)
  expect_equal(nobs(quick(tobit_sun, y ~ x, d, subset = c(1:60, 1:60))), 120)
  expect_bad_input(tobit_sun(y ~ x, d, subset = x > 100), "No rows")
  expect_bad_input(tobit_sun(y ~ x, d, subset = 61), "`subset`")
})

test_that("weights are repeated rows, also in the default prior", {
  d$w[5] <- 0
  long <- d[rep(seq_len(nrow(d)), d$w), ]
  weighted <- quick(tobit_sun, y ~ x + g, d, weights = w)
  expect_same_fit(weighted, quick(tobit_sun, y ~ x + g, long))
  expect_same_fit(quick(probit_sun, pass ~ x, d, weights = w), quick(probit_sun, pass ~ x, long))
  expect_equal(nobs(weighted), nrow(long))
  expect_equal(weights(weighted), d$w)
  expect_bad_input(tobit_sun(y ~ x, d, weights = u), "weight_type")
  expect_bad_input(tobit_sun(y ~ x, d, weights = -w), "in row 1")
  expect_bad_input(tobit_sun(y ~ x, d, weights = 0 * w), "all zero")
  expect_bad_input(tobit_sun(y ~ x, d, weights = 1:3), "60 rows")
})

test_that("successes and failures are repeated rows, with the binomial coefficients", {
  counts <- data.frame(x = c(-1, 0, 1, 2), yes = c(0, 3, 5, 8), no = c(6, 4, 2, 1))
  long <- data.frame(
    x = rep(rep(counts$x, 2), c(counts$yes, counts$no)),
    pass = rep(c(TRUE, FALSE), c(sum(counts$yes), sum(counts$no)))
  )
  grouped <- quick(probit_sun, cbind(yes, no) ~ x, counts)
  single <- quick(probit_sun, pass ~ x, long)
  trials <- counts$yes + counts$no
  expect_equal(coef(grouped), coef(single), tolerance = 1e-5)
  expect_equal(logLik(grouped) - logLik(single), sum(lchoose(trials, counts$yes)), tolerance = 1e-5)
  expect_equal(residuals(grouped), counts$yes / trials - fitted(grouped))
  expect_equal(unname(rowSums(simulate(grouped, seed = 1)$sim_1)), trials)
  prob <- pnorm(as.matrix(grouped)[1, ] %*% rbind(1, counts$x))
  expect_equal(pointwise_log_lik(grouped)[1, ], dbinom(counts$yes, trials, c(prob), log = TRUE))
})

test_that("an offset, in the formula or not, shifts the response, its limits and predictions", {
  shifted <- quick(tobit_sun, I(y - u) ~ x, d, left = -u)
  in_formula <- quick(tobit_sun, y ~ x + offset(u), d)
  as_argument <- quick(tobit_sun, y ~ x, d, offset = u)
  expect_same_fit(in_formula, shifted)
  expect_same_fit(as_argument, shifted)
  for (fit in list(in_formula, as_argument)) {
    expect_equal(predict(fit, d[1:3, ]), predict(shifted, d[1:3, ]) + d$u[1:3], tolerance = 1e-5)
    expect_bad_input(predict(fit, d["x"]), "`u`")
  }
  expect_same_fit(
    quick(probit_sun, pass ~ x, d, offset = u), quick(probit_sun, pass ~ x, d, threshold = -u)
  )
})

test_that("by-row arguments are found in the data first, and through wrappers", {
  d$limit <- rep(c(0, -0.5), 30)
  d$y <- pmax(d$z, d$limit)
  expected <- quick(tobit_sun, y ~ x, d, left = d$limit)
  limit <- 99
  expect_same_fit(quick(tobit_sun, y ~ x, d, left = limit), expected)
  forward <- function(...) tobit_sun(..., method = "ep")
  outer <- function(bound) forward(y ~ x, d, left = bound)
  expect_same_fit(outer(d$limit), expected)
  expect_same_fit(forward(y ~ x, d, left = limit), expected)

  expect_bad_input(predict(expected, d["x"]), "`left` differs by row")
  expect_equal(predict(expected, d["x"], type = "link"), predict(expected, type = "link"))
  expect_equal(predict(expected, data.frame(x = d$x, left = d$limit)), fitted(expected))
})

test_that("na.action drops, pads or refuses, and the count is shown", {
  holes <- d
  holes$x[2] <- NA
  holes$y[5] <- NA
  omitted <- quick(tobit_sun, y ~ x, holes)
  expect_same_fit(omitted, quick(tobit_sun, y ~ x, d[-c(2, 5), ]))
  expect_named(fitted(omitted), rownames(d)[-c(2, 5)])
  expect_equal(na.action(omitted), na.action(lm(y ~ x, holes)))
  expect_output(print(omitted), "2 rows with missing")

  padded <- quick(tobit_sun, y ~ x, holes, na.action = "na.exclude")
  expect_equal(which(is.na(fitted(padded))), c(`2` = 2, `5` = 5))
  expect_equal(which(is.na(residuals(padded))), c(`2` = 2, `5` = 5))
  expect_equal(which(is.na(simulate(padded)$sim_1)), c(2, 5))
  expect_equal(dim(predict(padded, interval = "credible")), c(60, 3))

  expect_bad_input(tobit_sun(y ~ x, holes, na.action = na.fail), "`x`, first in row 2")
  expect_bad_input(tobit_sun(y ~ x, holes, na.action = na.pass), "`x`, first in row 2")
  zero_fill <- function(frame) replace(frame, is.na(frame), 0)
  expect_same_fit(
    quick(tobit_sun, y ~ x, holes, na.action = zero_fill), quick(tobit_sun, y ~ x, zero_fill(holes))
  )
})

test_that("a limit that is NA keeps its row", {
  d$limit <- ifelse(d$y > 0, NA, 0)
  expect_same_fit(quick(tobit_sun, y ~ x, d, left = limit), quick(tobit_sun, y ~ x, d))
})

test_that("one new row predicts as it was fitted, whatever the terms", {
  d$ordinal <- ordered(rep(1:4, 15))
  contrasts(d$g) <- contr.sum(3)
  d$block <- cbind(first = d$x, second = d$u)
  formulas <- list(
    y ~ g + ordinal, y ~ poly(x, 3), y ~ poly(x, u, degree = 2), y ~ splines::ns(x, 3),
    y ~ scale(x), y ~ factor(w), y ~ relevel(g, "b"), y ~ as.numeric(g), y ~ block, y ~ 1
  )
  for (formula in formulas) {
    fit <- quick(tobit_sun, formula, d, sigma = 1)
    row <- droplevels(d[7, names(d) != "y"])
    expect_equal(predict(fit, row), fitted(fit)[7], label = deparse(formula))
  }
})

test_that("new data with a fault get an error that names it, or NA in that row only", {
  fit <- quick(tobit_sun, y ~ splines::ns(x, 2) + g + u, d)
  x <- d$x
  new <- data.frame(x = c(0, NA, 1), g = c("a", "b", NA), u = 2)
  expect_bad_input(predict(fit, new[-1]), "no column `x`")
  expect_bad_input(predict(fit, transform(new, g = "zebra")), "`g` has the new level \"zebra\"")
  expect_bad_input(predict(fit, transform(new, u = "2")), "`u` was numeric")
  expect_bad_input(predict(fit, transform(new, u = Inf)), "`u` is Inf in row 1")
  expect_equal(unname(predict(fit, new)), c(unname(predict(fit, new[1, ])), NA, NA))
  expect_equal(predict(fit, data.frame(x = NA, g = "a", u = 2)), c(`1` = NA_real_))
  expect_length(predict(fit, new[0, ]), 0)
  expect_equal(rowSums(is.na(predict(fit, new, interval = "prediction"))), c(0, 3, 3),
    ignore_attr = TRUE
  )
})

test_that("update changes the formula and arguments", {
  fit <- quick(tobit_sun, y ~ x, d, sigma = 1)
  expect_same_fit(update(fit, . ~ . + g), quick(tobit_sun, y ~ x + g, d, sigma = 1))
  expect_same_fit(update(fit, sigma = NULL, subset = u > 2), quick(tobit_sun, y ~ x, d[d$u > 2, ]))
  expect_identical(update(fit, draws = 10, evaluate = FALSE)$draws, 10)
  made_elsewhere <- (function(local_data) quick(tobit_sun, y ~ x + g, local_data, sigma = 1))(d)
  expect_same_fit(
    update(lapply(list(y ~ x), tobit_sun, d, method = "ep")[[1]], data = d, sigma = 1), fit
  )
  expect_same_fit(update(made_elsewhere, . ~ . - g), fit)
})

test_that("rows without exposure are recorded with those that lack a value", {
  counts <- data.frame(y = c(2, 0, 1, 4, 0, 3, 1), x = c(1, 2, NA, 3, 1, 2, 0), t = 1)
  counts$t[c(2, 5)] <- 0
  fit <- function(data, action) {
    suppressMessages(count_sun(y ~ x, data, "poisson", offset = log(t), na.action = action,
                               method = "ep", draws = 0))
  }
  padded <- fit(counts, na.exclude)
  expect_match(paste(capture.output(padded), collapse = " "), "3 rows with missing values or no")
  expect_equal(c(unclass(na.action(padded))), c(`2` = 2, `3` = 3, `5` = 5))
  expect_equal(fitted(padded)[-c(2, 3, 5)], fitted(fit(counts[-c(2, 3, 5), ], na.fail)))
  expect_equal(unname(which(is.na(fitted(fit(counts[-3, ], na.exclude))))), c(2, 4))
  expect_length(fitted(fit(counts[-3, ], na.fail)), 4)
})
