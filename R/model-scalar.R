# Regression with one scalar response, for model functions such as `lm_sun()` and `probit_sun()`.

#' Build and fit a regression with one scalar response
#'
#' @param family A name in `family_table()`.
#' @param data A frame set with the formula's frame, any of `sigma`, and the by-row arguments.
#' @param args The model function's `environment()`.
#' @param call Its `match.call()`.
#' @param cov A known covariance of the rows of `data`, or `NULL`.
#' @noRd
fit_scalar <- function(family, data, settings, args, call, cov = NULL) {
  name <- families[[family]]$model
  law <- list(dist = family)
  if (families[[family]]$has_error) law <- read_law(args$dist, args$df, args$skew)
  response <- read_response(family, c(data, default_left = has_default_left(args)))
  if (!family_of(response)$has_scale && !is.null(data$rows[["sigma"]])) {
    stop_input(
      "A binary or ordered response does not tell the scale of its errors, so `sigma` must be a ",
      "formula such as `~ z`, `prior_log_linear()` or NULL."
    )
  }
  parts <- list(data = data, responses = only_response(response))
  parts$row_cov <- cov
  designs <- list(fit_design(data$frames[[1L]], args$contrasts))
  spec <- new_spec(parts, c(paste0("sunfit_", name), "sunfit_scalar"), settings, designs)
  spec <- add_law(spec, law, args$contrasts, args$prior)
  spec <- add_groups(spec, args$random, args$contrasts)
  spec$error_names <- NULL
  fit <- with_ties_advice(
    spec, fit_regression(spec, args$prior, call, paste0(name, "_sun"), scalar_title(spec))
  )
  family_of(response)$diagnose(fitted_margin(fit))
  fit
}

#' The margin of a scalar fit's response in the fitted rows
#' @noRd
fitted_margin <- function(fit) {
  query <- new_query(fit)
  new_margin(fit, query, fit$spec$responses[[1L]], spec_latent(fit$spec, query_data(fit, query)))
}

#' Is `formula` a list of formulas, or one with `cbind()` on its left?
#' @noRd
several_responses <- function(formula) {
  if (!inherits(formula, "formula")) {
    return(is.list(formula) && length(formula) > 0L && inherits(formula[[1L]], "formula"))
  }
  length(formula) == 3L && is.call(formula[[2L]]) && identical(formula[[2L]][[1L]], quote(cbind))
}

has_matrix_response <- function(set) is_response_matrix(frame_response(set$frames[[1L]]))

#' Evaluate a single-response model's `call` as one to `mv_sun()`
#' @noRd
hand_to_mv <- function(call, family, caller) {
  if (call_name(call[["sigma"]]) %in% c("~", "prior_log_linear")) {
    stop_scalar_only("A formula for `sigma`")
  }
  if (!is.null(call[["sigma"]])) {
    stop_input(
      "With several responses, give their covariance as `Sigma` to `mv_sun()`, not `sigma`."
    )
  }
  # These values ask for nothing. `mv_sun()` refuses any other.
  usual <- list(sigma = NULL, dist = "gaussian", df = NULL, truncated = FALSE)
  for (name in intersect(names(usual), names(call))) {
    if (identical(eval(call[[name]], caller), usual[[name]])) call[[name]] <- NULL
  }
  call[[1L]] <- quote(sunreg::mv_sun)
  call$family <- family
  eval(call, caller)
}
