# Reading, changing and trying R code, such as a formula's terms.

# Calls whose arguments cannot be evaluated on their own.
quoting_functions <- c("function", "quote", "{", "<-", "=", "$", "@", "::", ":::")

#' The name of the function that `code` calls, without its package; `""` if it has none
#' @noRd
called_name <- function(code) {
  head <- if (is.call(code)) code[[1L]]
  if (is.call(head) && is.name(head[[1L]]) && as.character(head[[1L]]) %in% c("::", ":::")) {
    head <- head[[3L]]
  }
  if (is.name(head)) as.character(head) else ""
}

#' The same, but `""` for a function that is reached by `:::`
#' @noRd
call_name <- function(expr) {
  head <- if (is.call(expr)) expr[[1L]]
  if (is.call(head) && identical(head[[1L]], quote(`:::`))) "" else called_name(expr)
}

#' The package of the function that `code` calls: `""` for a user's own, and `NA` if there is none
#' @noRd
function_package <- function(code, env) {
  head <- code[[1L]]
  if (called_name(head) %in% c("::", ":::")) {
    return(as.character(head[[2L]]))
  }
  f <- if (is.name(head)) get0(as.character(head), env %||% globalenv(), "function")
  home <- if (!is.null(f)) environment(f) %||% .BaseNamespaceEnv
  if (is.null(f)) NA_character_ else if (isNamespace(home)) environmentName(home) else ""
}

#' The variables that an expression reads: unlike `all.vars()`, not `b` in `a$b` or `a::b`
#' @noRd
free_variables <- function(expr) {
  if (!is.call(expr) || !any(c("$", "@", "::", ":::") %in% all.names(expr))) {
    return(all.vars(expr))
  }
  head <- if (is.name(expr[[1L]])) as.character(expr[[1L]]) else ""
  parts <- switch(head, "$" = , "@" = list(expr[[2L]]), "::" = , ":::" = list(), as.list(expr)[-1L])
  as.character(unique(unlist(lapply(parts, free_variables))))
}

holds_code <- function(code, part) !identical(swap_code(code, part, quote(.response)), code)

#' `code` with `new` wherever it has the value of the expression `old`
#' @noRd
swap_code <- function(code, old, new) {
  if (identical(code, old)) {
    return(new)
  }
  if (is.call(code) && !called_name(code) %in% quoting_functions) {
    for (i in which(vapply(code, function(x) is.call(x) || identical(x, old), NA))) {
      if (i > 1L) code[[i]] <- swap_code(code[[i]], old, new)
    }
  }
  code
}

#' The value of `code`, or `NULL` if it fails. It says nothing and leaves R's generator as it was.
#' @noRd
try_code <- function(code, data, env) {
  global <- globalenv()
  state <- ".Random.seed"
  old <- global[[state]]
  if (!is.null(old)) on.exit(global[[state]] <- old)
  null_on_error(suppressMessages(suppressWarnings(eval_term(code, data, env))))
}

formula_operators <- c("+", "-", "*", "/", ":", "(", "%in%", "^")

is_bar <- function(code) called_name(code) %in% c("|", "||")

has_bar <- function(code) any(c("|", "||") %in% all.names(code))

without_parentheses <- function(code) {
  while (called_name(code) == "(") code <- code[[2L]]
  code
}

sum_of <- function(parts) Reduce(function(a, b) call("+", a, b), parts)

#' The parts of a sum, as a list. A sum of thousands of terms is too deep to recurse through.
#' @noRd
summands <- function(code) {
  parts <- list()
  while (called_name(code) == "+") {
    if (length(code) == 3L) parts <- c(summands(code[[3L]]), parts)
    code <- code[[2L]]
  }
  c(list(code), parts)
}

# The covariance structures of lme4 and glmmTMB that are a bar by another name.
bar_structures <- c(us = "|", diag = "||")

#' Are two terms' values the same, up to rounding?
#' @param gaps Whether `NA` in `expected` matches anything.
#' @noRd
same_values <- function(actual, expected, gaps = FALSE) {
  actual <- comparable(actual %||% logical())
  expected <- comparable(expected)
  if (!identical(dim(actual), dim(expected))) {
    return(FALSE)
  }
  equal <- actual == expected
  if (is.double(actual) && is.numeric(expected) && !isTRUE(all(equal))) {
    size <- abs(expected[is.finite(expected)])
    equal <- equal | abs(actual - expected) <= 1e-9 * max(size, 0)
  }
  isTRUE(all(equal | is.na(expected) & (gaps | is.na(actual))))
}

#' A term's values as a plain matrix: of labels for a factor, and otherwise of numbers
#' @noRd
comparable <- function(x) {
  if (is.factor(x) || !is.atomic(x)) x <- as.character(x)
  matrix(unclass(x), NROW(x), NCOL(x))
}
