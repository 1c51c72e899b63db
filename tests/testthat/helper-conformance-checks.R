# The checks that each row of the conformance table gets. Each takes a case: the `row`, its `data`
# and its default `fit`. Chance is allowed 4.5 standard errors.

#' Run every check on each of `parts` equal shares of the table, so that files can run side by side.
test_conformance <- function(part, parts) {
  rows <- conformance_rows()
  scores <- list()
  for (row in rows[seq_along(rows) %% parts == part %% parts]) {
    case <- conformance_case(row)
    for (claim in setdiff(names(conformance_checks), row[["skips"]])) {
      testthat::test_that(paste0(row$name, ": ", claim), {
        withr::local_seed(row$seed)
        conformance_checks[[claim]](case)
      })
    }
    scores[[row$name]] <- case$scores
  }
  if (length(scores) > 0) {
    testthat::test_that("over all rows, intervals are neither too short nor too long", {
      expect_standard_normal(unlist(scores), label = "the true values' scores")
    })
  }
}

#' A row's data and fits, each made when a check first asks, so that an error fails that check.
conformance_case <- function(row) {
  case <- new.env()
  case$row <- row
  delayedAssign("data", conformance_data(row), assign.env = case)
  delayedAssign("fit", conformance_fit(row, case$data), assign.env = case)
  delayedAssign("recoded", recoded_data(row, case$data), assign.env = case)
  delayedAssign("recoded_fit", fit_recoded(row, case$recoded), assign.env = case)
  case
}

#' `posterior_epred()` as draws x (rows x columns), in the order of `c(predict())`.
mean_draws <- function(fit, newdata = NULL, ...) {
  draws <- posterior_epred.sunfit(fit, newdata, ...)
  matrix(draws, nrow(draws))
}

column_sds <- function(draws) apply(draws, 2, stats::sd)

#' The standard error of a mean over a fit's draws, in posterior sds.
draw_noise <- function(fit) max(noise_in_sds(fit), 1 / sqrt(nrow(fit$draws)))

#' Expect the mean, the spread and the distribution function of `z`, whose values each stand for
#' `counts` equal ones, to be those of a standard normal sample.
expect_standard_normal <- function(z, counts = rep(1, length(z)), label) {
  n <- sum(counts)^2 / sum(counts^2)
  average <- function(values) stats::weighted.mean(values, counts)
  expect_within(average(z), 0, 4.5 / sqrt(n), paste("the mean of", label))
  expect_within(sqrt(average(z^2)), 1, 4.5 / sqrt(2 * n), paste("the spread of", label))
  p <- c(0.1, 0.25, 0.5, 0.75, 0.9)
  expect_within(vapply(qnorm(p), function(q) average(z < q), 0), p, 4.5 * sqrt(p * (1 - p) / n),
                paste("the quantiles of", label))
}

check_residuals <- function(case) {
  z <- as.matrix(residuals(case$fit, "quantile"))
  for (column in seq_len(ncol(z))) {
    seen <- !is.na(z[, column])
    testthat::expect_identical(sum(seen), sum(!is.na(case$data$y)))
    expect_standard_normal(z[seen, column], row_counts(case$data)[seen], "the residuals")
  }
}

check_coverage <- function(case) {
  row <- case$row
  fit <- case$fit
  testthat::expect_false(isFALSE(fit$diagnostics$converged))
  truth <- true_parameters(row)
  if (length(truth) > 0) {
    draws <- as.matrix(fit)[, names(truth), drop = FALSE]
    below <- colSums(draws < rep(truth, each = nrow(draws)))
    case$scores <- qnorm((below + 0.5) / (nrow(draws) + 1))
    expect_within(colMeans(draws), truth, 4.5 * column_sds(draws), "the parameters")
  }
  if (ncol(row$coefficients) == 1) {
    link <- predict(fit, type = "link", se.fit = TRUE)
    z <- (link$fit - case$data$eta) / pmax(link$se.fit, 1e-12)
    # The rows share their errors, but those of at least four parameters.
    testthat::expect_lt(mean(z^2), qchisq(1e-5, 4, lower.tail = FALSE) / 4)
    case$scores <- c(case$scores, z[which.max(link$se.fit)])
  }

  fresh <- conformance_data(row, seed = 2)
  values <- recorded_values(row, fresh)
  counts <- row_counts(fresh)
  predicted <- as.matrix(predict(fit, fresh))
  limits <- if (!row$classes) predict(fit, fresh, interval = "prediction", level = 0.6)
  for (column in seq_len(ncol(values))) {
    seen <- !is.na(values[, column])
    y <- values[seen, column]
    average <- function(values) stats::weighted.mean(values, counts[seen])
    # The fitted sample and the fresh one each add their error.
    error <- sqrt(2 / sum(counts[seen]))
    misses <- y - predicted[seen, column]
    expect_within(average(misses), 0, 4.5 * error * sqrt(average(misses^2)), "fresh rows' means")
    for (side in seq_len(2 * !row$classes)) {
      limit <- array(limits, c(dim(values), 3))[seen, column, side + 1]
      p <- c(0.2, 0.8)[side]
      # A discrete response's distribution function steps over `p` at the limit.
      nearest <- min(max(p, average(y < limit - 1e-9)), average(y <= limit + 1e-9))
      expect_within(nearest, p, 4.5 * 0.4 * error, "the share of fresh rows below a limit")
    }
  }
}

