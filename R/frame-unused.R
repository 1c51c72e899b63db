# Removing from a frame set what its model does not use: variables that are in no term, levels that
# no fitted row has, and the notes that columns carry as attributes.

#' A frame set without the variables that its formulas take out again, as `y ~ . - name` does
#' @noRd
without_idle_variables <- function(set) {
  frames <- lapply(set$frames, function(frame) {
    terms <- attr(frame, "terms")
    idle <- idle_variables(terms)
    if (length(idle) == 0L) frame else structure(frame[-idle], terms = without_idle_terms(terms))
  })
  if (any(lengths(frames) < lengths(set$frames))) {
    set$frames <- frames
    set$variables <- set$variables[names(set$variables) %in% written_variables(set)]
  }
  set
}

#' The names of all that a frame set's terms and sources read, as the user wrote them
#' @noRd
written_variables <- function(set) {
  unique(unlist(lapply(every_term(set), function(term) free_variables(term$written))))
}

#' The numbers of the variables of `terms` that are neither its response, an offset nor in a term
#' @noRd
idle_variables <- function(terms) {
  factors <- attr(terms, "factors")
  used <- logical(length(attr(terms, "variables")) - 1L)
  if (length(factors) > 0L) used <- .rowSums(factors, nrow(factors), ncol(factors)) > 0
  used[c(attr(terms, "response"), attr(terms, "offset"))] <- TRUE
  which(!used)
}

#' `terms` without its `idle_variables()`
#' @noRd
without_idle_terms <- function(terms) {
  idle <- idle_variables(terms)
  if (length(idle) == 0L) {
    return(terms)
  }
  kept <- attributes(terms)
  codes <- as.list(kept$variables)[idle + 1L]
  is_idle <- function(code) any(vapply(codes, identical, NA, code))
  terms[[length(terms)]] <- without_terms(terms[[length(terms)]], is_idle) %||% 1
  kept$variables <- kept$variables[-(idle + 1L)]
  kept$predvars <- kept$predvars[-(idle + 1L)]
  kept$dataClasses <- kept$dataClasses[-idle]
  if (length(kept$factors) > 0L) kept$factors <- kept$factors[-idle, , drop = FALSE]
  if (!is.null(kept$offset)) kept$offset <- kept$offset - findInterval(kept$offset, idle)
  `attributes<-`(terms, kept)
}

#' A formula's right side without the terms that have a variable for which `is_idle()` is true
#' @return `NULL` if no term is left.
#' @noRd
without_terms <- function(code, is_idle) {
  operator <- called_name(code)
  if (!operator %in% formula_operators) {
    return(if (!is_idle(code)) code)
  }
  parts <- if (operator == "+") summands(code) else as.list(code)[-1L]
  parts <- lapply(parts, without_terms, is_idle)
  left <- Filter(Negate(is.null), parts)
  if (operator == "+") {
    return(sum_of(left))
  }
  if (length(left) == length(parts)) {
    return(as.call(c(code[[1L]], parts)))
  }
  switch(operator,
    "*" = if (length(left) > 0L) left[[1L]],
    "/" = parts[[1L]],
    "-" = if (length(left) > 0L) parts[[1L]] %||% call("-", left[[1L]])
  )
}

#' A spec whose frame sets are `bare_frames()`
#' @noRd
bare_spec <- function(spec) {
  classes <- unlist(lapply(spec[["responses"]], `[[`, "levels"), use.names = FALSE)
  for (name in c("data", "choices")) {
    if (!is.null(spec[[name]])) spec[[name]] <- bare_frames(spec[[name]], classes)
  }
  spec
}

#' A fitted frame set whose columns have no notes, and no levels of the rows that were left out
#' @param classes Levels to keep although no row has them: those of the responses.
#' @noRd
bare_frames <- function(set, classes) {
  bare <- function(frame, coded = NULL) {
    for (j in seq_along(frame)) {
      x <- .subset2(frame, j)
      if (is_bare(x)) next
      found <- bare_column(x, classes)
      if (identical(found, x)) next
      frame[[j]] <- if (names(frame)[j] %in% coded) bare_column(x, levels(x)) else found
    }
    frame
  }
  set$variables <- bare(set$variables, coded_variables(set))
  set$frames <- lapply(set$frames, bare)
  if (!is.null(set[["groups"]])) set$groups <- map_group_frames(set$groups, bare)
  set$rows <- lapply(set$rows, function(x) if (is_per_row(x, set$n)) bare_column(x) else x)
  set
}

#' Is a column a vector with no attributes, or a plain factor with no unused level?
#' @noRd
is_bare <- function(x) {
  size <- length(attributes(x))
  size == 0L || (size == 2L && is.factor(x) && all(tabulate(x, length(attr(x, "levels"))) > 0L))
}

# The attributes that give R's own vectors their meaning.
column_attributes <- c("dim", "dimnames", "class", "levels", "contrasts", "tzone", "units", "tsp")

plain_classes <- c("factor", "ordered", "Date", "POSIXct", "POSIXt", "difftime", "AsIs", "ts")

#' A column without its notes and names, and without unused levels but those in `keep`
#' @noRd
bare_column <- function(x, keep = NULL) {
  found <- names(attributes(x))
  # The methods of another class may read any attribute.
  is_plain <- all(oldClass(x) %in% plain_classes)
  notes <- if (is_plain) found[!found %in% column_attributes] else c("label", "comment")
  for (name in notes[notes %in% found]) attr(x, name) <- NULL
  used <- if (is.factor(x)) tabulate(x, nlevels(x)) > 0L | levels(x) %in% keep
  if (all(used)) x else structure(cumsum(used)[x], levels = levels(x)[used], class = class(x))
}

# Functions whose values depend on a factor's labels, and not on its codes or other levels.
label_functions <- c(
  "(", "I", "==", "!=", "%in%", "is.na", "as.character", "paste", "paste0", "substr", "substring",
  "grepl", "factor", "as.factor", "droplevels", "interaction", "relevel", "match"
)

#' The factors among a frame set's variables whose unused levels matter to a term or a source
#'
#' They do in `g > "low"` and `weight[g]`, and in `relevel(g, "a")` if no row has that level.
#' @noRd
coded_variables <- function(set) {
  unlist(lapply(Filter(function(term) is.call(term$code), every_term(set)), function(term) {
    inputs <- term_inputs(term$code, set)
    factors <- names(Filter(is.factor, inputs))
    inputs[factors] <- lapply(inputs[factors], bare_column)
    is_same <- length(factors) == 0L ||
      same_values(try_code(term$code, inputs, term$env), term$values, gaps = TRUE)
    if (is_same) code_readers(term$code) else factors
  }))
}

#' The names that `code` hands to a function outside `label_functions`
#' @noRd
code_readers <- function(code) {
  parts <- as.list(code)[-1L]
  # A function in place of a name comes from `levels_call()`, and reads labels.
  reads_labels <- is.function(code[[1L]]) || called_name(code) %in% label_functions
  c(
    if (!reads_labels) vapply(Filter(is.name, parts), as.character, ""),
    unlist(lapply(Filter(is.call, parts), code_readers))
  )
}
