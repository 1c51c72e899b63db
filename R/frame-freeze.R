# Freezing what a term or a by-row argument learnt from the fitted data, such as the mean in
# `I(x - mean(x))`, so that it gives a new row a value of its own. R/frame-probe.R tests the result.
#
# A scope is where code is evaluated: `list(data, env, columns, n)`. `columns` is a data frame of
# the variables that have a value for each of the `n` rows.

# Functions of base R whose value in a row depends on that row alone.
elementwise_functions <- c(
  "(", "+", "-", "*", "/", "^", "%%", "%/%", "==", "!=", "<", "<=", ">", ">=", "!", "&", "|", "I",
  "abs", "sqrt", "exp", "log", "log1p", "log2", "log10", "sin", "cos", "floor", "ceiling", "round",
  "pmin", "pmax", "ifelse", "is.na", "as.numeric", "as.integer", "cbind"
)

#' Can one see from `code` alone that it works row by row?
#'
#' Not if it holds a date-time or a factor: R picks the units of a difference from all rows, and a
#' new level would get a code from its place among the others.
#' @param columns As in a scope.
#' @param whole Whether it is a whole term, where a factor's labels matter and its codes do not.
#' @noRd
is_elementwise <- function(code, columns, env, whole = FALSE) {
  if (is.name(code)) {
    return(is_plain_variable(as.character(code), columns, env, whole))
  }
  if (!is.call(code)) {
    return(length(code) == 1L)
  }
  known <- c(elementwise_functions, if (whole && length(code) == 2L) c("factor", "as.factor"))
  calls_base(code, known, env) && all(vapply(as.list(code)[-1L], is_elementwise, NA, columns, env))
}

is_plain_variable <- function(name, columns, env, whole) {
  if (name %in% names(columns)) {
    whole || !inherits(columns[[name]], c("POSIXt", "factor"))
  } else {
    nzchar(name) && length(get0(name, env)) == 1L
  }
}

#' Is `code` a call to `offset()`, or to base R's own function of one of these `names`?
#' @noRd
calls_base <- function(code, names, env) {
  name <- called_name(code)
  name == "offset" || (name %in% names && identical(get0(name, env, "function"), baseenv()[[name]]))
}

#' A model frame whose `predvars` are frozen
#' @param data,columns As in a scope.
#' @param freeze A function like `freeze_term()`.
#' @noRd
freeze_frame <- function(frame, data, columns, freeze = freeze_term) {
  terms <- attr(frame, "terms")
  code <- attr(terms, "predvars")
  if (length(all.names(code)) == length(code)) {
    return(frame)
  }
  scope <- list(data = data, env = environment(terms), columns = columns, n = nrow(frame))
  written <- attr(terms, "variables")
  for (i in which(vapply(written, is.call, NA))) {
    # R's own rewrite of `scale(x, TRUE, FALSE)` has too many arguments.
    start <- if (called_name(code[[i]]) == "scale" && length(code[[i]]) > 4L) written else code
    code[[i]] <- freeze(start[[i]], .subset2(frame, i - 1L), scope)
  }
  attr(attr(frame, "terms"), "predvars") <- code
  frame
}

#' `code` with its summaries replaced by their values, if it then still gives `value`
#' @noRd
freeze_term <- function(code, value, scope) {
  if (!is.call(code) || is_elementwise(code, scope$columns, scope$env, whole = TRUE)) {
    return(code)
  }
  frozen <- freeze_call(code, value, scope)
  if (identical(frozen, code)) {
    return(code)
  }
  if (same_values(try_code(frozen, scope$data, scope$env), value, gaps = TRUE)) frozen else code
}

#' Freeze the parts of a call whose `value` has the data's rows, and then its own parameters
#' @noRd
freeze_call <- function(code, value, scope) {
  if (called_name(code) %in% quoting_functions) {
    return(code)
  }
  frozen <- code
  for (i in which(vapply(code, is.call, NA))) frozen[i] <- list(freeze_part(code[[i]], scope))
  # The pieces of a lag are not summaries, and nor is the length in `rep(1, length(x))`.
  if (!any(free_variables(frozen) %in% names(scope$columns))) {
    return(code)
  }
  null_on_error(freeze_parameters(frozen, value, scope)) %||% frozen
}

#' A call inside a term: its value if it is a summary, and otherwise the call, frozen
#' @noRd
freeze_part <- function(code, scope) {
  if (length(free_variables(code)) == 0L || is_elementwise(code, scope$columns, scope$env)) {
    return(code)
  }
  value <- try_code(code, scope$data, scope$env)
  if (is.null(value)) {
    return(code)
  }
  if (inherits(value, "ecdf") || (is.atomic(value) && !follows_rows(code, value, scope))) {
    return(value)
  }
  code <- freeze_call(code, value, scope)
  if (is.factor(value)) levels_call(code, value) else code
}

