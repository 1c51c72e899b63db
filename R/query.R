# Questions to a fit's posterior about new or old units: `rs_predict()` in docs/boundary.md.

#' Run one query
#' @param units A list of units. Their `kernel`, if any, covers their inputs and the fit's.
#' @param what `"average"` or `"quantile"` over the posterior; `"each"`, `"chance"`, `"linear"` or
#'   `"latent"` for each draw.
#' @param ... Passed to `query_settings()`.
#' @noRd
query_fit <- function(fit, units, what, ...) {
  picked <- fit[["picked"]]
  if (!is.null(picked)) fit[names(picked$from)] <- picked$from
  by_draw <- what != "average" && what != "quantile"
  if (by_draw || fit$posterior$kind == "draws") fit <- with_query_draws(fit)
  posterior <- if (by_draw) list(kind = "draws", theta = fit$draw_theta) else fit$posterior
  model <- fit$model
  if (!is.null(units[["kernel"]])) model$prior$kernel <- units$kernel
  if (what != "latent" && is.null(fit[["is_joint"]])) {
    units <- with_averaged_levels(units, fit$spec)
  }
  draws <- if (posterior$kind == "draws") backend_draws(fit)
  from_rust(rs_predict(model, posterior, draws, units, query_settings(fit, what, ...)))
}

#' A fit under which each observation has its own draws: a column of the matrix `picks`
#'
#' It serves only for predictions with one unit for each observation.
#' @noRd
pick_draws <- function(fit, picks) {
  some <- select_draws(fit, picks[, 1L])
  whole <- unclass(fit)[intersect(c("draws", "core", "draw_theta"), names(fit))]
  some$picked <- list(draws = picks, from = whole)
  some
}

#' The settings of `rs_predict()`
#' @param probs The probabilities, for `"quantile"`.
#' @param with_mean Whether each unit's `mean` is wanted beside its probability.
#' @noRd
query_settings <- function(fit, what, probs = NULL, with_mean = FALSE) {
  seed <- fit[["query_seed"]] %||% fit$seed
  list(
    what = what, probs = probs, with_mean = with_mean, seed = seed,
    level_seed = fit[["level_seed"]] %||% seed, picks = fit[["picked"]]$draws,
    threads = query_threads(fit), max_memory = fit$settings$max_memory
  )
}

query_threads <- function(fit) {
  resolve_threads(getOption("sunreg.threads", if (fit$settings$threads > 0) fit$settings$threads))
}

#' Evaluate `expr` with R's generator seeded, and leave the generator as it was
#' @noRd
with_seed <- function(seed, expr) {
  global <- globalenv()
  state <- ".Random.seed"
  old <- global[[state]]
  on.exit(if (is.null(old)) rm(list = state, envir = global) else global[[state]] <- old)
  set.seed(seed %% 2147483647)
  expr
}

#' `log_prob` of units, and `with_mean` their `mean`: vectors over the posterior, or if `each`
#' draws x units matrices. An average follows the fit's `draw_weights`: see `leave_each_out()`.
#' @noRd
query_units <- function(fit, units, each, with_mean = FALSE) {
  weighted <- !each && !is.null(fit[["draw_weights"]])
  what <- if (each || weighted) "each" else "average"
  result <- query_fit(fit, units, what, with_mean = with_mean)
  if (!weighted) {
    return(result)
  }
  log_prob <- log_draw_average(fit, result$log_prob)
  shares <- if (with_mean) exp(result$log_prob - across_draws(log_prob, result$log_prob))
  list(log_prob = log_prob, mean = if (with_mean) draw_average(fit, shares * result$mean))
}

#' The same with `prob` in place of its log
#' @noRd
query_chances <- function(fit, units, each, with_mean = FALSE) {
  if (each) {
    return(query_fit(fit, units, "chance", with_mean = with_mean))
  }
  result <- query_units(fit, units, FALSE, with_mean)
  result$prob <- exp(result$log_prob)
  result
}

