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

#' A progress bar that appears, and loads cli, only after `delay` seconds
#' @return A list of two functions: `update(fraction)` and `close()`.
#' @noRd
progress_bar <- function(label, delay = 2) {
  started <- proc.time()[[3L]]
  owner <- environment()
  id <- NULL
  update <- function(fraction) {
    elapsed <- proc.time()[[3L]] - started
    if (elapsed < delay) {
      return(invisible())
    }
    if (is.null(id)) {
      id <<- cli::cli_progress_bar(
        label,
        total = 1000, format = "{cli::pb_name}{cli::pb_bar} {cli::pb_percent} | {cli::pb_status}",
        current = FALSE, auto_terminate = FALSE, .auto_close = FALSE, .envir = owner
      )
    }
    done <- min(max(fraction, 0), 1)
    left <- if (done > 0) {
      paste(format_seconds(ceiling(elapsed * (1 - done) / done)), "left")
    } else {
      ""
    }
    cli::cli_progress_update(
      set = 1000 * done, status = left, id = id, force = TRUE, .envir = owner
    )
  }
  list(update = update, close = function() if (!is.null(id)) cli::cli_progress_done(id))
}

#' A duration in seconds as rounded text
#' @noRd
format_seconds <- function(seconds) {
  units <- c(s = 1, min = 60, h = 3600, days = 86400, years = 31557600)
  unit <- max(1L, which(seconds >= 2 * units))
  paste(format(signif(seconds / units[[unit]], 2L)), names(units)[unit])
}
