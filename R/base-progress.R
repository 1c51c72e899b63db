# The progress bar of a long fit.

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
