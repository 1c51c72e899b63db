# Columns that are not R's own vectors: package haven's labelled ones, package bit64's integers,
# and identifiers with more digits than R's numbers show or hold.

#' `data` as a plain data frame, list or environment, with its columns as they are
#' @param name The argument that it came from.
#' @noRd
as_table <- function(data, name) {
  if (is.null(data) || is.environment(data)) {
    return(data)
  }
  if (is.matrix(data) || is.table(data)) data <- as.data.frame(data)
  if (!is.list(data)) stop_expected(data, name, "a data frame")
  if (is.data.frame(data)) class(data) <- "data.frame"
  data
}

#' `as_table()` with plain columns, but for long integers, which may be identifiers
#' @param labelled A fitted frame set's `labelled`. Those columns become codes.
#' @noRd
plain_data <- function(data, name, labelled = NULL) {
  data <- as_table(data, name)
  for (column in if (is.list(data)) intersect(names(labelled), names(data))) {
    data[[column]] <- new_codes(data[[column]], labelled[[column]], column)
  }
  for (j in foreign_columns(data)) {
    if (!is_long_integer(data[[j]])) data[[j]] <- plain_column(data[[j]])
  }
  data
}

#' The codes of new values `x`, which may be codes, codes as text, or labels
#' @param fitted The fitted variable's `label_attributes()`. If its terms read SPSS's missing codes,
#'   those are not set to `NA`.
#' @noRd
new_codes <- function(x, fitted, name) {
  labels <- fitted[["labels"]]
  x <- if (any(c("na_values", "na_range") %in% names(fitted))) label_codes(x) else plain_column(x)
  if (!is_categorical(x) || is.null(labels)) {
    return(x)
  }
  text <- as.character(x)
  codes <- if (is.numeric(labels)) text_numbers(text) else text
  named <- !codes %in% labels[!is.na(labels)] & text %in% names(labels)
  codes[named] <- labels[text[named]]
  unknown <- is.na(codes) & !is.na(text) & !named
  if (any(unknown)) {
    stop_expected(text[unknown][1L], name, paste("a code, or one of", quote_values(names(labels))))
  }
  codes
}

label_attributes <- function(x) {
  attributes(x)[names(attributes(x)) %in% c("labels", "na_values", "na_range")]
}

foreign_classes <- c("haven_labelled", "integer64")

foreign_columns <- function(data) {
  if (is.list(data)) which(vapply(unclass(data), inherits, NA, foreign_classes))
}

#' A labelled or 64-bit column as a bare vector, with `NA` for the codes that SPSS calls missing
#' @noRd
plain_column <- function(x) {
  if (!is.object(x) || !inherits(x, foreign_classes)) {
    return(x)
  }
  if (inherits(x, "integer64")) {
    return(integer64_numbers(x))
  }
  codes <- label_codes(x)
  absent <- codes %in% attr(x, "na_values")
  ends <- attr(x, "na_range")
  if (!is.null(ends)) absent <- absent | (codes >= ends[1L] & codes <= ends[2L])
  replace(codes, which(absent), NA)
}

label_codes <- function(x) {
  if (inherits(x, "haven_labelled")) as.vector(unclass(x)) else plain_column(x)
}

#' The nearest doubles. Without bit64's methods, R would read the integers' bits as tiny numbers.
#' @noRd
integer64_numbers <- function(x) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    stop_input("The data have a column of class \"integer64\". Install package bit64 to read it.")
  }
  `dim<-`(suppressWarnings(as.double(x)), dim(x))
}

#' Has a vector a number of more than 15 digits? R's text for it, as in `factor()`, is rounded.
#' @noRd
has_long_numbers <- function(x) {
  is.double(x) && !is.object(x) && max(x, -min(x, 0, na.rm = TRUE), na.rm = TRUE) >= 1e15
}

is_long_integer <- function(x) inherits(x, "integer64") && has_long_numbers(integer64_numbers(x))

#' Long identifiers as a factor, in order of value, whose levels have every digit
#' @noRd
exact_factor <- function(x) {
  text <- if (is.object(x)) as.character(x) else replace(sprintf("%.0f", x), is.na(x), NA)
  first <- which(!duplicated(text) & !is.na(text))
  factor(text, text[first][order(plain_column(x)[first], text[first], method = "radix")])
}

