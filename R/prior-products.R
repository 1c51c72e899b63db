# Which columns of a design are products or powers, and of what.
#
# A monomial is a column's leading term, `list(atoms, coefficient)`. `atoms` names its factors, with
# repeats: `I(x^2 / 100):z` has "x", "x" and "z", and the coefficient 0.01. That is `NA` if unknown.

#' Whether an equation might hold a product or a power
#' @noRd
may_have_products <- function(equation) {
  any(attr(equation$terms, "order") > 1L) || may_have_powers(equation$terms)
}

#' Whether one of the variables of some `terms` might itself be a product or a power
#' @noRd
may_have_powers <- function(terms) {
  any(c("*", "^", "poly", "polym") %in% all.names(attr(terms, "variables")))
}

monomial <- function(atoms = character(), coefficient = 1) {
  list(atoms = atoms, coefficient = coefficient)
}

multiply_monomials <- function(parts) {
  monomial(
    as.character(unlist(lapply(parts, `[[`, "atoms"))), prod(vapply(parts, `[[`, 0, "coefficient"))
  )
}

#' The monomial of an expression in a formula. What is not a polynomial is an atom.
#' @param scope A list: `constants`, the environment of the formula's variables that are not data,
#'   and `categorical`, the names of its factors.
#' @noRd
leading_term <- function(expr, scope) {
  if (is.name(expr)) {
    value <- get0(as.character(expr), scope$constants, inherits = FALSE)
    if (!is.atomic(value) || length(value) != 1L) {
      return(monomial(as.character(expr)))
    }
    expr <- value
  }
  if (!is.call(expr)) {
    return(monomial(coefficient = if (is_number(expr)) as.double(expr) else NA_real_))
  }
  # The parts are a promise, so those of a function that is not known are never read.
  combine_monomials(call_name(expr), lapply(as.list(expr)[-1L], leading_term, scope), scope) %||%
    monomial(deparse1(expr))
}

#' The monomial of the function `name` of some monomials, or `NULL` if it is none
#' @noRd
combine_monomials <- function(name, parts, scope) {
  switch(name,
    "(" = , I = , as.numeric = , as.double = , as.integer = , as.vector = , unclass = parts[[1L]],
    "*" = multiply_monomials(parts),
    "/" = monomial(parts[[1L]]$atoms, parts[[1L]]$coefficient / constant_value(parts[[2L]])),
    "^" = if (constant_value(parts[[2L]]) %in% 1:20) {
      multiply_monomials(rep(parts[1L], parts[[2L]]$coefficient))
    },
    "+" = , "-" = sum_monomials(parts),
    "==" = , "!=" = , "%in%" = if (isTRUE(parts[[1L]]$atoms %in% scope$categorical)) parts[[1L]],
    scale = , factor = , as.factor = , ordered = monomial(parts[[1L]]$atoms, NA_real_),
    mean = , median = , min = , max = , sd = monomial(coefficient = NA_real_),
    sqrt = , log = , exp = if (length(parts[[1L]]$atoms) == 0L) monomial(coefficient = NA_real_)
  )
}

constant_value <- function(term) if (length(term$atoms) == 0L) term$coefficient else NA_real_

#' The leading term of a sum whose other terms have only its atoms
#' @noRd
sum_monomials <- function(parts) {
  degrees <- lengths(lapply(parts, `[[`, "atoms"))
  top <- parts[[which.max(degrees)]]
  if (sum(degrees == max(degrees)) > 1L) top$coefficient <- NA_real_
  if (all(unlist(lapply(parts, `[[`, "atoms")) %in% top$atoms)) top
}

#' The monomial of each column of a numeric variable, which `expr` gave
#' @noRd
variable_monomials <- function(expr, value, scope) {
  name <- call_name(expr)
  width <- NCOL(value)
  inputs <- if (is.call(expr)) as.list(expr)[-1L]
  if (name %in% c("poly", "polym", "ns", "bs")) {
    inputs <- inputs[order(given_names(inputs) != "x")]
    inputs <- lapply(inputs[given_names(inputs) %in% c("", "x")], leading_term, scope)
    return(basis_monomials(expr, inputs, colnames(value), width))
  }
  if (name == "cbind" && length(inputs) == width) {
    return(lapply(inputs, leading_term, scope))
  }
  if (width == 1L) {
    return(list(leading_term(expr, scope)))
  }
  lapply(paste0(deparse1(expr), "[", seq_len(width), "]"), monomial)
}

