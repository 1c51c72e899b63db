# The protocol of R/model-protocol.R for "sunspec_selection". Its likelihood is that of several
# responses with some missing. Its predictions are for an outcome, given that it is shown.

#' @export
spec_data.sunspec_selection <- function(spec, newdata = NULL, response = FALSE,
                                        fitted = spec$data) {
  if (is.null(newdata)) {
    return(NextMethod())
  }
  if (!response) {
    return(hide_unshown_levels(spec, NextMethod()))
  }
  data <- new_frames(fitted, newdata, TRUE, selection_rule())
  data <- hide_outcomes(data, spec$responses$selection)
  levels <- lapply(spec$equations[-1L], `[[`, "xlevels")
  data$frames[-1L] <- Map(drop_unshown_levels, data$frames[-1L], levels)
  data
}

#' New data with `NA` for an outcome's levels that the fit met only where it was not shown
#' @noRd
hide_unshown_levels <- function(spec, data) {
  for (j in seq_along(spec$equations)[-1L]) {
    for (name in names(spec$equations[[j]]$xlevels)) {
      unshown <- setdiff(spec$data$variables[[name]], spec$equations[[j]]$xlevels[[name]])
      data$frames[[j]][[name]][data$frames[[j]][[name]] %in% unshown] <- NA
    }
  }
  data
}

#' Is this the outcome that a positive selection shows?
#' @noRd
needs_positive <- function(outcome) outcome$name != "outcome0"

selection_row <- function(positive) {
  if (positive) latent_row(1L, lower = 0) else latent_row(1L, upper = 0)
}

#' Units with an outcome, within bounds, as their first row, and the selection that shows it
#' @noRd
shown_units <- function(outcome, latent, lower = -Inf, upper = Inf) {
  rows <- list(
    latent_row(outcome$latents, 0L, lower, upper), selection_row(needs_positive(outcome))
  )
  latent_units(latent, rows)
}

#' The probability that a binary outcome is a success, given that it is shown
#'
#' As a ratio of the two joint probabilities, it keeps its digits where a row is rarely shown.
#' @param each As for `query_units()`. If false, the posterior is also conditioned on the showing,
#'   as it is for a Gaussian outcome's quantiles.
#' @noRd
shown_success <- function(fit, query, outcome, latent, each) {
  log_prob <- function(...) {
    query_units(fit, query, shown_units(outcome, latent, ...), each)$log_prob
  }
  stats::plogis(log_prob(lower = 0) - log_prob(upper = 0))
}

#' As `response_columns()`, for one column per outcome that also needs the selection's predictors
#' @noRd
outcome_columns <- function(spec, data, f) {
  response_columns(spec, data, function(outcome, latent) {
    list(blank_observations(f(outcome, latent), latent$unknown[[1L]]))
  }, spec$responses[-1L])
}

#' @export
model_predict.sunspec_selection <- function(fit, query, data, type, each = FALSE) {
  if (type == "link") {
    columns <- response_columns(fit$spec, data, function(outcome, latent) {
      list(margin_predict(fit, query, latent_margin(outcome, latent, TRUE), type, each))
    }, fit$spec$responses[-1L])
    return(bind_columns(columns, TRUE))
  }
  if (type %in% c("response", "uncensored")) {
    return(shown_mean(fit, query, data, each))
  }
  latent <- spec_latent(fit$spec, data)
  units <- latent_units(latent, list(selection_row(type != "censored")))
  prob <- blank_observations(query_chances(fit, query, units, each)$prob, latent$unknown[[1L]])
  levels <- fit$spec$responses$selection$levels %||% c(FALSE, TRUE)
  if (type == "class") factor(prob > 0.5, c(FALSE, TRUE), levels) else prob
}

#' Each draw's mean of the outcomes given that they are shown, or the average of those
#' @noRd
shown_mean <- function(fit, query, data, each) {
  if (!each) {
    return(row_summaries(fit, query, data, function(...) shown_mean(..., each = TRUE))$mean)
  }
  bind_columns(drop = TRUE, outcome_columns(fit$spec, data, function(outcome, latent) {
    if (outcome$family == "probit") {
      return(shown_success(fit, query, outcome, latent, TRUE))
    }
    mean <- query_units(fit, query, shown_units(outcome, latent), TRUE, with_mean = TRUE)[["mean"]]
    plus_rows(mean, latent$offset[, outcome$latents])
  }))
}

#' @export
model_simulate.sunspec_selection <- function(fit, query, data) {
  columns <- simulated_columns(fit, query, data)
  positive <- columns$selection > 0
  for (outcome in fit$spec$responses[-1L]) {
    columns[[outcome$name]][is.na(positive) | positive != needs_positive(outcome)] <- NA
  }
  bind_columns(columns, FALSE)
}

#' @export
model_residuals.sunspec_selection <- function(fit, query, data) {
  spec_response(fit$spec, data)[, -1L] - model_predict(fit, query, data, "response")
}

#' @export
model_quantiles.sunspec_selection <- function(fit, query, data, type, probs) {
  if (!type %in% c("response", "uncensored")) stop_no_prediction_interval(type)
  bind_quantiles(drop = TRUE, outcome_columns(fit$spec, data, function(outcome, latent) {
    if (outcome$family == "probit") {
      return(indicator_quantiles(shown_success(fit, query, outcome, latent, FALSE), probs))
    }
    quantiles <- query_fit(fit, query, shown_units(outcome, latent), "quantile", probs)$quantiles
    quantiles + across_draws(latent$offset[, outcome$latents], quantiles)
  }))
}

#' @export
model_cdf.sunspec_selection <- function(fit, query, data) {
  bind_cdf(drop = TRUE, outcome_columns(fit$spec, data, function(outcome, latent) {
    y <- response_values(outcome, latent$views[[outcome$index]])
    if (outcome$family == "probit") {
      failure <- 1 - shown_success(fit, query, outcome, latent, FALSE)
      return(rbind(y * failure, pmax(y, failure)))
    }
    up_to <- function(y) {
      query_units(fit, query, shown_units(outcome, latent, upper = y), FALSE)$log_prob
    }
    cdf <- replace(pmin(exp(up_to(replace(y, is.na(y), Inf)) - up_to(Inf)), 1), is.na(y), NA)
    rbind(cdf, cdf)
  }))
}
