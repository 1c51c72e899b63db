#' Tidy tables for the package broom
#'
#' `tidy()` gives a row for each parameter, and `glance()` one row for the whole fit. `augment()`
#' adds predictions and residuals to the data. Estimates are posterior means, and there are no
#' p-values.
#'
#' @param x A [sunfit].
#' @param conf.int `TRUE` to add central credible intervals.
#' @param conf.level A number between 0 and 1: the intervals' probability.
#' @param effects `"coefficients"`, the rows of [summary()][summary.sunfit], or `"all"` to add
#'   estimated scales and correlations. Or, as in package broom.mixed, any of `"fixed"`,
#'   `"ran_pars"` (the sds and correlations) and `"ran_vals"` (each level's effects), which add the
#'   columns `effect`, `group` and, for the last, `level`.
#' @param exponentiate `TRUE` to exponentiate the coefficients' `estimate` and limits, as for a
#'   response in logs. Scales and correlations stay as they are.
#' @param data The data frame that was fitted, to keep all its columns. `NULL` gives the variables
#'   that the model uses.
#' @param newdata A data frame to predict for, in place of `data`.
#' @param type.predict,interval The `type` and `interval` of [predict()][predict.sunfit].
#' @param se_fit `TRUE` to add the predictions' posterior sds, as `.se.fit`.
#' @param ... An argument that would change the result is an error.
#' @return A tibble, or a data frame if that package is not installed.
#' * `tidy()`: `term`, the posterior mean as `estimate` and sd as `std.error`, and on request
#'   `conf.low` and `conf.high`.
#' * `glance()`: `method`, `exact`, `converged`, `sigma` (`NA` unless there is one scale), `logLik`
#'   (the [log evidence][logLik.sunfit]), `evidence_method` and `nobs`.
#' * `augment()`: the data with `.fitted`, any `.lower` and `.upper`, and the response residual
#'   `.resid` unless `newdata` lacks usable responses. Several responses or classes give
#'   `.fitted_<name>` and so on. Long choice data give one row per choice, with its `id`.
#' @examples
#' if (requireNamespace("broom", quietly = TRUE)) {
#'   fit <- lm_sun(dist ~ speed, cars)
#'   print(broom::tidy(fit, conf.int = TRUE, effects = "all"))
#'   print(broom::glance(fit))
#'   broom::augment(fit, interval = "prediction")
#' }
#' @name sunfit-broom
NULL

#' @rdname sunfit-broom
#' @exportS3Method generics::tidy
tidy.sunfit <- function(x, conf.int = FALSE, conf.level = 0.95,
                        effects = c("coefficients", "all"), exponentiate = FALSE, ...) {
  check_dots_idle(
    ..., .idle = c("parametric", "dfcom", "quick", table_arguments),
    .usual = list(robust = FALSE, conf.method = "quantile", intercept = TRUE, vcov = FALSE)
  )
  rows <- tidy_rows(check_fit(x, "x"), effects, check_fraction(conf.level, "conf.level"))
  columns <- c(estimate = "mean", std.error = "sd", conf.low = "lower", conf.high = "upper")
  if (!check_flag(conf.int, "conf.int")) columns <- columns[1:2]
  values <- lapply(columns, function(column) unname(rows$table[, column]))
  if (check_flag(exponentiate, "exponentiate")) {
    values[-2L] <- lapply(values[-2L], function(x) replace(x, rows$linear, exp(x[rows$linear])))
  }
  tidy_table(c(rows$labels, values))
}

#' The rows of `tidy()`: their `labels`, their summary `table`, and which are on the `linear` scale
#' @noRd
tidy_rows <- function(fit, effects, level) {
  if (is.character(effects) && length(effects) > 0L && all(effects %in% mixed_effects)) {
    return(mixed_rows(fit, effects, level))
  }
  if (!identical(effects, c("coefficients", "all"))) {
    check_choice(effects, "effects", c("coefficients", "all", mixed_effects))
  }
  summary <- summary(fit, level = level)
  table <- rbind(summary$coefficients, if (effects[1L] == "all") summary$parameters)
  terms <- as.character(rownames(table))
  if (effects[1L] == "all") {
    shown <- fit$shown %||% seq_along(fit$coefficients)
    terms[seq_along(shown)] <- parameter_names(fit)[shown]
  }
  list(
    labels = list(term = terms), table = table,
    linear = seq_len(nrow(summary$coefficients))
  )
}

