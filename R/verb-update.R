#' Fit a model again with changes
#'
#' Changes the formula or other arguments in the call that made a fit, and runs it from the start.
#' To add new data to a posterior instead, see [sun_update()].
#'
#' @param object A [sunfit].
#' @param formula. A change to the formula, such as `. ~ . + x`, or a list with one for each
#'   equation.
#' @param ... Named arguments to change. `NULL` restores an argument's default. In `selection`,
#'   `outcome`, `mean`, `varying` and `sigma`, a dot stands for that formula's old side, as in
#'   `formula.`. To estimate `skew`, give its prior.
#' @param evaluate `TRUE` to fit, `FALSE` to return the call.
#' @return A [sunfit], or a call. Like the first call, it looks for the data where it is evaluated.
#'   If `do.call()` put the data in the call, only the fitted rows and variables are there.
#' @examples
#' fit <- probit_sun(case ~ spontaneous, infert, method = "ep")
#' update(fit, . ~ . + induced, prior = prior_normal(sd = 2))
#' @export
update.sunfit <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  object <- check_fit(object, "object")
  call <- object$call
  if (needs_own_data(object, parent.frame()) && !"data" %in% ...names()) {
    call <- with_formulas_of(call, names(object$spec$data$variables))
  }
  if (!missing(formula.)) {
    call$formula <- changed_formula(object, formula.)
  } else if (inherits(object, "sunfit_scalar") && length(object$spec$equations) == 1L) {
    # A variable that held the formula may have changed, or be out of sight.
    if (!is_literal_formula(call$formula)) call$formula <- detach_argument(formula(object))
  }
  changes <- match.call(expand.dots = FALSE)$...
  if (inherits(object, "sunfit_scalar")) report_null_skew(changes)
  call <- change_arguments(call, with_dots_filled(object, changes, function(k) ...elt(k)))
  if (!check_flag(evaluate, "evaluate")) {
    return(call)
  }
  eval(call, update_scope(object, parent.frame()))
}

#' The `changes` to a fit's arguments, with the old formula in place of any `.` in a new one
#' @param value_of A function that evaluates the change with a given number.
#' @noRd
with_dots_filled <- function(fit, changes, value_of) {
  olds <- c(other_formulas(fit), old_scale_formula(fit, changes))
  for (name in intersect(names(changes), names(olds))) {
    change <- value_of(match(name, names(changes)))
    if (has_dot(change)) changes[[name]] <- change_formulas(olds[[name]], change, name)
  }
  changes
}

#' Is a fit's `data` out of the `caller`'s sight, so that the fit's own variables must stand in?
#'
#' They can if they have all its rows.
#' @noRd
needs_own_data <- function(fit, caller) {
  data <- fit$call[["data"]]
  set <- fit$spec[["data"]]
  is.name(data) && !is.list(get0(as.character(data), caller)) && !is.null(set) &&
    is.null(set$position)
}

#' `skew = NULL` asks a model function for an estimate, but `update()` for the default
#' @noRd
report_null_skew <- function(changes) {
  if ("skew" %in% names(changes) && is.null(changes[["skew"]])) {
    inform(
      "In `update()`, `skew = NULL` restores the default of 0. To estimate it, give ",
      "`skew = prior_normal(0, 4)`."
    )
  }
}

change_arguments <- function(call, changes) {
  if (sum(nzchar(names(changes))) < length(changes)) {
    stop_input("The arguments to change must be named.")
  }
  for (name in names(changes)) {
    if (!is.null(changes[[name]]) || name %in% names(call)) call[[name]] <- changes[[name]]
  }
  call
}

#' The expression for a fit's `formula` argument after `change`
#' @noRd
changed_formula <- function(fit, change) {
  if (is.null(fit$call[["formula"]])) {
    stop_input("This model has no `formula`. Name the argument to change.")
  }
  given <- fit$call[["formula"]]
  old <- if (is_literal_formula(given) && !"." %in% all.vars(given)) {
    stats::as.formula(given)
  } else {
    formula(fit)
  }
  # The names of a list of formulas are those of the responses.
  if (is.list(old) && length(old) == length(fit$spec$layout$name)) {
    if (any(nzchar(fit$spec$layout$name))) names(old) <- fit$spec$layout$name
  }
  change_formulas(old, change, "formula")
}

#' The formulas of a fit's arguments other than `formula`, by name
#' @noRd
other_formulas <- function(fit) {
  formulas <- frame_formulas(fit$spec$data)
  if (inherits(fit, "sunfit_selection")) {
    list(selection = formulas[[1L]], outcome = one_or_list(formulas[-1L]))
  } else if (inherits(fit, "sunfit_long")) {
    list(varying = formulas[[2L]])
  } else if (inherits(fit, "sunfit_gp")) {
    # The default, no mean, is not a wish to leave the intercept out of a new one.
    list(mean = if (is.null(fit$call[["mean"]])) ~1 else formulas$mean)
  }
}

#' A list of the formula of a fit's `sigma`, if `changes` has a formula for it that may refer to it
#' @noRd
old_scale_formula <- function(fit, changes) {
  data <- fit$spec[["data"]]
  if (is_literal_formula(changes[["sigma"]]) && is.null(data[["sigma_prior"]])) {
    list(sigma = frame_formulas(data)[["log_sigma"]] %||% ~1)
  }
}

has_dot <- function(change) {
  if (is.list(change)) {
    return(any(vapply(change, has_dot, NA)))
  }
  if (is.character(change)) change <- tryCatch(str2lang(change), error = function(error) NULL)
  "." %in% all.vars(change)
}

#' The expression for the argument `name`, a formula or a list of them, after `change`
#' @noRd
change_formulas <- function(old, change, name) {
  change_one <- function(old, change) {
    change <- check_formula(change, name, two_sided = FALSE)
    stats::update.formula(plain_bars(old), plain_bars(change))
  }
  if (!is.list(old) && !is.list(change)) {
    return(detach_argument(change_one(old, change)))
  }
  changes <- if (is.list(change)) change else list(change)
  olds <- if (is.list(old)) old else list(old)
  if (length(changes) != 1L && length(changes) != length(olds)) {
    stop_input(
      "`", name, "` must be one change, or one for each of the ", length(olds), " equations."
    )
  }
  if (!is.null(names(changes)) && all(names(changes) %in% names(olds))) {
    olds[names(changes)] <- Map(change_one, olds[names(changes)], changes)
    return(detach_argument(olds))
  }
  detach_argument(Map(change_one, olds, changes))
}

is_literal_formula <- function(expr) is.call(expr) && identical(expr[[1L]], quote(`~`))

#' The caller's environment, plus what the fit kept of its own and the caller has not defined
#' @noRd
update_scope <- function(fit, caller) {
  scope <- new.env(parent = caller)
  undefined <- function(name) identical(get0(name, caller), get0(name, parent.env(globalenv())))
  frames <- c(fit$spec$data$frames, group_frames(fit$spec$data[["groups"]]))
  for (code in c(lapply(frames, attr, "terms"), fit$spec$data$sources)) {
    kept <- as.list(environment(code), all.names = TRUE)
    list2env(kept[vapply(names(kept), undefined, NA)], scope)
  }
  if (needs_own_data(fit, caller)) scope[[as.character(fit$call$data)]] <- fit$spec$data$variables
  scope
}
