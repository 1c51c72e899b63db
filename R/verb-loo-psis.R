# Leave-one-out cross-validation by Pareto-smoothed importance sampling.

#' An object like that of `loo::loo()`, found without holding the whole log-likelihood
#' @param seen A result of `seen_observations()`.
#' @param save_psis,cores As in `loo::loo()`, which is called only if the weights are to be kept.
#' @noRd
psis_loo <- function(fit, seen, save_psis, cores) {
  query <- with_draws(fit, new_query(fit))
  chains <- chain_count(fit) * (is_chain_fit(fit) && asked_count(query) >= 4L * chain_count(fit))
  if (asked_count(query) %% max(chains, 1) != 0) {
    query <- select_draws(fit, query, c(chain_layout(fit, query$posterior)))
  }
  found <- bind_rows(by_deferred_chunks(fit, query, seen$data, function(fit, query, data) {
    psis_columns(fit, query, data, chains)
  }))
  found <- as.data.frame(found[seen$copies, , drop = FALSE])
  if (save_psis) {
    # Package loo holds the log-likelihood, its negative, and the weights in several forms.
    bytes <- 6 * 8 * asked_count(query) * nrow(found)
    check_memory(bytes, fit$settings$max_memory, "Use fewer draws", "The log-likelihood")
    log_lik <- pointwise_log_lik(fit, query, seen$data)[, seen$copies, drop = FALSE]
    log_lik <- log_lik * across_draws(left_out_weights(seen$data)[seen$copies], log_lik)
    # Its warnings are about Pareto k, which the caller acts on.
    saved <- suppressWarnings(
      loo::loo(log_lik, r_eff = found$r_eff, save_psis = TRUE, cores = cores)
    )
    if (is.null(seen$times)) {
      return(saved)
    }
  }
  result <- new_criterion(found$held_out, found$within, "loo", seen$times)
  result$pointwise <- cbind(
    result$pointwise[, 1L, drop = FALSE], mcse_elpd_loo = found$mcse * (seen$times %||% 1),
    result$pointwise[, -1L, drop = FALSE], influence_pareto_k = found$pareto_k
  )
  result$diagnostics <- as.list(found[c("pareto_k", "n_eff", "r_eff")])
  result["psis_object"] <- list(if (save_psis) saved$psis_object)
  drawn_criterion(result, query, c("psis_loo", "importance_sampling_loo"))
}

#' The leave-one-out results of some observations, in columns
#'
#' Without the power s of a likelihood p, the predictive density is `E[p^(1 - s)] / E[p^-s]`. Only
#' the denominator has a heavy tail, and needs smoothing.
#' @noRd
psis_columns <- function(fit, query, data, chains) {
  log_lik <- chunk_log_lik(fit, query, data)
  lost <- left_out_weights(data)
  removed <- if (all(lost == 1)) log_lik else log_lik * across_draws(lost, log_lik)
  found <- t(reduce_draws(fit, query, removed, data$n, "leave_out", chains = chains))
  colnames(found) <- c("held_out", "mcse", "within", "pareto_k", "n_eff", "r_eff")
  if (any(lost < 1)) {
    log_mean <- function(logs) likelihood_summaries(fit, query, logs, data$n)[, "within"]
    found[, "held_out"] <- found[, "held_out"] + log_mean(log_lik - removed)
    found[, "within"] <- log_mean(log_lik)
  }
  found
}