#' Has `value` a row for each row of the data, and not by chance, as five quantiles of five rows?
#' @noRd
follows_rows <- function(code, value, scope) {
  summaries <- c("mean", "median", "min", "max", "range", "quantile", "unique", "sort", "levels")
  NROW(value) == scope$n && !called_name(code) %in% summaries
}

#' Give a call the parameters that it would otherwise work out from the data
#' @noRd
freeze_parameters <- function(code, value, scope) {
  evaluate <- function(part) try_code(part, scope$data, scope$env)
  switch(called_name(code),
    "-" = ,
    difftime = if (inherits(value, "difftime")) call("units<-", code, units(value)) else code,
    as.integer = ,
    as.numeric = freeze_codes(code, evaluate),
    scale = freeze_scale(code, value),
    cut = freeze_cut(match.call(cut.default, code), evaluate) %||% code,
    factor = ,
    ordered = freeze_labels(match.call(factor, code), evaluate) %||% code,
    Surv = freeze_status(match.call(evaluate(code[[1L]]), code), value, evaluate) %||% code,
    polym = `[[<-`(code, "coefs", attr(value, "coefs") %||% code$coefs),
    # Slicing a frame drops the attributes that these methods read.
    if (is.object(value)) stats::makepredictcall(value, code) else code
  )
}

#' `as.numeric(g)`, for a factor `g`, with the levels that its codes stand for
#' @noRd
freeze_codes <- function(code, evaluate) {
  x <- if (is.name(code[[2L]])) evaluate(code[[2L]])
  if (is.factor(x)) code[[2L]] <- levels_call(code[[2L]], x)
  code
}

freeze_scale <- function(code, value) {
  found <- list(center = attr(value, "scaled:center"), scale = attr(value, "scaled:scale"))
  code <- match.call(scale, code)
  for (name in names(found)[lengths(found) > 0L]) code[[name]] <- found[[name]]
  code
}

#' `cut(x, 3)` with the breaks that `?cut` describes: even, and 0.1% wider at the ends
#' @noRd
freeze_cut <- function(code, evaluate) {
  count <- evaluate(code$breaks)
  x <- if (is_number(count)) evaluate(code$x)
  if (is.numeric(x)) {
    ends <- range(x, na.rm = TRUE)
    breaks <- seq.int(ends[1L], ends[2L], length.out = as.integer(count + 1))
    code$breaks <- replace(breaks, c(1L, length(breaks)), ends + c(-1, 1) * diff(ends) / 1000)
    code
  }
}

#' `factor(x, labels = )` with the levels that its labels stand for
#' @noRd
freeze_labels <- function(code, evaluate) {
  if (!is.null(code$labels) && is.null(code$levels)) {
    fitted <- factor(evaluate(code$x))
    code$x <- levels_call(code$x, fitted)
    code$levels <- levels(fitted)
    code
  }
}

#' `Surv()` with a status of 1 and 2 recoded, which it does itself only if it meets a 2
#' @noRd
freeze_status <- function(code, value, evaluate) {
  name <- if (is.null(code$event)) "time2" else "event"
  status <- if (attr(value, "type") %in% c("left", "right")) evaluate(code[[name]])
  if (is.numeric(status) && any(status == 2, na.rm = TRUE)) {
    code[[name]] <- call("-", code[[name]], 1)
    code
  }
}

#' A call that gives the values of `code` the levels of the factor `fitted`
#'
#' Saved fits hold the function, so it uses base R alone.
#' @noRd
levels_call <- function(code, fitted) {
  relevel <- function(x, levels, ordered) {
    new <- setdiff(as.character(x[!is.na(x)]), levels)
    if (length(new) > 0L) stop("the fit does not know the level \"", new[1L], "\".", call. = FALSE)
    factor(as.character(x), levels, exclude = NULL, ordered = ordered)
  }
  environment(relevel) <- baseenv()
  as.call(list(utils::removeSource(relevel), code, levels(fitted), is.ordered(fitted)))
}

#' A by-row argument's source, frozen, with the expression as `written` if that differs
#' @param source The expression, as a one-sided formula.
#' @noRd
freeze_source <- function(source, value, scope, freeze = freeze_term) {
  written <- source[[2L]]
  source[[2L]] <- freeze(written, value, scope)
  if (!identical(source[[2L]], written)) attr(source, "written") <- written
  source
}