#' Bounded functions of responses' values, whose means tell their spread and their dependence.
value_features <- function(values) {
  unseen <- is.na(values[, 1])
  values[unseen, ] <- 0
  cbind(values, unseen, 1 / (1 + 4 * (cbind(values, rowSums(values)) - 1)^2))
}

simulated_values <- function(row, ...) {
  lapply(simulate(...), function(column) row$values(as.data.frame(column)))
}

check_one_distribution <- function(case) {
  row <- case$row
  fit <- case$fit
  new <- utils::head(conformance_data(row, 20, seed = 3), 3)
  every_draw <- mean_draws(fit, new)
  expect_within(predict(fit, new), colMeans(every_draw),
                (4.5 * draw_noise(fit) + 0.02) * column_sds(every_draw), "predict()")

  draws <- if (row$process) 200 else 100
  copies <- 25
  simulated <- simulated_values(row, fit, 100, 1, new[rep(seq_len(nrow(new)), each = copies), ])
  simulated <- do.call(rbind, simulated)
  owner <- rep_len(rep(seq_len(nrow(new)), each = copies), nrow(simulated))
  for (i in seq_len(nrow(new))) {
    possible <- row$outcomes(new[i, ])
    grid <- new[rep(i, nrow(possible)), ]
    grid[row$responses] <- possible[row$responses]
    values <- recorded_values(row, grid)
    p <- exp(log_lik.sunfit(fit, grid, draws = draws)) * rep(possible$mass, each = draws)
    expect_within(rowSums(p), 1, 1e-3, "the total of log_lik()'s probabilities")

    seen <- !is.na(values[, 1])
    means <- p[, seen] %*% values[seen, , drop = FALSE] / rowSums(p[, seen])
    expected <- mean_draws(fit, new[i, ], draws = draws)
    if (row$process) {
      # Under each draw, a process at a new input is drawn or integrated out.
      expect_within(colMeans(means), colMeans(expected),
                    4.5 * sqrt(2 / draws) * column_sds(expected), "log_lik()'s mean")
    } else {
      expect_within(means, expected, 2e-3, "log_lik()'s mean under each draw")
    }

    features <- value_features(values)
    given_draw <- p %*% features
    within <- colMeans(p %*% features^2 - given_draw^2)
    between <- column_sds(given_draw)^2 + row$process * max(column_sds(expected))^2
    expect_within(colMeans(value_features(simulated[owner == i, , drop = FALSE])),
                  colMeans(given_draw),
                  4.5 * sqrt(abs(within) / (100 * copies) + 2 * between / 100) + 1e-3, "simulate()")
  }
}

check_fitted_rows <- function(case) {
  row <- case$row
  fit <- case$fit
  d <- case$data
  # A process that is evaluated again at a fitted input has a jitter's error.
  expect_same <- function(verb, label) {
    expect_within(verb(fit, d), verb(fit, NULL), if (row$process) 0.01 else 1e-6, label)
  }
  expect_same(predict, "predict()")
  expect_same(function(...) mean_draws(..., draws = 20), "posterior_epred()")
  expect_same(function(...) log_lik.sunfit(..., draws = 20), "log_lik()")

  # The simulations' mean, and their mean square about the predictions, with and without `newdata`.
  predicted <- as.matrix(predict(fit))
  moments <- lapply(list(NULL, d), function(newdata) {
    t(vapply(simulated_values(row, fit, 100, 1 + is.null(newdata), newdata), function(values) {
      colMeans(cbind(values - predicted, abs(values - predicted)), na.rm = TRUE)
    }, numeric(2 * ncol(predicted))))
  })
  errors <- 5 * column_sds(moments[[1]]) / 10
  means <- seq_len(ncol(predicted))
  expect_within(colMeans(moments[[1]])[means], 0, errors[means], "the mean of simulate()")
  expect_within(colMeans(moments[[2]]), colMeans(moments[[1]]), sqrt(2) * errors,
                "simulate() with `newdata`")
}