#' `data` with the variables of `formulas` in the form that their terms need
#'
#' A labelled variable keeps its labels if a function may read them. One of long integers that only
#' names things becomes a factor. Any other becomes a bare vector.
#' @param data A result of `as_table()`. Variables from the workspace that change are added to it.
#' @param id The name of a further variable of identifiers, if any.
#' @noRd
readable_data <- function(data, formulas, id = NULL) {
  found <- foreign_variables(data, formulas)
  changed <- exact_identifiers(data, formulas, id)
  if (length(found) > 0L) {
    found <- readable_variables(found, formulas)
    changed <- c(found[!names(found) %in% names(changed)], changed)
  }
  with_variables(data, changed)
}

#' The named list `found` of labelled and 64-bit variables, as the terms of `formulas` need them
#'
#' SPSS's missing codes stay only where nothing could take them for values.
#' @noRd
readable_variables <- function(found, formulas) {
  aware <- unlist(lapply(formulas, function(x) label_readers(x, environment(x), found)))
  valued <- if (length(aware) > 0L) {
    unlist(lapply(formulas, function(x) valued_variables(x, environment(x))))
  }
  Map(function(x, name) {
    if (!name %in% aware) {
      plain_column(x)
    } else if (name %in% valued && inherits(x, "haven_labelled_spss")) {
      haven::labelled(plain_column(x), attr(x, "labels", TRUE))
    } else {
      x
    }
  }, found, names(found))
}

#' A named list of factors for the variables of `formulas` that are long identifiers
#' @noRd
exact_identifiers <- function(data, formulas, id) {
  names <- unlist(lapply(formulas, all.names))
  long <- if (!is.null(id) || any(c("|", "||", naming_functions) %in% names)) {
    long_variables(data, formulas)
  }
  if (length(long) == 0L) {
    return(NULL)
  }
  roles <- unlist(lapply(unname(formulas), variable_roles))
  roles[names(roles) %in% id] <- "group"
  named <- names(long)[names(long) %in% names(roles)[roles != "number"]]
  factors <- Map(long_identifiers, long[named], named, split(roles, names(roles))[named])
  factors[lengths(factors) > 0L]
}

#' The variables of `formulas` that have long numbers, as a named list
#' @noRd
long_variables <- function(data, formulas) {
  long <- list()
  for (formula in formulas) {
    for (name in all.vars(formula)) {
      x <- raw_variable(name, data, environment(formula))
      if (is.double(x) && has_long_numbers(plain_column(x))) long[[name]] <- x
    }
  }
  long
}

#' A formula's variable as the user gave it, or `NULL` if it is absent or lacks the data's rows
#' @noRd
raw_variable <- function(name, data, env) {
  if (is.list(data) && name %in% names(data)) {
    return(.subset2(data, name))
  }
  x <- null_on_error(get0(name, if (is.environment(data)) data else env))
  if (!is.data.frame(data) || NROW(x) == nrow(data)) x
}

#' The variables of `formulas` that `readable_data()` left labelled in `data`, as a named list
#' @noRd
labelled_variables <- function(data, formulas) {
  if (is.environment(data)) {
    return(foreign_variables(data, formulas))
  }
  .subset(data, foreign_columns(data))
}

#' The labelled and 64-bit columns of `data`, and such variables that `formulas` find elsewhere
#' @noRd
foreign_variables <- function(data, formulas) {
  found <- if (is.list(data)) .subset(data, foreign_columns(data)) else list()
  for (formula in formulas) {
    used <- all.vars(formula)
    for (name in if (is.list(data)) used[!used %in% names(data)] else used) {
      x <- raw_variable(name, data, environment(formula))
      if (inherits(x, foreign_classes)) found[[name]] <- x
    }
  }
  found
}

