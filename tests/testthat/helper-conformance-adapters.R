# The checks of a row of the conformance table through other packages: what they report is a
# summary of the draws of our own predictions, and of their differences.

#' A case with few draws, as these checks compare draw by draw and need no accurate posterior.
adapter_case <- function(row) {
  case <- new.env()
  case$row <- row
  delayedAssign("data", conformance_data(row, min(row$n, 120)), assign.env = case)
  delayedAssign("fit", assign.env = case, despite_warnings(conformance_fit(
    row, case$data, draws = if (row$process) 500 else 160, control = sun_control(warmup = 100),
    arguments = row$ample_arguments
  )))
  case
}

#' Two rows that differ in `x` alone, with the values of the other predictors as the attribute `at`.
reference_rows <- function(case) {
  values <- list(f = "b", u = 0.4, v = -0.3, pa = 0.2, pb = -0.4, pc = 0.6, shift = 0.5,
                 precision = 1.5)
  values <- values[intersect(names(values), used_columns(case$row, case$data))]
  rows <- case$data[c(1, 1), ]
  for (name in names(values)) rows[[name]][] <- values[[name]]
  rows$x <- c(-1, 1)
  rows$.time <- nrow(case$data)
  structure(rows, at = values)
}

#' Expect `found` to be a `summary` of each column of `draws`, which a process makes afresh.
expect_summary <- function(case, found, draws, summary, label) {
  allowed <- if (case$row$process) 4.5 * 1.25 * sqrt(2 / nrow(draws)) else 1e-6
  expect_within(found, apply(draws, 2, summary), allowed * column_sds(draws), label)
}

check_emmeans <- function(case) {
  rows <- reference_rows(case)
  at <- c(attr(rows, "at"), list(x = rows$x))
  if (!is.null(at$shift)) at[["(offset)"]] <- at$shift
  means <- function(...) {
    suppressMessages(emmeans::emmeans(case$fit, ..., at = at, mode = "response", data = case$data))
  }
  if (!case$row$emmeans) {
    return(testthat::expect_error(means("x")))
  }
  grid <- if (case$row$classes) means("x", by = "y") else means("x")
  draws <- mean_draws(case$fit, rows, re.form = NA)
  expect_summary(case, summary(grid)[[2 + case$row$classes]], draws, stats::median, "the means")
  expect_summary(case, summary(graphics::pairs(grid, reverse = TRUE))$estimate,
                 difference_draws(case$fit, rows[1, ], "x", -1, 1, re.form = NA), stats::median,
                 "their difference")
}

check_marginaleffects <- function(case) {
  withr::local_options(marginaleffects_safe = FALSE)
  rows <- case$data[1:10, names(case$data) != "eta"]
  for (change in effect_changes(case$row, rows)) {
    found <- if (is.character(change$from)) {
      marginaleffects::avg_comparisons(case$fit, rows, list(f = c(change$from, change$to)))
    } else {
      marginaleffects::avg_slopes(case$fit, rows, change$variable)
    }
    draws <- difference_draws(case$fit, rows, change$variable, change$from, change$to) / change$step
    columns <- colnames(predict(case$fit, rows))
    if (length(columns) > 0) found <- found[match(columns, found$group), ]
    sds <- column_sds(draws)
    allowed <- (0.01 + case$row$process * 4.5 * 1.25 * sqrt(2 / nrow(draws))) * sds + 1e-9
    expect_within(found$estimate, apply(draws, 2, stats::median), allowed, change$term)
    expect_within(found$conf.high, apply(draws, 2, stats::quantile, 0.975), 2.2 * allowed,
                  paste("the upper limit for", change$term))
  }
}

check_ggeffects <- function(case) {
  rows <- reference_rows(case)
  adjusted <- function() {
    found <- ggeffects::ggpredict(case$fit, "x [-1,1]", condition = attr(rows, "at"))
    as.data.frame(found)
  }
  columns <- colnames(predict(case$fit, rows))
  if (length(columns) > 0 && utils::packageVersion("ggeffects") < "2") {
    return(expect_bad_input(adjusted(), "ggeffects 2"))
  }
  found <- suppressMessages(adjusted())
  if (length(columns) > 0) found <- found[order(match(found$response.level, columns), found$x), ]
  expect_summary(case, found$predicted, mean_draws(case$fit, rows, re.form = NA), mean,
                 "the adjusted predictions")
}

adapter_checks <- list(emmeans = check_emmeans, marginaleffects = check_marginaleffects,
                       ggeffects = check_ggeffects)
