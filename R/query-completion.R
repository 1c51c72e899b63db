# Summaries of slow predictions from some of the draws. The backend fits a curve to those, which
# gives the mean and the sd, and names the draws close to each quantile. They are computed too.
# The curve's `roughness` says how many of each kind keep the error under 0.02 posterior sds.

#' The nominal seconds of one row's prediction under one draw
#' @noRd
prediction_seconds <- function(fit, query) {
  classes <- vapply(fit$spec$responses, function(response) length(response$latents), 0)
  law <- if (is.null(model_law(fit))) 1 else 4
  1e-8 * law * max(sum(classes^4) + 3 * cutpoint_count(fit$spec), 1) * system_cost(fit, query)
}

#' How to complete the draws of a fit, if predicting `rows` under all of them would be slow
#' @return `NULL`, or a list: an `order` of the draws, each start of which is spread evenly; the
#'   `parameters` in that order; and the number to try `first`.
#' @noRd
completion_plan <- function(fit, query, rows) {
  total <- asked_count(query)
  if (!is_regression(fit) || rows * total * prediction_seconds(fit, query) < 0.3) {
    return(NULL)
  }
  draws <- free_draws(fit, query$posterior)
  first <- 64L + 4L * ncol(draws)
  if (3L * first > total) {
    return(NULL)
  }
  order <- order((seq_len(total) * 0.6180339887) %% 1)
  list(order = order, parameters = draws[order, , drop = FALSE], first = first)
}

#' The draws to fit a curve to, so that five standard errors of the mean are 0.02 sds
#' @noRd
draws_needed <- function(roughness, total) 1 / (1 / (250 * roughness)^2 + 1 / total)

#' The ranks around a quantile to compute, so that hardly a draw outside them belongs inside
#' @noRd
window_needed <- function(roughness, total) 0.7 * total * roughness

#' For each of `probs`: how many draws are `below` its window, and its `probs` within that
#' @noRd
quantile_windows <- function(probs, window, total) {
  place <- (total - 1) * probs
  below <- pmin(pmax(round(place - (window - 1) / 2), 0), total - window)
  list(window = window, below = below, probs = (place - below) / (window - 1))
}

#' Each column's `mean`, `sd` and `roughness`, and the draws `close` to its quantiles
#' @param values Its rows are the first draws of the `plan`.
#' @return `close` is a matrix of the fit's draws, with each window in turn in its rows.
#' @noRd
complete_draws <- function(values, plan, windows = list(window = 0, below = numeric()),
                           threads = 1) {
  found <- from_rust(rs_complete(values, plan$parameters, c(windows, threads = threads)))
  found$close <- matrix(plan$order[found$close], ncol = length(found$mean))
  found
}

#' The quantiles, as columns x probs, from the `values` of the draws that are close to them
#' @noRd
window_quantiles <- function(values, windows) {
  count <- length(windows$probs)
  dim(values) <- c(windows$window, count, length(values) / (windows$window * count))
  within <- function(j) {
    c(draw_summaries(matrix(values[, j, ], windows$window), windows$probs[j])$quantiles)
  }
  matrix(vapply(seq_len(count), within, numeric(dim(values)[3L])), ncol = count)
}