#' What a by-row argument's `code` is evaluated in
#' @param exact Whether 64-bit integers stay as they are, if some are too long to compare as doubles
#'   or come from outside the data.
#' @return `list(data, labelled)`, with the variables that keep their labels in the second.
#' @noRd
argument_data <- function(code, data, env, exact) {
  formulas <- list(eval(call("~", call("I", code)), env))
  found <- foreign_variables(data, formulas)
  found <- found[names(found) %in% all.vars(code)]
  if (length(found) == 0L) {
    return(list(data = data))
  }
  readable <- readable_variables(found, formulas)
  integers <- Filter(function(x) inherits(x, "integer64"), found)
  outside <- Filter(function(x) inherits(x, "integer64"), lapply(all.vars(code), get0, env))
  exact <- exact && (length(outside) > 0L || any(vapply(integers, is_long_integer, NA)))
  if (exact) readable <- readable[!names(readable) %in% names(integers)]
  list(data = with_variables(data, readable), labelled = Filter(is.object, readable))
}

#' `data`, which may be `NULL` or an environment, with the named list of `values` in it
#' @noRd
with_variables <- function(data, values) {
  if (length(values) == 0L) {
    return(data)
  }
  if (is.environment(data)) {
    return(list2env(values, list2env(as.list(data, all.names = TRUE), parent = data)))
  }
  data <- data %||% list()
  for (name in names(values)) data[[name]] <- values[[name]]
  data
}

# Functions that take their arguments' values as names.
naming_functions <- c(
  "factor", "as.factor", "ordered", "as.ordered", "as.character", "interaction", "paste", "paste0",
  "substr", "substring"
)

#' What each mention of a variable in a formula is for, named by the variable
#' @param role That of `code`: a `"term"` of the formula, a `"group"` after a bar, a `"name"` that
#'   is turned into text, or a `"number"`.
#' @noRd
variable_roles <- function(code, role = "term") {
  mentions <- function(role) stats::setNames(rep(role, length(all.vars(code))), all.vars(code))
  if (!is.call(code)) {
    return(mentions(sub("term", "number", role, fixed = TRUE)))
  }
  name <- called_name(code)
  if (role == "term" && is_bar(code)) {
    return(c(variable_roles(code[[2L]]), variable_roles(code[[3L]], "group")))
  }
  parts <- if (name == "+") summands(code) else unname(as.list(code)[-1L])
  # A term that is taken out of a formula is not used.
  if (all(role == "term", name == "-")) parts <- parts[-length(parts)]
  operators <- switch(role,
    term = c("~", formula_operators, names(bar_structures)), group = c("(", ":", "/")
  )
  inner <- if (name %in% naming_functions) "name" else if (name %in% operators) role else "number"
  # What a group is computed from must be exact too.
  computed <- if (all(role == "group", inner == "number")) mentions("group")
  c(unlist(lapply(parts, variable_roles, inner)), computed)
}

#' A variable `x` with long numbers as a factor, if its `roles` would lose digits; otherwise `NULL`
#' @noRd
long_identifiers <- function(x, name, roles) {
  numbers <- plain_column(x)
  if (any(numbers != round(numbers), na.rm = TRUE)) {
    return(NULL)
  }
  if (inherits(x, "integer64") && !"number" %in% roles) {
    return(exact_factor(x))
  }
  # Round amounts such as 1e18 have no digits to lose.
  values <- unique(numbers[!is.na(numbers)])
  if (all(values == as.double(sprintf("%.15g", values)))) {
    return(NULL)
  }
  check_lost_digits(numbers, name)
  if ("name" %in% roles && !"number" %in% roles) exact_factor(numbers)
}

#' Refuse identifiers that rounding has run together, and warn of those that it may have
#'
#' Doubles above 2^53 are more than 1 apart. Two that are neighbours stand for a run of identifiers.
#' @noRd
check_lost_digits <- function(x, name) {
  values <- sort(unique(x[is.finite(x) & abs(x) > 2^53]))
  if (length(values) == 0L) {
    return(invisible())
  }
  problem <- paste0(
    "`", name, "` is used as numbers such as ", sprintf("%.0f", values[1L]), ", which have more ",
    "digits than R's numbers hold, so different identifiers may have become one. Read the column ",
    "as text, as with `colClasses = \"character\"`."
  )
  if (any(diff(values) <= abs(values[-1L]) * .Machine$double.eps)) stop_input(problem)
  warn_sunreg("data", problem)
}

