# Grouping terms such as `(1 + x | g)`, read from formulas.

is_bar <- function(code) called_name(code) %in% c("|", "||")

has_bar <- function(code) any(c("|", "||") %in% all.names(code))

without_parentheses <- function(code) {
  while (called_name(code) == "(") code <- code[[2L]]
  code
}

sum_of <- function(parts) Reduce(function(a, b) call("+", a, b), parts)

#' A formula's right side as its `fixed` part, which may be `NULL`, and a list of its `bars`
#' @noRd
split_bars <- function(code) {
  inner <- without_parentheses(code)
  if (is_bar(inner) && !is_bar(code)) {
    return(list(bars = list(inner)))
  }
  operator <- called_name(inner)
  if (!all(operator %in% c("+", "-"), length(inner) == 3L, has_bar(inner))) {
    return(list(fixed = code))
  }
  left <- split_bars(inner[[2L]])
  if (operator == "-") {
    return(list(fixed = as.call(c(quote(`-`), left$fixed, inner[[3L]])), bars = left$bars))
  }
  right <- split_bars(inner[[3L]])
  list(fixed = sum_of(c(left$fixed, right$fixed)), bars = c(left$bars, right$bars))
}

#' Take the grouping terms out of the two-sided ones among `formulas`
#'
#' @param attributes The labels of terms that are attributes of the alternatives.
#' @return A list: the `formulas` that are left, and the `terms` of `bar_terms()`. A term that is in
#'   several formulas comes once, with the numbers of all its `equations`.
#' @noRd
split_formulas <- function(formulas, attributes = NULL) {
  terms <- list()
  for (j in which(lengths(formulas) == 3L)) {
    if (!has_bar(formulas[[j]][[3L]])) next
    parts <- split_bars(formulas[[j]][[3L]])
    if (length(parts$bars) > 0L) formulas[[j]][[3L]] <- parts$fixed %||% 1
    env <- environment(formulas[[j]])
    for (term in unlist(lapply(parts$bars, bar_terms, env, attributes), recursive = FALSE)) {
      known <- terms[[term$key]]
      if (j %in% known$equations) stop_repeated_term(term$label)
      terms[[term$key]] <- known %||% term
      terms[[term$key]]$equations <- c(known$equations, j)
      terms[[term$key]]$written <- c(known$written, term$written)
    }
  }
  list(formulas = formulas, terms = terms)
}

stop_repeated_term <- function(label) {
  stop_input(
    "The formula gives `", label, "` the same random effect twice, and the data cannot tell the ",
    "two apart. Remove one. A slope without its intercept is `(0 + x | ", label, ")`."
  )
}

#' The terms that one `bar` stands for: several if its factors are nested
#' @return A list of terms. Each has its factor's `label`, a `key` that ignores how it was written,
#'   the bar as `written`, the flags `correlated` and `intercept`, the labels of its `attributes`,
#'   and the formulas of its `ids` and of its other effects' `frame`, which may be `NULL`.
#' @noRd
bar_terms <- function(bar, env, attributes) {
  context <- paste0("Cannot read `(", deparse1(bar), ")`")
  one_sided <- function(code) stats::as.formula(call("~", code), env)
  check_stray_bars(bar[[2L]], TRUE)
  left <- with_input_errors(stats::terms(one_sided(bar[[2L]])), context)
  labels <- attr(left, "term.labels")
  intercept <- attr(left, "intercept") == 1L
  if (!is.null(attr(left, "offset"))) stop_input(context, ": an offset has no random effect.")
  if (!intercept && length(labels) == 0L) stop_input(context, ": it has no effect on its left.")
  own <- lapply(setdiff(labels, attributes), str2lang)
  lapply(nested_factors(bar[[3L]], context), function(parts) {
    term <- list(
      label = paste(vapply(parts, deparse1, ""), collapse = ":"), written = list(bar),
      correlated = called_name(bar) == "|", intercept = intercept,
      attributes = intersect(labels, attributes), ids = one_sided(sum_of(parts)),
      frame = if (length(own) > 0L) one_sided(sum_of(c(as.double(intercept), own)))
    )
    key <- c(intercept + 0, sort(labels), called_name(bar), factor_key(term$label))
    c(term, list(key = paste(key, collapse = " ")))
  })
}

#' The grouping factors of a bar's right side, each a list of the variables that it crosses
#'
#' As in lme4, `a/b` is `b:a` and then `a`.
#' @noRd
nested_factors <- function(code, context) {
  code <- without_parentheses(code)
  operator <- called_name(code)
  if (operator %in% c("+", "-", "*", "^", "|", "||", "%in%") || length(all.vars(code)) == 0L) {
    stop_input(
      context, ": its right side must be a grouping factor, `a:b` or `a/b`. Give crossed factors ",
      "a term each, as in `(1 | a) + (1 | b)`."
    )
  }
  if (!operator %in% c("/", ":")) {
    return(list(list(code)))
  }
  outer <- nested_factors(code[[2L]], context)
  inner <- nested_factors(code[[3L]], context)
  if (operator == "/") {
    return(c(lapply(inner, function(parts) unique(c(parts, outer[[1L]]))), outer))
  }
  unlist(lapply(outer, function(a) lapply(inner, function(b) unique(c(a, b)))), recursive = FALSE)
}

#' A factor's label in a form that is the same for `a:b` and `b:a`
#' @noRd
factor_key <- function(labels) {
  vapply(strsplit(labels, ":", fixed = TRUE), function(x) paste(sort(x), collapse = ":"), "")
}

#' Refuse a `|` that is left in a formula's right side, unless it is a logical one in a product
#' @param grouped Whether the model takes grouping terms.
#' @noRd
check_stray_bars <- function(code, grouped, whole = TRUE) {
  if (!is.call(code) || !has_bar(code)) {
    return(invisible())
  }
  operator <- called_name(code)
  if (is_bar(code) && (whole || any(vapply(summands(code[[2L]]), is.numeric, NA)))) {
    advice <- if (grouped) {
      "A grouping term stands in parentheses and is added on its own, as in `y ~ x + (1 | g)`."
    } else {
      "There are no random effects in `gp_sun()`, `dynamic_sun()` or `varying`."
    }
    stop_input("Cannot use `", deparse1(code), "` here. ", advice, " For \"or\", write `I(a | b)`.")
  }
  if (operator %in% c("+", "(", "-", "*", ":", "/", "^")) {
    lapply(as.list(code)[-1L], check_stray_bars, grouped, whole && operator %in% c("+", "("))
  }
  invisible()
}

summands <- function(code) {
  if (called_name(code) == "+") unlist(lapply(as.list(code)[-1L], summands)) else list(code)
}

#' The formula of each of a frame set's frames, with its grouping terms
#' @noRd
frame_formulas <- function(set) {
  formulas <- lapply(set$frames, function(frame) stats::formula(attr(frame, "terms")))
  for (j in unique(unlist(lapply(set[["groups"]], `[[`, "equations")))) {
    bars <- unlist(lapply(unname(set$groups), function(term) term$written[term$equations == j]))
    bars <- lapply(unique(bars), function(bar) call("(", bar))
    formulas[[j]][[3L]] <- sum_of(c(formulas[[j]][[3L]], bars))
  }
  formulas
}