#' Draws x columns: the mean over `rows` of the change in the prediction when `variable` goes `from`
#' some values `to` others. One call predicts both, as a process's draws are joint within a call.
difference_draws <- function(fit, rows, variable, from, to, weights = rep(1, nrow(rows)), ...) {
  both <- rbind(rows, rows)
  both[[variable]][] <- c(rep_len(from, nrow(rows)), rep_len(to, nrow(rows)))
  draws <- mean_draws(fit, both, ...)
  draws %*% kronecker(diag(ncol(draws) / nrow(both)), c(-weights, weights) / sum(weights))
}

#' The changes whose effects are checked: a slope of each number, and a contrast of the factor.
effect_changes <- function(row, rows) {
  used <- used_columns(row, rows)
  slopes <- lapply(intersect(c("x", "u"), used), function(variable) {
    list(variable = variable, term = variable, from = rows[[variable]] - 0.005,
         to = rows[[variable]] + 0.005, step = 0.01)
  })
  contrast <- list(variable = "f", term = "fc", from = "a", to = "c", step = 1)
  c(slopes, if ("f" %in% used) list(contrast))
}

check_effects <- function(case) {
  row <- case$row
  fit <- case$fit
  draws <- if (row$process) 500 else 100
  expect_effects <- function(found, rows, weights) {
    for (change in effect_changes(row, rows)) {
      expected <- difference_draws(fit, rows, change$variable, change$from, change$to, weights,
                                   draws = draws) / change$step
      sds <- column_sds(expected)
      allowed <- (0.02 + row$process * 4.5 * sqrt(2 / draws)) * sds + 1e-9
      effect <- found[found$term == change$term, ]
      expect_within(effect$estimate, colMeans(expected), allowed, change$term)
      # A process's slope has a heavy tail where its length scale may be short.
      kurtosis <- colMeans(scale(expected)^4)
      allowed <- allowed * sqrt(pmax((kurtosis - 1) / 4, 1, na.rm = TRUE))^row$process
      expect_within(effect$sd, sds, allowed, paste("the sd of", change$term))
    }
  }
  d <- case$data
  terms <- vapply(effect_changes(row, d), `[[`, "", "variable")
  effects <- function(...) average_effects(fit, terms = terms, draws = draws, ...)
  expect_effects(effects(), d, row_counts(d) * row_copies(row, d))
  new <- conformance_data(row, 20, seed = 3)
  found <- effects(newdata = new, by = "treated")
  new <- new[new$treated == 1, ]
  expect_effects(found[found$treated == 1, ], new, rep(1, nrow(new)))
}

#' The errors' scale by `dpar` covers the true one, and its summaries and effects are the draws'.
check_scale_parameter <- function(case) {
  row <- case$row
  fit <- case$fit
  new <- conformance_data(row, 20, seed = 3)
  if (!row$has_sigma) {
    return(expect_bad_input(predict(fit, new, dpar = "sigma"), "\"mu\""))
  }
  draws <- mean_draws(fit, new, dpar = "sigma")
  sds <- column_sds(draws)
  testthat::expect_equal(log(draws), mean_draws(fit, new, type = "link", dpar = "sigma"))
  found <- predict(fit, new, interval = "credible", dpar = "sigma")
  expected <- cbind(colMeans(draws), t(apply(draws, 2, stats::quantile, c(0.025, 0.975))))
  expect_within(matrix(found, ncol = 3), expected, (4.5 * draw_noise(fit) + 0.02) * sds + 1e-9,
                "the scale and its limits")
  expect_within(colMeans(draws), rep_len(row$scale(new), ncol(draws)), 4.5 * sds + 1e-9,
                "the true scale")
  for (change in effect_changes(row, new)) {
    effect <- average_effects(fit, terms = change$variable, newdata = new, draws = 100,
                              dpar = "sigma")
    expected <- difference_draws(fit, new, change$variable, change$from, change$to, draws = 100,
                                 dpar = "sigma") / change$step
    expect_within(effect$estimate[effect$term == change$term], colMeans(expected),
                  0.02 * column_sds(expected) + 1e-9, paste(change$term, "on the scale"))
  }
}

