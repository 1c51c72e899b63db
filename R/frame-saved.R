# Freezing the terms of a fit that release 0.1.0 saved, from the rows that it kept.

#' A fitted frame set with its code frozen, whichever version made it
#' @noRd
frozen_set <- function(set) {
  if (isTRUE(set$frozen)) {
    return(set)
  }
  columns <- set$variables
  freeze <- function(code, value, scope) freeze_saved(code, value, scope, !is.null(set$position))
  set$frames <- lapply(set$frames, freeze_frame, set$variables, columns, freeze)
  for (name in names(set$sources)) {
    source <- set$sources[[name]]
    scope <- list(data = set$variables, env = environment(source), columns = columns, n = set$n)
    by_row <- is_per_row(set$rows[[name]], set$n)
    set$sources[[name]] <- if (by_row) freeze_source(source, set$rows[[name]], scope, freeze)
  }
  set
}

#' `freeze_term()` from the rows that a fit kept
#'
#' If some were `dropped`, a summary counts only where the stored values pin it down. Those of a
#' step such as `x > median(x)` do not.
#' @noRd
freeze_saved <- function(code, value, scope, dropped) {
  if (!is.call(code) || is_elementwise(code, scope$columns, scope$env, whole = TRUE)) {
    return(code)
  }
  frozen <- freeze_term(code, try_code(code, scope$data, scope$env), scope)
  if (!dropped || identical(frozen, code) || inherits(value, "Surv")) {
    return(frozen)
  }
  distinct <- function(x) NROW(unique(x))
  inputs <- scope$columns[intersect(free_variables(frozen), names(scope$columns))]
  step <- distinct(value) < max(vapply(inputs, distinct, 0L), 0L)
  recover_summaries(frozen, code, value, scope) %||% if (step) code else frozen
}

#' `frozen` with the summaries that give the stored `value`, or `NULL` if that does not decide them
#'
#' The mean in `x - mean(x)` is `x` less the stored term. Gauss-Newton steps find any such numbers,
#' starting from the summaries of the rows that were kept.
#' @noRd
recover_summaries <- function(frozen, code, value, scope) {
  start <- setdiff(single_numbers(frozen), single_numbers(code))
  if (length(start) == 0L || !is.numeric(value)) {
    return(NULL)
  }
  known <- which(is.finite(value))
  at <- function(numbers) swap_numbers(frozen, start, numbers)
  values <- function(numbers) as.double(try_code(at(numbers), scope$data, scope$env))[known]
  numbers <- start
  steps <- 1e-6 * pmax(abs(start), 1e-3)
  for (iteration in seq_len(12L)) {
    current <- values(numbers)
    slopes <- vapply(seq_along(start), function(k) {
      (values(replace(numbers, k, numbers[k] + steps[k])) - current) / steps[k]
    }, current)
    solver <- if (all(is.finite(slopes))) qr(slopes, tol = 1e-5)
    if (!isTRUE(solver$rank == length(start))) {
      return(NULL)
    }
    numbers <- numbers + qr.coef(solver, unclass(value)[known] - current)
  }
  if (same_values(values(numbers), unclass(value)[known])) at(numbers)
}

#' The finite single numbers in an expression
#' @noRd
single_numbers <- function(code) {
  if (is.call(code)) {
    unlist(lapply(as.list(code), single_numbers), use.names = FALSE)
  } else if (is_number(code) && is.finite(code)) {
    as.double(code)
  }
}

#' An expression with the single numbers `old` replaced by `new`
#' @noRd
swap_numbers <- function(code, old, new) {
  if (is.call(code)) {
    as.call(lapply(as.list(code), swap_numbers, old, new))
  } else if (is_number(code) && code %in% old) {
    new[[match(code, old)]]
  } else {
    code
  }
}
