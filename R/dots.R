# The `...` of methods that other packages call with arguments of their own.

# Arguments that cannot change a result: a fit has no missing coefficients and no fallback, and the
# rest are about printing.
idle_arguments <- c(
  "complete", "use.fallback", "verbose", "quiet", "silent", "digits", "maxsum", "signif.stars"
)

#' Refuse arguments in `...` that might have been meant to change the result
#' @param .idle Names of further arguments that make no difference to this method.
#' @param .usual A named list of arguments with the one value at which they make none.
#' @noRd
check_dots_idle <- function(..., .idle = NULL, .usual = list()) {
  if (...length() == 0L) {
    return(invisible())
  }
  names <- ...names() %||% character(...length())
  for (i in which(!names %in% c(idle_arguments, .idle))) {
    value <- tryCatch(...elt(i), error = identity)
    if (is.null(value) || identical(value, .usual[[names[i]]])) next
    if (!nzchar(names[i])) check_dots_empty(value)
    stop_unused(names[i])
  }
}

#' Refuse those of the arguments in `...` that are called `.refused`, and let others pass
#' @noRd
check_dots_lack <- function(..., .refused) {
  found <- intersect(...names(), .refused)
  if (length(found) > 0L) stop_unused(found)
}

stop_unused <- function(names) {
  stop_input(
    "This method cannot use the argument ", quote_names(names), ". Check its spelling, and the ",
    "method's help page."
  )
}

# What other packages call the arguments that choose parameters or an interval.
choosing_arguments <- c("level", "conf.level", "prob", "probs", "parm", "pars", "regex_pars")

# And those that choose one equation of several.
equation_arguments <- c("equation", "response", "resp", "component", "model", "part", "lhs", "rhs")
