# The protocol of R/query-protocol.R for "sunspec_selection". Its likelihood is that of several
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

selection_row <- function(positive) {
  if (positive) latent_row(1L, lower = 0) else latent_row(1L, upper = 0)
}

#' As `response_columns()`, with the columns of `f(margin)` for each outcome given that it is shown
#' @noRd
outcome_columns <- function(fit, query, data, each, f) {
  response_columns(fit$spec, data, function(outcome, latent) {
    shown <- list(selection_row(needs_positive(outcome)))
    columns <- f(given_margin(fit, query, outcome, latent, each, shown))
    lapply(columns, blank_observations, latent$unknown[[1L]])
  }, fit$spec$responses[-1L])
}

#' @export
model_predict.sunspec_selection <- function(fit, query, data, type, each = FALSE) {
  if (type == "link") {
    columns <- response_columns(fit$spec, data, function(outcome, latent) {
      linear_columns(fit, query, outcome, latent, each)
    }, fit$spec$responses[-1L])
    return(bind_columns(columns, TRUE))
  }
  if (type %in% c("response", "uncensored")) {
    return(shown_mean(fit, query, data, each))
  }
  latent <- spec_latent(fit$spec, data)
  units <- error_units(latent, list(selection_row(type != "censored")))
  prob <- blank_observations(query_chances(fit, query, units, each)$prob, latent$unknown[[1L]])
  levels <- fit$spec$responses$selection$levels %||% c(FALSE, TRUE)
  if (type == "class") factor(prob > 0.5, c(FALSE, TRUE), levels) else prob
}

#' @export
model_forms.sunspec_selection <- function(fit, query, latent, type) {
  if (!type %in% c("link", "response", "uncensored")) {
    form <- new_form(list(form_term("chance", list(selection_row(type != "censored")))))
    return(list(with_unknown(form, latent, 1L)))
  }
  lapply(unname(fit$spec$responses[-1L]), function(outcome) {
    if (type == "link") {
      return(with_unknown(link_form(outcome, latent), latent, outcome$index))
    }
    shown <- selection_row(needs_positive(outcome))
    form <- given_form(response_form(outcome, latent, "response"), shown)
    with_unknown(form, latent, c(1L, outcome$index))
  })
}

#' Each draw's mean of the outcomes given that they are shown, or the average of those
#' @noRd
shown_mean <- function(fit, query, data, each) {
  if (!each) {
    return(row_summaries(fit, query, data, function(...) shown_mean(..., each = TRUE))$mean)
  }
  means <- function(margin) predict_margin(margin, "response")
  bind_columns(outcome_columns(fit, query, data, TRUE, means), drop = TRUE)
}

#' @export
model_simulate.sunspec_selection <- function(fit, query, data) {
  columns <- simulated_columns(fit, query, data)
  positive <- columns$selection > 0
  for (outcome in fit$spec$responses[-1L]) {
    hidden <- if (needs_positive(outcome)) 1 - positive else positive
    # A selection that is missing makes the outcome missing too.
    columns[[outcome$name]] <- replace(columns[[outcome$name]], hidden > 0, NA) + 0 * hidden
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
  quantiles <- function(margin) family_of(margin$response)$quantiles(margin, probs)
  bind_quantiles(outcome_columns(fit, query, data, FALSE, quantiles), drop = TRUE)
}

#' @export
model_cdf.sunspec_selection <- function(fit, query, data) {
  cdf <- function(margin) list(margin_cdf(margin))
  bind_cdf(outcome_columns(fit, query, data, FALSE, cdf), drop = TRUE)
}
