# Queries of the posterior without some observations, found without fitting the model again.
#
# They hold the scales and other parameters at the posterior's draws, which one observation hardly
# moves, and take the observations out of what is known of the coefficients and effects given those.

#' A function that turns a `share` of each of the data's units into a query of what remains
#' @noRd
thinned_queries <- function(fit, query) {
  model <- query$models$whole
  if (is_grouped(fit) && !allows_method(fit, "ep")) {
    # Without trusted sites, the largest term's effects are drawn again from the remaining rows.
    posterior <- without_term(query$posterior, which.max(effect_counts(fit$spec)))
  } else {
    model <- with_fitted_shrinkage(model, fit, query$posterior)
    posterior <- site_posterior(fit, query, model)
  }
  function(share) {
    models <- list(whole = with_share(model, share), without_rows = query$models$without_rows)
    with_posterior(query, posterior, models)
  }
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
