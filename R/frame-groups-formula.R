# Grouping terms such as `(1 + x | g)`, read from formulas.

# And those that are not.
other_structures <- c("cs", "ar1", "hetar1", "toep", "ou", "gau", "mat", "rr", "homdiag", "homcs")

wraps_bar <- function(code) length(code) > 1L && is_bar(code[[2L]])

#' A formula, or part of one, with `(x || g)` for `diag(x | g)` and `(x | g)` for `us(x | g)`
#' @noRd
plain_bars <- function(code) {
  if (!any(names(bar_structures) %in% all.names(code))) {
    return(code)
  }
  name <- called_name(code)
  if (name %in% names(bar_structures) && length(code) == 2L && wraps_bar(code)) {
    bar <- code[[2L]]
    if (called_name(bar) == "|") bar[[1L]] <- as.name(bar_structures[[name]])
    return(call("(", bar))
  }
  for (i in if (name %in% c("~", formula_operators)) seq_along(code)[-1L]) {
    code[[i]] <- plain_bars(code[[i]])
  }
  code
}

#' A formula's right side as its `fixed` part, which may be `NULL`, and a list of its `bars`
#' @noRd
split_bars <- function(code) {
  code <- plain_bars(code)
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

# The name of each one-sided formula that models a further predictor of a family (R/family.R), with
# that predictor's name. The formula's name starts those of its coefficients and effects.
predictor_formulas <- c(log_sigma = "sigma")

#' Which of a list of `formulas` may have grouping terms: the two-sided and `predictor_formulas`
#' @noRd
takes_groups <- function(formulas) {
  lengths(formulas) == 3L | given_names(formulas) %in% names(predictor_formulas)
}

#' Take the grouping terms out of those `formulas` that may have them
#'
#' @param attributes The labels of terms that are attributes of the alternatives.
#' @return A list: the `formulas` that are left, and the `terms` of `bar_terms()`. A term that is in
#'   several two-sided formulas comes once, with the numbers of all its `equations`.
#' @noRd
split_formulas <- function(formulas, attributes = NULL) {
  terms <- list()
  for (j in which(takes_groups(formulas))) {
    right <- length(formulas[[j]])
    if (!has_bar(formulas[[j]][[right]])) next
    parts <- split_bars(formulas[[j]][[right]])
    if (length(parts$bars) > 0L) formulas[[j]][[right]] <- parts$fixed %||% 1
    env <- environment(formulas[[j]])
    for (term in unlist(lapply(parts$bars, bar_terms, env, attributes), recursive = FALSE)) {
      if (right == 2L) term <- predictor_term(term, names(formulas)[j])
      known <- terms[[term$key]]
      if (j %in% known$equations) stop_repeated_term(term$label)
      terms[[term$key]] <- known %||% term
      terms[[term$key]]$equations <- c(known$equations, j)
      terms[[term$key]]$written <- c(known$written, term$written)
    }
  }
  list(formulas = formulas, terms = terms)
}

#' A result of `bar_terms()` as a term of the one of `predictor_formulas` with this `name`
#' @return The term with the name of its `predictor`, the `prefix` of its effects' names, and a
#'   `key` that differs from that of the same term in the mean.
#' @noRd
predictor_term <- function(term, name) {
  term$key <- paste(name, term$key)
  c(term, list(predictor = predictor_formulas[[name]], prefix = paste0(name, ":")))
}

#' The name of the predictor that each of some grouping `terms` adds to; the main one is `"mu"`
#' @noRd
term_predictors <- function(terms) vapply(terms, function(term) term[["predictor"]] %||% "mu", "")

#' Has a frame set a grouping term of any predictor but the main one?
#' @noRd
has_predictor_groups <- function(set) any(term_predictors(set[["groups"]]) != "mu")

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
  # A bar that may mean "or" is judged with the data.
  check_stray_bars(bar[[2L]], TRUE, function(bar) TRUE)
  check_idle_powers(bar[[2L]])
  left <- with_input_errors(stats::terms(one_sided(bar[[2L]])), context)
  labels <- attr(left, "term.labels")
  intercept <- attr(left, "intercept") == 1L
  if (!is.null(attr(left, "offset"))) stop_input(context, ": an offset has no random effect.")
  if (!intercept && length(labels) == 0L) stop_input(context, ": it has no effect on its left.")
  own <- term_codes(left)[!labels %in% attributes]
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

#' The code of each term of `terms`, such as `a:log(b)`
#' @noRd
term_codes <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1L]
  lapply(seq_along(attr(terms, "term.labels")), function(j) {
    Reduce(function(a, b) call(":", a, b), variables[attr(terms, "factors")[, j] > 0L])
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

#' Refuse the bars that are left in a formula, but for those that mean "or"
#' @param data As in `model_frames()`.
#' @param grouped Whether the formula takes grouping terms.
#' @noRd
check_formula_bars <- function(formula, data, grouped) {
  if (has_bar(formula)) {
    check_response_bar(formula, data)
    is_or <- function(bar) is_logical_or(bar, data, environment(formula))
    check_stray_bars(plain_bars(formula[[length(formula)]]), grouped, is_or)
  }
}

#' Is `bar` a `|` between variables that are logical, or hold only 0 and 1?
#' @noRd
is_logical_or <- function(bar, data, env) {
  is_truth <- function(code) {
    x <- if (length(all.vars(code)) > 0L) label_codes(try_code(code, data, env))
    is.logical(x) || (is.numeric(x) && all(x %in% c(0, 1, NA)))
  }
  called_name(bar) == "|" && is_truth(bar[[2L]]) && is_truth(bar[[3L]]) &&
    !called_name(bar[[3L]]) %in% names(response_additions)
}

#' Refuse a `|` that is left in a formula's right side, unless it is a logical one in a product
#' @param grouped Whether the model takes grouping terms.
#' @param is_or A function of a bar: are both its sides logical?
#' @noRd
check_stray_bars <- function(code, grouped, is_or, whole = TRUE) {
  operator <- if (has_bar(code)) called_name(code) else ""
  if (is_bar(code)) {
    if (whole || names_intercept(code) || !is_or(code)) stop_stray_bar(code, grouped)
  } else if (operator %in% formula_operators) {
    whole <- whole && operator %in% c("+", "(")
    lapply(as.list(code)[-1L], check_stray_bars, grouped, is_or, whole)
  } else if (is_structure(code)) {
    stop_structure(code, grouped)
  }
  invisible()
}

#' Is `code` a function of a grouping term, and not of an "or"?
#' @noRd
is_structure <- function(code) {
  known <- called_name(code) %in% c(names(bar_structures), other_structures)
  is.call(code) && wraps_bar(code) && (known || names_intercept(code[[2L]]))
}

names_intercept <- function(bar) any(vapply(summands(bar[[2L]]), is.numeric, NA))

stop_stray_bar <- function(code, grouped) {
  advice <- if (grouped) {
    "A grouping term stands in parentheses and is added on its own, as in `y ~ x + (1 | g)`."
  } else {
    "There are no random effects in `gp_sun()`, `dynamic_sun()` or `varying`."
  }
  stop_input("Cannot use `", deparse1(code), "` here. ", advice, " For \"or\", write `I(a | b)`.")
}

#' Refuse a grouping term inside a function, such as `ar1(0 + t | g)`
#' @noRd
stop_structure <- function(code, grouped) {
  if (!grouped) stop_stray_bar(code, grouped)
  sides <- vapply(as.list(code[[2L]])[-1L], deparse1, "")
  stop_input(
    "Cannot use `", deparse1(code), "`: there is no such covariance of random effects here. Write ",
    "`(", sides[1L], " | ", sides[2L], ")` for free correlations, or `(", sides[1L], " || ",
    sides[2L], ")` for none."
  )
}

#' The formula of each of a frame set's frames, with its grouping terms
#' @noRd
frame_formulas <- function(set) {
  formulas <- lapply(set$frames, function(frame) stats::formula(attr(frame, "terms")))
  for (j in unique(unlist(lapply(set[["groups"]], `[[`, "equations")))) {
    bars <- unlist(lapply(unname(set$groups), function(term) term$written[term$equations == j]))
    bars <- lapply(unique(bars), function(bar) call("(", bar))
    right <- length(formulas[[j]])
    formulas[[j]][[right]] <- sum_of(c(formulas[[j]][[right]], bars))
  }
  formulas
}
