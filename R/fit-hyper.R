# The values of the unknowns besides the coefficients: scales, correlations and the prior's own
# parameters. They come in matrices with a row for each draw or node, and a column for each key.
# The keys are listed in docs/boundary.md.

#' The columns of keyed `values` that the user sees, under their names
#'
#' Cutpoints are left out: they are among the coefficients.
#' @noRd
hyper_parameters <- function(fit, values) {
  shown <- values[, other_parameters(fit, "key"), drop = FALSE]
  `dimnames<-`(shown, list(NULL, other_parameters(fit, "name")))
}

#' The columns of keyed `values` whose keys are of one `kind` and have indices
#' @noRd
values_of_kind <- function(values, kind) {
  values[, startsWith(colnames(values), paste0(kind, "[")), drop = FALSE]
}

#' Values of a parameter with this `support`, on a scale without bounds
#' @noRd
unbounded <- function(values, support) {
  edge <- 1 - .Machine$double.eps
  switch(support,
    real = values, positive = log(values), correlation = atanh(pmin(pmax(values, -edge), edge))
  )
}

#' The `values` and `weights` that stand for the posterior in a `hyper`: its nodes, or its draws
#' @noRd
hyper_nodes <- function(hyper) {
  if (!is.null(hyper[["values"]])) {
    return(hyper[c("values", "weights")])
  }
  list(values = hyper$draws, weights = rep(1 / nrow(hyper$draws), nrow(hyper$draws)))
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

#' The posterior means of a fit's unknowns by key, or `NULL` if it has none
#' @noRd
keyed_means <- function(fit) if (!is.null(fit_hyper(fit))) hyper_moments(fit, identity)$mean

#' The symmetric matrix with this `diagonal`, and the values `below` it by columns
#' @noRd
symmetric_matrix <- function(diagonal, below) {
  lower <- diag(0, length(diagonal))
  lower[lower.tri(lower)] <- below
  lower + t(lower) + diag(diagonal, length(diagonal))
}

#' The rows and columns of the cells below the diagonal of a square matrix, by columns
#' @noRd
lower_pairs <- function(size) which(lower.tri(diag(size)), arr.ind = TRUE)
