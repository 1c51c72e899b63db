# Calls into Rust: errors come back as data and are raised here. See docs/boundary.md.

#' Return the list that an `rs_*` function gave, or raise the error that it holds
#' @noRd
from_rust <- function(result) {
  error <- result[["error"]]
  if (is.null(error)) {
    return(result)
  }
  if (error$kind == "interrupt") signal_interrupt()
  if (error$kind == "condition") stop(error$condition)
  stop_sunreg(error$kind, error$message)
}

#' The `settings` of a call that has no arguments for its threads and memory
#' @noRd
resource_settings <- function() {
  list(threads = resolve_threads(), max_memory = sun_control()$max_memory)
}

#' The index of the first value of the double vector `x` that is not finite, or 0
#'
#' R's scan is several times slower than the backend's, but quicker to start.
#' @noRd
first_bad <- function(x) {
  if (length(x) > 1000L) {
    return(from_rust(rs_first_bad(x))$index)
  }
  finite <- is.finite(unclass(x))
  if (all(finite)) 0 else which.min(finite)[[1L]]
}

#' Call `routine(model, settings)`, with a progress bar if `settings$show_progress` is true
#' @param routine `rs_fit` or `rs_filter`.
#' @noRd
run_backend <- function(routine, model, settings) {
  if (settings$show_progress) {
    bar <- progress_bar("Fitting")
    on.exit(bar$close())
    settings$progress <- bar$update
  }
  from_rust(routine(model, settings))
}
