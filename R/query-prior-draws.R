# Draws from a fit's prior, for prior predictive checks.

#' A query of `draws` exact draws from the prior, in place of the posterior's
#' @noRd
with_prior_draws <- function(fit, query, draws) {
  # The seed differs from that of the errors which a simulation then adds.
  result <- refit(
    fit,
    routine = rs_prior_draws, model = thinned_model(fit, 0), method = "auto", draws = draws,
    seed = shift_seed(query, 15485863)$seed, hyper = "integrate"
  )
  with_posterior(query, result_posterior(fit, result))
}

#' The prior as a posterior object with `draws` of its parameters, without any random effects
#'
#' A conjugate model is fitted to no data, which can approximate a SUN prior of many conditions.
#' @noRd
plotted_prior <- function(fit, draws) {
  if (model_allows(fit)$conjugate) {
    return(fit_posterior(partial_fit(fit, 0, method = "auto", draws = draws, hyper = "integrate")))
  }
  with_prior_draws(fit, with_term_use(new_query(fit), "none"), draws)$posterior
}
