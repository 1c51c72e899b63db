# The predictive density of an observation far in a tail. Its likelihood is then largest at values
# of the parameters that the posterior's draws or nodes do not reach, and their average is too low.
# But p(y | rest) = p(y, rest) / p(rest), and each of those is found where its own mass lies.

#' Is a ratio of a fit's evidences a predictive density? Not if each is maximised.
#' @noRd
has_evidence_ratios <- function(fit) !identical(fit$settings$hyper, "optimize")

#' The evidence of a `share` of the copies of each of the data's units
#' @param ... Settings to change, as for `refit_settings()`.
#' @noRd
part_evidence <- function(fit, share, method = fit$method, ...) {
  model <- thinned_model(fit, share)
  result_evidence(refit(fit, model = model, method = method, draws = refit_draws(fit, method), ...))
}

#' The log of the ratio of two evidences, or `NA` if either is missing or rough
#' @noRd
evidence_ratio <- function(with, without) {
  ratio <- with$log - without$log
  errors <- c(with$se, without$se)
  if (isTRUE(is.finite(ratio)) && sum(errors^2, na.rm = TRUE) < 0.25) ratio else NA_real_
}

#' The observations of `data` whose predictive `density` rests on too few of a fit's draws or nodes
#' @noRd
tail_rows <- function(fit, query, data, density) {
  if (!is_sampled(query$posterior) && has_unit_each(fit$spec, data)) {
    return(beyond_nodes(fit, query, data, density))
  }
  query <- with_draws(fit, query)
  lowest <- sort(utils::head(order(density), 500L))
  part <- some_rows(fit, data, lowest)
  sizes <- bind_rows(by_chunks(fit, query, part, function(fit, query, data) {
    log_lik <- chunk_log_lik(fit, query, data)
    nrow(log_lik) * exp(2 * log_draw_average(query, log_lik) - log_draw_average(query, 2 * log_lik))
  }))
  sizes[is.na(sizes)] <- 0
  # The log of an average over n effective draws has a standard error of about 1 / sqrt(n).
  enough <- min(50, asked_count(query) / 20)
  lowest[sizes < enough / 10 | (sizes < enough & rank(sizes) <= 5L)]
}

#' What `tail_rows()` gives for nodes, which average over the coefficients exactly: the rows whose
#' `density` is far above what the heaviest node gives
#' @noRd
beyond_nodes <- function(fit, query, data, density) {
  node <- heaviest_node(query$posterior)
  if (is.null(node)) {
    return(integer())
  }
  which(density - predictive_density(fit, with_posterior(query, node), data) > 1.5)
}
