# Reading the user's `sigma`, which may be a formula. R/spec-scale.R builds its equation.

#' Evaluate a scalar model's `sigma`, as `row_argument()` does
#' @return That function's list. For a formula or `prior_log_linear()`, a list with the `formula`
#'   and any `prior` instead.
#' @noRd
scale_argument <- function(args, data, caller, home) {
  # A formula must keep its own environment, so it is not evaluated in the data.
  found <- if (call_name(substitute(sigma, args)) %in% c("~", "prior_log_linear")) {
    list(value = with_input_errors(args$sigma, "Cannot evaluate `sigma`"))
  } else {
    row_argument("sigma", args, data, caller, home)
  }
  value <- found[["value"]]
  if (!is_scale_formula(value)) {
    return(found)
  }
  if (inherits(value, "formula")) {
    return(list(formula = check_scale_formula(value, "sigma")))
  }
  list(formula = value$formula, prior = unclass(value)[c("mean", "sd")])
}

is_scale_formula <- function(x) inherits(x, c("formula", "sun_prior_log_linear"))

has_scale_frame <- function(set) !is.null(set$frames[["log_sigma"]])

#' A one-sided formula without a dot
#' @noRd
check_scale_formula <- function(formula, name) {
  if (!inherits(formula, "formula") || length(formula) != 2L) {
    stop_input("`", name, "` must be a one-sided formula such as `~ z`.")
  }
  if ("." %in% all.vars(formula)) {
    stop_input("The formula of `sigma` cannot have a `.`. Name its terms.")
  }
  formula
}
