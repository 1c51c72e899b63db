# A margin is one response's posterior in some observations: what its family (R/family.R) may ask of
# a fit. So a family's predictions serve alone, in a joint model, and given other responses.
#
# It is a list with the `response`, its `view`, the `latent` variables of `spec_latent()`, the
# query's `seed`, and the functions below. Their results are columns: means over the posterior, or
# if `each` draws x observations matrices, which may be deferred (R/base-deferred.R). Bounds and
# results include the offset.
#   linear()                   a list with the linear predictor of each latent variable
#   mean()                     the latent variable's mean
#   range(lower, upper, with_mean)  the `prob` that it lies in a range, and its `mean` there
#   mean_within(lower, upper)  that mean alone, under each draw
#   quantiles(probs)           its quantiles over the posterior, probs x observations
#   chances(events)            a list with each event's probability. An event is a list of latent
#                              rows, and exactly one of the events happens.
#   log_chance(rows)           the log probability of one event
#   draw(latents)              a list with a draw of each of these latent variables under each draw
#   cutpoints()                draws x the backend's centred cutpoints
#   average(f)                 the posterior mean of the columns of `f(margin)` under each draw
#   has_new_levels()           whether some observation has a level whose effects are unknown
#   given_effects()            the margin under each draw, with one draw of those effects

#' The margin of a response
#' @param latent A result of `spec_latent()`.
#' @param given Latent rows that join each of the margin's units. See `given_margin()`.
#' @noRd
new_margin <- function(fit, query, response, latent, each = FALSE, given = list()) {
  family <- family_of(response)
  units <- function(rows) margin_units(fit, latent, c(rows, given), family)
  offset <- function(values) plus_rows(values, latent_offset(latent, response$latents))
  linear <- function() linear_columns(fit, query, response, latent, each)
  range <- function(lower, upper, with_mean = FALSE) {
    row <- range_row(response, lower, upper)
    found <- query_chances(fit, query, units(list(row)), each, with_mean)
    prob <- found[["prob"]]
    if (any(row$empty)) prob <- prob * across_draws(!row$empty, prob)
    list(prob = prob, mean = if (with_mean) offset(found[["mean"]]))
  }
  list(
    response = response, view = latent$views[[response$index]], latent = latent, seed = query$seed,
    linear = linear, range = range,
    mean = function() if (has_centred_errors(fit)) linear()[[1L]] else range(-Inf, Inf, TRUE)$mean,
    mean_within = function(lower, upper) range(lower, upper, TRUE)$mean,
    quantiles = function(probs) {
      unbounded <- units(list(latent_row(response$latents)))
      offset(query_fit(fit, query, unbounded, "quantile", probs)$quantiles)
    },
    chances = function(events) {
      lapply(events, function(rows) query_chances(fit, query, units(rows), each)$prob)
    },
    log_chance = function(rows) query_units(fit, query, units(rows), each)$log_prob,
    draw = function(latents) {
      values <- query_fit(fit, query, units(lapply(latents, latent_row)), "latent")$values
      split_latents(values, latent, latents)
    },
    cutpoints = function() latent_cutpoints(fit, query$posterior),
    average = function(f) average_columns(fit, query, response, latent, each, f),
    has_new_levels = function() has_new_levels(latent),
    given_effects = function() {
      drawn <- spec_latent(fit$spec, with_lone_levels(latent$data, query$seed))
      new_margin(fit, with_joint_draws(query), response, drawn, TRUE)
    }
  )
}

