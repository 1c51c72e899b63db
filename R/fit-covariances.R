# The covariances of a fit's errors and of its random effects.

#' The covariance matrix of the grouping term with this `number`, at a keyed vector of `values`
#' @noRd
term_covariance <- function(spec, number, values) {
  term <- spec$groups[[number]]
  known <- term$prior$covariance
  if (is.null(known[["cov"]])) {
    sd <- unname(values[parameter_key("sd", number, seq_along(term$names))])
    pairs <- lower_pairs(length(sd))
    keys <- parameter_key("cor", number, pairs[, 2L], pairs[, 1L])
    below <- if (is.null(known[["shapes"]])) 0 else values[keys]
    correlation <- symmetric_matrix(rep(1, length(sd)), below)
  } else {
    sd <- sqrt(diag(known$cov))
    correlation <- stats::cov2cor(known$cov)
  }
  dimnames(correlation) <- list(term$names, term$names)
  structure(
    correlation * tcrossprod(sd),
    stddev = stats::setNames(sd, term$names), correlation = correlation
  )
}

#' Each grouping term's `term_covariance()` at the posterior means of its sds and correlations
#' @noRd
mean_term_covariances <- function(fit) {
  lapply(seq_along(fit$spec$groups), term_covariance, spec = fit$spec, values = keyed_means(fit))
}

#' The variance that the population of effects adds to each of some one-row `units`
#' @param new_only Whether a known level adds none.
#' @noRd
effect_variances <- function(fit, units, new_only) {
  if (is.null(units[["groups"]])) {
    return(0)
  }
  Reduce(`+`, Map(function(term, cov, own) {
    counted <- !new_only | own$level == 0L | own$level > term$levels
    counted * pmax(rowSums(own$design %*% cov * own$design), 0)
  }, fit$spec$groups, mean_term_covariances(fit), units$groups))
}

#' The posterior mean of the estimated covariance of `size` errors
#' @noRd
mean_error_cov <- function(fit, size) {
  pairs <- lower_pairs(size)
  means <- hyper_moments(fit, function(values) {
    sds <- values_of_kind(values, "sigma")
    cbind(sds^2, values_of_kind(values, "rho") * c(sds[, pairs[, 1L]] * sds[, pairs[, 2L]]))
  })$mean
  symmetric_matrix(means[seq_len(size)], means[-seq_len(size)])
}

#' The posterior mean of the errors' scale matrix, or a vector of squared scales known by row
#' @noRd
squared_scales <- function(fit) {
  if (inherits(fit, "sunfit_general")) {
    stop_input("A fit from `sun_fit()` has no one error: its covariances are in its likelihood.")
  }
  if (has_row_sigma(fit$spec)) {
    return(fit$spec$row_cov %||% fit$spec$data$rows$sigma^2)
  }
  d <- error_dimension(model_errors(fit))
  cov <- model_errors(fit)[["cov"]] %||% mean_error_cov(fit, d)
  matrix(cov, d, d, dimnames = if (!is.null(fit$error_names)) rep(list(fit$error_names), 2L))
}
