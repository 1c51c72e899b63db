# The `...` of methods that other packages call with arguments of their own. Such an argument is
# honoured, listed as harmless, or an error. No method keeps a list of the ones that it refuses.

# Arguments that cannot change a result: a fit has no missing coefficients and no fallback, and the
# rest are about printing.
idle_arguments <- c(
  "complete", "use.fallback", "verbose", "quiet", "silent", "digits", "maxsum", "signif.stars"
)

# What `print()` hands to the methods of a list's elements.
print_arguments <- c("max", "na.print", "print.gap", "quote", "right", "useSource", "width")

#' Refuse the arguments in `...`, unless they are `NULL` or known to make no difference
#' @param .idle Names of further arguments that make no difference to this method.
#' @param .usual A named list of arguments, each with the value at which it makes none, or with a
#'   list of such values.
#' @param .advice A named vector: for an argument that is refused, a sentence on what to write.
#' @noRd
check_dots_idle <- function(..., .idle = NULL, .usual = list(), .advice = character()) {
  if (...length() == 0L) {
    return(invisible())
  }
  names <- ...names() %||% character(...length())
  for (i in which(!names %in% c(idle_arguments, .idle))) {
    value <- tryCatch(...elt(i), error = identity)
    usual <- .usual[[names[i]]]
    if (!is.list(usual)) usual <- list(usual)
    if (is.null(value) || any(vapply(usual, identical, NA, value))) next
    if (!nzchar(names[i])) check_dots_empty(value)
    stop_unused(names[i], as.list(.advice)[[names[i]]])
  }
}

stop_unused <- function(names, advice = NULL) {
  stop_input(
    "This method cannot use the argument ", quote_names(names), ". ",
    advice %||% "Check its spelling, and the method's help page."
  )
}
