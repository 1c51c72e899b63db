# What a fit says of each observation when one copy of that observation is left out. A check that
# compares a response with a prediction made from that same response looks too good: with three
# visits to a subject, the residuals would have about half their true spread.
#
# Importance weights on the draws serve where an observation moves the posterior little. The others
# are left out in folds, and the model is fitted again. Either way a prediction is made without the
# response that it is compared with, so it is calibrated under the true model.

#' `f(fit, data)` for the fitted observations, each under the posterior that lacks it
#'
#' Rows with correlated errors have no factor of their own to leave out, and keep the posterior.
#' @param f Gives a matrix with a row for each observation. Its fit may have `draw_weights`, a
#'   draws x observations matrix whose columns sum to one. Averages over the posterior use them.
#' @noRd
leave_each_out <- function(fit, data, f) {
  if (fit$spec$width == 0L) {
    return(f(fit, data))
  }
  open <- which(observation_weights(data) > 0)
  by_weights <- has_affordable_draws(fit)
  if (by_weights) {
    fit <- with_query_draws(fit)
    # The screen saves time only where there are many rows.
    if (length(open) > 500L) open <- open[is_influential(fit, some_rows(fit, data, open))]
  }
  plain <- setdiff(seq_len(data$n), open)
  table <- if (length(plain) > 0L) cbind(plain, f(fit, some_rows(fit, data, plain)))
  if (by_weights && length(open) > 0L) {
    found <- weighted_out(fit, some_rows(fit, data, open), f)
    # A fit by expectation propagation is cheap, so it takes over from the weights sooner.
    most <- min(pareto_threshold(nrow(fit$draws)), if (refits_by_ep(fit)) 0.5)
    trusted <- (found[, 1L] <= most) %in% TRUE
    table <- rbind(table, cbind(open, found[, -1L, drop = FALSE])[trusted, , drop = FALSE])
    open <- open[!trusted]
  }
  table <- rbind(table, folded_out(fit, data, open, f))
  unname(table[order(table[, 1L]), -1L, drop = FALSE])
}

some_rows <- function(fit, data, rows) {
  if (length(rows) < data$n) spec_slice(fit$spec, data, rows) else data
}

#' Each of the observations `rows`, and then its row of `f()` from a fit without its fold
#' @noRd
folded_out <- function(fit, data, rows, f) {
  if (length(rows) == 0L) {
    return(NULL)
  }
  bar <- fit_progress(fit, "Leaving rows out")
  on.exit(bar$close())
  folds <- spread_folds(fit, data, rows)
  owner <- unit_owners(fit, data)
  bind_rows(lapply(seq_along(folds), function(k) {
    bar$update((k - 1) / length(folds))
    held <- folds[[k]]
    cbind(held, f(fit_without(fit, data, held, owner), some_rows(fit, data, held)))
  }))
}

#' The Pareto k above which importance sampling with this many `draws` cannot be trusted
#' (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)
#' @noRd
pareto_threshold <- function(draws) min(1 - 1 / log10(draws), 0.7)

#' Has a fit draws of all its coefficients and effects, or would they be small or needed anyway?
#' @noRd
has_affordable_draws <- function(fit) {
  stored <- if (is_grouped(fit)) has_effect_draws(fit) else !is.null(fit[["draws"]])
  stored || coefficient_count(fit) <= 6250 || !refits_by_ep(fit)
}

coefficient_count <- function(fit) length(fit$coefficients) + sum(effect_counts(fit$spec))

#' The number of unknown scales, correlations, cutpoints and the like
#' @noRd
unknown_count <- function(fit) NROW(fit$posterior$theta)

#' Is expectation propagation a quick way to fit the model again? Many unknowns need many nodes.
#' @noRd
refits_by_ep <- function(fit) {
  fit$method %in% c("ep", "mf") || (takes_ep(fit) && unknown_count(fit) <= 10L)
}

#' Would leaving each observation out move its residual by more than about 0.015?
#'
#' A normal row with leverage h and residual z moves by h z, and its log-likelihood has the variance
#' h z^2 + h^2 / 2 over the draws.
#' @noRd
is_influential <- function(fit, data) {
  variance <- log_lik_summaries(thin_draws(fit, min(nrow(fit$draws), 50L)), data)[, "variance"]
  !(variance < 0.005) %in% TRUE
}

#' Each observation's Pareto k, and then its row of `f()` under smoothed importance weights
#' @noRd
weighted_out <- function(fit, data, f) {
  bind_rows(by_chunks(fit, data, function(fit, data) {
    weights <- -chunk_log_lik(fit, data)
    k <- rep(Inf, data$n)
    for (j in seq_len(data$n)) {
      usable <- all(is.finite(weights[, j]))
      smoothed <- from_rust(rs_pareto_smooth(if (usable) weights[, j] else numeric(nrow(weights))))
      weights[, j] <- smoothed$weights
      if (usable) k[j] <- smoothed$k
    }
    fit$draw_weights <- weights
    cbind(k, f(fit, data))
  }))
}

#' The observations `rows` as a list of folds, with those that tell most about each other apart
#'
#' A small model gets a fold for each. Otherwise the folds are dealt in the order of the levels, of
#' a process's first input, or of the rows, which is that of time in a dynamic model.
#' @noRd
spread_folds <- function(fit, data, rows) {
  cost <- data$n * max(unknown_count(fit), 1)^2 * if (is_regression(fit)) 1 else 3
  count <- if (refits_by_ep(fit) && data$n <= 2e4) min(max(3e4 %/% cost, 10), 100) else 5
  levels <- lapply(unname(data[["groups"]]), `[[`, "level")
  keys <- levels[order(-vapply(levels, max, 0))]
  inputs <- fit$model[["inputs"]]
  if (NROW(inputs) >= data$n) keys <- list(inputs[seq_len(data$n), 1L])
  rows <- rows[do.call(order, c(lapply(keys, `[`, rows), list(rows)))]
  unname(lapply(split(rows, (seq_along(rows) - 1L) %% count), sort))
}

#' The observation that each of the data's units in a fit's model belongs to
#' @noRd
unit_owners <- function(fit, data) {
  fit$model[["observation"]] %||% spec_units(fit$spec, data)[["observation"]] %||% seq_len(data$n)
}

#' For each of the data's units, the share of its copies that remains without `counts` of `rows`
#' @param owner A result of `unit_owners()`.
#' @noRd
kept_shares <- function(data, rows, counts, owner) {
  (1 - replace(numeric(data$n), rows, counts) / pmax(observation_weights(data), 1))[owner]
}

#' A fit for queries, without one copy of each of the observations `rows`
#' @noRd
fit_without <- function(fit, data, rows, owner) {
  by_ep <- refits_by_ep(fit)
  if (by_ep) fit$method <- "ep"
  fit$settings$show_progress <- FALSE
  fit$selected <- NULL
  draws <- if (by_ep) 0 else fit$settings$draws
  partial_fit(fit, kept_shares(data, rows, 1, owner), draws = draws, effects = is_grouped(fit))
}

#' The averages of draws x observations `values` under a fit's `draw_weights`, or under equal ones
#' @noRd
draw_average <- function(fit, values) {
  if (is.null(fit[["draw_weights"]])) colMeans(values) else colSums(values * fit$draw_weights)
}

#' Each column's log of `draw_average()` of the exponentials of `logs`, without overflow
#' @noRd
log_draw_average <- function(fit, logs) {
  top <- c(draw_summaries(logs, 1)$quantiles)
  top[!is.finite(top)] <- 0
  top + log(draw_average(fit, exp(logs - rep(top, each = nrow(logs)))))
}
