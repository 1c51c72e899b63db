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
#' With `by = "a"`, each group's effect is given that `a` came out so, which tells of its errors.
#' For a binary `a`, these are the effects on the treated and on the untreated. A predictor that
#' changes `a` itself has an effect within such groups only if `a` is binary. Any other variable in
#' `by`, also a last response such as `b`, only chooses the rows whose predictors are averaged over.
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
  data <- spec$data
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
