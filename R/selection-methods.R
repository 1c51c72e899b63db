# The protocol of R/model-protocol.R for "sunfit_selection". Its likelihood is that of several
# responses with some missing. Its predictions are for an outcome, given that it is shown.

#' @export
model_data.sunfit_selection <- function(fit, newdata = NULL, response = FALSE) {
  if (is.null(newdata)) {
    return(NextMethod())
  }
  if (!response) {
    return(hide_unshown_levels(fit, NextMethod()))
  }
  selector <- fit$responses$selection
  data <- new_frames(fit$data, newdata, TRUE, selection_rule(selector))
  data <- hide_outcomes(data, selector)
  levels <- lapply(fit$equations[-1L], `[[`, "xlevels")
  data$frames[-1L] <- Map(drop_unshown_levels, data$frames[-1L], levels)
  data
}

#' New data with `NA` for an outcome's levels that the fit met only where it was not shown
#' @noRd
hide_unshown_levels <- function(fit, data) {
  for (j in seq_along(fit$equations)[-1L]) {
    for (name in names(fit$equations[[j]]$xlevels)) {
      unshown <- setdiff(fit$data$variables[[name]], fit$equations[[j]]$xlevels[[name]])
      data$frames[[j]][[name]][data$frames[[j]][[name]] %in% unshown] <- NA
    }
  }
  data
}

#' Is this the outcome that a positive selection shows?
#' @noRd
needs_positive <- function(outcome) outcome$name != "outcome0"

selection_slot <- function(positive) {
  if (positive) row_slot(1L, lower = 0) else row_slot(1L, upper = 0)
}

#' Units with an outcome, within bounds, as their first row, and the selection that shows it
#' @noRd
shown_units <- function(outcome, latent, lower = -Inf, upper = Inf) {
  slots <- list(
    row_slot(outcome$channels, 0L, lower, upper), selection_slot(needs_positive(outcome))
  )
  slot_units(latent, slots)
}

#' The probability that a binary outcome is a success, given that it is shown
#'
#' As a ratio of the two joint probabilities, it keeps its digits where a row is rarely shown.
#' @param each As for `query_units()`. If false, the posterior is also conditioned on the showing,
#'   as it is for a Gaussian outcome's quantiles.
#' @noRd
shown_success <- function(fit, outcome, latent, each) {
  log_prob <- function(...) query_units(fit, shown_units(outcome, latent, ...), each)$log_prob
  stats::plogis(log_prob(lower = 0) - log_prob(upper = 0))
}

#' As `response_columns()`, for one column per outcome that also needs the selection's predictors
#' @noRd
outcome_columns <- function(fit, data, f) {
  response_columns(fit, data, function(outcome, latent) {
    list(blank_observations(f(outcome, latent), latent$unknown[[1L]]))
  }, fit$responses[-1L])
}

#' @export
model_predict.sunfit_selection <- function(fit, data, type, each = FALSE) {
  if (type == "link") {
    columns <- response_columns(fit, data, function(outcome, latent) {
      list(margin_predict(fit, channel_margin(outcome, latent, TRUE), type, each))
    }, fit$responses[-1L])
    return(bind_columns(columns, TRUE))
  }
  if (type %in% c("response", "uncensored")) {
    return(shown_mean(fit, data, each))
  }
  latent <- joint_latent(fit, data)
  units <- slot_units(latent, list(selection_slot(type != "censored")))
  prob <- blank_observations(exp(query_units(fit, units, each)$log_prob), latent$unknown[[1L]])
  levels <- fit$responses$selection$levels %||% c(FALSE, TRUE)
  if (type == "class") factor(prob > 0.5, c(FALSE, TRUE), levels) else prob
}

#' Each draw's mean of the outcomes given that they are shown, or the average of those
#' @noRd
shown_mean <- function(fit, data, each) {
  if (!each) {
    return(bind_rows(by_chunks(fit, data, function(fit, data) {
      colMeans(shown_mean(fit, data, TRUE))
    })))
  }
  bind_columns(drop = TRUE, outcome_columns(fit, data, function(outcome, latent) {
    if (outcome$family == "probit") {
      return(shown_success(fit, outcome, latent, TRUE))
    }
    mean <- query_units(fit, shown_units(outcome, latent), TRUE)[["mean"]]
    mean + across_draws(latent$offset[, outcome$channels], mean)
  }))
}

#' @export
model_simulate.sunfit_selection <- function(fit, data) {
  columns <- simulated_columns(fit, data)
  positive <- columns$selection > 0
  for (outcome in fit$responses[-1L]) {
    columns[[outcome$name]][is.na(positive) | positive != needs_positive(outcome)] <- NA
  }
  bind_columns(columns, FALSE)
}

#' @export
model_residuals.sunfit_selection <- function(fit, data) {
  model_response(fit, data)[, -1L] - model_predict(fit, data, "response")
}

#' @export
model_quantiles.sunfit_selection <- function(fit, data, type, probs) {
  if (!type %in% c("response", "uncensored")) stop_no_prediction_interval(type)
  bind_quantiles(drop = TRUE, outcome_columns(fit, data, function(outcome, latent) {
    if (outcome$family == "probit") {
      return(outer(1 - probs, shown_success(fit, outcome, latent, FALSE), "<") + 0)
    }
    quantiles <- query_fit(fit, shown_units(outcome, latent), "quantile", probs)$quantiles
    quantiles + across_draws(latent$offset[, outcome$channels], quantiles)
  }))
}

#' @export
model_cdf.sunfit_selection <- function(fit, data) {
  bind_cdf(drop = TRUE, outcome_columns(fit, data, function(outcome, latent) {
    y <- response_values(outcome, latent$views[[outcome$index]])
    if (outcome$family == "probit") {
      failure <- 1 - shown_success(fit, outcome, latent, FALSE)
      return(rbind(y * failure, pmax(y, failure)))
    }
    up_to <- function(y) query_units(fit, shown_units(outcome, latent, upper = y), FALSE)$log_prob
    cdf <- replace(pmin(exp(up_to(replace(y, is.na(y), Inf)) - up_to(Inf)), 1), is.na(y), NA)
    rbind(cdf, cdf)
  }))
}