#' @rdname sunfit-broom
#' @exportS3Method generics::glance
glance.sunfit <- function(x, ...) {
  check_dots_idle(
    ..., .idle = c(modelsummary_arguments, sandwich_arguments), .usual = list(looic = FALSE)
  )
  x <- check_fit(x, "x")
  evidence <- stats::logLik(x)
  tidy_table(list(
    method = x$method, exact = x$exact, converged = x$diagnostics$converged,
    sigma = single_scale(x), logLik = as.vector(evidence),
    evidence_method = attr(evidence, "method"), nobs = stats::nobs(x)
  ))
}

#' @rdname sunfit-broom
#' @exportS3Method generics::augment
augment.sunfit <- function(x, data = NULL, newdata = NULL,
                           type.predict = "response", # nolint: object_name_linter.
                           interval = "none", conf.level = 0.95, ..., se_fit = FALSE) {
  check_dots_idle(..., .usual = list(type.residuals = "response"))
  x <- check_fit(x, "x")
  type <- check_choice(type.predict, "type.predict", x$types)
  level <- check_fraction(conf.level, "conf.level")
  result <- stats::predict(x, newdata, type, interval, level, se.fit = check_flag(se_fit, "se_fit"))
  predicted <- if (se_fit) result$fit else result
  parts <- if (identical(interval, "none")) list(predicted) else split_limits(predicted)
  names(parts) <- c(".fitted", ".lower", ".upper")[seq_along(parts)]
  if (se_fit) parts$.se.fit <- result$se.fit
  parts$.resid <- if (is.null(newdata)) stats::residuals(x) else new_residuals(x, newdata)
  added <- unlist(unname(Map(prefixed_columns, parts, names(parts))), recursive = FALSE)
  labels <- rownames(parts[[1L]]) %||% names(parts[[1L]])
  columns <- augmented_columns(x, data, newdata, labels)
  tidy_table(c(columns[setdiff(names(columns), names(added))], added))
}

#' The response residuals of `newdata`, or `NULL` if its responses are absent or cannot be read
#' @noRd
new_residuals <- function(fit, newdata) {
  tryCatch(response_residuals(fit, new_query(fit), newdata), sunreg_input_error = function(e) NULL)
}

split_limits <- function(predicted) split_columns(predicted, length(dim(predicted)) - 1L)

#' A vector, or the columns of a matrix or data frame, as a list with names that start with `prefix`
#' @noRd
prefixed_columns <- function(values, prefix) {
  columns <- if (is.data.frame(values)) as.list(values) else split_columns(values)
  names(columns) <- paste0(prefix, if (!is.null(names(columns))) paste0("_", names(columns)))
  lapply(columns, unname)
}

#' The list of the user's columns that go beside predictions for the rows named `labels`
#' @noRd
augmented_columns <- function(fit, data, newdata, labels) {
  if (length(fit$spec$responses) == 0L) {
    return(list())
  }
  given <- plain_data(newdata %||% data, "data")
  id <- names(choice_keys(fit$spec))[1L]
  if (!is.null(id)) {
    ids <- (given %||% fit$spec$data$variables)[[id]]
    return(stats::setNames(list(ids[match(labels, id_text(ids))]), id))
  }
  row_names <- if (!all(grepl("^[0-9]+$", labels))) list(.rownames = labels)
  if (!is.null(newdata)) {
    return(c(row_names[!".rownames" %in% names(given)], as.list(given)))
  }
  given <- given %||% fit$spec$data$variables
  rows <- match(labels, row.names(given))
  if (!is.null(data) && anyNA(rows)) {
    stop_input("`data` has no row ", quote_values(labels[is.na(rows)]), ". Give the fitted data.")
  }
  c(row_names, lapply(given, take_rows, rows))
}

#' A named list of columns, the last of which is a vector, as a tibble if that is installed
#' @noRd
tidy_table <- function(columns) {
  table <- plain_frame(columns, length(columns[[length(columns)]]))
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
