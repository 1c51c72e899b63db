# The formulas of other packages, refused with what to write here.

same_advice <- function(names, advice) stats::setNames(rep(c(advice), length(names)), names)

own_intercepts <- function(groups) {
  paste0(
    "write `", if (length(groups) > 1L) "interaction(" else "factor(", toString(groups),
    ")` to give each group an intercept of its own."
  )
}

random_intercepts <- function(groups) {
  paste0("For random effects, write `(1 | ", paste(groups, collapse = ":"), ")`")
}

correlation_advice <- paste(
  "For rows that share a group, write `(1 | g)` in the formula. For errors that are correlated in",
  "time or space, use `dynamic_sun()` or `gp_sun()`, or give `lm_sun()` a known `Sigma`."
)

# For each special term, a function from the text of its unnamed arguments to advice.
foreign_terms <- c(
  same_advice("cluster", function(x) {
    paste0("Errors are not clustered. ", random_intercepts(x), ", or ", own_intercepts(x))
  }),
  same_advice("strata", function(x) {
    paste0(
      "For a scale in each stratum, give `sigma = ~ ", paste(x, collapse = " * "), "`. Or ",
      own_intercepts(x)
    )
  }),
  same_advice(
    c("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t", "Error", "gr", "random"),
    function(x) paste0(random_intercepts(x), ", or ", own_intercepts(x))
  ),
  same_advice("tt", function(x) "For coefficients that change over time, use `dynamic_sun()`."),
  same_advice("ridge", function(x) {
    paste0(
      "Its penalty would be lost. Write `", paste(x, collapse = " + "), "`, and shrink the ",
      "coefficients with `prior = prior_normal()` or `prior_horseshoe()`."
    )
  }),
  same_advice(c("pspline", "s", "te", "ti", "t2", "lo", "pb", "gp"), function(x) {
    paste0(
      "Its penalty would be lost. For a smooth curve, use `gp_sun()`, or write `splines::ns(",
      x[1L], ", df = 4)`."
    )
  }),
  same_advice(c("cs", "cse"), function(x) {
    paste0(
      "For an effect that differs by class, write `", x[1L], "` and use `mnprobit_sun()` with ",
      "`type = \"sequential\"`. For a smooth curve, write `splines::ns(", x[1L], ", df = 4)`."
    )
  }),
  same_advice("mo", function(x) {
    paste0("For an effect of each level, in no fixed order, write `factor(", x[1L], ")`.")
  }),
  same_advice(c("me", "mi"), function(x) {
    paste0("Predictors are taken as known. Write `", x[1L], "`, and impute any gaps beforehand.")
  }),
  same_advice(c("mm", "mmc"), function(x) {
    "A row is in one level of each grouping factor. Give each its own term, as in `(1 | g)`."
  }),
  same_advice(
    c("ar", "ma", "arma", "cosy", "unstr", "car", "sar", "fcor"), function(x) correlation_advice
  ),
  same_advice("mvbind", function(x) paste0("Write `cbind(", toString(x), ")`.")),
  same_advice("cens", function(x) response_additions[["cens"]])
)

# Their packages. The name of such a term is no special if it calls another's function.
special_packages <- c("survival", "brms", "rstanarm", "mgcv", "gam", "gamlss", "stats")

#' Refuse other packages' special terms, which `model.frame()` would take for predictors
#' @noRd
check_foreign_terms <- function(terms) {
  variables <- attr(terms, "variables")
  if (!any(all.names(variables) %in% names(foreign_terms))) {
    return(invisible())
  }
  for (term in as.list(variables)[-1L]) {
    advise <- foreign_terms[[match(called_name(term), names(foreign_terms))]]
    if (is.null(advise)) next
    if (!function_package(term, environment(terms)) %in% c(special_packages, NA)) next
    arguments <- as.list(term)[-1L]
    arguments <- vapply(arguments[given_names(arguments) %in% c("", "x")], deparse1, "")
    stop_input(
      "`", deparse1(term), "` is a special term of another package, and cannot be fitted here. ",
      advise(if (length(arguments) > 0L) arguments else "x")
    )
  }
}

# What package brms adds to a response, as in `y | weights(w)`, and what stands for each here.
response_additions <- c(
  weights = "Give the rows' frequencies as the argument `weights`.",
  cens = paste(
    "For censoring, use `tobit_sun()` with `left` and `right`, or with a `survival::Surv()`",
    "response."
  ),
  trunc = "For truncation, use `tobit_sun()` with `left`, `right` and `truncated = TRUE`.",
  trials = "For `s` successes in `n` trials, give `probit_sun()` the response `cbind(s, n - s)`.",
  se = "Give the rows' known standard errors as the argument `sigma`.",
  subset = "Give the rows to use as the argument `subset`.",
  rate = "Give the exposure as the argument `offset`.",
  thres = "`ordinal_sun()` has a cutpoint between each two classes of the response.",
  mi = "`mv_sun()` keeps a row whose other responses are seen."
)

#' Refuse a `|` in a formula's response, unless it means "or"
#' @param data As in `model_frames()`.
#' @noRd
check_response_bar <- function(formula, data) {
  left <- if (length(formula) == 3L) without_parentheses(formula[[2L]])
  if (!is_bar(left) || is_logical_or(left, data, environment(formula))) {
    return(invisible())
  }
  added <- sub("^resp_", "", vapply(summands(left[[3L]]), called_name, ""))
  advice <- response_additions[names(response_additions) %in% added]
  if (length(advice) == 0L) advice <- "For several responses, write `cbind(a, b)` in `mv_sun()`."
  stop_input(
    "The response `", deparse1(left), "` cannot have a `|`. Write `", deparse1(left[[2L]]),
    "` alone. ", paste(advice, collapse = " "), " For \"or\", write `I(a | b)`."
  )
}

#' Refuse a `random` that holds formulas, as in package nlme
#' @noRd
check_random_prior <- function(random) {
  if (is.null(random)) {
    return(invisible())
  }
  parts <- if (is.list(random) && !is.object(random)) random else list(random)
  formulas <- vapply(parts, inherits, NA, c("formula", "pdMat", "reStruct"))
  if (!any(formulas)) {
    return(invisible())
  }
  terms <- Map(function(part, group) {
    code <- if (inherits(part, "formula")) without_parentheses(part[[length(part)]]) else 1
    if (!has_bar(code)) code <- call("|", code, as.name(if (nzchar(group)) group else "g"))
    if (is_bar(code)) call("(", code) else code
  }, parts[formulas], given_names(parts)[formulas])
  stop_input(
    "`random` is the prior of the random effects, not their formula. Add `",
    deparse1(sum_of(terms)), "` to `formula`, and leave out `random`."
  )
}
