# Summaries over the draws of what is computed under each. Where that would be slow, it is computed
# under some draws, and the backend completes the rest within 0.02 posterior sds.

#' The `mean`, `sd` and `quantiles` over the first dimension of a matrix or array
#'
#' @param type That of `quantile()`: 7 or 1.
#' @param parameters `NULL`, or a matrix of all the draws, of which `draws` has the first few. Then
#'   the result is for all of them, and holds where `needed` is at most that number.
#' @param refine Whether the caller will add the draws that the result names as `close`.
#' @return A list of vectors over the other dimensions, and the matrix `quantiles`.
#' @noRd
draw_summaries <- function(draws, probs = numeric(), type = 7L, parameters = NULL, threads = 1L,
                           refine = FALSE) {
  if (!is.double(draws)) storage.mode(draws) <- "double"
  settings <- list(probs = probs, type = type, threads = threads, refine = refine)
  from_rust(rs_summarise(draws, parameters, settings))
}

#' Quantiles over the first dimension of a matrix or array, which become its last dimension
#' @noRd
draw_quantiles <- function(draws, probs, type = 7L) {
  labels <- dimnames(draws)[-1L]
  array(
    draw_summaries(draws, probs, type)$quantiles, c(dim(draws)[-1L], length(probs)),
    if (!is.null(labels)) c(labels, list(NULL))
  )
}

#' The nominal seconds of one row's prediction under one draw
#' @noRd
prediction_seconds <- function(fit) {
  classes <- vapply(fit$spec$responses, function(response) length(response$latents), 0)
  law <- if (is.null(fit$model[["law"]])) 1 else 4
  1e-8 * law * max(sum(classes^4) + cutpoint_count(fit$spec), 1) * system_cost(fit)
}

#' How to complete the draws of a fit, if predicting `rows` under all of them would be slow
#' @return `NULL`, or a list: an `order` of the draws, each start of which is spread evenly; the
#'   `parameters` in that order; and the number to try `first`.
#' @noRd
completion_plan <- function(fit, rows) {
  total <- nrow(fit$draws)
  if (!is_regression(fit) || rows * total * prediction_seconds(fit) < 0.05) {
    return(NULL)
  }
  draws <- backend_draws(fit)
  if (is_grouped(fit)) draws <- draws[, seq_len(fit$spec$view$size), drop = FALSE]
  theta <- if (NCOL(fit$draw_theta) > 1L) t(fit$draw_theta)
  first <- 64L + 4L * sum(ncol(draws), ncol(theta))
  if (3L * first > total) {
    return(NULL)
  }
  order <- order((seq_len(total) * 0.6180339887) %% 1)
  list(order = order, parameters = cbind(draws, theta)[order, , drop = FALSE], first = first)
}

#' `draw_summaries()` of `f(fit, data)` for each observation, without holding draws x observations
#'
#' Whether draws are completed depends on the fit and the observation, never on the other rows.
#' @param f Gives a draws x n matrix, or a draws x n x K array.
#' @param smooth Whether `f` is a smooth function of the parameters, and not a simulation.
#' @inheritParams by_chunks
#' @return A list of `mean` and `sd`, as vectors or n x K matrices, and `quantiles` with one more
#'   dimension.
#' @noRd
row_summaries <- function(fit, data, f, probs = numeric(), type = 7L, slice = spec_slice,
                          smooth = TRUE) {
  fit <- with_query_draws(fit)
  total <- nrow(fit$draws)
  plan <- if (smooth) completion_plan(fit, unit_count(fit$model) / 2)
  sizes <- plan$first * 3L^(0:3)
  table <- NULL
  needed <- numeric(data$n)
  with_one_mean_warning(for (size in c(sizes[3L * sizes <= total], total)) {
    rows <- which(needed <= size)
    if (length(rows) == 0L) next
    some <- if (size < total) select_draws(fit, plan$order[seq_len(size)]) else fit
    part <- if (length(rows) < data$n) slice(fit$spec, data, rows) else data
    found <- chunk_summaries(some, part, f, probs, type, if (size < total) plan$parameters, slice)
    if (is.null(table)) table <- found else table[rows, ] <- found
    width <- ncol(found) / (3L + length(probs))
    more <- found[, seq_len(width), drop = FALSE]
    more <- more[cbind(seq_along(rows), max.col(more, "first"))]
    needed[rows] <- ifelse(more <= size, Inf, pmin(more, total))
  })
  labels <- attr(table, "labels")
  statistic <- function(k, last = NULL) {
    values <- table[, rep((k - 1L) * width, each = width) + seq_len(width)]
    shape <- c(data$n, if (!is.null(labels)) width, last)
    if (length(shape) == 1L) {
      return(values)
    }
    array(values, shape, if (!is.null(labels)) c(list(NULL), labels, if (!is.null(last)) list(NULL)))
  }
  list(
    mean = statistic(2L), sd = statistic(3L),
    quantiles = statistic(3L + seq_along(probs), length(probs))
  )
}

#' A row for each observation: `needed`, `mean`, `sd` and the quantiles, each for every column of
#' `f`. If it has columns, the attribute `labels` is a list of their names.
#' @noRd
chunk_summaries <- function(fit, data, f, probs, type, parameters, slice) {
  labels <- NULL
  table <- bind_rows(by_chunks(fit, data, slice = slice, function(fit, part) {
    draws <- f(fit, part)
    if (length(dim(draws)) == 3L) labels <<- list(dimnames(draws)[[3L]])
    found <- draw_summaries(draws, probs, type, parameters, query_threads(fit))
    matrix(c(found$needed, found$mean, found$sd, found$quantiles), part$n)
  }))
  structure(table, labels = labels)
}

#' `draw_summaries()` of `f(fit)`, an array whose first dimension is the draws
#'
#' @param rows How many predictions `f` makes under each draw, or 0 to use every draw.
#' @param most The most draws to use.
#' @return With that array's `dimnames` and `dim`, and whether `most` fell `short`.
#' @noRd
total_summaries <- function(fit, f, probs, rows, most) {
  total <- nrow(fit$draws)
  most <- min(most, total)
  plan <- completion_plan(fit, rows)
  if (is.null(plan) || plan$first > most) {
    values <- f(thin_draws(fit, if (most < total) most))
    found <- c(draw_summaries(values, probs), attributes(values)[c("dim", "dimnames")])
    return(c(found, short = most < total))
  }
  known <- NULL
  done <- integer()
  more <- seq_len(plan$first)
  refined <- FALSE
  while (length(more) > 0L) {
    values <- f(select_draws(fit, plan$order[more]))
    known <- rbind(known, matrix(values, nrow(values)))
    done <- c(done, more)
    order <- c(done, seq_len(total)[-done])
    parameters <- if (length(done) < total) plan$parameters[order, , drop = FALSE]
    found <- draw_summaries(known, probs, parameters = parameters, refine = TRUE)
    if (refined) break
    refined <- max(found$needed) <= length(done)
    wanted <- if (refined) unique(found$close) else (length(done) + 1L):(1.2 * max(found$needed) + 1)
    short <- length(done) + length(wanted) > most && most < total
    more <- order[utils::head(wanted, most - length(done))]
  }
  c(found, attributes(values)[c("dim", "dimnames")], short = short)
}
