# What a fit keeps of the model that crosses the boundary (docs/boundary.md). Once a fit is made,
# only this file reads it.

#' The whole model, for a call into the backend
#' @noRd
backend_model <- function(fit) fit$model

#' The kind of a fit's prior: `"regression"`, `"groups"`, `"process"` or `"states"`
#' @noRd
prior_kind <- function(fit) fit$model$prior$kind

#' Is a fit's prior that of a regression, with or without groups, and not a process or a series?
#' @noRd
is_regression <- function(fit) prior_kind(fit) %in% c("regression", "groups")

#' The covariance of a fit's errors or its prior, as the model's `errors`
#' @noRd
model_errors <- function(fit) fit$model$errors

#' The model's `law`, which is `NULL` for plain normal errors
#' @noRd
model_law <- function(fit) fit$model[["law"]]

is_skewed <- function(fit) any(fit$model[["skew"]] != 0) || !is.null(model_law(fit)[["skew"]])

#' How many units of a model are data; a prior's follow them
#' @noRd
data_unit_count <- function(model) {
  unit_count(model) - sum(model[["pseudo_units"]], model$prior[["anchors"]])
}

#' A fit's model with only a `share` of the copies of each of the data's units
#' @noRd
thinned_model <- function(fit, share) {
  model <- backend_model(fit)
  count <- rep_len(model[["count"]] %||% 1, unit_count(model))
  observed <- seq_len(data_unit_count(model))
  model$count <- replace(count, observed, round(count[observed] * share))
  model
}
