mixed_data <- function() {
  d <- cbind(wide_choices(80), selection_data(80)[c("w", "works", "hours", "y0")])
  d$wage <- selection_data(80)$y
  d$count <- rep_len(c(1, 2, 0, 3), 80)
  d
}

# Each model as a call on `d`, with the columns of its predictions and of its simulations.
model_calls <- list(
  mixed = list(
    quote(mv_sun(list(hours ~ w, works ~ x, y ~ x), d, c("tobit", "probit", "multinomial"),
                 Sigma = correlation_matrix(5, 0.3))), 5, 3
  ),
  choice = list(quote(mnprobit_sun(y ~ x, d, varying = price_columns, Sigma = utility_cov)), 3, 1),
  sequential = list(quote(mnprobit_sun(y ~ x, d, type = "sequential")), 3, 1),
  heckman = list(quote(selection_sun(works ~ w, wage ~ x, d, Sigma = selection_cov)), 1, 2),
  switching = list(quote(selection_sun(hours ~ w, list(y0 ~ x, wage ~ x), d)), 2, 3),
  process = list(quote(gp_sun(hours ~ w, d, "tobit", kernel_rbf(1, 1), ~x, sigma = 1)), 1, 1),
  classes = list(quote(gp_sun(y ~ x, d, "multinomial", kernel_matern(1, 1))), 3, 1),
  dynamic = list(quote(dynamic_sun(cbind(works, x) ~ w, d, c("probit", "gaussian"), W = 0.01,
                                   Sigma = diag(2))), 2, 2)
)

fit_call <- function(name, d = mixed_data(), ...) {
  call <- as.list(model_calls[[name]][[1]])
  call[c("method", "draws", "seed")] <- list("ep", 1000, 1)
  call[...names()] <- list(...)
  despite_warnings(eval(as.call(call)))
}

for (name in names(model_calls)) {
  test_that(paste("every prediction of the", name, "model has its shape and interval"), {
    fit <- fit_call(name)
    new <- mixed_data()[1:4, c("x", "w", price_columns$price)]
    new[2, ] <- NA
    expect_equal(NCOL(predict(fit, new)), model_calls[[name]][[2]])
    for (type in fit$types) {
      value <- as.matrix(predict(fit, new, type = type))
      expect_identical(unname(rowSums(is.na(value)) > 0), c(FALSE, TRUE, FALSE, FALSE))
      if (type == "class") next
      band <- matrix(predict(fit, new, type = type, interval = "credible", level = 0.99), ncol = 3)
      expect_equal(band[, 1], c(value))
      expect_true(all(band[, 2] <= band[, 1] & band[, 1] <= band[, 3], na.rm = TRUE))
      expect_identical(is.na(band[, 2]), is.na(band[, 1]))
    }
    expect_identical(predict(fit, new), predict(fit, new))
    expect_true(all(is.na(predict(fit, new[2, ], interval = "prediction"))))
    expect_output(print(summary(fit)), "Method")
    expect_equal(coef(update(fit, data = mixed_data())), coef(fit))
  })
}

# The conformance table has the other models.
rare_models <- c("mixed", "switching", "classes")

for (name in rare_models) {
  test_that(paste("simulations of the", name, "model agree with its predictions"), {
    fit <- fit_call(name)
    expect_equal(NCOL(simulate(fit, 2)$sim_2), model_calls[[name]][[3]])
    simulated <- model_simulate(fit, new_query(fit), model_data(fit))
    simulated <- array(simulated, c(1000, 80, model_calls[[name]][[3]]))
    expected <- as.matrix(fitted(fit))
    limits <- array(predict(fit, interval = "prediction", level = 0.8), c(dim(expected), 3))
    last <- simulated[, , dim(simulated)[3]]
    if (ncol(expected) >= 3) last <- last == 3
    column <- ncol(expected)
    usual <- colSums(!is.na(last)) > 300
    error <- (colMeans(last, na.rm = TRUE) - expected[, column]) /
      sqrt((apply(last, 2, var, na.rm = TRUE) + 0.01) / colSums(!is.na(last)))
    expect_lt(max(abs(error[usual])), 5)
    inside <- t(last) >= limits[, column, 2] & t(last) <= limits[, column, 3]
    expect_gt(mean(inside, na.rm = TRUE), 0.78)
    expect_identical(dim(as.matrix(residuals(fit))), dim(expected))
    set.seed(1)
    scores <- residuals(fit, "quantile")
    expect_lt(abs(sd(scores, na.rm = TRUE) - 1), 4.5 / sqrt(2 * sum(!is.na(scores))))
  })
}

