# The link of a fit, for the packages that ask for it by name. No prediction is computed from it.

#' The name for `stats::make.link()` of the map from a fit's responses to their linear predictor
#'
#' For an ordered response it applies to cumulative probabilities, and for a censored one to the
#' latent mean.
#' @return A string, or `NULL` if no one link applies.
#' @noRd
link_name <- function(fit) {
  families <- vapply(fit$spec$responses, `[[`, "", "family")
  if (length(families) == 0L || inherits(fit, "sunfit_selection")) {
    return(NULL)
  }
  if (all(families %in% c("gaussian", "tobit"))) {
    return("identity")
  }
  plain <- is.null(fit$model[["skew"]]) && all(fit$spec$data$rows$threshold == 0)
  if (plain && all(families %in% c("probit", "ordinal"))) "probit"
}
