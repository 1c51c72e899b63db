# Regression with one scalar response: `lm_sun()`, `tobit_sun()`, `probit_sun()` and
# `ordinal_sun()`.

#' Build and fit a regression with one scalar response
#'
#' @param family `"gaussian"`, `"tobit"`, `"probit"` or `"ordinal"`.
#' @param data A frame set with the formula's frame, any of `sigma`, and the by-row arguments.
#' @param args The model function's `environment()`.
#' @param call Its `match.call()`.
#' @param cov A known covariance of the rows of `data`, or `NULL`.
#' @noRd
fit_scalar <- function(family, data, settings, args, call, cov = NULL) {
  name <- switch(family, gaussian = "lm", family)
  law <- read_law(args$dist, args$df, args$skew)
  response <- scalar_response(family, data)
  if (isTRUE(args$truncated)) response <- truncated_response(response, data)
  if (!has_free_scale(response) && !is.null(data$rows[["sigma"]])) {
    stop_input(
      "A binary or ordered response does not tell the scale of its errors, so `sigma` must be a ",
      "formula such as `~ z`, `prior_log_linear()` or NULL."
    )
  }
  parts <- list(data = data, responses = only_response(response))
  parts$row_cov <- cov
  designs <- list(fit_design(data$frames[[1L]], args$contrasts))
  spec <- new_spec(parts, c(paste0("sunfit_", name), "sunfit_scalar"), settings, designs)
  spec <- add_law(spec, law, args$contrasts, needs_prior = is.null(args$prior))
  spec <- add_groups(spec, args$random, args$contrasts)
  spec$error_names <- NULL
  if (family == "probit") spec$counts <- success_counts(spec$responses[[1L]], spec$counts)
  fit_regression(spec, args$prior, call, paste0(name, "_sun"), scalar_title(spec, family))
}

#' A binary response's `counts` by level, as successes and failures
#' @noRd
success_counts <- function(response, counts) {
  labels <- if (response$kind == "binary") paste0(" [", rev(response$levels), "]")
  stats::setNames(rev(counts), paste0(c("successes", "failures"), labels))
}
