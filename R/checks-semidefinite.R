# Covariances that may be singular: a kernel's matrix, and a dynamic model's noise.

#' Refuse matrices that are not symmetric and positive semidefinite
#' @param slices A matrix, or an array of matrices along its third dimension.
#' @noRd
check_semidefinite <- function(slices, name) {
  d <- nrow(slices)
  flat <- matrix(slices, d * d)
  diagonal <- seq(1L, d * d, by = d + 1L)
  row <- rep(seq_len(d), d)
  column <- rep(seq_len(d), each = d)
  sd <- sqrt(abs(flat[diagonal, , drop = FALSE]))
  sd[sd == 0] <- 1e-8 * max(sd, 1e-100)
  flat <- flat / (sd[row, , drop = FALSE] * sd[column, , drop = FALSE])
  if (any(abs(flat - flat[column + d * (row - 1L), ]) > 1e-8)) {
    stop_input("`", name, "` must be symmetric.")
  }
  flat[diagonal, ] <- flat[diagonal, ] + 1e-8
  if (!all_definite(flat, d)) {
    stop_input("`", name, "` must be a covariance matrix, but is not positive semidefinite.")
  }
  slices
}

#' Are all the d x d matrices in the columns of `flat` positive definite?
#'
#' Many small ones are eliminated together, a pivot at a time.
#' @noRd
all_definite <- function(flat, d) {
  if (ncol(flat) == 1L) {
    return(!is.null(tryCatch(chol.default(matrix(flat, d)), error = function(error) NULL)))
  }
  for (k in seq_len(d)) {
    column <- flat[(k - 1L) * d + seq_len(d), , drop = FALSE]
    if (any(column[k, ] <= 0)) {
      return(FALSE)
    }
    scaled <- column / rep(column[k, ], each = d)
    flat <- flat -
      column[rep(seq_len(d), d), , drop = FALSE] * scaled[rep(seq_len(d), each = d), , drop = FALSE]
  }
  TRUE
}
