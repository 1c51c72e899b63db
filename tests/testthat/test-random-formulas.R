# What must hold for any ordinary formula under the default prior. EP has no Monte Carlo error, so
# two fits of one posterior differ only by where it stops.

fit_formula <- function(name, data, rhs, ...) {
  suppressMessages(suppressWarnings(
    fit_aloud(name, data, rhs, draws = 100, control = sun_control(tol = 1e-7), ...),
    classes = "sunreg_separation_warning"
  ))
}

links <- function(fit, ...) as.matrix(predict(fit, ..., type = "link"))

expect_same_links <- function(actual, expected, rows = TRUE) {
  expect_within(links(actual)[rows, ], links(expected), 1e-4)
  expect_within(logLik(actual), logLik(expected), 1e-4)
}

static_models <- setdiff(names(every_model), "dynamic")

test_formulas("predictions do not depend on a predictor's origin", function(name, rhs, seed) {
  d <- formula_data(120, seed)
  moved <- moved_data(d, seed, "origin")
  # A series' prior is a covariance matrix, which cannot hold a power of a predictor so far away.
  if (name == "dynamic") moved <- transform(d, x = x + 9, u = u - 7, b = b + 3, year = year + 30)
  expect_same_links(fit_formula(name, moved, rhs), fit_formula(name, d, rhs))
}, 4)

test_formulas("predictions do not depend on a predictor's units", function(name, rhs, seed) {
  d <- formula_data(120, seed)
  expect_same_links(fit_formula(name, moved_data(d, seed, "units"), rhs), fit_formula(name, d, rhs))
}, 2)

test_formulas("a prediction does not depend on the other new rows", function(name, rhs, seed) {
  d <- moved_data(formula_data(120, seed), seed, "origin")
  fit <- fit_formula(name, d, rhs)
  for (rows in list(7, which(d$f == "b" & d$x > median(d$x)), c(120, 3, 3))) {
    expect_within(links(fit, d[rows, ]), links(fit)[rows, ], 1e-6)
    # A choice's or a sequence's probabilities are averages over random points.
    if (!name %in% c("choice", "sequential")) {
      expect_within(as.matrix(predict(fit, d[rows, ])), as.matrix(fitted(fit))[rows, ], 1e-6)
    }
  }
}, 2, static_models)

# A knot, a median or an orthogonal basis is set by the rows without their weights.
weighable <- templates_without("ns\\(|median|poly\\(A, 2\\)")

test_formulas("weights equal repeated rows", function(name, rhs, seed) {
  d <- moved_data(formula_data(100, seed), seed, "origin")
  counts <- withr::with_seed(seed, sample(3, nrow(d), TRUE))
  rows <- rep(seq_len(nrow(d)), counts)
  expect_same_links(
    fit_formula(name, d[rows, ], rhs),
    fit_formula(name, d, rhs, weights = counts, weight_type = "frequency"),
    !duplicated(rows)
  )
}, 2, static_models, weighable)

test_formulas("trials equal their Bernoulli rows", function(name, rhs, seed) {
  cells <- moved_data(formula_data(80, seed), seed, "origin")
  withr::local_seed(seed)
  cells$n <- sample(c(1, 2, 12), nrow(cells), TRUE)
  cells$s <- rbinom(nrow(cells), cells$n, pnorm(cells$z / 2))
  rows <- rep(seq_len(nrow(cells)), cells$n)
  single <- fit_formula(name, transform(cells[rows, ], pass = sequence(cells$n) <= s), rhs)
  grouped <- quick(probit_sun, update(rhs, cbind(s, n - s) ~ .), cells, draws = 100)
  expect_within(links(grouped), links(single)[!duplicated(rows), ], 1e-4)
  expect_within(logLik(grouped) - sum(lchoose(cells$n, cells$s)), logLik(single), 1e-4)
  effects <- lapply(list(grouped, single), average_effects, type = "link")
  expect_within(effects[[1]]$estimate, effects[[2]]$estimate, 0.6 * effects[[2]]$sd)
}, 6, "probit", weighable)

test_formulas("contrasts do not matter if saturated and flat", function(name, rhs, seed) {
  d <- formula_data(300, seed)
  codings <- c("contr.treatment", "contr.sum", "contr.helmert", "contr.poly")
  fits <- lapply(withr::with_seed(seed, sample(codings, 2)), function(coding) {
    fit_formula(name, d, rhs, prior = prior_normal(sd = 1000),
                contrasts = list(f = coding, g = coding))
  })
  expect_within(links(fits[[1]]), links(fits[[2]]), 1e-4)
}, 1, setdiff(static_models, "process"), c("f * g", "f / g", "g / f", "f * g * b"))

test_formulas("a large sample agrees with maximum likelihood", function(name, rhs, seed) {
  skip_if_not_installed("survival")
  d <- formula_data(3000, seed)
  reference <- switch(name,
    linear = lm(update(rhs, z ~ .), d), probit = glm(update(rhs, pass ~ .), binomial("probit"), d),
    tobit = survival::survreg(update(rhs, survival::Surv(y, y > 0, type = "left") ~ .), d,
                              dist = "gaussian", x = TRUE, model = TRUE)
  )
  # The reference has the predictors near zero, where its own arithmetic is safe.
  wanted <- predict(reference, se.fit = TRUE, type = if (name == "probit") "link" else "response")
  fit <- expect_silent(fit_aloud(name, moved_data(d, seed, "origin"), rhs, known = FALSE))
  expect_within(links(fit), wanted$fit, 0.25 * wanted$se.fit)
  spread <- apply(posterior_linpred.sunfit(fit, newdata = fit$spec$data$variables[1:20, ]), 2, sd)
  expect_within(spread / wanted$se.fit[1:20], 1, 0.12)
}, 5, c("linear", "tobit", "probit"))

test_formulas("average effects are differences of predictions", function(name, rhs, seed) {
  d <- transform(formula_data(100, seed), year = year + 2010)
  fit <- fit_formula(name, d, rhs)
  effects <- average_effects(fit)
  at <- function(variable, value) {
    draws <- posterior_epred.sunfit(fit, newdata = replace(d, variable, list(value)))
    apply(array(draws, c(dim(draws)[1:2], prod(dim(draws)[-(1:2)]))), 3, mean)
  }
  for (variable in all.vars(rhs)) {
    x <- d[[variable]]
    if (variable %in% c("f", "g", "b")) {
      levels <- sort(unique(x))
      label <- if (variable == "b") "b" else paste0(variable, levels[2])
      wanted <- at(variable, levels[2]) - at(variable, levels[1])
    } else {
      step <- 1e-3 * sd(x)
      label <- variable
      wanted <- (at(variable, x + step) - at(variable, x - step)) / (2 * step)
    }
    found <- effects[effects$term == label, ]
    expect_within(found$estimate, wanted, 0.01 * found$sd, label)
  }
}, 2, setdiff(static_models, "process"), templates_without("median"))
