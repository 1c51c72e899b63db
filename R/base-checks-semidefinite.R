# Covariances that may be singular: a kernel's matrix, and a dynamic model's noise.

#' Refuse matrices that are not symmetric and positive semidefinite
#' @param slices A matrix, or an array of matrices along its third dimension.
#' @noRd
check_semidefinite <- function(slices, name) {
  switch(covariance_fault(slices, slack = 1e-8),
    asymmetric = stop_input("`", name, "` must be symmetric."),
    indefinite = stop_input(
      "`", name, "` must be a covariance matrix, but is not positive semidefinite."
    ),
    slices
  )
}

#' `"asymmetric"`, `"indefinite"` or `"none"`, for a matrix or an array of matrices
#' @param slack How far below zero an eigenvalue of the correlations may lie.
#' @noRd
covariance_fault <- function(slices, slack = 0) {
  from_rust(rs_covariance_fault(slices, slack, resource_settings()))$fault
}
