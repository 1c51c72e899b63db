# Cutting a fit loose from the workspace that made it. A formula, a function or a call made by
# `do.call()` can hold a whole environment, which `saveRDS()` would write out. These functions keep
# only what the code refers to.

#' A new environment with the functions and constants of `env` that `code` refers to
#' @param skip Names that come from the data, or are a function's arguments.
#' @param copies An environment that records the copies made so far, so that functions which shared
#'   an environment still do, and recursion ends.
#' @noRd
detached_environment <- function(code, env, skip = character(), copies = new.env()) {
  env <- env %||% globalenv()
  kept <- environment_copy(env, copies)
  # Large objects stay behind in the workspace, but a closure such as `ecdf(x)` keeps its own.
  workspace <- identical(env, copies$from[[1L]]) || !isNamespace(topenv(env))
  variables <- free_variables(code)
  variables <- variables[!variables %in% skip]
  called <- all.names(code, unique = TRUE)
  wanted <- c(called[!called %in% all.vars(code)], variables)
  for (name in wanted[!wanted %in% c("...", "", names(kept))]) {
    value <- own_value(name, env, if (name %in% variables) "any" else "function")
    if (is.function(value)) {
      kept[[name]] <- value
      kept[[name]] <- detach_function(value, copies)
    } else if (!is.null(value) && (!workspace || is_small(value))) {
      kept[[name]] <- value
    }
  }
  kept
}

#' The stand-in for `env` among `copies`, which starts empty
#' @noRd
environment_copy <- function(env, copies) {
  known <- Position(function(from) identical(from, env), copies$from)
  if (!is.na(known)) {
    return(copies$to[[known]])
  }
  home <- topenv(env)
  copy <- new.env(parent = if (isNamespace(home)) home else globalenv())
  copies$from <- c(copies$from, env)
  copies$to <- c(copies$to, copy)
  copy
}

#' What `name` is in `env`, or `NULL` if any R process would find the same without help
#' @noRd
own_value <- function(name, env, mode) {
  value <- null_on_error(get0(name, env, mode))
  home <- topenv(env)
  shared <- if (isNamespace(home)) home[[name]]
  if (!identical(value, shared %||% baseenv()[[name]])) value
}

is_small <- function(value) {
  !is.environment(value) && utils::object.size(value) < 1e6 && length(serialize(value, NULL)) < 1e6
}

#' A user's function with only what it needs of its environment; a package's function as it is
#' @noRd
detach_function <- function(f, copies = new.env()) {
  if (is.primitive(f) || isNamespace(environment(f))) {
    return(f)
  }
  defaults <- Filter(function(x) !identical(x, substitute()), as.list(formals(f)))
  code <- as.call(c(quote(list), unname(defaults), body(f)))
  kept <- detached_environment(code, environment(f), names(formals(f)), copies)
  f <- utils::removeSource(f)
  environment(f) <- kept
  f
}

#' A model frame whose terms no longer hold the caller's environment
#' @noRd
detach_frame <- function(frame, columns) {
  terms <- attr(frame, "terms")
  kept <- detached_environment(attr(terms, "variables"), environment(terms), columns)
  environment(terms) <- record_options(kept)
  attr(frame, "terms") <- terms
  frame
}

#' An expression as a one-sided formula that holds what it needs of `env`
#' @noRd
detach_expression <- function(expr, env, columns) {
  eval(call("~", expr), record_options(detached_environment(expr, env, columns)))
}

#' A matched call without the objects that `do.call()` puts in it
#' @param name The model function's name.
#' @param columns The columns to keep of a data frame given by value.
#' @noRd
detach_call <- function(call, name, columns = NULL) {
  # The function may have come by value, or under another name such as `FUN`.
  name <- as.name(name)
  if (!identical(call[[1L]], name)) call[[1L]] <- call("::", quote(sunreg), name)
  for (i in seq_along(call)) {
    by_value <- is.recursive(call[[i]]) && (is.object(call[[i]]) || !is.call(call[[i]]))
    if (by_value) call[[i]] <- detach_argument(call[[i]])
  }
  if (!is.null(columns) && is.list(call[["data"]])) {
    used <- c(columns, unlist(lapply(Filter(is.language, as.list(call)), all.vars)))
    data <- as_table(call[["data"]], "data")
    call[["data"]] <- data[names(data) %in% used]
  }
  call
}

detach_argument <- function(value) {
  if (is.call(value)) {
    if (is.object(value)) attributes(value) <- NULL
    value
  } else if (is.function(value)) {
    detach_function(value)
  } else if (inherits(value, "sun_prior_log_linear")) {
    as.call(c(quote(sunreg::prior_log_linear), lapply(unclass(value), detach_argument)))
  } else if (is.list(value) && !is.object(value) && any(vapply(value, is.language, NA))) {
    as.call(c(quote(list), lapply(value, detach_argument)))
  } else {
    value
  }
}
