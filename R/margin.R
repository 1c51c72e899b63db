# Predictions for one scalar response, alone or as a margin of several.
#
# A margin is a list with
#   units        one-row units without bounds: `design`, and what applies of `scale`, `pattern`,
#                `patterns`, `inputs`, `kernel`, `time`, `scale_design` and the limits of truncation
#   n            their number
#   family       "gaussian", "tobit" or "probit"
#   offset       one number or one per row
#   left, right  the limits of "tobit"; infinite for "gaussian"
#   threshold    that of "probit"
#   levels       the failure and success values of "probit"

#' The types of prediction that a family has
#' @noRd
family_types <- function(family) {
  c("response", "link", switch(family,
    probit = "class", ordinal = c("class", "cumulative"), tobit = c("censored", "uncensored")
  ))
}

#' A margin's units, with the latent response between `lower` and `upper`
#' @noRd
margin_units <- function(margin, lower = -Inf, upper = Inf) {
  bounds <- list(lower = lower - margin$offset, upper = upper - margin$offset)
  c(margin$units, lapply(bounds, rep_len, margin$n))
}

#' The probability `prob` of a range of the latent response, and `with_mean` its `mean` there
#'
#' An empty range has probability 0.
#' @noRd
margin_range <- function(fit, query, margin, lower, upper, each, with_mean = FALSE) {
  empty <- rep_len(lower >= upper, margin$n)
  units <- margin_units(margin, lower, upper)
  units$lower[empty] <- -Inf
  units$upper[empty] <- Inf
  result <- query_chances(fit, query, units, each, with_mean)
  prob <- result[["prob"]]
  if (any(empty)) prob <- prob * across_draws(!empty, prob)
  list(prob = prob, mean = if (with_mean) plus_rows(result[["mean"]], margin$offset))
}

#' What `model_predict()` gives, for a margin
#' @noRd
margin_predict <- function(fit, query, margin, type, each = FALSE) {
  centred <- margin$family == "gaussian" && has_centred_errors(fit)
  if (type == "link" || centred) {
    linear <- plus_rows(query_linear(fit, query, margin_units(margin), each), margin$offset)
    return(if (type == "link") linear else existing_means(linear, fit, margin, each))
  }
  if (margin$family == "probit") {
    prob <- margin_range(fit, query, margin, margin$threshold, Inf, each)$prob
    return(if (type == "class") factor(prob > 0.5, c(FALSE, TRUE), margin$levels) else prob)
  }
  switch(type,
    response = existing_means(recorded_mean(fit, query, margin, each), fit, margin, each),
    censored = plus_limits(no_values(query, margin, each), fit, query, margin, 1, 1, each),
    uncensored = existing_means(uncensored_mean(fit, query, margin, each), fit, margin, each)
  )
}

no_values <- function(query, margin, each) {
  if (each) matrix(0, asked_count(query), margin$n) else numeric(margin$n)
}

#' `total` + `at_left` P(z <= left) + `at_right` P(z >= right), where an infinite limit adds nothing
#' @noRd
plus_limits <- function(total, fit, query, margin, at_left, at_right, each) {
  plus_side <- function(total, value, lower, upper) {
    value <- ifelse(lower < upper, 1, 0) * ifelse(is.finite(value), value, 0)
    if (all(value == 0)) {
      return(total)
    }
    prob <- margin_range(fit, query, margin, lower, upper, each)$prob
    total + prob * across_draws(value, prob)
  }
  plus_side(plus_side(total, at_left, -Inf, margin$left), at_right, margin$right, Inf)
}

#' The mean of the response clamped to its limits
#' @noRd
recorded_mean <- function(fit, query, margin, each) {
  inside <- margin_range(fit, query, margin, margin$left, margin$right, each, with_mean = TRUE)
  plus_limits(inside$prob * inside$mean, fit, query, margin, margin$left, margin$right, each)
}

#' Each draw's mean between the limits, or the average of those
#' @noRd
uncensored_mean <- function(fit, query, margin, each) {
  under_draws <- function(fit, query, margin) {
    margin_range(fit, query, margin, margin$left, margin$right, TRUE, with_mean = TRUE)$mean
  }
  if (each) {
    return(under_draws(fit, query, margin))
  }
  row_summaries(fit, query, margin, under_draws, slice = slice_margin)$mean
}

#' The rows numbered `rows` of a margin
#' @noRd
slice_margin <- function(spec, margin, rows) {
  take <- function(x) if (is_per_row(x, margin$n)) take_rows(x, rows) else x
  by_row <- intersect(c("offset", "left", "right", "threshold"), names(margin))
  margin$units$design <- design_matrix(margin$units$design)
  margin$units <- lapply(margin$units, take)
  margin$units$groups <- take_group_units(margin$units[["groups"]], rows)
  margin[by_row] <- lapply(margin[by_row], take)
  margin$n <- length(rows)
  margin
}

#' Record latent values, which are per row or draws x rows and have no offset yet
#' @noRd
margin_record <- function(margin, latent) {
  latent <- latent + across_draws(margin$offset, latent)
  if (margin$family == "probit") {
    return((latent > across_draws(margin$threshold, latent)) + 0)
  }
  pmin(pmax(latent, across_draws(margin$left, latent)), across_draws(margin$right, latent))
}

#' What `model_quantiles()` gives, for a margin. Recording is monotone, so it keeps quantiles.
#' @noRd
margin_quantiles <- function(fit, query, margin, type, probs) {
  if (type != "response") stop_no_prediction_interval(type)
  if (margin$family == "probit") {
    return(t(indicator_quantiles(margin_predict(fit, query, margin, type), probs)))
  }
  t(margin_record(margin, query_fit(fit, query, margin_units(margin), "quantile", probs)$quantiles))
}

#' The quantiles of outcomes that are 1 with these `chances` and otherwise 0: probs x outcomes
#' @noRd
indicator_quantiles <- function(chances, probs) {
  outer(1 - probs, chances, "<") + 0
}

#' What `model_cdf()` gives, for a margin whose latent response is within `bounds`
#' @noRd
margin_cdf <- function(fit, query, margin, bounds) {
  up_to <- function(bound) margin_range(fit, query, margin, -Inf, bound, FALSE)$prob
  list(below = up_to(bounds$lower), at_most = up_to(bounds$upper))
}
