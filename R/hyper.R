# Names and summaries of the unknowns besides the coefficients: scales, correlations and the
# prior's own parameters.

#' Turn rows of the backend's `hyper$values` or `hyper$draws` into named parameters
#'
#' A lone scale is `sigma` and a lone correlation `rho`. Several are `sigma[a]` and `rho[a,b]`,
#' after `fit$error_names`. The law's unknowns and the prior's scales follow, named by
#' `fit$scale_names`. Cutpoints are left out: they are among the coefficients.
#' @noRd
hyper_parameters <- function(fit, values) {
  errors <- model_errors(fit)
  d <- if (is.null(errors[["cov"]])) error_dimension(errors) else 0L
  before <- d * d + cutpoint_count(fit$spec)
  scales <- values[, before + seq_len(ncol(values) - before), drop = FALSE]
  if (ncol(scales) > 0L) colnames(scales) <- fit$scale_names %||% "prior_sd"
  scales[, fit$scale_squared] <- scales[, fit$scale_squared]^2
  if (d == 0L) {
    return(scales)
  }
  labels <- fit$error_names %||% seq_len(d)
  free <- free_errors(errors)
  sds <- sqrt(values[, seq.int(1L, d * d, by = d + 1L), drop = FALSE])
  sigma <- sds[, free$scales, drop = FALSE]
  colnames(sigma) <- indexed_names("sigma", labels[free$scales])
  i <- free$pairs[, 1L]
  j <- free$pairs[, 2L]
  rho <- values[, i + d * (j - 1L), drop = FALSE] / c(sds[, i] * sds[, j])
  colnames(rho) <- indexed_names("rho", paste(labels[j], labels[i], sep = ","))
  cbind(sigma, rho, scales)
}

#' The names of a fit's unknowns besides its coefficients, if it has a `hyper`
#' @noRd
hyper_names <- function(fit) {
  colnames(hyper_parameters(fit, fit_hyper(fit)$draws[1L, , drop = FALSE]))
}

#' The `scale_names` of a spec under the regression `prior`; `NULL` if the default serves
#' @noRd
regression_parameter_names <- function(spec, prior) {
  law <- if (!is.null(spec[["law"]])) law_parameter_names(spec)
  c(
    law, spec[["scale_names"]], if (length(law) > 0L && !is.null(prior[["scale"]])) "prior_sd",
    if (!is.null(prior[["horseshoe"]])) c("global", "slab")
  )
}

#' The range of each of a fit's parameters: that of a `"coefficient"`, `"scale"` or `"correlation"`
#' @noRd
parameter_ranges <- function(fit) {
  others <- parameter_names(fit)[-seq_along(fit$coefficients)]
  ranges <- ifelse(grepl("^(rho|cor)($|\\[)", others), "correlation", "scale")
  ranges[others %in% c("skew", log_sigma_names(fit$spec))] <- "coefficient"
  c(rep("coefficient", length(fit$coefficients)), ranges)
}

#' How many of the backend's `hyper$values` are the errors' covariance
#' @noRd
error_entries <- function(fit) {
  if (is.null(model_errors(fit)[["cov"]])) error_dimension(model_errors(fit))^2 else 0L
}

#' Has a fit unknowns besides its coefficients and cutpoints?
#' @noRd
has_parameters <- function(fit) {
  !is.null(fit_hyper(fit)) && ncol(fit_hyper(fit)$draws) > cutpoint_count(fit$spec)
}

#' The `values` and `weights` that stand for the posterior in the backend's `hyper`
#' @noRd
hyper_nodes <- function(hyper) {
  if (hyper$integration != "chain") {
    return(hyper[c("values", "weights")])
  }
  list(values = hyper$draws, weights = rep(1 / nrow(hyper$draws), nrow(hyper$draws)))
}

indexed_names <- function(name, labels) {
  if (length(labels) == 1L) name else paste0(name, "[", labels, "]", recycle0 = TRUE)
}

#' Which `scales`, and which `pairs` (row, then an earlier column), of estimated errors are unknown
#' @noRd
free_errors <- function(errors) {
  d <- length(errors$scales)
  grouped <- unlist(lapply(errors$groups, function(group) if (length(group$rows) > 1L) group$rows))
  shapes <- errors$shapes %||% matrix(NA_real_, d, d)
  list(
    scales = which(vapply(errors$scales, is.list, NA) | seq_len(d) %in% grouped),
    pairs = which(lower.tri(shapes) & !is.na(shapes), arr.ind = TRUE)
  )
}

#' The posterior `mean` and `sd` of each column of `transform(values)`, from the weighted nodes
#' @noRd
hyper_moments <- function(fit, transform = function(values) hyper_parameters(fit, values)) {
  nodes <- hyper_nodes(fit_hyper(fit))
  values <- transform(nodes$values)
  weights <- nodes$weights
  mean <- colSums(values * weights)
  list(mean = mean, sd = sqrt(colSums(sweep(values, 2L, mean)^2 * weights)))
}