#' The margin of a response given the latent `rows` of others
#'
#' Unless `each`, the posterior is conditioned on those rows too. Its further function
#' `log_given()` gives their log probability, with that of the range of any `mean_within()` before.
#' @noRd
given_margin <- function(fit, query, response, latent, each, rows) {
  margin <- new_margin(fit, query, response, latent, each, rows)
  given <- NULL
  log_given <- function() given <<- given %||% margin$log_chance(list())
  joint <- function(lower, upper, with_mean) {
    row <- range_row(response, lower, upper)
    found <- query_units(fit, query, error_units(latent, c(list(row), rows)), each, with_mean)
    list(
      log_prob = plus_rows(found$log_prob, log(!row$empty)),
      mean = if (with_mean) plus_rows(found[["mean"]], latent_offset(latent, response$latents))
    )
  }
  mean_within <- function(lower, upper) {
    found <- joint(lower, upper, TRUE)
    given <<- found$log_prob
    found$mean
  }
  conditional <- list(
    log_given = log_given, mean_within = mean_within, mean = function() mean_within(-Inf, Inf),
    range = function(lower, upper, with_mean = FALSE) {
      found <- joint(lower, upper, with_mean)
      list(prob = smaller_of(exp(found$log_prob - log_given()), 1), mean = found$mean)
    },
    chances = function(events) normalise_logs(lapply(events, margin$log_chance), latent),
    average = function(f) f(replace(margin, names(conditional), conditional))
  )
  replace(margin, names(conditional), conditional)
}

#' One unit for each observation, with the latent `rows` of a response of some `family`
#' @noRd
margin_units <- function(fit, latent, rows, family) {
  units <- error_units(latent, rows)
  # Under a law, the backend takes the errors of a unit's rows to be independent.
  if (length(rows) > 1L && !is.null(family$independent_rows) && is.null(model_law(fit))) {
    check_unskewed(fit)
    units$patterns <- lapply(units$patterns, function(pattern) list(cov = diag(nrow(pattern$map))))
  }
  units
}

#' The latent row of a response in a range. Where that is `empty`, the row has no bounds.
#' @noRd
range_row <- function(response, lower, upper) {
  empty <- !(lower < upper) %in% TRUE
  if (any(empty)) {
    lower <- ifelse(empty, -Inf, lower)
    upper <- ifelse(empty, Inf, upper)
  }
  c(latent_row(response$latents, 0L, lower, upper), list(empty = empty))
}

#' The linear predictor of each of a response's latent variables
#' @noRd
linear_columns <- function(fit, query, response, latent, each) {
  latents <- response$latents
  units <- latent_units(without_location(response, latent), lapply(latents, latent_row))
  # The errors play no part, and the covariance of several may be singular.
  if (length(latents) > 1L) units$patterns <- list(list(cov = diag(length(latents))))
  columns <- split_latents(query_linear(fit, query, units, each), latent, latents)
  if (any(latent[["unexposed"]])) lapply(columns, plus_rows, log(!latent$unexposed)) else columns
}

#' Latent variables without the intercept that is part of an ordered response's cutpoints
#' @noRd
without_location <- function(response, latent) {
  if (!is.null(response[["intercept"]])) {
    # A process's own column comes before those of its mean.
    latent$x[[response$latents]][, 1L + !is.null(latent$spec[["processes"]])] <- 0
  }
  latent
}

#' Columns for the `latents`, offsets included, from `values` that run through them unit by unit
#' @noRd
split_latents <- function(values, latent, latents) {
  lapply(seq_along(latents), function(j) {
    rows <- seq(j, by = length(latents), length.out = latent$n)
    column <- values
    if (is_deferred(values)) {
      column <- answer_part(values, j)
    } else if (length(latents) > 1L) {
      column <- if (is.matrix(values)) values[, rows, drop = FALSE] else values[rows]
    }
    plus_rows(column, latent_offset(latent, latents[j]))
  })
}

#' The columns of `f(margin)` under each draw, or unless `each` their averages
#' @noRd
average_columns <- function(fit, query, response, latent, each, f) {
  if (each || !is.null(query$weights)) {
    columns <- f(new_margin(fit, with_draws(fit, query), response, latent, TRUE))
    return(if (each) columns else lapply(columns, draw_average, query = query))
  }
  under_draws <- function(fit, query, data) {
    columns <- f(new_margin(fit, query, response, spec_latent(fit$spec, data), TRUE))
    bind_columns(stats::setNames(columns, seq_along(columns)), drop = TRUE)
  }
  unname(split_columns(row_summaries(fit, query, latent$data, under_draws)$mean))
}
