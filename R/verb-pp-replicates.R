# Replicates of a response, recorded as the response was.

#' A response's values `y`, their replicates `yrep`, and the observations' numbers `rows`
#' @param simulate A function like `shown_replicates()`.
#' @noRd
replicate_response <- function(fit, query, response, simulate = shown_replicates) {
  data <- model_data(fit)
  column <- response$index %||% 1L
  y <- as.matrix(spec_response(fit$spec, data))[, column]
  most <- min(1e5, 2e7 / asked_count(query))
  rows <- observation_copies(observation_weights(data) * !is.na(y), most, query$seed)
  # The replicates, those of one attempt, and bayesplot's long table of them.
  bytes <- 6 * 8 * asked_count(query) * length(rows)
  check_memory(bytes, fit$settings$max_memory, "Use fewer `draws`", "The replicates")
  y <- y[rows]
  replicates <- simulate(fit, query, data, rows, column)
  if (query$posterior$is_prior) replicates <- complete_replicates(replicates)
  if (!is.null(response) && family_of(response)$records_bounds) {
    bounds <- lapply(observed_bounds(response, response_view(data, response)), `[`, rows)
    if (shows_recording(bounds) || query$posterior$is_prior) {
      replicates <- with_seed(query$seed, censor_replicates(replicates, y, bounds))
    } else {
      y <- imputed_response(fit, query, data, rows, column, bounds)
    }
  }
  kept <- which(!is.na(colSums(replicates)))
  list(y = as.double(y[kept]), yrep = replicates[, kept, drop = FALSE], rows = rows[kept])
}

#' The prior's `replicates` that show every row. Nearly every row is hidden under some draw.
#' @noRd
complete_replicates <- function(replicates) {
  complete <- !is.na(rowSums(replicates))
  if (!any(complete)) stop_input("No draw from the prior shows every row. Raise `draws`.")
  replicates[complete, , drop = FALSE]
}

#' Draws x `rows` simulations of one response, each repeated under its own draw until it is seen
#'
#' Rows that the model all but never shows keep an `NA`.
#' @noRd
shown_replicates <- function(fit, query, data, rows, column) {
  values <- matrix(NA_real_, asked_count(query), length(rows))
  open <- seq_along(rows)
  for (attempt in seq_len(500L)) {
    whole <- identical(rows[open], seq_len(data$n))
    part <- if (whole) data else spec_slice(fit$spec, data, rows[open])
    simulated <- split_columns(collect_draws(fit, query, part, model_simulate), 2L)[[column]]
    if (attempt > 1L) {
      earlier <- values[, open, drop = FALSE]
      shown <- !is.na(earlier)
      simulated[shown] <- earlier[shown]
    }
    values[, open] <- simulated
    open <- which(is.na(colSums(values)))
    if (length(open) == 0L) break
    query <- shift_seed(query, 104729)
  }
  values
}

#' Do the `bounds` of a `Surv` response tell how another value would have been recorded?
#'
#' Limits can be estimated from rows that are seen exactly, and intervals that do not overlap make
#' one grid for all rows.
#' @noRd
shows_recording <- function(bounds) {
  grouped <- is.finite(bounds$upper - bounds$lower) & bounds$lower < bounds$upper
  if (!any(grouped)) {
    return(any(bounds$lower == bounds$upper))
  }
  cells <- unique(cbind(bounds$lower, bounds$upper)[grouped, , drop = FALSE])
  cells <- cells[order(cells[, 1L]), , drop = FALSE]
  all(cells[-1L, 1L] >= cells[-nrow(cells), 2L])
}

#' The latent responses of `rows` within their `bounds`, under one of the fit's draws
#'
#' Under the true model they and that draw have the distribution of a replicate and its draw (Gelman
#' and others, 2005). Each is the first simulation that falls within its bounds, or the nearest.
#' @noRd
imputed_response <- function(fit, query, data, rows, column, bounds) {
  query <- shift_seed(select_draws(fit, query, rep(1L, 200L)), 15485863)
  open <- which(bounds$lower < bounds$upper)
  tried <- t(shown_replicates(fit, query, data, rows[open], column))
  inside <- pmin(pmax(tried, bounds$lower[open]), bounds$upper[open])
  best <- max.col(-abs(tried - inside), "first")
  replace(bounds$lower, open, inside[cbind(seq_along(open), best)])
}

#' Record draws x n latent `replicates` as the response `y` with latent `bounds` was recorded
#' @noRd
censor_replicates <- function(replicates, y, bounds) {
  right <- draw_limits(y, bounds$upper == Inf, nrow(replicates))
  left <- -draw_limits(-y, bounds$lower == -Inf, nrow(replicates))
  recorded <- pmin(pmax(replicates, left), right)
  grouped <- is.finite(bounds$upper - bounds$lower) & bounds$lower < bounds$upper
  coarse <- grouped | !any(bounds$lower == bounds$upper)
  cells <- which(coarse[col(recorded)] & recorded == replicates & any(grouped))
  sorted <- which(grouped)[order(bounds$lower[grouped], bounds$upper[grouped])]
  nearest <- sorted[pmax(findInterval(recorded[cells], bounds$lower[sorted]), 1L)]
  inside <- recorded[cells] >= bounds$lower[nearest] & recorded[cells] <= bounds$upper[nearest]
  replace(recorded, cells[inside], y[nearest[inside]])
}

#' Upper limits, `draws` x n: `y` where it is `censored`, and otherwise drawn from those above it
#' @noRd
draw_limits <- function(y, censored, draws) {
  limits <- sort(unique(y[censored]))
  events <- tabulate(match(y[censored], limits), length(limits))
  beyond <- cumprod(1 - events / (events + length(y) - findInterval(limits, sort(y))))
  reached <- c(1, beyond)[findInterval(y, limits, left.open = TRUE) + 1L]
  uniform <- stats::runif(draws * length(y)) * rep(reached, each = draws)
  drawn <- matrix(c(limits, Inf)[findInterval(-uniform, -beyond) + 1L], draws)
  drawn[, censored] <- rep(y[censored], each = draws)
  drawn
}
