# The log-likelihood of each observation under each draw.

#' The log-likelihood of one copy of each observation under each draw: draws x n
#' @noRd
pointwise_log_lik <- function(fit, query = new_query(fit), data = query_data(fit, query)) {
  # Rows that were omitted are put back in a copy.
  collect_draws(fit, query, data, chunk_log_lik, copies = 1 + (length(data[["omitted"]]) > 0L))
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
  constant <- units$constant %||% 0
  units$constant <- NULL
  terms <- lapply(unit_layers(units, data$n), function(layer) {
    power <- layer[["count"]]
    layer$count <- NULL
    log_prob <- query_fit(fit, query, layer, "each")$log_prob
    if (!is.null(power) && any(power != 1)) log_prob <- log_prob * across_draws(power, log_prob)
    if (any(power == 0)) log_prob[across_draws(power == 0, log_prob)] <- 0
    log_prob
  })
  plus_rows(Reduce(`+`, terms) %||% matrix(0, asked_count(query), data$n), constant)
}

#' Scalar `units` as a list of layers, each with one unit for each of `n` observations
#'
#' An observation that has run out of units gets another's, with a `count` of zero.
#' @noRd
unit_layers <- function(units, n) {
  owner <- units[["observation"]]
  if (is.null(owner)) {
    return(list(units))
  }
  units$observation <- NULL
  units$count <- units[["count"]] %||% rep(1, length(owner))
  lapply(unname(split(order(owner), sequence(tabulate(owner, n)))), function(numbers) {
    layer <- slice_units(units, replace(rep(numbers[1L], n), owner[numbers], numbers))
    layer$count[-owner[numbers]] <- 0
    layer
  })
}

#' For each observation: the log of its likelihood's mean, as `within`, and its log's `variance`
#' @noRd
log_lik_summaries <- function(fit, query, data) {
  bind_rows(by_deferred_chunks(fit, query, data, function(fit, query, data) {
    likelihood_summaries(fit, query, chunk_log_lik(fit, query, data), data$n)
  }))
}

#' What `log_lik_summaries()` gives, from the `log_lik` of `n` observations
#' @noRd
likelihood_summaries <- function(fit, query, log_lik, n) {
  `colnames<-`(t(reduce_draws(fit, query, log_lik, n, "likelihood")), c("within", "variance"))
}
