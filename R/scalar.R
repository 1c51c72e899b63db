# Regression with one scalar response: `lm_sun()`, `tobit_sun()`, `probit_sun()` and
# `ordinal_sun()`.

#' Build and fit a regression with one scalar response
#'
#' @param family `"gaussian"`, `"tobit"`, `"probit"` or `"ordinal"`.
#' @param data A frame set with one frame, and the family's by-row arguments.
#' @param args The model function's `environment()`.
#' @param call Its `match.call()`.
#' @param cov A known covariance of the rows of `data`, or `NULL`.
#' @noRd
fit_scalar <- function(family, data, settings, args, call, cov = NULL) {
  name <- switch(family, gaussian = "lm", family)
  parts <- list(data = data, responses = only_response(scalar_response(family, data)))
  parts$row_cov <- cov
  designs <- list(fit_design(data$frames[[1L]], args$contrasts))
  spec <- new_spec(parts, c(paste0("sunfit_", name), "sunfit_scalar"), settings, designs)
  spec <- add_errors(spec, NULL, check_number(args$skew, "skew"), needs_prior = is.null(args$prior))
  spec <- add_groups(spec, args$random, args$contrasts)
  spec$error_names <- NULL
  if (family == "probit") spec$counts <- success_counts(spec$responses[[1L]], spec$counts)
  kind <- switch(family, gaussian = "linear", ordinal = "ordinal probit", family)
  title <- paste("Bayesian", kind, "regression")
  fit_regression(spec, args$prior, call, paste0(name, "_sun"), title)
}

#' A binary response's `counts` by level, as successes and failures
#' @noRd
success_counts <- function(response, counts) {
  labels <- if (response$kind == "binary") paste0(" [", rev(response$levels), "]")
  stats::setNames(rev(counts), paste0(c("successes", "failures"), labels))
}