#' The same for a polynomial or a spline of `inputs`
#'
#' Raw powers are named by their exponents. Any other basis counts as of degree one, because its
#' span holds its input and does not depend on the origin.
#' @noRd
basis_monomials <- function(expr, inputs, names, width) {
  if (is.null(expr$raw) || deparse1(expr$raw) %in% c("FALSE", "F")) {
    return(rep(list(monomial(inputs[[1L]]$atoms, NA_real_)), width))
  }
  powers <- lapply(strsplit(names, ".", fixed = TRUE), as.integer)
  inputs <- Filter(function(input) length(input$atoms) > 0L, inputs)
  if (length(inputs) < length(powers[[1L]])) {
    inputs <- lapply(paste0(deparse1(expr), "[", seq_along(powers[[1L]]), "]"), monomial)
  }
  lapply(powers, function(power) multiply_monomials(rep(inputs[seq_along(power)], power)))
}

#' What each column of a design is a product of
#'
#' @param design A result of `fit_design()`.
#' @param weights The rows' frequencies, or `NULL`.
#' @return A list with an entry per column in each of `atoms` and `spread`, which is the product of
#'   its atoms' spreads, or 0 if that is not known.
#' @noRd
column_products <- function(design, weights) {
  equation <- design$equation
  factors <- attr(equation$terms, "factors")
  variables <- design_variables(design, weights)
  padded <- paste0(":", equation$names, ":")
  atoms <- rep(list(character()), length(padded))
  spread <- rep(1, length(padded))
  assign <- as.integer(equation$assign)
  by_term <- split(seq_along(assign), factor(assign, seq_len(NCOL(factors))))
  for (i in seq_len(NROW(factors))) {
    variable <- variables[[i]]
    terms <- by_term[factors[i, ] > 0L]
    columns <- unlist(terms, use.names = FALSE)
    own <- if (length(variable$labels) > 1L) {
      unlist(lapply(terms, function(term) variable_column(variable$labels, padded[term])))
    } else {
      rep(1L, length(columns))
    }
    atoms[columns] <- Map(c, atoms[columns], variable$atoms[own])
    spread[columns] <- spread[columns] * variable$spread[own]
  }
  list(atoms = atoms, spread = replace(spread, !is.finite(spread), 0))
}

#' For each of a term's `columns`, which column of one of its variables it holds
#' @param labels,columns The names of both, between colons.
#' @noRd
variable_column <- function(labels, columns) {
  # A term runs through each variable's columns in turn, at a stride set by the earlier variables.
  second <- grep(labels[2L], columns, fixed = TRUE, useBytes = TRUE)[1L]
  stride <- max(1L, second - 1L, na.rm = TRUE)
  (seq_along(columns) - 1L) %/% stride %% length(labels) + 1L
}

#' For each variable of a design's frame, its columns' `labels`, `atoms` and `spread`, and whether
#' it is `categorical`. A factor counts as one column.
#' @noRd
design_variables <- function(design, weights) {
  terms <- design$equation$terms
  factors <- attr(terms, "factors")
  expressions <- as.list(attr(terms, "variables"))[-1L]
  values <- as.list(design$frame)[seq_along(expressions)]
  categorical <- vapply(values, function(x) is_categorical(x) || is.logical(x), NA)
  scope <- list(constants = environment(terms), categorical = names(values)[categorical])
  used <- if (length(factors) > 0L) which(rowSums(factors) > 0L)
  variables <- rep(list(list(categorical = FALSE)), length(values))
  variables[used] <- lapply(used, function(i) {
    if (categorical[i]) {
      return(factor_variable(leading_term(expressions[[i]], scope)))
    }
    x <- matrix(as.double(unclass(values[[i]])), nrow(design$x))
    monomials <- variable_monomials(expressions[[i]], values[[i]], scope)
    labels <- colnames(values[[i]]) %||% seq_len(ncol(x))
    list(
      categorical = FALSE, labels = paste0(":", rownames(factors)[i], labels, ":"),
      atoms = lapply(monomials, `[[`, "atoms"),
      coefficient = abs(vapply(monomials, `[[`, 0, "coefficient")),
      spread = column_spreads(from_rust(rs_column_summary(x, weights)), TRUE)
    )
  })
  variables[used] <- spreads_from_atoms(variables[used])
  variables
}

#' One entry of `design_variables()`, from a factor's monomial `term`
#' @noRd
factor_variable <- function(term) {
  list(
    categorical = TRUE, labels = "", atoms = list(term$atoms), coefficient = abs(term$coefficient),
    spread = 0.5
  )
}

#' Replace the spread of each variable that is itself a product by the product of its atoms'
#' @noRd
spreads_from_atoms <- function(variables) {
  known <- unlist(lapply(unname(variables), function(variable) {
    linear <- lengths(variable$atoms) == 1L & !is.na(variable$coefficient)
    stats::setNames((variable$spread / variable$coefficient)[linear], variable$atoms[linear])
  }))
  lapply(variables, function(variable) {
    for (k in which(lengths(variable$atoms) > 1L & !variable$categorical)) {
      variable$spread[k] <- variable$coefficient[k] * prod(c(known, NA)[variable$atoms[[k]]])
    }
    variable
  })
}
