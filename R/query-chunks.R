# Working through the observations in runs, so that no more than a result is held for every draw.

#' Apply `f(fit, query, data)` to runs of observations that keep draws x rows matrices small
#' @param data A result of `query_data()`.
#' @param slice A function like `spec_slice()`.
#' @param each The values that `f` holds for each observation.
#' @return A list of the results. The query that `f` gets has draws, and its own seed for each run.
#' @noRd
by_chunks <- function(fit, query, data, f, slice = spec_slice,
                      each = asked_count(query) * fit$spec$width) {
  query <- with_draws(fit, query)
  # Small runs stay in the cache, but a process, a series or groups are set up again for each.
  values <- if (prior_kind(fit) == "regression") 1e6 else 2e6
  size <- max(1, floor(values / each))
  if (data$n <= size) {
    return(list(f(fit, query, data)))
  }
  query$level_seed <- query$level_seed %||% query$seed
  bar <- query_progress(query, "Predicting")
  on.exit(bar$close())
  ready <- if (is_grouped(fit)) 0 else data$n
  with_one_mean_warning(lapply(seq(1, data$n, by = size), function(first) {
    if (first > ready) ready <<- draw_ahead(fit, query, data, first, size)
    bar$update((first - 1) / data$n)
    rows <- first:min(first + size - 1, data$n)
    f(fit, shift_seed(query, 7919 * first), slice(fit$spec, data, rows))
  }))
}

#' Join the chunks of a result with a row per observation
#' @noRd
bind_rows <- function(parts) if (is.matrix(parts[[1L]])) do.call(rbind, parts) else unlist(parts)

#' The draws x observations (x columns) values of `f()`, unless they are too many to hold
#' @param copies How many copies of them the caller may come to hold.
#' @noRd
collect_draws <- function(fit, query, data, f, copies = 2) {
  simulates <- identical(f, model_simulate)
  query <- with_draws(fit, query)
  check_draws_memory(fit, query, data, copies)
  columns <- NULL
  parts <- by_deferred_chunks(fit, query, data, simulates = simulates, function(fit, query, part) {
    values <- f(fit, query, part)
    if (is.null(columns)) {
      columns <<- if (is_deferred(values)) length(values$steps) else prod(dim(values)[-(1:2)])
      # The chunks and their join are held together.
      check_draws_memory(fit, query, data, columns * max(copies, 2 * (part$n < data$n)))
    }
    reduce_draws(fit, query, values, part$n, "values")
  })
  if (length(parts) == 1L) {
    return(parts[[1L]])
  }
  if (is.matrix(parts[[1L]])) {
    return(do.call(cbind, parts))
  }
  names <- list(NULL, NULL, dimnames(parts[[1L]])[[3L]])
  joined <- array(parts[[1L]][1L], c(nrow(parts[[1L]]), data$n, columns), names)
  done <- 0L
  for (part in parts) {
    joined[, done + seq_len(ncol(part)), ] <- part
    done <- done + ncol(part)
  }
  joined
}

#' @param copies How many draws x observations matrices are held at once.
#' @noRd
check_draws_memory <- function(fit, query, data, copies = 1) {
  bytes <- 8 * copies * asked_count(query) * data$n
  check_memory(bytes, fit$settings$max_memory, "Use fewer draws or rows")
}
