# What a fit says of each observation when one copy of that observation is left out. A check that
# compares a response with a prediction made from that same response looks too good: with three
# visits to a subject, the residuals would have about half their true spread.
#
# Importance weights on the draws serve where an observation moves the posterior little. The others
# are taken out of the posterior in folds (R/query-leave-out-cavities.R). Either way a prediction
# is made without the response that it is compared with, so it is calibrated under the true model.

#' `f(fit, query, data)` for the fitted observations, each under the posterior that lacks it
#'
#' Rows with correlated errors have no factor of their own to leave out, and keep the posterior.
#' @param f Gives a matrix with a row for each observation. Its query may have `weights` on the
#'   draws, which averages over the posterior use.
#' @noRd
leave_each_out <- function(fit, query, data, f) {
  if (fit$spec$width == 0L) {
    return(f(fit, query, data))
  }
  open <- which(observation_weights(data) > 0)
  by_weights <- has_affordable_draws(fit, query$posterior)
  if (by_weights) {
    query <- with_draws(fit, query)
    # The screen saves time only where there are many rows.
    if (length(open) > 500L) open <- open[is_influential(fit, query, some_rows(fit, data, open))]
  }
  plain <- setdiff(seq_len(data$n), open)
  table <- if (length(plain) > 0L) cbind(plain, f(fit, query, some_rows(fit, data, plain)))
  gross <- integer()
  if (by_weights && length(open) > 0L) {
    found <- weighted_out(fit, query, some_rows(fit, data, open), f)
    # Folds are cheap, so they take over from the weights sooner than those fail.
    trusted <- (found[, 1L] <= min(pareto_threshold(asked_count(query)), 0.5)) %in% TRUE
    table <- rbind(table, cbind(open, found[, -(1:2), drop = FALSE])[trusted, , drop = FALSE])
    gross <- gross_outliers(fit, open[!trusted], found[!trusted, 2L])
    open <- setdiff(open[!trusted], gross)
  }
  refitted <- lapply(gross, refitted_out, fit = fit, query = query, data = data, f = f)
  table <- do.call(rbind, c(list(table, folded_out(fit, query, data, open, f)), refitted))
  unname(table[order(table[, 1L]), -1L, drop = FALSE])
}

some_rows <- function(fit, data, rows) {
  if (length(rows) < data$n) spec_slice(fit$spec, data, rows) else data
}

#' Each of the observations `rows`, and then its row of `f()` under the posterior without its fold
#' @noRd
folded_out <- function(fit, query, data, rows, f) {
  if (length(rows) == 0L) {
    return(NULL)
  }
  bar <- query_progress(query, "Leaving rows out")
  on.exit(bar$close())
  query$progress <- FALSE
  folds <- spread_folds(fit, data, rows)
  owner <- unit_owners(fit, data)
  thinned_query <- thinned_queries(fit, query)
  bind_rows(lapply(seq_along(folds), function(k) {
    bar$update((k - 1) / length(folds))
    held <- folds[[k]]
    asked <- thinned_query(shares_without(data, held, owner))
    cbind(held, f(fit, asked, some_rows(fit, data, held)))
  }))
}

#' Up to ten of the observations `rows` that `move` the scales and other parameters by over 1.5 sds
#'
#' The draws do not reach the values that those take without such a row. Expectation propagation
#' finds them quickly, if the model allows it and has few of them.
#' @noRd
gross_outliers <- function(fit, rows, moves) {
  by_ep <- unknown_count(fit) <= 10L && allows_method(fit, "ep")
  count <- if (by_ep) sum(moves > 1.5, na.rm = TRUE) else 0L
  rows[utils::head(order(-moves), min(count, 10L))]
}

#' An observation's number, and then its row of `f()` from expectation propagation without it
#' @noRd
refitted_out <- function(row, fit, query, data, f) {
  share <- shares_without(data, row, unit_owners(fit, data))
  rest <- partial_fit(fit, share, method = "ep", draws = 0, show_progress = FALSE)
  asked <- with_posterior(query, fit_posterior(rest), lazy_models(rest))
  cbind(row, f(rest, asked, some_rows(fit, data, row)))
}

