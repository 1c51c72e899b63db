# Fits saved in an earlier format. `check_fit()` brings each up to date, so nothing else meets one.

# Version 1 had the spec's entries among the fit's own.
version_1_spec <- c(
  "data", "layout", "responses", "response", "equations", "columns", "loadings", "row_cov", "width",
  "attributes", "varying", "marks", "choices", "mean_equation", "processes", "kernel", "points",
  "times", "states", "likelihood"
)

#' A fit of format version 1 in today's format
#' @noRd
upgrade_fit <- function(fit) {
  moved <- names(fit) %in% version_1_spec
  parts <- unclass(fit)[moved]
  fit[moved] <- NULL
  fit$spec <- if (inherits(fit, "sunfit_general")) {
    general_spec(parts$likelihood)
  } else {
    upgrade_spec(parts, fit)
  }
  fit$format_version <- 2L
  fit
}

#' The spec of the entries `parts` that a `fit` of version 1 had
#' @noRd
upgrade_spec <- function(parts, fit) {
  if (inherits(fit, "sunfit_scalar")) {
    parts$responses <- only_response(parts[["response"]])
    parts$columns <- list(seq_along(fit$coefficients))
    parts$loadings <- diag(1)
    parts[c("response", if (is.null(parts$row_cov)) "row_cov")] <- NULL
  }
  parts$responses <- lapply(parts$responses, function(response) {
    stats::setNames(response, sub("^channels$", "latents", names(response)))
  })
  parts$max_memory <- fit$settings$max_memory
  if (inherits(fit, "sunfit_dynamic")) parts$horizons <- state_horizons(fit$model$prior)
  # Other classes may have been put before the package's own.
  class(parts) <- spec_class(parts, grep("^sunfit_", class(fit), value = TRUE))
  finish_spec(parts)
}