test_that("weights equal repeated rows", {
  d <- mixed_data()
  for (name in rare_models) {
    weighted <- fit_call(name, weights = quote(count))
    repeated <- fit_call(name, d[rep(1:80, d$count), ])
    expect_equal(nobs(weighted), sum(d$count))
    expect_equal(c(logLik(weighted)), c(logLik(repeated)), tolerance = 1e-4, label = name)
  }
})

test_that("an offset equals a shifted prior", {
  d <- mixed_data()
  expect_shift <- function(fit_with, shift) {
    moved <- fit_with(offset = 0.7 * d$x, prior = prior_normal(sd = 1))
    plain <- fit_with(prior = prior_normal(0.7 * shift, 1))
    expect_equal(coef(moved), coef(plain) - 0.7 * shift, tolerance = 1e-4)
    expect_equal(fitted(moved), fitted(plain), tolerance = 1e-4)
    expect_equal(simulate(moved, seed = 1), simulate(plain, seed = 1), tolerance = 1e-4)
  }
  slopes <- list(choice = c(0, 1, 0, 1, 0), sequential = c(0, 1, 0, 1), heckman = c(0, 0, 0, 1))
  for (name in names(slopes)) expect_shift(function(...) fit_call(name, ...), slopes[[name]])
})

test_that("the pointwise log-likelihood is each row's own", {
  d <- mixed_data()
  expect_rows <- function(name, row_prob) {
    fit <- fit_call(name)
    b <- unname(as.matrix(fit))
    expected <- sapply(1:80, function(i) log(row_prob(b, d[i, ])))
    expect_equal(unname(pointwise_log_lik(fit)), expected, tolerance = 1e-6)
  }
  expect_rows("choice", function(b, row) {
    utility <- cbind(0, b[, c(1, 3)] + b[, c(2, 4)] * row$x) +
      outer(b[, 5], unlist(row[price_columns$price]))
    choice_prob(utility, as.integer(row$y), utility_cov)
  })
  expect_rows("sequential", function(b, row) {
    stops <- cbind(pnorm(b[, c(1, 3)] + b[, c(2, 4)] * row$x), 1)
    step <- as.integer(row$y)
    stops[, step] * apply(1 - stops[, seq_len(step - 1), drop = FALSE], 1, prod)
  })
  expect_rows("heckman", function(b, row) {
    ranges_prob(b[, 1] + b[, 2] * row$w, b[, 3] + b[, 4] * row$x, binary_range(row$works),
                exact_range(row$wage), selection_cov)
  })
  expect_rows("process", function(b, row) {
    m <- b[, 1] + b[, 2] * row$x + b[, 2 + as.integer(rownames(row))]
    if (row$hours > 0) dnorm(row$hours, m) else pnorm(0, m)
  })
})

test_that("a class's draws at new inputs of a process share the process's draw", {
  fit <- fit_call("classes")
  band <- predict(fit, data.frame(x = 50), interval = "credible", level = 0.8)
  set.seed(1)
  prior <- choice_prob(cbind(0, matrix(rnorm(2e5), ncol = 2)), 2, diag(3))
  expect_within(ecdf(prior)(band[1, "b", 2:3]), c(0.1, 0.9), 4.5 * sqrt(0.09 / 1000))
})

test_that("formulas, frames and designs come back as they were given", {
  d <- mixed_data()[c("works", "hours", "x", "w")]
  fit <- quick(mv_sun, cbind(works, hours) ~ ., d, c("probit", "tobit"), Sigma = diag(2))
  expect_equal(formula(fit), cbind(works, hours) ~ x + w, ignore_attr = TRUE)
  expect_equal(model.matrix(fit), model.matrix(~ x + w, d))
  expect_named(coef(update(fit, . ~ . - w)),
               c("works:(Intercept)", "works:x", "hours:(Intercept)", "hours:x"))
  expect_named(formula(fit_call("heckman")), c("selection", "outcome"))
})

test_that("a basis gives one row of new data its fitted value", {
  d <- mixed_data()
  fits <- list(
    quick(mnprobit_sun, y ~ poly(x, 2), d),
    quick(selection_sun, works ~ splines::ns(w, 2), wage ~ scale(x) + y, d, Sigma = selection_cov),
    quick(gp_sun, works ~ scale(w) + y, d, kernel = kernel_rbf(2, 1), mean = ~ poly(x, 2))
  )
  for (fit in fits) {
    expect_equal(c(predict(fit, d[7, ])), as.matrix(fitted(fit))[7, ], ignore_attr = TRUE,
                 tolerance = 1e-6)
  }
})

test_that("the default prior of attributes does not depend on their units or origins", {
  d <- mixed_data()
  wild <- d
  wild[price_columns$price] <- Map(function(x, shift) 1e-9 * (x + shift), d[price_columns$price],
                                   c(1000, 10, 300))
  expect_equal(fitted(fit_call("choice", wild)), fitted(fit_call("choice", d)), tolerance = 1e-4)
})
