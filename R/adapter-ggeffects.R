#' Adjusted predictions with the package ggeffects
#'
#' `ggeffects::ggpredict()` and `predict_response()` give the posterior mean of the `"response"` of
#' [predict()][predict.sunfit], with a credible interval or, for `interval = "prediction"`, that of
#' a new response. For a tobit model that is the mean of what is recorded. Classes and several
#' responses are told apart by the column `response.level`, which needs ggeffects 2.
#'
#' `type = "fixed"` sets random effects to zero, or with `bias_correction = TRUE` averages over
#' them, so it refuses a grouping factor in `terms` or `condition`. `type = "random"` gives those
#' levels their effects, and averages over the other factors. The variables of offsets and limits
#' are at their `typical` values, unless `condition` sets them.
#'
#' One transformed response, such as `log(y)`, comes back on its own scale, also from inside
#' `Surv()`, `pmin()` or `pmax()` and as a selection model's outcome. Several responses stay on the
#' scales on which they were fitted, as does `std.error`, a posterior sd.
#'
#' `dpar = "sigma"` gives the errors' scale instead, as in [predict()][predict.sunfit]. It is in the
#' units of the response as it was fitted, and is never transformed back.
#'
#' `ggemmeans()` goes through [emmeans][sunfit-emmeans], which gives a tobit model's latent mean
#' and takes neither `dpar` nor prediction intervals. `ggaverage()` goes through
#' [marginaleffects][sunfit-marginaleffects]. `vcov`, `test_predictions()` and long choice data give
#' an error.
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
  arguments <- prediction_arguments(...)
  fixed <- check_choice(type, "type", c("fixed", "random")) == "fixed"
  ids <- setdiff(grouping_variables(fit), predictor_variables(fit))
  chosen <- intersect(ids, c(trimws(sub("\\[.*", "", terms)), names(condition)))
  if (fixed && length(chosen) > 0L) {
    stop_input(
      "`type = \"fixed\"` gives no level of ", quote_names(chosen), " its own effects. Give ",
      "`type = \"random\"`, or take it out of `terms` and `condition`."
    )
  }
  query <- new_query(fit)
  if (fixed) query <- with_term_use(query, if (isTRUE(bias_correction)) "population" else "none")
  # ggeffects fills in a grouping factor that the user did not set, with what may be a real level.
  unset <- setdiff(ids, chosen)
  label_as_population(unset, zero = fixed && !isTRUE(bias_correction))
  grid <- with_extra_variables(data_grid, fit, condition, typical)
  grid[unset] <- NA
  limited <- is_number(ci_level)
  level <- if (limited) ci_level else 0.95
  long <- summarised_predictions(fit, query, grid, "response", interval, level, arguments)
  table <- data_grid[long$row, , drop = FALSE]
  table$response.level <- long$group
  table$predicted <- long$mean
  table[c("conf.low", "conf.high")] <- if (limited) long[c("lower", "upper")] else NA_real_
  structure(table, std.error = long$sd, prediction.interval = interval == "prediction")
}

#' Correct what ggeffects prints under "Adjusted for", where it would name a level of `factors`
#'
#' It does so itself for the classes of a few packages. For others it takes the labels from its own
#' copy of the grid, and from nothing that a method returns.
#' @param zero Whether the effects are zero, and not averaged over.
#' @noRd
label_as_population <- function(factors, zero) {
  frame <- running_frame("ggeffects", function(f) {
    has_formals(f, c("typical", "condition")) && "data_grid" %in% all.names(body(f)) &&
      !has_formals(f, "data_grid")
  })
  labels <- attr(frame$data_grid, "constant.values")
  factors <- intersect(factors, names(labels))
  if (length(factors) > 0L) {
    labels[factors] <- paste(if (zero) "0" else "NA", "(population-level)")
    frame$data_grid <- `attr<-`(frame$data_grid, "constant.values", labels)
  }
}

#' ggeffects' `grid`, with the variables of offsets and limits that it left out
#' @noRd
with_extra_variables <- function(grid, fit, condition, typical) {
  data <- get_data.sunfit(fit)
  extra <- setdiff(all.vars(find_formula.sunfit(fit)$extra), names(grid))
  summaries <- list(mean = mean, median = stats::median, zero = function(x) 0)
  if ("numeric" %in% names(typical)) typical <- typical[["numeric"]]
  for (name in names(Filter(is.numeric, data[extra]))) {
    grid[[name]] <- as.list(condition)[[name]] %||%
      summaries[[check_choice(typical %||% "mean", "typical", names(summaries))]](data[[name]])
  }
  grid
}

# ggeffects drops from its calls any list whose text has a "NULL", as a fit's entries would.
#' @export
as.character.sunfit <- function(x, ...) x$title

#' What `ggeffects_predictions()` gives if ggeffects 1 is asking, and otherwise `NULL`
#'
#' That version calls `insight::get_predicted()`, and keeps the level and the type to itself.
#' @noRd
old_ggeffects_predictions <- function(fit, ...) {
  asked <- running_frame("ggeffects", function(f) {
    has_formals(f, c("data_grid", "ci.lvl", "type", "vcov.fun", "ppd"))
  })
  if (is.null(asked)) {
    return(NULL)
  }
  table <- ggeffects_predictions(
    fit, asked$data_grid, asked$terms, asked$ci.lvl,
    type = switch(asked$type, fe = "fixed", re = "random", asked$type), vcov = asked$vcov.fun,
    condition = asked$condition, typical = asked$value_adjustment,
    interval = if (isTRUE(asked$ppd)) "prediction" else asked$interval %||% "confidence", ...
  )
  if (!is.null(table[["response.level"]])) {
    stop_input("Predictions for classes or several responses need ggeffects 2. See also `plot()`.")
  }
  data.frame(Predicted = table$predicted, CI_low = table$conf.low, CI_high = table$conf.high)
}
