# From a spec to the model list that crosses the boundary (docs/boundary.md). A fit does not keep
# that list: a verb builds it again, and with the fitted rows only if it needs them.

#' A fit's model, for a call into the backend
#' @param rows `FALSE` leaves out the fitted rows, which a regression does not need to predict.
#' @noRd
backend_model <- function(fit, rows = TRUE) {
  spec <- fit$spec
  if (!rows) {
    spec$coefficient_prior$conditions <- NULL
    return(complete_model(spec, list(
      design = matrix(0, 0L, length(spec$coefficient_prior$normal$mean)), lower = numeric(),
      upper = numeric(), fitted_rows = observation_count(fit) * error_dimension(spec$errors)
    )))
  }
  model <- complete_model(spec, canonical_model(spec))
  if (is.null(spec[["share"]])) model else with_share(model, spec$share)
}

#' What the backend says that a fit's `model` allows: `rs_allowed()` in docs/boundary.md
#' @noRd
model_allows <- function(fit, model = backend_model(fit)) {
  settings <- c(fit$settings[c("hyper", "max_memory")], threads = resolve_threads())
  from_rust(rs_allowed(model, settings))
}

#' Can a verb fit the model again by this `method`?
#' @noRd
allows_method <- function(fit, method) is.null(model_allows(fit)$refusals[[method]])

#' An environment with a fit's model `whole` and `without_rows`, each built when it is first read
#' @noRd
lazy_models <- function(fit) {
  models <- new.env(parent = emptyenv())
  delayedAssign("whole", backend_model(fit), assign.env = models)
  delayedAssign("without_rows", backend_model(fit, rows = FALSE), assign.env = models)
  models
}

#' The model list for a spec's data and errors, with no prior on the coefficients
#' @noRd
canonical_model <- function(spec) with_errors(spec_likelihood(spec, fitting_data(spec)), spec)

#' A spec's observations, with the designs and bounds that its builder has already found
#' @noRd
fitting_data <- function(spec) {
  data <- spec_data(spec)
  if (!is.null(spec[["designs"]])) {
    data$designs <- lapply(spec$designs, `[[`, "x")
    data$bounds <- lapply(spec$observed, `[[`, "bounds")
  }
  # After `na.action`, a scalar model's design has no `NA`.
  data$complete <- inherits(spec, "sunspec_scalar")
  data
}

with_errors <- function(model, spec) {
  for (name in c("errors", "skew", "law", "cutpoints")) model[[name]] <- spec[[name]]
  model
}

#' A spec's `canonical_model()` with all its priors
#' @noRd
complete_model <- function(spec, model) UseMethod("complete_model")

#' @export
complete_model.sunspec <- function(spec, model) {
  model <- regression_model(spec, model)
  if (is.null(spec[["groups"]])) model else add_group_prior(model, spec)
}

#' A `model` with a spec's errors, and with its prior on the coefficients as that of a regression
#' @param conditions The units that make that prior a SUN, which follow the data's.
#' @noRd
regression_model <- function(spec, model, conditions = spec[["coefficient_prior"]]$conditions) {
  model <- with_errors(model, spec)
  prior <- spec[["coefficient_prior"]]
  if (!is.null(prior)) model$prior <- c(list(kind = "regression"), prior$normal)
  if (!is.null(conditions)) {
    model <- bind_units(list(model, conditions), error_dimension(spec$errors))
    model$pseudo_units <- unit_count(conditions)
  }
  if (!is.null(prior$log_constant)) {
    model$log_constant <- sum(model[["log_constant"]], prior$log_constant)
  }
  model
}

#' The kind of a fit's prior: `"regression"`, `"groups"`, `"process"` or `"states"`
#' @noRd
prior_kind <- function(fit) {
  kinds <- c(kernel = "process", dynamics = "states", groups = "groups")
  c(unname(kinds[names(kinds) %in% names(fit$spec)]), "regression")[1L]
}

#' Is a fit's prior that of a regression, with or without groups, and not a process or a series?
#' @noRd
is_regression <- function(fit) prior_kind(fit) %in% c("regression", "groups")

#' The covariance of a fit's errors, or its prior
#' @noRd
model_errors <- function(fit) fit$spec$errors

#' The law of a fit's errors, which is `NULL` for plain normal ones
#' @noRd
model_law <- function(fit) fit$spec[["law"]]

is_skewed <- function(fit) any(fit$spec[["skew"]] != 0) || !is.null(model_law(fit)[["skew"]])

#' The number of a fit's observations, whatever their weights
#' @noRd
observation_count <- function(fit) {
  spec <- fit$spec
  (spec[["choices"]] %||% spec[["data"]])$n %||% length(.subset2(spec$likelihood, "units")$lower)
}

#' How many units of a model are data; a prior's follow them
#' @noRd
data_unit_count <- function(model) {
  unit_count(model) - sum(model[["pseudo_units"]], model$prior[["anchors"]])
}

#' A fit's model with only a `share` of the copies of each of the data's units
#' @noRd
thinned_model <- function(fit, share) with_share(backend_model(fit), share)

with_share <- function(model, share) {
  count <- rep_len(model[["count"]] %||% 1, unit_count(model))
  observed <- seq_len(data_unit_count(model))
  kept <- count[observed] * share
  # Methods that need whole copies must not meet a share's rounding error.
  whole <- abs(kept - round(kept)) < 1e-14 * count[observed]
  model$count <- replace(count, observed, ifelse(whole, round(kept), kept))
  model
}
