# The link of a fit, for the packages that ask for it by name. No prediction is computed from it.

#' The name for `stats::make.link()` of the map from a fit's responses to their linear predictor
#'
#' For an ordered response it applies to cumulative probabilities, and for a censored or
#' truncated one to the latent mean.
#' @return A string, or `NULL` if no one link applies.
#' @noRd
link_name <- function(fit) {
  link <- unique(vapply(fit$spec$responses, mean_link, "", USE.NAMES = FALSE))
  if (length(link) != 1L || is.na(link) || inherits(fit, "sunfit_selection")) {
    return(NULL)
  }
  if (link == "errors") error_link_name(fit) else link
}

#' The name of the link that the distribution function of a fit's errors gives, or `NULL`
#' @noRd
error_link_name <- function(fit) {
  plain <- !is_skewed(fit) && all(fit$spec$data$rows$threshold == 0)
  link <- law_link(fit_law(fit), fit$spec$responses[[1L]])
  # `make.link()` has only these, and a scale that differs by row gives each row a link of its own.
  known <- link %in% c("probit", "logit", "cloglog")
  if (plain && known && is.null(fit$spec[["log_sigma"]])) link
}
