# Laws in the models that may have several latent variables: processes, series and choices.

#' Give such a spec its errors, which may follow a law if each latent variable stands alone
#' @param covariance,estimate As for `add_errors()`.
#' @param args The model function's `environment()`, which has `dist`, `df` and `skew`.
#' @noRd
add_joint_errors <- function(spec, covariance, args, estimate = FALSE) {
  law <- joint_law(args)
  if (is.null(law)) {
    return(add_errors(spec, covariance, args$skew, estimate))
  }
  if (length(spec$columns) > 1L) stop_one_error(if (law$dist == "gaussian") "skew" else "dist")
  with_law(add_errors(spec, covariance, 0), law)
}

#' What `add_errors()` does, for steps whose errors are independent with scale 1
#' @param args As for `add_joint_errors()`.
#' @noRd
add_step_errors <- function(spec, args) {
  size <- length(spec$columns)
  spec[c("errors", "loadings", "error_scale")] <- list(unit_errors, matrix(1, size), rep(1, size))
  law <- read_law(args$dist, args$df, args$skew)
  if (!is_plain_law(law)) {
    return(with_law(spec, law))
  }
  spec$skew <- law[["skew"]]
  spec$priors <- law_priors(law)
  spec
}

#' The law in a model function's `args`, or `NULL` for normal errors whose shapes are known
#' @noRd
joint_law <- function(args) {
  law <- read_law(args$dist, args$df, if (is.numeric(args$skew)) 0 else args$skew)
  if (!is_plain_law(law)) read_law(args$dist, args$df, args$skew)
}

with_law <- function(spec, law) {
  spec$law <- law
  spec$error_scale <- spec$error_scale * describe_law(law$dist)$spread
  spec$priors[names(law_priors(law))] <- law_priors(law)
  spec
}

#' Refuse a law where errors are correlated
#' @param name The argument that asks for it.
#' @noRd
stop_one_error <- function(name) {
  stop_input(
    if (name == "skew") "An estimated `skew`" else quote_names(name), " is not available in this ",
    "model. A law describes one error, and says nothing of the joint distribution of the errors ",
    "of several responses or utilities. Fit one response at a time, or for classes that are ",
    "reached in turn use `mnprobit_sun()` with `type = \"sequential\"`."
  )
}

#' The end of a title that names a spec's law, if it has one
#' @noRd
law_suffix <- function(spec) {
  law <- spec[["law"]]
  if (!is.null(law)) {
    paste0(" with ", if (!is.null(law[["skew"]])) "skew-", describe_law(law$dist)$label, " errors")
  }
}
