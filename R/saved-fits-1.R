# The step from format version 1, which release 0.1.0 wrote, to version 2. See R/saved-fits.R.

# Version 1 had the spec's entries among the fit's own.
version_1_spec <- c(
  "data", "layout", "responses", "response", "equations", "columns", "loadings", "row_cov", "width",
  "attributes", "varying", "marks", "choices", "mean_equation", "processes", "kernel", "points",
  "times", "states", "likelihood"
)

#' A fit of version 1 as one of version 2
#' @noRd
upgrade_version_1 <- function(fit) {
  moved <- names(fit) %in% version_1_spec
  parts <- unclass(fit)[moved]
  fit[moved] <- NULL
  fit$spec <- if (inherits(fit, "sunfit_general")) {
    width <- as.integer(is.null(.subset2(parts$likelihood, "units")$size))
    structure(list(likelihood = parts$likelihood, width = width),
              class = c("sunspec_general", "sunspec"))
  } else {
    version_1_formula_spec(parts, fit)
  }
  prior <- fit$priors[["coefficients"]]
  # The default prior centred columns only on intercepts.
  if (inherits(prior, "sun_prior_default")) {
    fit$priors$coefficients$intercepts <- setdiff(prior$anchor, 0)
  }
  if (fit$method == "gibbs") {
    fit$diagnostics[c("chains", "warmup")] <- fit$settings[c("chains", "warmup")]
  }
  # The Gibbs sampler's defaults were written out, and must not pass for a choice under HMC.
  is_default <- unlist(fit$settings[c("chains", "warmup")]) == c(4, 250)
  fit$settings[c("chains", "warmup")[is_default]] <- list(NULL)
  fit$settings$timed <- FALSE
  fit$format_version <- 2L
  fit
}

#' The spec of version 2, from the entries `parts` that a `fit` with a formula had in version 1
#' @noRd
version_1_formula_spec <- function(parts, fit) {
  if (inherits(fit, "sunfit_scalar")) {
    response <- c(parts[["response"]], list(frame = 1L, equation = 1L, index = 1L, latents = 1L))
    parts$responses <- stats::setNames(list(response), response$name)
    parts$columns <- list(seq_along(fit$coefficients))
    parts$loadings <- diag(1)
    parts[c("response", if (is.null(parts$row_cov)) "row_cov")] <- NULL
  }
  parts$responses <- lapply(parts$responses, function(response) {
    stats::setNames(response, sub("^channels$", "latents", names(response)))
  })
  parts$data <- freeze_saved_frames(parts$data)
  parts$max_memory <- fit$settings$max_memory
  parts$width <- is.null(parts[["row_cov"]]) * length(parts$columns)
  if (inherits(fit, "sunfit_dynamic")) {
    horizons <- c(G = dim(fit$model$prior$transition)[3L], W = dim(fit$model$prior$noise)[3L])
    parts$horizons <- horizons[!is.na(horizons)]
  }
  # Other classes may have been put before the package's own.
  class(parts) <- c(
    if (identical(parts$responses[[1L]]$kind, "binomial")) "sunspec_binomial",
    if (!is.null(parts[["row_cov"]])) "sunspec_correlated",
    sub("sunfit", "sunspec", grep("^sunfit_", class(fit), value = TRUE), fixed = TRUE), "sunspec"
  )
  parts
}

#' A frame set of version 1 with the summaries in its terms frozen, from the rows that it kept
#' @noRd
freeze_saved_frames <- function(set) {
  columns <- set$variables
  freeze <- function(code, value, scope) freeze_saved(code, value, scope, !is.null(set$position))
  set$frames <- lapply(set$frames, freeze_frame, set$variables, columns, freeze)
  for (name in names(set$sources)) {
    source <- set$sources[[name]]
    scope <- list(data = set$variables, env = environment(source), columns = columns, n = set$n)
    by_row <- is_per_row(set$rows[[name]], set$n)
    set$sources[[name]] <- if (by_row) freeze_source(source, set$rows[[name]], scope, freeze)
  }
  set$frozen <- TRUE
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
