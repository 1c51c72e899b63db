#' Model weights with the package loo
#'
#' `loo::loo_model_weights()` takes fits, a list of fits, or a list of their results from `loo()`,
#' `kfold()` and `waic()`, in any mixture and by any method. Like [loo_compare()][sunfit-loo], it
#' refuses fits to different responses or rows, and likelihoods that are on different measures.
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
  densities <- held_out_densities(results)
  times <- attr(results[[1L]], "copies")
  weights <- if (is.null(times)) {
    do.call(weigh[[method]], c(list(densities), arguments))
  } else {
    weigh <- list(stacking = row_stacking, pseudobma = row_pseudobma)
    do.call(weigh[[method]], c(list(densities / times, times), arguments))
  }
  stats::setNames(weights, labels)
}

#' `loo::stacking_weights()` for rows x models of `log_densities` that each occur `times`
#' @noRd
row_stacking <- function(log_densities, times, optim_method = "BFGS", optim_control = list()) {
  densities <- exp(log_densities - apply(log_densities, 1L, max))
  shares <- times / sum(times)
  # The weights are squares over their sum, so a weight of zero is an ordinary minimum.
  weights <- function(roots) roots^2 / sum(roots^2)
  loss <- function(roots) -sum(shares * log(densities %*% weights(roots)))
  gradient <- function(roots) {
    gains <- colSums(densities * (shares / drop(densities %*% weights(roots))))
    -2 * roots * (gains - 1) / sum(roots^2)
  }
  start <- rep(1, ncol(densities))
  scale <- max(sqrt(sum(gradient(start)^2)), 1e-300)
  control <- utils::modifyList(list(reltol = 1e-14, maxit = 1000, fnscale = scale), optim_control)
  best <- stats::optim(start, loss, gradient, method = optim_method, control = control)
  structure(weights(best$par), class = "stacking_weights")
}

#' The same for `loo::pseudobma_weights()`. A row's share of a Bayesian bootstrap is the sum of its
#' copies' gamma variables.
#' @noRd
row_pseudobma <- function(log_densities, times, BB = TRUE, BB_n = 1000, alpha = 1) { # nolint
  weights <- function(shares) {
    totals <- drop(shares %*% log_densities) * sum(times) / sum(shares)
    proportions(exp(totals - max(totals)))
  }
  if (!BB) {
    return(structure(weights(times), class = "pseudobma_weights"))
  }
  resampled <- replicate(BB_n, weights(stats::rgamma(length(times), alpha * times)))
  structure(rowMeans(resampled), class = "pseudobma_bb_weights")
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
  for (other in ours[-1L]) {
    check_same_data(attr(ours[[1L]], "measure"), attr(other, "measure"), in_order = TRUE)
  }
  if (length(unique(lapply(results, attr, "copies"))) > 1L) {
    stop_input("The models' rows have different `weights`. Fit them all to the same table.")
  }
  do.call(cbind, columns)
}