#' Refuse new identifiers `x` that are doubles, if fitted `labels` that differ round to them
#' @noRd
check_exact_ids <- function(x, labels, name) {
  if (is.character(labels) && has_long_numbers(x)) {
    numbers <- text_numbers(labels)
    rounded <- which(abs(numbers) > 2^53 & numbers %in% x & labels != sprintf("%.0f", numbers))
    if (length(rounded) > 0L) {
      stop_input(
        "`", name, "` is numeric in `newdata`, and R's numbers cannot hold all the digits of ",
        "identifiers such as ", quote_values(labels[rounded[1L]]), ". Give them as text."
      )
    }
  }
}

#' The names of the labelled ones among `variables` that `code` hands to a function which may read
#' their labels: any but R's own and survival's
#' @noRd
label_readers <- function(code, env, variables) {
  labelled <- names(Filter(function(x) inherits(x, "haven_labelled"), variables))
  readers <- function(code) {
    if (!is.call(code) || !any(all.vars(code) %in% labelled)) {
      return(NULL)
    }
    own <- function_package(code, env) %in% c("base", "stats", "splines", "survival", NA)
    if (own && !called_name(code) %in% c("attr", "attributes")) {
      unlist(lapply(as.list(code)[-1L], readers))
    } else {
      intersect(all.vars(code), labelled)
    }
  }
  found <- readers(code)
  if (length(found) > 0L && requireNamespace("haven", quietly = TRUE)) unique(found)
}

# The packages whose functions know SPSS's missing codes from values.
label_packages <- c("haven", "forcats", "labelled", "sjlabelled")

#' The variables that a formula's `code` hands to a function outside `label_packages`
#' @param is_term Whether `code` is a term of the formula, and not part of one.
#' @noRd
valued_variables <- function(code, env, is_term = TRUE) {
  if (!is.call(code)) {
    return(NULL)
  }
  is_term <- is_term && called_name(code) %in% c("~", "|", "||", formula_operators)
  parts <- if (called_name(code) == "+") summands(code) else as.list(code)[-1L]
  valued <- if (!is_term && !function_package(code, env) %in% label_packages) {
    vapply(Filter(is.name, parts), as.character, "")
  }
  c(valued, unlist(lapply(Filter(is.call, parts), valued_variables, env, is_term)))
}

#' A call that first gives the bare codes of some variables the labels that they have in `labelled`
#'
#' So a fit keeps bare vectors, and new data may have either.
#' @param labelled A named list of labelled vectors.
#' @noRd
restore_labels <- function(code, labelled) {
  for (name in if (is.call(code)) intersect(names(labelled), all.vars(code))) {
    kept <- label_attributes(labelled[[name]])
    spss <- inherits(labelled[[name]], "haven_labelled_spss")
    maker <- if (spss) quote(haven::labelled_spss) else quote(haven::labelled)
    code <- swap_code(code, as.name(name), as.call(c(maker, as.name(name), kept)))
  }
  code
}

#' The variable inside a call that `restore_labels()` made; any other `code` as it is
#' @noRd
without_labels <- function(code) {
  if (called_name(code) %in% c("labelled", "labelled_spss")) code[[2L]] else code
}

#' A model frame whose terms restore the labels of the variables in the list `labelled`
#' @noRd
restore_frame_labels <- function(frame, labelled) {
  if (length(labelled) > 0L) {
    code <- attr(attr(frame, "terms"), "predvars")
    attr(attr(frame, "terms"), "predvars") <- as.call(lapply(code, restore_labels, labelled))
  }
  frame
}

#' A model frame without labelled or 64-bit columns
#' @param ids Whether its columns are identifiers.
#' @noRd
plain_columns <- function(frame, ids = FALSE) {
  for (j in foreign_columns(frame)) {
    x <- frame[[j]]
    frame[[j]] <- if (ids && is_long_integer(x)) exact_factor(x) else plain_column(x)
  }
  frame
}

same_column <- function(fitted, given, rows) {
  # A fit holds long identifiers as a factor.
  if (is.factor(fitted) && is.numeric(given)) given <- exact_factor(given)
  identical(as.vector(fitted), as.vector(take_rows(plain_column(given), rows)))
}
