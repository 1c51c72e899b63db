# Queries of the posterior without some observations, found without fitting the model again.
#
# They hold the scales and other parameters at the posterior's draws, which one observation hardly
# moves, and take the observations out of what is known of the coefficients and effects given those.

#' A function that turns a `share` of each of the data's units into a query of what remains
#' @noRd
thinned_queries <- function(fit, query) {
  model <- query$models$whole
  # Without trusted sites, the levels' effects are drawn again from the remaining rows.
  by_draws <- is_grouped(fit) && !allows_method(fit, "ep")
  if (!by_draws) model <- with_fitted_shrinkage(model, fit, query$posterior)
  posterior <- if (by_draws) query$posterior else site_posterior(fit, query, model)
  function(share) {
    models <- list(whole = with_share(model, share), without_rows = query$models$without_rows)
    thinned <- with_posterior(query, posterior, models)
    if (by_draws) thinned$posterior <- redrawn_posterior(fit, thinned, which(share < 1))
    thinned
  }
}

#' A query's posterior, with effects that do not rest on the units numbered `held`
#'
#' The query's model lacks those units. The result lacks the largest term, which is then drawn on
#' demand. In another term one unit moves only a level of few units, such as a subject's own scale.
#' Those levels are drawn again in turn with the largest term's, each given the rest, if the fit
#' keeps the draws of them all.
#' @noRd
redrawn_posterior <- function(fit, query, held) {
  largest <- which.max(effect_counts(fit$spec))
  smaller <- if (has_effect_draws(query$posterior)) smaller_terms(fit, query$posterior)
  levels <- lapply(query$models$whole$groups, function(term) {
    as.integer(intersect(which(tabulate(term$level) < 50L), term$level[held]))
  })
  smaller <- smaller[lengths(levels[smaller]) > 0L]
  turns <- if (length(smaller) > 0L) rep(c(largest, smaller), 2L)
  for (turn in which(lengths(levels[turns]) > 0L)) {
    j <- turns[turn]
    wanted <- replace(lapply(levels, `[`, 0L), j, levels[j])
    draws <- draw_levels(fit, query, wanted, shift_seed(query, turn)$seed)
    query$posterior$effects[[j]][, level_columns(levels[[j]], term_sizes(fit$spec)[j])] <- draws
  }
  without_term(query$posterior, largest)
}

#' A posterior of Gaussians, from expectation propagation at some of the draws of the parameters
#'
#' Each row has a site of its own, so a model that lacks the row has its cavity (Vehtari, Mononen,
#' Tolvanen, Sivula and Winther, 2016). That is exact for rows that are seen with normal errors.
#' @noRd
site_posterior <- function(fit, query, model = query$models$whole) {
  values <- query$posterior$hyper$draws
  # The scales' sds fall as the root of the rows, so this many draws leave an error of about 2%.
  count <- min(max(2000 %/% observation_count(fit), 6), 40, max(NROW(values), 1))
  values <- values[round(seq(1, NROW(values), length.out = count)), , drop = FALSE]
  nodes <- list(values = values, weights = rep(1 / count, count))
  settings <- list(
    tol = 0.01, max_iter = 50, threads = query$threads, max_memory = fit$settings$max_memory
  )
  sites <- from_rust(rs_sites(model, nodes, settings))
  node_posterior(c(list(kind = "sites"), nodes, sites))
}

#' A model in which each coefficient under a horseshoe has a normal prior with its posterior mean
#' square. That is the step of the EM algorithm for the local scales, which the fit does not keep.
#' @noRd
with_fitted_shrinkage <- function(model, fit, posterior) {
  columns <- model$prior[["horseshoe"]]$columns
  if (!is.null(columns)) {
    draws <- backend_draws(fit, posterior)[, columns, drop = FALSE]
    model$prior$sd[columns] <- sqrt(colMeans(draws^2))
  }
  model
}
