# Questions to a fit's posterior about new or old units: `rs_predict()` in docs/boundary.md.

#' Ask the backend about some units
#' @param units A list of units. Their `kernel`, if any, covers their inputs and the fit's.
#' @param what `"average"` or `"quantile"` over the posterior; `"each"`, `"chance"`, `"linear"`,
#'   `"parameter"` or `"latent"` for each draw.
#' @param probs The probabilities, for `"quantile"`.
#' @param with_mean Whether each unit's `mean` is wanted beside its probability.
#' @param predictor The name of the predictor to evaluate, or `NULL` for the main one.
#' @return What `rs_predict()` gives. If the query has a tape, values under each draw are deferred.
#' @noRd
query_fit <- function(fit, query, units, what, probs = NULL, with_mean = FALSE, predictor = NULL) {
  by_draw <- what != "average" && what != "quantile"
  if (by_draw || is_sampled(query$posterior)) query <- with_draws(fit, query)
  if (what != "latent" && !query$joint) units <- with_averaged_levels(units, fit$spec)
  given <- backend_posterior(fit, query$posterior, by_draw)
  if (given$posterior$kind == "draws") {
    parts <- if (!by_draw) level_parts(fit, query, units)
    if (length(parts) > 1L) {
      results <- lapply(parts, function(part) {
        query_fit(fit, query, slice_units(units, part), what, probs, with_mean, predictor)
      })
      return(join_averages(results, parts, units))
    }
    given$posterior$effects <- term_draws(fit, query, units[["groups"]])
  }
  model <- asked_model(fit, query, given$posterior$kind, units)
  settings <- list(
    what = what, probs = probs, with_mean = with_mean, predictor = predictor, seed = query$seed,
    level_seed = query$level_seed %||% query$seed, threads = query$threads,
    max_memory = fit$settings$max_memory
  )
  question <- c(given, list(model = model, query = units, settings = settings))
  answer_question(question, if (by_draw) query$tape)
}

#' The model that the backend needs for some `units`, under a posterior of this `kind`
#'
#' Processes, states and sites are defined by the fitted rows. Nothing else reads those.
#' @noRd
asked_model <- function(fit, query, kind, units) {
  model <- query$models[[if (is_regression(fit) && kind != "sites") "without_rows" else "whole"]]
  if (!is.null(units[["kernel"]])) model$prior$kernel <- units$kernel
  model
}

#' The `results` of averages or quantiles for some `parts` of the `units`, as one
#' @noRd
join_averages <- function(results, parts, units) {
  numbers <- unlist(parts)
  joined <- function(name, owners = numbers) unlist(lapply(results, `[[`, name))[order(owners)]
  list(
    log_prob = joined("log_prob"), mean = joined("mean"),
    linear = joined("linear", rep(numbers, units[["size"]][numbers] %||% 1L)),
    quantiles = do.call(cbind, lapply(results, `[[`, "quantiles"))[, order(numbers), drop = FALSE]
  )
}

#' `log_prob` of units, and `with_mean` their `mean`: vectors over the posterior, or if `each`
#' draws x units matrices. An average follows the query's `weights`.
#' @noRd
query_units <- function(fit, query, units, each, with_mean = FALSE) {
  if (each || is.null(query$weights)) {
    return(query_fit(fit, query, units, if (each) "each" else "average", with_mean = with_mean))
  }
  query$tape <- new_tape()
  result <- query_fit(fit, query, units, "each", with_mean = with_mean)
  logs <- result$log_prob + log(add_step(query$tape, "matrix", values = query$weights))
  n <- ncol(query$weights)
  log_mean <- likelihood_summaries(fit, query, logs, n)[, "within"]
  parts <- if (with_mean) exp(logs - log_mean) * result$mean
  list(
    log_prob = unname(log_mean) + log(asked_count(query)),
    mean = if (with_mean) reduce_draws(fit, query, parts, n, "summaries", type = 7L)[1L, ]
  )
}

#' What `query_units()` gives, with `prob` in place of its log
#' @noRd
query_chances <- function(fit, query, units, each, with_mean = FALSE) {
  if (each) {
    return(query_fit(fit, query, units, "chance", with_mean = with_mean))
  }
  result <- query_units(fit, query, units, FALSE, with_mean)
  result$prob <- exp(result$log_prob)
  result
}

#' `design %*% beta`: its mean per row, or if `each` a draws x rows matrix
#' @noRd
query_linear <- function(fit, query, units, each) {
  if (each) {
    return(query_fit(fit, query, units, "linear")$values)
  }
  if (is_regression(fit)) {
    return(linear_mean(fit, units))
  }
  query_fit(fit, query, units, "average")$linear
}

#' Units in which new levels are missing ones, so that the backend averages over their effects
#' @noRd
with_averaged_levels <- function(units, spec) {
  for (j in seq_along(units[["groups"]])) {
    level <- units$groups[[j]]$level
    units$groups[[j]]$level <- level * (level <= spec$groups[[j]]$levels)
  }
  units
}

#' `design %*% beta` at the posterior mean, where the effects of new levels are zero
#' @noRd
linear_mean <- function(fit, units) {
  mean <- c(backend_coefficients(fit$spec, t(fit$coefficients)))
  linear <- as.vector(design_matrix(units$design) %*% mean)
  linear <- plus_rows(linear, units[["offset"]])
  for (j in seq_along(units[["groups"]])) {
    term <- fit$spec$groups[[j]]
    if (!is.null(term[["predictor"]])) next
    level <- rep(units$groups[[j]]$level, units[["size"]] %||% 1L)
    effects <- rbind(0, matrix(effect_moments(fit, j)$mean, term$levels, byrow = TRUE))
    rows <- 1L + level * (level <= term$levels)
    linear <- linear + rowSums(units$groups[[j]]$design * effects[rows, , drop = FALSE])
  }
  linear
}

#' The averages of draws x observations `values` under a query's `weights`, or under equal ones
#' @noRd
draw_average <- function(query, values) {
  if (is.null(query$weights)) colMeans(values) else colSums(values * query$weights)
}

#' Each column's log of `draw_average()` of the exponentials of `logs`, without overflow
#' @noRd
log_draw_average <- function(query, logs) {
  top <- c(draw_summaries(logs, 1)$quantiles)
  top[!is.finite(top)] <- 0
  top + log(draw_average(query, exp(logs - rep(top, each = nrow(logs)))))
}