#' A row for each observation: its means, sds and quantiles for each column of `f(fit, query, data)`
#' @param every_draw A function that gives those rows for some data, from all the draws.
#' @noRd
complete_rows <- function(fit, query, data, f, probs, plan, every_draw) {
  total <- asked_count(query)
  width <- sum(pmax(lengths(lapply(fit$spec$responses, `[[`, "levels")) - 1, 1))
  part <- function(rows) if (length(rows) < data$n) spec_slice(fit$spec, data, rows) else data
  with_rows <- function(table, rows, found) {
    if (is.null(table)) found else replace(table, row(table) %in% rows, found)
  }
  table <- NULL
  roughness <- numeric(data$n)
  open <- seq_len(data$n)
  for (effort in c(1, 4)) {
    windows <- quantile_windows(probs, max(effort * ceiling(total / 64), 8), total)
    size <- effort * plan$first
    cost <- size + width * length(probs) * windows$window
    suffices <- function(roughness) {
      draws_needed(roughness, total) <= size &
        (length(probs) == 0L | window_needed(roughness, total) <= windows$window)
    }
    # A first estimate of the roughness may be a fifth too high.
    rows <- open[suffices(0.8 * roughness[open])]
    if (2 * cost > total || length(rows) == 0L) next
    some <- select_draws(fit, query, plan$order[seq_len(size)])
    complete <- function(fit, query, data) {
      complete_chunk(query, f(fit, some, data), function(query) f(fit, query, data), plan, windows)
    }
    found <- bind_rows(by_chunks(fit, query, part(rows), complete, each = width * cost))
    roughness[rows] <- found[, 1L]
    table <- with_rows(table, rows, found[, -1L, drop = FALSE])
    open <- setdiff(open, rows[suffices(roughness[rows])])
  }
  if (length(open) > 0L) with_rows(table, open, every_draw(part(open))) else table
}

#' The rows of `complete_rows()` for a few observations, each after its greatest roughness
#' @param values The predictions `f(query)` under the first draws of the `plan`.
#' @noRd
complete_chunk <- function(query, values, f, plan, windows) {
  n <- ncol(values)
  found <- complete_draws(values, plan, windows, query$threads)
  roughness <- matrix(found$roughness, n)
  quantiles <- if (length(windows$probs) > 0L) {
    each <- nrow(found$close)
    width <- ncol(roughness)
    # An observation takes the draws of all its columns, and each column keeps its own.
    picks <- matrix(aperm(array(found$close, c(each, n, width)), c(1L, 3L, 2L)), ncol = n)
    close <- `dim<-`(f(replace(query, "picks", list(picks))), c(each, width, n, width))
    window_quantiles(unlist(lapply(seq_len(width), function(k) close[, k, , k])), windows)
  }
  worst <- roughness[cbind(seq_len(n), max.col(roughness, "first"))]
  matrix(c(worst, found$mean, found$sd, quantiles), n)
}

#' What `total_summaries()` gives, from at most `most` draws
#' @noRd
complete_total <- function(fit, query, f, probs, plan, most) {
  total <- asked_count(query)
  values <- NULL
  done <- logical(total)
  shape <- NULL
  under <- function(draws) {
    new <- unique(draws[!done[draws]])
    if (length(new) > 0L) {
      more <- f(select_draws(fit, query, new))
      shape <<- attributes(more)[c("dim", "dimnames")]
      values <<- values %||% matrix(NA_real_, total, length(more) / length(new))
      values[new, ] <<- more
      done[new] <<- TRUE
    }
    values[draws, , drop = FALSE]
  }
  size <- plan$first
  repeat {
    known <- under(plan$order[seq_len(size)])
    roughness <- max(complete_draws(known, plan)$roughness)
    if (draws_needed(roughness, total) <= size || size == most) break
    size <- min(ceiling(1.2 * draws_needed(roughness, total)), most)
  }
  window <- min(max(ceiling(window_needed(roughness, total)), 8), total)
  windows <- quantile_windows(probs, window, total)
  found <- complete_draws(known, plan, windows)
  # A smoother column needs only the middle of its window.
  offset <- c(outer(seq_len(window) - 1, windows$probs * (window - 1), "-"))
  inner <- outer(abs(offset), pmax(window_needed(found$roughness, total), 8) / 2, "<=")
  close <- found$close[inner]
  short <- draws_needed(roughness, total) > size || size + sum(!done[unique(close)]) > most
  if (short || size == total) {
    found <- draw_summaries(under(plan$order[seq_len(most)]), probs)
    return(c(found, shape, short = most < total))
  }
  under(close)
  ranked <- array(Inf * sign(offset), dim(inner))
  ranked[inner] <- values[cbind(close, col(inner)[inner])]
  found$quantiles <- window_quantiles(ranked, windows)
  c(found, shape, short = FALSE)
}
