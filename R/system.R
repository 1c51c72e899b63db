#' Recursive systems
#'
#' In [mv_sun()], [mvprobit_sun()], [dynamic_sun()] and [selection_sun()], a response may be a
#' predictor in another's formula, as `a` is in `list(a ~ z, b ~ a + x)`. What enters is the
#' response as recorded, not its latent value. It may be transformed on either side. A cycle, as in
#' `list(a ~ b, b ~ a)`, is an error. A lagged response is an ordinary predictor. So, with a
#' warning, is a term of several variables that would close a cycle, such as `I(income - wage)`.
#'
#' @section Predictions:
#' When the errors are correlated, seeing that `a` is 1 says something of `b`'s error, and making it
#' 1 does not. So `predict()`, `fitted()`, `residuals()` and `posterior_epred()` take `endogenous`:
#'
#' | `endogenous` | The prediction of `b` | Use it for |
#' | --- | --- | --- |
#' | `"set"`, the default | If `a` were made to have its value | What a treatment would do |
#' | `"observed"` | Given that `a` came out so | A case whose `a` is known; checking the fit |
#' | `"averaged"` | From `z` and `x` alone: the reduced form | A case whose `a` is not known yet |
#'
#' The first two agree if the errors are independent. A response that has no column in `newdata` is
#' averaged over. That is a sum over a discrete response, and a numerical integral over any other.
#' Values that a term cannot take, such as a negative one in a logarithm, are left out of it.
#'
#' Response residuals are by default structural, as in two-stage least squares, so they may be
#' correlated with `a`. Quantile residuals take earlier responses as observed, which makes them
#' standard normal under the right model.
#'
#' @section Simulations and effects:
#' `simulate()`, `posterior_predict()` and `pp_check()` draw all errors together, and then each
#' response from the simulated values of the earlier ones. Those in the data are not used.
#'
#' [average_effects()] and `plot(type = "effect")` give total effects. That of `z` on `b` passes
#' through `a`. That of `a` on `b` is the effect of setting `a`: for a binary one, the average
#' treatment effect. Setting a response has no effect on its own column, or on earlier ones.
#'
#' A term that the response does not determine, such as `h` where the response is `h > 0`, keeps its
#' values in the data, with a warning.
#'
#' @examples
#' set.seed(1)
#' d <- data.frame(z = rnorm(200), shared = rnorm(200))
#' d$a <- as.numeric(d$z + d$shared + rnorm(200) > 0)
#' d$b <- as.numeric(d$a - 0.5 + d$shared + rnorm(200) > 0)
#' fit <- mvprobit_sun(list(a ~ z, b ~ a), d, Sigma = (diag(2) + 1) / 2, method = "ep", draws = 200)
#' predict(fit, data.frame(z = 0, a = 0:1))
#' predict(fit, data.frame(z = 0, a = 0:1), endogenous = "observed")
#' predict(fit, data.frame(z = 0))
#' average_effects(fit)
#' @name sunfit-systems
NULL

# Recursive systems: joint models in which one response, a parent, is a predictor of another.
#
# Nothing of this is stored in a fit. A system is read from the formulas, as a list with
#   sources  for each response, its `code`, `env`, and the `variable` that it stands for
#   uses     for each equation, its `term_columns()` that are made from responses, with `parents`
#   parents  for each response, the numbers of the responses in its equation
#   order    the responses' numbers, parents first
#   as_data  the terms of several variables that were left out of `uses` to break a cycle

#' The system of a spec or its parts, or `NULL` if no response is a predictor
#' @param ordered `FALSE` leaves out `parents` and `order`, and so lets a cycle pass.
#' @noRd
read_system <- function(spec, ordered = TRUE) {
  responses <- unname(spec$responses)
  if (length(responses) < 2L || !shares_variables(spec$data$frames)) {
    return(NULL)
  }
  data <- frozen_set(spec$data)
  columns <- lapply(data$frames, frame_columns, names(data$variables))
  sources <- lapply(responses, response_source, columns, data$variables)
  equations <- vapply(responses, `[[`, 0L, "equation")
  uses <- lapply(seq_len(max(equations)), function(j) {
    used <- names(data$frames[[j]]) %in% used_in_terms(data$frames[[j]])
    own <- Filter(function(x) x$offset || x$used, Map(c, columns[[j]], used = used))
    own <- lapply(own, function(column) {
      c(column, list(parents = column_parents(column, sources, data$variables)))
    })
    Filter(function(column) length(column$parents) > 0L, own)
  })
  system <- if (any(lengths(uses) > 0L)) list(sources = sources, uses = uses)
  if (ordered && !is.null(system)) link_system(system, spec) else system
}

