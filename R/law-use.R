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

#' Is the posterior a SUN, or a mixture of them over a few scales and correlations?
#' @noRd
is_conjugate <- function(fit) is.null(model_law(fit)) && !has_horseshoe(fit)

#' Can a verb turn to expectation propagation, unasked? The backend refuses it otherwise.
#' @noRd
takes_ep <- function(fit) {
  law <- model_law(fit)
  plain_limits <- !is_truncated(fit$spec) || (law$dist == "gaussian" && !is_skewed(fit))
  log_concave <- fit_law(fit)$log_concave && !has_predictor_groups(fit$spec[["data"]])
  log_concave && !is.list(law[["skew"]]) && plain_limits && !has_horseshoe(fit)
}

#' What has a fit's law, for a message: "t errors", or a response that has no error
#' @noRd
law_subject <- function(fit) {
  family <- family_of(fit$spec$responses[[1L]])
  if (!family$has_error) {
    return(paste("a", family$label, "response"))
  }
  paste(fit_law(fit)$label, "errors")
}

#' Refuse a fit whose likelihood is not of the SUN's form
#' @noRd
check_conjugate_errors <- function(fit) {
  law <- model_law(fit)
  if (is.null(law)) {
    return(invisible())
  }
  if (law$dist != "gaussian") {
    stop_input(
      "The likelihood of ", law_subject(fit), " is not made of normal densities and ",
      "distribution functions, so the posterior is no SUN. Use `as.matrix()` for its draws."
    )
  }
  if (is_truncated(fit$spec)) {
    stop_input(
      "A truncated row's likelihood is divided by its chance of being recorded, so it is not of ",
      "the SUN's form and the posterior is no SUN. Use `as.matrix()` for its draws."
    )
  }
  if (is_plain_law(law) && !has_predictor_groups(fit$spec$data)) {
    stop_input("Under a horseshoe, skew-normal errors are not kept in the SUN's form.")
  }
  stop_mixture(if (is.list(law[["skew"]])) "`skew` is estimated" else "`sigma` is estimated")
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
