# Classed errors, warnings and messages. Their parts are pasted, never interpreted, so users' names
# and values stay text.

#' A condition whose message is the pasted `...`
#' @param class Character vector of classes, most specific first.
#' @noRd
new_condition <- function(class, ...) {
  structure(list(message = paste0(...), call = NULL), class = c(class, "condition"))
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

#' List the first `most` elements of the vector `x` in one string
#' @noRd
enumerate <- function(x, most = 6L) {
  shown <- paste(utils::head(x, most), collapse = ", ")
  if (length(x) > most) paste(shown, "and", length(x) - most, "more") else shown
}

#' List names in backticks
#' @noRd
quote_names <- function(x, most = 6L) enumerate(paste0("`", x, "`"), most)

#' List values as R would show them: text in quotes, numbers bare
#' @noRd
quote_values <- function(x, most = 6L) {
  text <- is.character(x) || is.factor(x)
  enumerate(if (text) encodeString(as.character(x), quote = "\"") else as.character(x), most)
}

#' Describe any R object in a few words, for "must be ..., not ..."
#' @noRd
describe <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.matrix(x)) {
    paste("a", nrow(x), "x", ncol(x), mode(x), "matrix")
  } else if (is.atomic(x) && length(x) == 1L) {
    quote_values(x)
  } else if (is.atomic(x) && !is.object(x)) {
    paste("a", mode(x), "vector of length", length(x))
  } else {
    paste("an object of class", quote_values(class(x)[1L]))
  }
}

#' A count with its noun, such as "1 row" or "1,200 rows"
#' @noRd
count_of <- function(n, noun, plural = paste0(noun, "s")) {
  paste(format_count(n), if (n == 1) noun else plural)
}

format_count <- function(n) format(n, big.mark = ",", scientific = FALSE, trim = TRUE)

`%||%` <- function(x, y) if (is.null(x)) y else x
