#' Adjusted predictions with the package ggeffects
#'
#' `ggeffects::ggpredict()` and `predict_response()` give the posterior mean of the `"response"` of
#' [predict()][predict.sunfit], with a credible interval or, for `interval = "prediction"`, that of
#' a new response. For a tobit model that is the mean of what is recorded. Classes and several
#' responses are told apart by the column `response.level`, which needs ggeffects 2.
#'
#' `type = "fixed"` sets random effects to zero, or with `bias_correction = TRUE` averages over
#' them. `type = "random"` gives the levels in `terms` or `condition` their effects, and averages
#' over the others. `std.error` is a posterior sd, on the scale of the response as it was fitted.
#' The variables of offsets and limits are at their means, unless `condition` sets them.
#'
#' `ggemmeans()` goes through [emmeans][sunfit-emmeans], which gives a tobit model's latent mean,
#' and `ggaverage()` through [marginaleffects][sunfit-marginaleffects]. `vcov`,
#' `test_predictions()` and long choice data give an error.
#'
#' @examples
#' if (requireNamespace("ggeffects", quietly = TRUE)) {
#'   fit <- probit_sun(case ~ spontaneous + age, infert, method = "ep")
#'   ggeffects::ggpredict(fit, "spontaneous")
#' }
#' @name sunfit-ggeffects
NULL

#' The method of `ggeffects::get_predictions()`, a generic that only ggeffects 2 has
#' @return `data_grid`, once for each class or response, with the predictions.
#' @noRd
ggeffects_predictions <- function(model, data_grid, terms = NULL, ci_level = 0.95, type = "fixed",
                                  typical = NULL, vcov = NULL, vcov_args = NULL, condition = NULL,
                                  interval = "confidence", bias_correction = FALSE,
                                  link_inverse = NULL, model_info = NULL, verbose = TRUE, ...) {
  fit <- check_row_predictions(model, "ggeffects")
  if (!is.null(vcov)) stop_input("Intervals come from the draws, so `vcov` cannot change them.")
  if (check_choice(type, "type", c("fixed", "random")) == "fixed") {
    fit <- with_term_use(fit, if (isTRUE(bias_correction)) "population" else "none")
  }
  # ggeffects fills in a grouping factor that the user did not set, with what may be a real level.
  ids <- unlist(lapply(group_frames(fit$spec$data[["groups"]], "ids"), frame_variables))
  chosen <- c(trimws(sub("\\[.*", "", terms)), names(condition), predictor_variables(fit))
  grid <- data_grid
  grid[setdiff(ids, chosen)] <- NA
  # It can leave out the variables of an offset or a limit.
  data <- get_data.sunfit(fit)
  for (name in setdiff(all.vars(find_formula.sunfit(fit)$extra), names(grid))) {
    if (is.numeric(data[[name]])) grid[[name]] <- as.list(condition)[[name]] %||% mean(data[[name]])
  }
  limited <- is_number(ci_level)
  level <- if (limited) ci_level else 0.95
  long <- summarised_predictions(fit, grid, "response", interval, level, ...)
  table <- data_grid[long$row, , drop = FALSE]
  table$response.level <- long$group
  table$predicted <- long$mean
  table[c("conf.low", "conf.high")] <- if (limited) long[c("lower", "upper")] else NA_real_
  structure(table, std.error = long$sd, prediction.interval = interval == "prediction")
}

# ggeffects drops from its calls any list whose text has a "NULL", as a fit's entries would.
#' @export
as.character.sunfit <- function(x, ...) x$title

#' What `ggeffects_predictions()` gives if ggeffects 1 is asking, and otherwise `NULL`
#'
#' That version calls `insight::get_predicted()`, and keeps the level and the type to itself.
#' @noRd
old_ggeffects_predictions <- function(fit, ...) {
  is_asking <- function(i) {
    f <- sys.function(i)
    identical(environmentName(environment(f)), "ggeffects") &&
      all(c("data_grid", "ci.lvl", "type", "vcov.fun", "ppd") %in% names(formals(f)))
  }
  frame <- Find(is_asking, seq_len(sys.nframe()))
  if (is.null(frame)) {
    return(NULL)
  }
  asked <- sys.frame(frame)
  table <- ggeffects_predictions(
    fit, asked$data_grid, asked$terms, asked$ci.lvl,
    type = switch(asked$type, fe = "fixed", re = "random", asked$type), vcov = asked$vcov.fun,
    condition = asked$condition,
    interval = if (isTRUE(asked$ppd)) "prediction" else asked$interval %||% "confidence", ...
  )
  if (!is.null(table[["response.level"]])) {
    stop_input("Predictions for classes or several responses need ggeffects 2. See also `plot()`.")
  }
  data.frame(Predicted = table$predicted, CI_low = table$conf.low, CI_high = table$conf.high)
}
