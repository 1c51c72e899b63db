# Cutting code loose from the workspace that made it. A formula or a function holds a whole
# environment and perhaps its script's text, which `saveRDS()` would write out. These functions keep
# only what the code refers to.

#' A new environment with the functions and values of `env` that `code` refers to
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
  for (name in wanted[!wanted %in% c("...", "")]) {
    value <- own_value(name, env, if (name %in% variables) "any" else "function")
    value <- used_elements(value, name, code, names(kept[[name]]))
    if (!is.null(value)) keep_value(kept, name, value, copies, workspace)
  }
  kept
}

#' Put a detached `value` in the environment `kept`, unless that already has as much of it
#' @param workspace Whether the value is from the workspace, where it stays if it is large.
#' @noRd
keep_value <- function(kept, name, value, copies, workspace) {
  if (name %in% names(kept) && !adds_to(value, kept[[name]])) {
    return(invisible())
  }
  # A function that refers to itself finds this first copy, which ends the recursion.
  kept[[name]] <- value
  kept[[name]] <- detach_value(value, copies)
  if (workspace && !is.function(value) && !is_small(kept[[name]])) rm(list = name, envir = kept)
}

#' Has `value` more than what is `kept` of it, which may be some elements as a plain list?
#' @noRd
adds_to <- function(value, kept) length(value) + is.object(value) > length(kept) + is.object(kept)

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

#' The elements of a list or data frame called `name` that `code` reads, if it reads them by name
#' @param also The names of further elements to keep.
#' @return A plain list; or `value` itself, if it is no such list or `code` may read all of it.
#' @noRd
used_elements <- function(value, name, code, also = NULL) {
  if (!is.list(value) || (is.object(value) && !is.data.frame(value))) {
    return(value)
  }
  used <- element_numbers(code, as.name(name), names(value))
  used <- c(used, match(also, names(value), 0L))
  if (anyNA(used)) value else .subset(value, seq_along(value) %in% used)
}

#' The numbers of the elements that `code` takes from the list `target` by `$`, `[[` or `with()`
#' @param names The names of the list's elements.
#' @return Numbers, with an `NA` for each other use of the list.
#' @noRd
element_numbers <- function(code, target, names) {
  if (!is.call(code)) {
    return(if (identical(code, target)) NA_integer_)
  }
  head <- called_name(code)
  found <- if (length(code) == 3L && identical(code[[2L]], target)) {
    switch(head,
      "$" = pmatch(as.character(code[[3L]]), names, 0L),
      "[[" = if (is.character(code[[3L]])) match(code[[3L]], names, 0L),
      with = c(match(all.vars(code[[3L]]), names, 0L), element_numbers(code[[3L]], target, names))
    )
  }
  parts <- if (head == "$") list(code[[2L]]) else as.list(code)
  found %||% unlist(lapply(parts, element_numbers, target, names))
}

#' Any value, with the functions and formulas in it detached
#' @noRd
detach_value <- function(value, copies = new.env()) {
  if (is.function(value)) {
    return(detach_function(value, copies))
  }
  if (inherits(value, "formula")) {
    env <- environment(value) %||% globalenv()
    # R saves the workspace and a package by name alone.
    if (!identical(env, topenv(env))) {
      environment(value) <- detached_environment(value, env, copies = copies)
    }
  } else if (typeof(value) == "list" && !isS4(value) && any(vapply(value, is.recursive, NA))) {
    value <- `attributes<-`(lapply(unclass(value), detach_value, copies), attributes(value))
  }
  without_source(value)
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
  bare <- eval(without_source(call("function", formals(f), body(f))), kept)
  `attributes<-`(bare, attributes(f)[names(attributes(f)) != "srcref"])
}

#' Code without the references to its script, which R attaches to braces and functions
#' @noRd
without_source <- function(code) {
  if (!is.call(code) || !any(c("{", "function") %in% all.names(code))) {
    return(code)
  }
  for (name in c("srcref", "srcfile", "wholeSrcref")) attr(code, name) <- NULL
  if (called_name(code) == "function") {
    code <- call("function", as.pairlist(lapply(code[[2L]], without_source)), code[[3L]], NULL)
  }
  for (i in which(vapply(code, is.call, NA))) code[[i]] <- without_source(code[[i]])
  code
}
