# How a model reads data.
#
# A model is a `spec` (R/spec.R): its frames, its responses and their latent variables. It has no
# posterior, and a fit holds it as `fit$spec`. These generics read any data through it. The methods
# for "sunspec" serve any number of responses, and a model replaces only those in which it differs.

#' The observations of `newdata`, or for `NULL` the fitted ones
#'
#' @param response Whether the responses are needed.
#' @param fitted The spec's frame set, or one like it that asks for other variables.
#' @return A frame set, or any list with `n`, and optionally `labels` (the observations' names),
#'   `omitted` (see `pad_rows()`) and `rows$weights`. Then `spec_slice()` needs a method too.
#' @noRd
spec_data <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  UseMethod("spec_data")
}

#' The observations numbered `rows`
#' @noRd
spec_slice <- function(spec, data, rows) UseMethod("spec_slice")

#' The units whose probabilities make up the likelihood of one copy of each observation
#'
#' @return A list of units, without the frequency weights or a prior's pseudo-units. If they are not
#'   one per observation, `observation` gives each unit's, and `count` its power. `constant`, one
#'   per observation, is added to the log-likelihood.
#' @noRd
spec_units <- function(spec, data) UseMethod("spec_units")

#' The units of the builder's `data` as the backend fits them, with the frequency weights
#' @noRd
spec_likelihood <- function(spec, data) UseMethod("spec_likelihood")

#' The recorded responses, coded as by `model_simulate()`: a vector or an n x K matrix
#' @noRd
spec_response <- function(spec, data) UseMethod("spec_response")

#' One simulation, a vector or an n x K matrix, in the coding of the user's data
#' @noRd
spec_decode <- function(spec, values, data) UseMethod("spec_decode")

is_single <- function(spec) length(spec$responses) == 1L

#' The alternatives of the choices in `data`
#' @return A list: `values`, an n x attributes matrix for each class, and optionally `available`
#'   and `offset`, both n x classes.
#' @noRd
choice_alternatives <- function(spec, data) UseMethod("choice_alternatives")
