# Terms that would be misread: other packages' specials, and those that R reads in its own way.

survival_specials <- c(
  "cluster", "strata", "frailty", "frailty.gamma", "frailty.gaussian", "frailty.t", "tt"
)

#' Refuse the special terms of package survival, which `model.frame()` takes for predictors
#' @noRd
check_survival_specials <- function(terms) {
  variables <- attr(terms, "variables")
  if (!any(c(survival_specials, "pspline", "ridge") %in% all.names(variables))) {
    return(invisible())
  }
  for (term in Filter(function(x) is_from_survival(x, environment(terms)), as.list(variables))) {
    name <- called_name(term)
    if (name %in% survival_specials) {
      stop_input(
        "`", deparse1(term), "` is a special term of package survival, and would be an ordinary ",
        "predictor here. ", special_advice(name, as.list(term)[-1L])
      )
    }
    if (name %in% c("pspline", "ridge")) {
      warn_sunreg(
        "data", "The penalty of `", deparse1(term), "` is not applied: its columns are ordinary ",
        "predictors. Shrink them with `prior`, or use `gp_sun()` for a smooth curve."
      )
    }
  }
}

#' Is `term` a call, and not to a function of the user's own or of another package?
#' @noRd
is_from_survival <- function(term, env) {
  if (!nzchar(called_name(term))) {
    return(FALSE)
  }
  f <- if (is.name(term[[1L]])) {
    get0(called_name(term), env, "function")
  } else {
    try_code(term[[1L]], NULL, env)
  }
  is.null(f) || identical(environmentName(environment(f) %||% baseenv()), "survival")
}

#' What to write in place of the special `name`, whose `arguments` are a list of code
#' @noRd
special_advice <- function(name, arguments) {
  groups <- vapply(arguments[!nzchar(given_names(arguments))], deparse1, "")
  own <- paste0(
    "write `", if (length(groups) > 1L) "interaction(" else "factor(",
    paste(groups, collapse = ", "), ")` to give each group an intercept of its own"
  )
  random <- paste0("For random effects, write `(1 | ", paste(groups, collapse = ":"), ")`")
  switch(name,
    cluster = paste0("Errors are not clustered. ", random, ", or ", own, "."),
    strata = paste0("For a scale in each stratum, fit each with `subset`. Or ", own, "."),
    tt = "For coefficients that change over time, use `dynamic_sun()`.",
    paste0(random, ", or ", own, ".")
  )
}

#' Catch terms that R accepts, but that do not do what they say
#' @param data As in `model_frames()`.
#' @noRd
check_idle_terms <- function(terms, data) {
  if (!any(c("offset", "lag", "^") %in% all.names(terms))) {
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
  for (term in unlist(lapply(variables, idle_lags, data, environment(terms)))) {
    warn_sunreg(
      "data", "`", deparse1(term), "` is fitted as `", deparse1(term[[2L]]), "`, because ",
      "`stats::lag()` moves no value to another row. Make the lag a column of the data."
    )
  }
  for (term in idle_powers(terms[[length(terms)]])) {
    warn_sunreg(
      "data", "`", deparse1(term), "` is fitted as `", deparse1(term[[2L]]), "`, because `^` in a ",
      "formula crosses terms. For a power, write `I(", deparse1(term), ")`."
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

#' A list of the powers of a single term, such as `x^2`, in a formula's right side
#' @noRd
idle_powers <- function(code) {
  operators <- c("+", "-", "*", "/", ":", "(", "%in%", "^")
  if (!called_name(code) %in% operators || !"^" %in% all.names(code)) {
    return(NULL)
  }
  base <- code[[2L]]
  while (called_name(base) == "(") base <- base[[2L]]
  if (called_name(code) == "^" && !called_name(base) %in% operators && !identical(base, quote(.))) {
    return(list(code))
  }
  unlist(lapply(as.list(code)[-1L], idle_powers))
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
