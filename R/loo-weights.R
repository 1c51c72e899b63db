#' Model weights with the package loo
#'
#' `loo::loo_model_weights()` takes fits, a list of fits, or a list of their results from `loo()`,
#' `kfold()` and `waic()`, in any mixture and by any method. Like [loo_compare()][sunfit-loo], it
#' refuses likelihoods that are on different measures, and warns if the responses differ.
#'
#' A list with nothing from this package in it goes to loo's own method.
#'
#' @param x A [sunfit], or a list of fits and cross-validations. Fits are passed to `loo()`.
#' @param ... After a fit, more fits to the same responses. After a list, arguments of
#'   `loo::stacking_weights()` or `loo::pseudobma_weights()`.
#' @param method `"stacking"` or `"pseudobma"`.
#' @return A named vector of weights, with loo's class.
#' @examples
#' if (requireNamespace("loo", quietly = TRUE)) {
#'   a <- probit_sun(case ~ spontaneous, infert, method = "ep", draws = 1000)
#'   b <- update(a, . ~ induced + parity)
#'   print(loo::loo_model_weights(a, b))
#'   loo::loo_model_weights(list(loo::loo(a, method = "cavity"), loo::loo(b, method = "cavity")))
#' }
#' @name sunfit-model-weights
NULL

#' @rdname sunfit-model-weights
#' @exportS3Method loo::loo_model_weights
loo_model_weights.sunfit <- function(x, ..., method = c("stacking", "pseudobma")) {
  loo_model_weights.list(comparable_fits(list(x, ...), substitute(list(x, ...))), method = method)
}

# The generic dispatches on the list, and loo's own method takes only importance sampling's results.
#' @rdname sunfit-model-weights
#' @exportS3Method loo::loo_model_weights list
loo_model_weights.list <- function(x, ..., # nolint: object_name_linter.
                                   method = c("stacking", "pseudobma")) {
  is_ours <- function(x) inherits(x, "sunfit") || inherits(attr(x, "yhash"), "sun_responses")
  if (!any(vapply(x, is_ours, NA))) {
    return(NextMethod())
  }
  methods <- c("stacking", "pseudobma")
  method <- with_input_errors(match.arg(method, methods), "Cannot use `method`")
  weigh <- list(stacking = loo::stacking_weights, pseudobma = loo::pseudobma_weights)
  settings <- lapply(weigh, function(f) names(formals(f))[-1L])
  check_dots_idle(..., .idle = c(unlist(settings), "cores", "r_eff_list"))
  own_names <- vapply(x, function(result) attr(result, "model_name") %||% "", "")
  labels <- model_labels(ifelse(nzchar(given_names(x)), given_names(x), own_names))
  results <- lapply(x, function(x) if (inherits(x, "sunfit")) loo.sunfit(x) else x)
  arguments <- list(...)[intersect(...names(), settings[[method]])]
  stats::setNames(do.call(weigh[[method]], c(list(held_out_densities(results)), arguments)), labels)
}

#' Observations x models of log predictive densities, from a list of comparable `loo` objects
#' @noRd
held_out_densities <- function(results) {
  if (length(results) < 2L || !all(vapply(results, inherits, NA, "loo"))) {
    stop_input("`x` must hold at least two fits, or results of `loo()`, `kfold()` or `waic()`.")
  }
  columns <- lapply(unname(results), function(result) {
    unname(result$pointwise[, startsWith(colnames(result$pointwise), "elpd_")])
  })
  if (any(lengths(columns) != length(columns[[1L]]))) {
    stop_input(
      "The models have ", enumerate(lengths(columns)), " observations, but weights need the same ",
      "responses. Check `subset` and missing values."
    )
  }
  ours <- Filter(function(x) inherits(x, "sun_responses"), lapply(results, attr, "yhash"))
  for (other in ours[-1L]) check_same_measure(attr(ours[[1L]], "measure"), attr(other, "measure"))
  if (!all(vapply(ours, function(other) isTRUE(all.equal(other, ours[[1L]])), NA))) {
    warn_sunreg(
      "data", "The models' responses differ, or come in different orders, so the weights have no ",
      "meaning."
    )
  }
  do.call(cbind, columns)
}
