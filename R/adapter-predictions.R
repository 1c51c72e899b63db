# Predictions in the long form that marginaleffects, insight and ggeffects share.

#' A checked fit that has one prediction, or one for each class or response, for each row of data
#' @param package The package that asks, for the error.
#' @noRd
check_row_predictions <- function(fit, package) {
  fit <- check_fit(fit, "model")
  spec_frames(fit$spec)
  if (!is.null(choice_keys(fit$spec))) {
    stop_input(
      "Package ", package, " needs a prediction for each row, but in long choice data a choice ",
      "has several rows. Use `average_effects()` and `plot()`, or fit to wide data."
    )
  }
  fit
}

#' Those of another package's arguments that `posterior_epred()` uses, with the rest checked
#' @param .idle As for `check_dots_idle()`.
#' @noRd
prediction_arguments <- function(..., .idle = NULL) {
  used <- c("re.form", "re_formula", "draws", "ndraws", "draw_ids", "endogenous", "dpar")
  check_dots_idle(
    ..., .idle = c(used, .idle),
    .usual = list(allow_new_levels = TRUE, allow.new.levels = TRUE),
    .advice = c(resp = "Every response is predicted. Choose among the rows of the result.")
  )
  names <- intersect(...names(), used)
  stats::setNames(lapply(match(names, ...names()), function(i) ...elt(i)), names)
}

#' Predictions under each draw, with all rows of one class or response before those of the next
#'
#' @param type A type of `predict()`, or `"prediction"` for new responses. Those take the fit's
#'   seed, so that two calls on changed data differ by the change alone.
#' @param arguments A result of `prediction_arguments()`.
#' @return A list: `draws`, a draws x predictions matrix; and for each prediction its `row` of
#'   `newdata` and, if there are several to a row, its `group` as a factor.
#' @noRd
long_predictions <- function(fit, query, newdata, type, arguments) {
  newdata <- plain_data(newdata, "newdata")
  if (!is.data.frame(newdata)) stop_expected(newdata, "newdata", "a data frame")
  # The rows of a grid are alternatives, not successive forecasts.
  if (inherits(fit, "sunfit_dynamic")) newdata$.time <- newdata[[".time"]] %||% fit$spec$times
  query <- with_re_form(fit, query, arguments[["re.form"]], arguments[["re_formula"]])
  query <- with_dpar(fit, query, arguments$dpar)
  asked <- function(query) {
    with_asked_draws(fit, query, arguments[["draws"]], arguments$ndraws, arguments$draw_ids)
  }
  draws <- if (identical(type, "prediction")) {
    if (!is.null(arguments$endogenous)) stop_unused("endogenous")
    if (!is.null(query$dpar)) stop_no_new_value(query)
    simulated_draws(fit, asked(query), newdata)
  } else {
    type <- check_scale(type, "type", query)
    query <- with_system(fit, query, arguments$endogenous %||% "set", newdata)
    expected_draws(fit, asked(query), newdata, type)
  }
  groups <- if (length(dim(draws)) == 3L) dimnames(draws)[[3L]]
  list(
    draws = matrix(draws, nrow(draws)), row = rep(seq_len(ncol(draws)), max(length(groups), 1L)),
    group = if (!is.null(groups)) factor(rep(groups, each = ncol(draws)), groups)
  )
}

#' A result of `long_predictions()` with each one's posterior `mean`, `sd`, `lower` and `upper`
#'
#' @param interval `"confidence"`, or `"prediction"` for the limits of a new response.
#' @param level The intervals' probability.
#' @noRd
summarised_predictions <- function(fit, query, newdata, type, interval, level, arguments) {
  long <- long_predictions(fit, query, newdata, type, arguments)
  spread <- long$draws
  for_new <- check_choice(interval, "interval", c("confidence", "prediction")) == "prediction"
  if (for_new) {
    spread <- long_predictions(fit, query, newdata, "prediction", arguments)$draws
    if (type != "response" || ncol(spread) != ncol(long$draws)) {
      stop_input("These predictions have no prediction interval. Use `interval = \"confidence\"`.")
    }
  }
  found <- draw_summaries(spread, interval_probs(level), if (for_new) 1L else 7L)
  moments <- list(mean = colMeans(long$draws), sd = found$sd)
  if (means_response(arguments$dpar)) {
    moments <- lapply(moments, replace, rows_without_mean(fit, newdata, type), NA)
  }
  c(long, moments, list(lower = found$quantiles[, 1L], upper = found$quantiles[, 2L]))
}