#' Is a variable on the left of one formula and the right of one?
#' @noRd
shares_variables <- function(frames) {
  terms <- lapply(Filter(has_response, frames), attr, "terms")
  side <- function(k) unlist(lapply(terms, function(x) all.vars(x[[k]])))
  any(side(2L) %in% side(3L))
}

#' A response's entry in a system's `sources`
#'
#' Its variable is its first that is not also its own predictor, as `y` is in `I(y - x) ~ x`. Part
#' of a matrix, such as `Y[, 1]`, has none, and is known by its code alone.
#' @param columns Each frame's `frame_columns()`.
#' @noRd
response_source <- function(response, columns, variables) {
  source <- columns[[response$frame]][[1L]]
  if (!is.null(response$column)) {
    split <- called_name(source$code) == "cbind" && length(source$code) == ncol(source$values) + 1L
    source$code <- if (split) source$code[[response$column + 1L]] else source$code
    source$column <- if (!split) response$column
    source$values <- source$values[, response$column]
    source$variables <- intersect(free_variables(source$code), source$variables)
  }
  own <- unlist(lapply(columns[[response$equation]][-1L], `[[`, "variables"))
  matrices <- if (!is.name(source$code)) names(Filter(is.matrix, variables))
  source$variable <- setdiff(source$variables, c(own, matrices))[1L]
  source
}

#' The numbers of the responses that a predictor's `column` reads in its own row
#' @noRd
column_parents <- function(column, sources, variables) {
  parents <- which(vapply(sources, function(source) {
    source$variable %in% column$variables || holds_code(column$code, source$code)
  }, NA))
  if (length(parents) == 0L || length(column$variables) == 0L) {
    return(parents)
  }
  inputs <- variables[column$variables]
  # Of a matrix of responses, a term may read some columns only.
  parents <- Filter(function(k) {
    j <- sources[[k]]$column
    if (is.null(j) || !is.name(sources[[k]]$code)) {
      return(TRUE)
    }
    inputs[[as.character(sources[[k]]$code)]][, j] <- NA
    !same_values(try_code(column$code, inputs, column$env), column$values)
  }, parents)
  # A lag reads other rows, so it makes no cycle.
  rows <- rev(seq_len(nrow(inputs)))
  reversed <- try_code(column$code, slice_frame(inputs, rows), column$env)
  if (same_values(reversed, take_rows(column$values, rows), gaps = TRUE)) parents else integer()
}

holds_code <- function(code, part) !identical(swap_code(code, part, quote(.response)), code)

#' `code` with `new` wherever it has the value of the expression `old`
#' @noRd
swap_code <- function(code, old, new) {
  if (identical(code, old)) {
    return(new)
  }
  if (is.call(code) && !called_name(code) %in% quoting_functions) {
    for (i in which(vapply(code, function(x) is.call(x) || identical(x, old), NA))) {
      if (i > 1L) code[[i]] <- swap_code(code[[i]], old, new)
    }
  }
  code
}

#' A spec's system, less the terms that cannot be worked out from the responses, with a warning
#' @return The system. Its discrete `sources` have a fitted row for each class as `examples`, and
#'   `kept` names the variables of those terms.
#' @noRd
usable_system <- function(spec) {
  system <- read_system(spec)
  if (is.null(system)) {
    return(NULL)
  }
  recorded <- recorded_parents(spec, system, spec$data, unique(unlist(system$parents)))
  for (k in which(lengths(recorded) > 0L)) {
    response <- spec$responses[[k]]
    if (!has_free_scale(response)) {
      codes <- seq_along(response$levels) - !has_classes(response)
      system$sources[[k]]$examples <- match(codes, recorded[[k]])
    }
  }
  before <- c(unlist(system$uses, recursive = FALSE), system$as_data)
  system$uses <- lapply(system$uses, function(uses) {
    usable <- vapply(uses, function(use) {
      known <- !missing_rows(recorded[use$parents]) & rep(TRUE, spec$data$n)
      again <- tryCatch(
        system_column(spec, system, use, spec$data$variables, recorded),
        sunreg_error = function(error) NULL
      )
      !is.null(again) && same_values(take_rows(again, known), take_rows(use$values, known), TRUE)
    }, NA)
    if (!all(usable)) {
      warn_sunreg(
        "system", quote_names(names(uses)[!usable]), " cannot be worked out from the response ",
        "that it shares a variable with, so it keeps its values in the data."
      )
    }
    uses[usable]
  })
  dropped <- before[!names(before) %in% unlist(lapply(system$uses, names))]
  system$kept <- unlist(lapply(dropped, `[[`, "variables"))
  if (any(lengths(system$uses) > 0L)) link_system(system, spec)
}