#' The fit to `recoded_data()`, which has a constant in a term and R's other contrasts.
fit_recoded <- function(row, data) {
  row$rhs <- do.call(substitute, list(row$rhs, list(x = quote(I(x / 1e5)))))
  if (!row$same_reference) withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  conformance_fit(row, data, seed = 2)
}

check_recoding <- function(case) {
  row <- case$row
  fit <- case$fit
  other <- case$recoded_fit
  testthat::expect_false(isFALSE(other$diagnostics$converged))
  expected <- mean_draws(fit, case$data[1:12, ])
  found <- mean_draws(other, case$recoded[match(1:12, case$recoded$from), ])
  found <- found / rep(row$unit, each = 12 * nrow(found))
  # Ranks, as a probability near 0 or 1 has a skewed posterior.
  error <- 4.5 * sqrt(draw_noise(fit)^2 + draw_noise(other)^2)
  for (p in c(0.16, 0.5, 0.84)) {
    limits <- rep(apply(expected, 2, stats::quantile, p), each = nrow(found))
    # Probabilities that round to 1 are tied, so the limit has a range of ranks.
    ranks <- pmin(pmax(p, colMeans(found < limits)), colMeans(found <= limits))
    expect_within(ranks, p, error * sqrt(p * (1 - p)), "the predictions' quantiles")
  }
  # The evidence shows a change of the prior that these many rows would hide.
  measured <- if (row$unit[1] != 1) sum(row_counts(case$data)[which(case$data$y != 0)]) else 0
  errors <- c(attr(logLik(fit), "se"), attr(logLik(other), "se"))
  expect_within(logLik(other) + measured * log(row$unit[1]), logLik(fit),
                4.5 * sqrt(sum(errors^2, na.rm = TRUE)) + 0.01, "the log evidence")
}

check_saving <- function(case) {
  new <- case$recoded[1:4, ]
  results <- function(fit) {
    list(
      coef(fit), predict(fit, new, interval = "credible"), simulate(fit, 2, 1, new),
      log_lik.sunfit(fit, new, draws = 5),
      average_effects(fit, terms = "x", newdata = new, draws = 20)$estimate
    )
  }
  expected <- results(case$recoded_fit)
  file <- withr::local_tempfile()
  saveRDS(case$recoded_fit, file, compress = FALSE)
  withr::local_options(scipen = 999, OutDec = ",", digits = 3, na.action = "na.fail",
                       contrasts = c("contr.helmert", "contr.poly"))
  fit <- readRDS(file)
  testthat::expect_identical(results(fit), expected)
  testthat::expect_no_warning(utils::capture.output(print(fit)))
}

#' Expect the default prior and a flat one to give the same slopes for `row`, near the true ones.
expect_like_flat_prior <- function(row) {
  d <- conformance_data(row)
  # EP has no Monte Carlo error, and what error it has is the same under both priors.
  method <- if (row$ep) "ep" else "auto"
  slopes <- function(...) {
    fit <- conformance_fit(row, d, method = method, draws = if (row$ep) 0 else 2000, ...)
    table <- summary(fit)$coefficients
    labels <- names(true_parameters(list(coefficients = row$coefficients[-1, , drop = FALSE],
                                         prefixes = field(row, "prefixes", ""))))
    if (isTRUE(row$series)) labels <- paste0(labels, "[1]")
    list(mean = table[labels, "mean"], sd = table[labels, "sd"], noise = noise_in_sds(fit))
  }
  default <- slopes()
  flat <- slopes(arguments = row$flat)
  allowed <- (row$shrinkage + 4.5 * sqrt(default$noise^2 + flat$noise^2)) * flat$sd
  expect_within(default$mean, flat$mean, allowed, "the default prior's slopes")
  expect_within(default$sd, flat$sd, allowed, "the default prior's sds")
  expect_within(flat$mean, row$coefficients[-1, ], 4.5 * flat$sd, "the flat prior's slopes")
}

check_flat_prior <- function(case) {
  expect_like_flat_prior(ample_row(case$row, case$row$hard_coefficients))
  if (case$row$fixed_effects) expect_like_flat_prior(collinear_row(case$row))
}

conformance_checks <- list(
  "intervals cover" = check_coverage,
  "quantile residuals are normal" = check_residuals,
  "the verbs describe one distribution of new rows" = check_one_distribution,
  "the fitted rows give the same as `newdata`" = check_fitted_rows,
  "effects are differences of predictions" = check_effects,
  "`dpar` gives the errors' scale" = check_scale_parameter,
  "origins, units, reference levels and order do not matter" = check_recoding,
  "saving and R's options change nothing" = check_saving,
  "on ample data the default prior agrees with a flat one" = check_flat_prior
)