#' The Pareto k above which importance sampling with this many `draws` cannot be trusted
#' (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)
#' @noRd
pareto_threshold <- function(draws) min(1 - 1 / log10(draws), 0.7)

#' Has a posterior draws of all its coefficients and effects, or would they be few or needed anyway?
#' @noRd
has_affordable_draws <- function(fit, posterior) {
  stored <- draw_count(posterior) > 0L && has_effect_draws(posterior)
  stored || coefficient_count(fit) <= 6250 || !allows_method(fit, "ep")
}

coefficient_count <- function(fit) length(fit$coefficients) + sum(effect_counts(fit$spec))

#' Would leaving each observation out move its residual by more than about 0.015?
#'
#' A normal row with leverage h and residual z moves by h z, and its log-likelihood has the variance
#' h z^2 + h^2 / 2 over the draws.
#' @noRd
is_influential <- function(fit, query, data) {
  variance <- log_lik_summaries(fit, limit_draws(fit, query, 50L), data)[, "variance"]
  !(variance < 0.005) %in% TRUE
}

#' The draws of the unknowns besides the coefficients, centred and made orthonormal
#' @noRd
unknown_axes <- function(query) {
  unknowns <- qr(cbind(rep(1, asked_count(query)), query$posterior$hyper$draws))
  qr.Q(unknowns)[, seq_len(unknowns$rank)[-1L], drop = FALSE]
}

#' The sds by which each column of `log_lik` moves the unknowns that have these `axes`
#'
#' To first order, that is its covariance with the standardised unknowns.
#' @noRd
unknown_moves <- function(axes, log_lik) sqrt(colSums(crossprod(axes, log_lik)^2) / nrow(log_lik))

#' Each observation's Pareto k, the sds by which it moves the unknowns besides the coefficients, and
#' then its row of `f()` under smoothed importance weights
#' @noRd
weighted_out <- function(fit, query, data, f) {
  axes <- unknown_axes(query)
  bind_rows(by_chunks(fit, query, data, function(fit, query, data) {
    log_lik <- chunk_log_lik(fit, query, data)
    lost <- left_out_weights(data)
    moves <- lost * unknown_moves(axes, log_lik)
    smoothed <- reduce_draws(fit, query, as_deferred(log_lik) * -lost, data$n, "weights")
    query$weights <- smoothed[-nrow(smoothed), , drop = FALSE]
    cbind(smoothed[nrow(smoothed), ], moves, f(fit, query, data))
  }))
}

#' The observations `rows` as a list of folds, with those that tell most about each other apart
#'
#' A small model gets a fold for each. Otherwise the folds are dealt in the order of the levels, of
#' a process's first input, or of the rows, which is that of time in a dynamic model.
#' @noRd
spread_folds <- function(fit, data, rows) {
  cost <- data$n * if (is_regression(fit)) 1 else 3
  count <- if (data$n <= 2e4) min(max(1e4 %/% cost, 10), 100) else 5
  levels <- lapply(unname(data[["groups"]]), `[[`, "level")
  keys <- levels[order(-vapply(levels, max, 0))]
  if (prior_kind(fit) == "process") keys <- list(process_inputs(fit$spec, data$frames[[1L]])[, 1L])
  rows <- rows[do.call(order, c(lapply(keys, `[`, rows), list(rows)))]
  unname(lapply(split(rows, (seq_along(rows) - 1L) %% count), sort))
}

#' The observation that each of the data's units in a fit's model belongs to
#' @noRd
unit_owners <- function(fit, data) {
  owners <- backend_model(fit)[["observation"]] %||% spec_units(fit$spec, data)[["observation"]]
  owners %||% seq_len(data$n)
}

#' For each of the data's units, the share of its copies that remains without `counts` of `rows`
#' @param owner A result of `unit_owners()`.
#' @noRd
kept_shares <- function(data, rows, counts, owner) {
  replace(rep(1, data$n), rows, 1 - counts / observation_weights(data)[rows])[owner]
}

#' `kept_shares()` without the `left_out_weights()` of the observations `rows`
#' @noRd
shares_without <- function(data, rows, owner) {
  kept_shares(data, rows, left_out_weights(data)[rows], owner)
}
