# The log-likelihood of each observation under each draw.

#' The log-likelihood of one copy of each observation under each draw: draws x n
#' @noRd
pointwise_log_lik <- function(fit, query = new_query(fit), data = query_data(fit, query)) {
  query <- with_draws(fit, query)
  if (!is_regression(fit) || !has_unit_each(fit$spec, data)) {
    return(collect_draws(fit, query, data, chunk_log_lik))
  }
  # The backend writes a plain result in place, so it needs no chunks. Rows that were omitted are
  # put back in a copy.
  check_draws_memory(fit, query, data, 1 + (length(data[["omitted"]]) > 0L))
  chunk_log_lik(fit, query, data)
}

#' Is each observation's likelihood the probability of one unit? The first tells for all.
#' @noRd
has_unit_each <- function(spec, data) {
  is.null(spec_units(spec, spec_slice(spec, data, 1L))[["observation"]])
}

#' What `pointwise_log_lik()` gives, for observations that are few enough to work on at once
#' @noRd
chunk_log_lik <- function(fit, query, data) {
  units <- spec_units(fit$spec, data)
  if (is_grouped(fit)) check_one_factor_each(fit, data, units)
  power <- units[["count"]]
  units$count <- NULL
  log_prob <- query_fit(fit, query, units, "each")$log_prob
  if (!is.null(power)) log_prob <- log_prob * across_draws(power, log_prob)
  if (!is.null(units$observation)) {
    total <- matrix(0, nrow(log_prob), data$n)
    total[, sort(unique(units$observation))] <- t(rowsum(t(log_prob), units$observation))
    log_prob <- total
  }
  plus_rows(log_prob, units$constant %||% 0)
}

#' For each observation: the log of its likelihood's mean, as `within`, and its log's `variance`
#' @noRd
log_lik_summaries <- function(fit, query, data) {
  bind_rows(by_chunks(fit, query, data, function(fit, query, data) {
    log_lik <- chunk_log_lik(fit, query, data)
    found <- draw_summaries(log_lik, threads = query$threads)
    cbind(within = log_draw_average(query, log_lik), variance = found$sd^2)
  }))
}
