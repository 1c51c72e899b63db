# From a user's prior on the coefficients to the prior of docs/boundary.md.

#' Turn a user's prior into what the backend reads
#'
#' Each class of prior on the coefficients has a method.
#' @param names The coefficients' names.
#' @return A list with `prior`, a regression prior of docs/boundary.md; `source`, an object whose
#'   `format()` is one line for the print; and for a SUN prior `units`, its pseudo-units with `cov`
#'   patterns, and `sun_prior`, from which `normalise_evidence()` finds their probability.
#' @noRd
resolve_prior <- function(prior, names) UseMethod("resolve_prior")

#' @export
resolve_prior.default <- function(prior, names) {
  stop_expected(prior, "prior", "a prior on the coefficients, such as `prior_normal(sd = 5)`")
}

#' One of a prior's `values` per coefficient: recycled from one, in order, or by name
#' @param argument The name of `values`, for errors.
#' @noRd
match_coefficients <- function(values, names, argument) {
  if (!is.null(names(values))) {
    return(as.vector(values[coefficient_order(names(values), names, argument)]))
  }
  if (length(values) != 1L && length(values) != length(names)) {
    stop_input(
      "The prior's `", argument, "` has ", length(values), " values, but the model has ",
      count_of(length(names), "coefficient"), ": ", quote_names(names), "."
    )
  }
  rep_len(values, length(names))
}

match_covariance <- function(cov, names) {
  if (nrow(cov) != length(names)) {
    stop_input(
      "The prior's `cov` has ", nrow(cov), " rows, but the model has ",
      count_of(length(names), "coefficient"), ": ", quote_names(names), "."
    )
  }
  if (is.null(rownames(cov))) {
    return(cov)
  }
  order <- coefficient_order(rownames(cov), names, "cov")
  cov[order, order, drop = FALSE]
}

#' Where each coefficient is among the names `given`, which must name each exactly once
#' @noRd
coefficient_order <- function(given, names, argument) {
  if (identical(given, names)) {
    return(seq_along(names))
  }
  problem <- if (!all(given %in% names)) {
    paste("names", quote_names(setdiff(given, names)), "which the model does not have")
  } else if (!all(names %in% given)) {
    paste("has no value for", quote_names(setdiff(names, given)))
  } else if (anyDuplicated(given)) {
    paste("repeats", quote_names(given[duplicated(given)]))
  }
  if (!is.null(problem)) {
    stop_input(
      "The prior's `", argument, "` ", problem, ". The coefficients are ", quote_names(names), "."
    )
  }
  match(names, given)
}

#' Give a spec a result of `resolve_prior()`
#'
#' Its `coefficient_prior` has the `normal` part; a SUN's `conditions`, as units; and the
#' `log_constant` that makes the whole a density, if it needs one.
#' @noRd
add_prior <- function(spec, resolved) {
  prior <- list(normal = normal_part(resolved$prior))
  prior$conditions <- resolved[["units"]]
  if (length(resolved[["cutpoints"]]) > 0L) {
    spec$cutpoints <- resolved$cutpoints
    prior$log_constant <- resolved$log_constant
  }
  spec$coefficient_prior <- prior
  spec$sun_prior <- resolved[["sun_prior"]]
  spec
}

#' A regression prior of docs/boundary.md as a spec holds it
#' @noRd
normal_part <- function(prior) prior[names(prior) != "kind"]