#' `design %*% beta`: its mean per row, or if `each` a draws x rows matrix
#' @noRd
query_linear <- function(fit, units, each) {
  if (each) {
    return(query_fit(fit, units, "linear")$values)
  }
  if (is_regression(fit)) {
    return(linear_mean(fit, units))
  }
  query_fit(fit, units, "average")$linear
}

#' Spread one value per row over a result that is per row, or draws x rows
#' @noRd
across_draws <- function(values, result) {
  if (is.matrix(result) && length(values) > 1L) rep(values, each = nrow(result)) else values
}

#' A `result` plus `values`, as for `across_draws()`, and without a copy if they are zero
#' @noRd
plus_rows <- function(result, values) {
  if (isTRUE(all(values == 0))) result else result + across_draws(values, result)
}

#' Apply `f(fit, data)` to runs of observations short enough to keep draws x rows matrices small
#' @param data A result of `model_data()`.
#' @param slice A function like `spec_slice()`.
#' @param each The values that `f` holds for each observation.
#' @return A list of the results. The fit that `f` gets has draws, and its own seed for each run.
#' @noRd
by_chunks <- function(fit, data, f, slice = spec_slice,
                      each = nrow(fit$draws) * fit$spec$width) {
  fit <- with_query_draws(fit)
  # Small runs stay in the cache, but a process, a series or groups are set up again for each.
  values <- if (fit$model$prior$kind == "regression") 1e6 else 2e6
  size <- max(1, floor(values / each))
  if (data$n <= size) {
    return(list(f(fit, data)))
  }
  seed <- fit[["query_seed"]] %||% fit$seed
  fit$level_seed <- fit[["level_seed"]] %||% seed
  shown <- fit$settings$show_progress && interactive()
  bar <- progress_bar("Predicting", delay = if (shown) 2 else Inf)
  on.exit(bar$close())
  with_one_mean_warning(lapply(seq(1, data$n, by = size), function(first) {
    bar$update((first - 1) / data$n)
    fit$query_seed <- (seed + 7919 * first) %% 2^52
    f(fit, slice(fit$spec, data, first:min(first + size - 1, data$n)))
  }))
}

#' Join the chunks of a result with a row per observation
#' @noRd
bind_rows <- function(parts) if (is.matrix(parts[[1L]])) do.call(rbind, parts) else unlist(parts)

#' Join the chunks of a draws x observations (x columns) result, refusing one too large to hold
#' @noRd
collect_draws <- function(fit, data, f) {
  fit <- with_draws(fit)
  # The chunks and their join are held together.
  check_draws_memory(fit, data, 2)
  columns <- NULL
  parts <- by_chunks(fit, data, function(fit, part) {
    values <- f(fit, part)
    if (is.null(columns) && length(dim(values)) == 3L) {
      columns <<- dim(values)[3L]
      check_draws_memory(fit, data, 2 * columns)
    }
    values
  })
  if (is.null(columns)) {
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
check_draws_memory <- function(fit, data, copies = 1) {
  bytes <- 8 * copies * nrow(fit$draws) * data$n
  check_memory(bytes, fit$settings$max_memory, "Use fewer draws or rows")
}

#' Refuse work that holds more `bytes` at once than the `limit`, or than `ulimit` leaves to R
#' @noRd
check_memory <- function(bytes, limit, advice, what = "The result") {
  refuse <- function(bound, limit, remedy) {
    stop_limit(
      what, " would need about ", signif(bytes / 1e9, 2L), " GB, over ", bound, " ",
      signif(limit / 1e9, 2L), " GB. ", advice, ", or raise ", remedy, "."
    )
  }
  if (bytes > limit) refuse("the limit of", limit, "`max_memory` in `sun_control()`")
  if (bytes > 1e7 && bytes > usable_memory()) {
    # Objects that are no longer used count against the system's limit until they are collected.
    gc(FALSE)
    if (bytes > usable_memory()) {
      refuse("what the system leaves to R, which is", usable_memory(), "`ulimit`")
    }
  }
}

#' The bytes that `ulimit -v` and `ulimit -d` leave, less a margin for small objects; or `Inf`
#' @noRd
usable_memory <- function() 0.9 * from_rust(rs_headroom())$bytes
