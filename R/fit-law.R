# What the verbs must know of a fit's errors.

#' The `describe_law()` of a fit's errors
#' @noRd
fit_law <- function(fit) describe_law(model_law(fit)$dist)

#' Is a fit's linear predictor the mean of its latent response?
#' @noRd
has_centred_errors <- function(fit) !has_shifted_errors(fit) && !is_truncated(fit$spec)

#' Have a fit's errors a mean other than zero, before any truncation?
#' @noRd
has_shifted_errors <- function(fit) is_skewed(fit) || !fit_law(fit)$centred

#' What has a fit's law, for a message: "t errors", or a response that has no error
#' @noRd
law_subject <- function(fit) {
  family <- family_of(fit$spec$responses[[1L]])
  if (!family$has_error) {
    return(paste("a", family$label, "response"))
  }
  paste(fit_law(fit)$label, "errors")
}

#' Have the errors no mean?
#'
#' An estimated `df` is above 1, so each draw has a mean. But that grows as 1 / (df - 1), so its
#' average over a posterior that reaches 1 is not finite.
#' @param each Whether the question is about each draw, and not about that average.
#' @noRd
lacks_mean <- function(fit, each) {
  df <- model_law(fit)[["df"]]
  if (!is.list(df)) {
    return(isTRUE(df <= 1))
  }
  !each && mean(hyper_draws(fit)[, "df"] < 1.25) > 0.05
}

#' The `columns` of a margin's prediction, with `NA` and a warning for means that do not exist
#' @noRd
existing_means <- function(columns, fit, margin, type, each) {
  family <- family_of(margin$response)
  if (!family$has_scale || !type %in% c("response", "uncensored") || !lacks_mean(fit, each)) {
    return(columns)
  }
  limits <- if (family$is_truncated) row_limits(margin$view) else family$limits(margin$view)
  open <- is.infinite(limits$left) | is.infinite(limits$right)
  if (any(open)) {
    warn_sunreg(
      "mean", "With `df` at or near 1, t errors have no finite mean, so that of a response ",
      "without two limits is NA. Use `type = \"link\"`, or `interval = \"prediction\"`."
    )
  }
  lapply(columns, blank_observations, rep_len(open, margin$latent$n))
}

#' The rows of `newdata` whose predictions have no posterior mean, although each draw is finite
#' @noRd
rows_without_mean <- function(fit, newdata, type) {
  if (lacks_mean(fit, TRUE) || !lacks_mean(fit, FALSE) || !type %in% c("response", "uncensored")) {
    return(integer())
  }
  which(is.na(stats::predict(fit, newdata, type, re.form = NA)))
}

#' Evaluate `expr`, and let only the first of its warnings of a mean that does not exist through
#' @noRd
with_one_mean_warning <- function(expr) {
  warned <- FALSE
  withCallingHandlers(expr, sunreg_mean_warning = function(warning) {
    if (warned) invokeRestart("muffleWarning")
    warned <<- TRUE
  })
}
