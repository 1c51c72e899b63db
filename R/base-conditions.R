# Classed errors, warnings and messages. Their parts are pasted, never interpreted, so users' names
# and values stay text.

#' A condition whose message is the pasted `...`
#' @param class Character vector of classes, most specific first.
#' @noRd
new_condition <- function(class, ...) {
  # A number inside backticks is code, which has a point under any `OutDec`.
  as_code <- function(x) if (is.numeric(x)) chartr(getOption("OutDec"), ".", paste(x)) else x
  text <- with_decimal_mark(do.call(paste0, lapply(list(...), as_code), quote = TRUE))
  structure(list(message = text, call = NULL), class = c(class, "condition"))
}

#' Raise an error
#' @param kind `"input"`, `"limit"` or `"numerical"`.
#' @param ... Strings and numbers to paste.
#' @noRd
stop_sunreg <- function(kind, ...) {
  stop(new_condition(c(paste0("sunreg_", kind, "_error"), "sunreg_error", "error"), ...))
}

stop_input <- function(...) stop_sunreg("input", ...)

stop_limit <- function(...) stop_sunreg("limit", ...)

#' Warn with the classes `sunreg_<kind>_warning` and `sunreg_warning`
#' @param kind One word, such as `"convergence"`.
#' @noRd
warn_sunreg <- function(kind, ...) {
  warning(new_condition(c(paste0("sunreg_", kind, "_warning"), "sunreg_warning", "warning"), ...))
}

#' Send a message of class `sunreg_message`
#' @noRd
inform <- function(...) {
  message(new_condition(c("sunreg_message", "message"), ..., "\n"))
}

#' Evaluate `expr`, turning an error from other code into a classed one that starts with `context`
#' @noRd
with_input_errors <- function(expr, context) {
  withCallingHandlers(expr, error = function(error) {
    if (!inherits(error, "sunreg_error") && !is_time_limit(error)) {
      cause <- conditionMessage(error)
      stop_sunreg(if (grepl("cannot allocate", cause)) "limit" else "input", context, ": ", cause)
    }
  })
}

#' Is `error` the end of a limit from `setTimeLimit()`? Callers know that error by its words alone.
#' @noRd
is_time_limit <- function(error) {
  limits <- paste("reached", c("elapsed", "CPU", "session elapsed", "session CPU"), "time limit")
  conditionMessage(error)[1L] %in% gettext(limits, domain = "R")
}

#' The value of `expr`, or `NULL` if it fails for any reason but a time limit
#' @noRd
null_on_error <- function(expr) {
  tryCatch(expr, error = function(error) if (is_time_limit(error)) stop(error))
}

#' Signal R's own interrupt condition and, if nothing catches it, return to the top level
#' @noRd
signal_interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}
