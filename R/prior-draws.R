# Draws from a fit's prior, for prior predictive checks.

#' A fit whose draws are `draws` exact ones from its prior. It serves for queries draw by draw.
#' @param seed A result of `resolve_seed()`.
#' @noRd
prior_fit <- function(fit, draws, seed = fit$seed) {
  drawn <- fit
  drawn$model <- thinned_model(fit, 0)
  # The seed differs from that of the errors which a simulation then adds.
  result <- refit(
    drawn,
    routine = rs_prior_draws, method = "auto", draws = draws, seed = (seed + 15485863) %% 2^52,
    hyper = "integrate", effects = any(term_uses(fit$spec) == "levels")
  )
  result$posterior <- list(kind = "draws", theta = result[["draw_theta"]])
  fit$selected <- NULL
  fit$from_prior <- TRUE
  with_result_draws(fit, result)
}

#' A fit with draws of its posterior, or if the user's flag `prior` is true, `draws` of its prior
#' @noRd
with_source_draws <- function(fit, prior, draws, seed) {
  if (check_flag(prior, "prior")) prior_fit(fit, draws, seed) else with_draws(fit)
}

#' A fit with `draws` of its prior's parameters, without any random effects
#'
#' A conjugate model is fitted to no data, which can approximate a SUN prior of many conditions.
#' @noRd
plotted_prior <- function(fit, draws) {
  if (is_conjugate(fit)) {
    return(partial_fit(fit, 0, method = "auto", draws = draws, hyper = "integrate"))
  }
  prior_fit(with_term_use(fit, "none"), draws)
}