#' The values of the responses numbered `which` in the variables of `data`
#' @return A list with a place for each response, coded as by `model_simulate()`.
#' @noRd
recorded_parents <- function(spec, system, data, which) {
  values <- vector("list", length(spec$responses))
  values[which] <- lapply(which, function(k) {
    response <- spec$responses[[k]]
    source <- system$sources[[k]]
    y <- take_column(evaluate_column(source, data$variables), source)
    switch(response$kind,
      ordered = ,
      classes = as.integer(known_factor(y, response$levels, response$name)),
      binary = binary_success(y, response$levels, response$name) + 0,
      surv = unclass(y)[, 1L],
      as.double(y)
    )
  })
  values
}

#' One of a system's `uses`, where responses have `values` as from `recorded_parents()`
#' @noRd
system_column <- function(spec, system, use, variables, values) {
  variables <- as.list(variables)
  for (k in intersect(use$parents, which(lengths(values) > 0L))) {
    source <- system$sources[[k]]
    value <- values[[k]]
    rows <- source$examples[value + !has_classes(spec$responses[[k]])]
    if (!is.null(rows)) value <- source$values[rows]
    if (!is.null(source$column)) {
      variables[[source$variable]][, source$column] <- value
      next
    }
    name <- paste0(".response", k)
    use$code <- swap_code(use$code, source$code, as.name(name))
    variables[[name]] <- value
    if (source$variable %in% free_variables(use$code)) {
      variables[[source$variable]] <- if (is.null(rows)) {
        solve_response(source$code, value, source, variables)
      } else {
        take_rows(spec$data$variables[[source$variable]], rows)
      }
    }
  }
  evaluate_column(use, variables)
}

#' The variable of a `source` at which `code`, a part of its own, has the `value`
#' @noRd
solve_response <- function(code, value, source, variables) {
  if (is.name(code)) {
    return(value)
  }
  parts <- as.list(code)[-1L]
  inner <- which(vapply(parts, function(part) source$variable %in% all.vars(part), NA))
  others <- lapply(parts[-inner], eval, variables, source$env)
  other <- if (length(others) > 0L) others[[1L]]
  first <- identical(unname(inner), 1L)
  solved <- switch(if (length(inner) == 1L) called_name(code) else "",
    `(` = , I = , as.numeric = , pmin = , pmax = value,
    log = (other %||% exp(1))^value, log10 = 10^value, log2 = 2^value, log1p = expm1(value),
    sqrt = value^2, asinh = sinh(value), qlogis = stats::plogis(value),
    scale = value * (others[["scale"]] %||% 1) + (others[["center"]] %||% 0),
    `+` = value - (other %||% 0), `*` = value / other,
    `-` = if (first && !is.null(other)) value + other else (other %||% 0) - value,
    `/` = if (first) value * other else other / value,
    `^` = if (first) value^(1 / other)
  )
  if (is.null(solved)) stop_input("Cannot solve `", deparse1(code), "` for its variable.")
  solve_response(parts[[inner]], solved, source, variables)
}

#' Equation `j`'s `frame` where responses have `values`, with `NA` for what the fit cannot take
#' @noRd
system_frame <- function(spec, system, j, frame, variables, values) {
  for (name in names(system$uses[[j]])) {
    use <- system$uses[[j]][[name]]
    if (all(lengths(values[use$parents]) == 0L)) next
    column <- system_column(spec, system, use, variables, values)
    levels <- spec$equations[[j]]$xlevels[[name]]
    column[if (is.null(levels)) !is.finite(column) else !column %in% levels] <- NA
    frame[[name]] <- column
  }
  frame
}

#' `newdata` with a stand-in for each of the responses numbered `which`
#' @noRd
fill_parents <- function(spec, system, newdata, which) {
  newdata <- plain_data(newdata, "newdata")
  if (!is.list(newdata)) {
    return(newdata)
  }
  n <- if (is.data.frame(newdata)) nrow(newdata) else max(vapply(newdata, NROW, 0L), 0L)
  for (name in setdiff(parent_variables(system, which), system$kept)) {
    fitted <- spec$data$variables[[name]]
    uses <- Filter(function(use) name %in% use$variables, unlist(system$uses, recursive = FALSE))
    row <- which.min(missing_rows(c(list(fitted), lapply(uses, `[[`, "values"))))
    newdata[[name]] <- take_rows(fitted, rep(row, n))
  }
  newdata
}

parent_variables <- function(system, which) {
  names <- vapply(system$sources[which], `[[`, "", "variable")
  unique(names[!is.na(names)])
}
