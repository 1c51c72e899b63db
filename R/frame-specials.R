# Terms that R accepts, but reads in its own way.

#' Refuse offsets and lags that do not do what they say
#' @param data As in `model_frames()`.
#' @noRd
check_idle_terms <- function(terms, data) {
  if (!any(c("offset", "lag") %in% all.names(terms))) {
    return(invisible())
  }
  variables <- as.list(attr(terms, "variables"))[-1L]
  for (term in variables[setdiff(seq_along(variables), attr(terms, "offset"))]) {
    if (called_name(term) == "offset") {
      stop_input(
        "`", deparse1(term), "` would be an ordinary predictor: R knows an offset only by its ",
        "bare name. Write `offset(", deparse1(term[[2L]]), ")`."
      )
    }
  }
  check_idle_lags(variables, data, environment(terms))
}

#' Refuse a `lag()` that moves no value, in a list of expressions
#' @noRd
check_idle_lags <- function(codes, data, env) {
  for (term in unlist(lapply(codes, idle_lags, data, env))) {
    name <- deparse1(term[[2L]])
    stop_input(
      "`", deparse1(term), "` would be fitted as `", name, "`, because `stats::lag()` moves no ",
      "value to another row. Make the lag a column of the data. For a panel that is sorted by ",
      "time, that is `ave(", name, ", id, FUN = function(v) c(NA, head(v, -1)))`."
    )
  }
}

#' A list of the calls to `lag()` in `code` that change times alone, and move no value
#'
#' A function around the lag of a time series may use those times.
#' @param whole Whether `code` is a whole term.
#' @noRd
idle_lags <- function(code, data, env, whole = TRUE) {
  if (!is.call(code) || !"lag" %in% all.names(code)) {
    return(NULL)
  }
  if (called_name(code) != "lag" || length(code) < 2L) {
    return(unlist(lapply(as.list(code)[-1L], idle_lags, data, env, whole = FALSE)))
  }
  x <- try_code(code[[2L]], data, env)
  moved <- try_code(code, data, env)
  retimed <- isTRUE(attr(moved, "tsp")[1L] != (attr(x, "tsp")[1L] %||% 1))
  if (retimed && (whole || !stats::is.ts(x))) list(code)
}

#' Refuse a power of a single term, such as `x^2` or `x * x`, in a formula's right side
#' @noRd
check_idle_powers <- function(code) {
  for (term in if (any(c("^", "*", ":") %in% all.names(code))) summands(code)) {
    if (!called_name(term) %in% formula_operators) next
    if (is_idle_power(term)) {
      power <- if (called_name(term) == "^") term else call("^", term[[2L]], 2)
      stop_input(
        "`", deparse1(term), "` would be fitted as `", deparse1(term[[2L]]), "`, because `",
        called_name(term), "` in a formula crosses terms. For a power, write `I(", deparse1(power),
        ")`."
      )
    }
    for (part in as.list(term)[-1L]) check_idle_powers(part)
  }
}

#' Does the formula operator that `code` calls cross one variable with itself?
#' @noRd
is_idle_power <- function(code) {
  base <- without_parentheses(code[[2L]])
  operator <- called_name(code)
  squared <- operator %in% c("*", ":") && identical(base, without_parentheses(code[[3L]]))
  powered <- squared || (operator == "^" && !identical(code[[3L]], 1))
  variables <- if (powered) unique(term_variables(base))
  length(variables) == 1L && !identical(variables[[1L]], quote(.))
}

#' A list of the variables that a formula's operators join in `code`: `x` alone for `x - 1`
#' @noRd
term_variables <- function(code) {
  if (!called_name(code) %in% formula_operators) {
    return(if (is.language(code)) list(code))
  }
  parts <- if (called_name(code) == "+") summands(code) else as.list(code)[-1L]
  unlist(lapply(parts, term_variables))
}

#' Refuse mlogit's `choice ~ attributes | chooser`, showing the call that it stands for
#' @param long Whether the data are known to be long.
#' @noRd
check_choice_parts <- function(formula, long) {
  parts <- list(formula[[3L]])
  while (called_name(parts[[1L]]) == "|") parts <- c(as.list(parts[[1L]])[-1L], parts[-1L])
  if (length(parts) == 1L) {
    return(invisible())
  }
  text <- vapply(parts, deparse1, "")
  attributes <- all.vars(parts[[1L]])
  varying <- if (length(attributes) > 0L) paste0(", varying = ~ ", text[1L])
  wide <- paste0(
    " For wide data, `varying` names each class's column, as in `varying = list(", attributes[1L],
    " = c(a = \"", attributes[1L], "_a\", b = \"", attributes[1L], "_b\"))`."
  )
  stop_input(
    "`formula` has parts split by `|`, as in package mlogit. Here it describes the chooser, and ",
    "attributes of the alternatives go in `varying`. For long data, write `",
    deparse1(formula[[2L]]), " ~ ", text[2L], varying, "`, with `id` and `alternative`.",
    if (!long && length(attributes) > 0L) wide,
    if (length(parts) > 2L && length(all.vars(parts[[3L]])) > 0L) {
      paste0(
        " For a coefficient of `", text[3L], "` for each alternative, put its product with the ",
        "alternative's column in `varying`."
      )
    }
  )
}
