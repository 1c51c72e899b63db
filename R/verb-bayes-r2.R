#' Bayesian R-squared
#'
#' Under each draw, the variance of the predictions over the fitted rows, divided by itself plus the
#' variance of the residuals (Gelman, Goodrich, Gabry and Vehtari, 2019). It is the form that brms
#' uses, and always lies between 0 and 1.
#'
#' Predictions and residuals are those of `type = "response"`. So a tobit model is judged on the
#' recorded response, a probit on its probabilities, and a selection model on the outcomes that were
#' seen. A row counts in proportion to its weight, and each of its trials as one binary response.
#' Classes and `Surv` responses have no such residuals, and give an error.
#'
#' @param object A [sunfit].
#' @param ... Must be empty.
#' @param re.form,re_formula,ndraws,draw_ids As in [posterior_epred()][sunfit-draws]. With
#'   `re.form = NA`, what the random effects explain counts as residual.
#' @return A vector with a value for each draw, or a matrix with a column for each response.
#' @references Gelman, A., Goodrich, B., Gabry, J. and Vehtari, A. (2019). R-squared for Bayesian
#'   regression models. *The American Statistician*, 73, 307-309.
#' @examples
#' if (requireNamespace("rstantools", quietly = TRUE)) {
#'   quantile(rstantools::bayes_R2(lm_sun(dist ~ speed, cars)), c(0.05, 0.5, 0.95))
#' }
#' @name sunfit-r2
#' @exportS3Method rstantools::bayes_R2
bayes_R2.sunfit <- function(object, ..., re.form = NULL, re_formula = NULL, ndraws = NULL,
                            draw_ids = NULL) {
  fit <- check_fit(object, "object")
  query <- new_query(fit, re.form, re_formula)
  spec_frames(fit$spec)
  for (response in fit$spec$responses) {
    family <- family_of(response)
    if (family$has_classes || family$records_bounds) {
      stop_input(
        "R-squared needs a recorded number to compare with each prediction, and `", response$name,
        "` has ", if (family$records_bounds) "bounds" else "classes", ". Compare models with ",
        "`loo::loo()`."
      )
    }
  }
  query <- with_asked_draws(fit, query, NULL, ndraws, draw_ids, ...)
  data <- query_data(fit, query)
  means <- if (lacks_mean(fit, TRUE)) suppressWarnings(model_predict(fit, query, data, "response"))
  if (anyNA(means)) {
    stop_input(
      "With `df` of 1 or less, t errors have no mean, so there is no R-squared. Compare models ",
      "with `loo::loo()`."
    )
  }
  centres <- colMeans(predicted_responses(fit, data), na.rm = TRUE)
  parts <- by_deferred_chunks(fit, query, data, function(...) variance_sums(..., centres))
  shares <- lapply(Reduce(function(a, b) Map(`+`, a, b), parts), function(sums) {
    means <- sums / sums[, "weight"]
    explained <- means[, "fitted_squared"] - means[, "fitted"]^2
    unname(explained / (explained + means[, "residual_squared"] - means[, "residual"]^2))
  })
  bind_columns(shares, drop = TRUE)
}

#' The recorded responses that `type = "response"` predicts, as a matrix
#' @noRd
predicted_responses <- function(fit, data) {
  y <- as.matrix(spec_response(fit$spec, data))
  if (inherits(fit, "sunfit_selection")) y[, -1L, drop = FALSE] else y
}

#' For each response, draws x the weighted sums from which the two variances follow
#' @param centres A number near each response's values. Subtracting it keeps the squares' digits.
#' @noRd
variance_sums <- function(fit, query, data, centres) {
  y <- predicted_responses(fit, data)
  weights <- least_squares_weights(fit$spec, data)
  predictions <- model_predict(fit, query, data, "response", TRUE)
  if (!is_deferred(predictions)) predictions <- as_deferred(predictions)
  Map(function(fitted, k) {
    # The totals leave out each row whose response or prediction is missing.
    seen <- ifelse(!is.na(y[, k]) & weights > 0, weights, NA)
    recorded <- y[, k] - centres[k]
    # The trials of a row vary about their share.
    square <- recorded^2 + family_of(fit$spec$responses[[k]])$trial_variance(y[, k])
    fitted <- fitted - centres[k]
    weighted <- fitted * seen
    known <- 0 * weighted
    sums <- reduce_draws(fit, query, n = data$n, keep = "totals", bind_columns(drop = FALSE, list(
      weight = known + seen, recorded = known + seen * recorded, square = known + seen * square,
      fitted = weighted, fitted_squared = weighted * fitted, product = weighted * recorded
    )))
    cbind(
      sums[, c("weight", "fitted", "fitted_squared"), drop = FALSE],
      residual = sums[, "recorded"] - sums[, "fitted"],
      residual_squared = sums[, "square"] - 2 * sums[, "product"] + sums[, "fitted_squared"]
    )
  }, split_columns(predictions), seq_along(predictions$steps))
}
