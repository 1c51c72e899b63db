# The step that all model functions end with: one call into Rust, and a `sunfit` from its result.

#' Fit a model and wrap the result
#'
#' @param model The model list of docs/boundary.md, after `add_prior()`.
#' @param settings A result of `fit_settings()`.
#' @param names The names of the backend's coefficients, without any random effects.
#' @param class The model's classes, which go before `"sunfit"`.
#' @param about A list of what the fit should also hold: its `call`, `title`, `nobs` and `spec`,
#'   and the `fit_entries` of R/spec.R.
#' @param separation Whether to look for, and warn of, coefficients that only the prior bounds.
#' @noRd
fit_model <- function(model, settings, names, class, about, separation = FALSE) {
  if (length(names) == 0L) stop_input("The model has no coefficients. Add a term to `formula`.")
  settings$separation <- separation
  result <- run_backend(rs_fit, model, settings)
  about$spec <- bare_spec(about$spec)
  about$call <- saved_call(about$call, about$spec)
  fit <- c(
    list(
      coefficients = NULL, sd = NULL, cov = NULL, draws = NULL,
      method = result$method, algorithm = result$algorithm, exact = result$exact,
      evidence = list(
        log = result[["log_evidence"]], se = result$log_evidence_se, method = result$evidence_method
      ),
      diagnostics = NULL, seed = settings$seed, hyper = NULL, posterior = NULL, draw_theta = NULL,
      model = model, settings = settings, format_version = fit_format_version
    ),
    about
  )
  fit$na.action <- unscored_rows(fit$spec)
  view <- fit$spec[["view"]]
  if (is.null(view)) {
    fit <- with_moments(fit, result, names)
  } else {
    fit <- with_moments(fit, user_moments(fit, result), view$names)
    fit$core <- result[c("mean", "sd")]
  }
  fit <- with_result_draws(fit, result)
  fit$diagnostics <- fit_diagnostics(fit, result, names)
  if (!is.null(model$sun_prior)) fit <- normalise_evidence(fit)
  report_fit(fit)
  class(fit) <- c(class, "sunfit")
  fit
}

#' A fit whose coefficients are those called `names`, the first of the `mean`, `sd` and `cov` given
#' @noRd
with_moments <- function(fit, moments, names) {
  fit$coefficients <- `names<-`(moments$mean[seq_along(names)], names)
  fit$sd <- `names<-`(moments$sd[seq_along(names)], names)
  if (!is.null(moments[["cov"]])) fit$cov <- `dimnames<-`(moments$cov, list(names, names))
  fit
}

#' Is a fit's prior that of a regression, with or without groups, and not a process or a series?
#' @noRd
is_regression <- function(fit) fit$model$prior$kind %in% c("regression", "groups")

#' Draws with column names, or `NULL` if there are none
#'
#' Called as a function, `dimnames<-` shares the matrix's memory. An assignment would copy it.
#' @noRd
name_draws <- function(draws, names) {
  if (length(draws) > 0L) `dimnames<-`(draws, list(NULL, names))
}

#' Run a fit's model again with its seed and method, changing the settings in `...`
#' @param routine `rs_fit` or `rs_filter`, whose result is returned.
#' @noRd
refit <- function(fit, ..., routine = rs_fit) {
  settings <- fit$settings
  settings[c("method", "separation", "timed")] <- list(fit$method, FALSE, FALSE)
  settings$effects <- NULL
  settings[...names()] <- list(...)
  settings$threads <- resolve_threads()
  settings$show_progress <- settings$show_progress && interactive()
  run_backend(routine, fit$model, settings)
}

#' The fit itself if it has draws; otherwise with those it would have had under `draws = 4000`
#' @noRd
with_draws <- function(fit) {
  if (!is.null(fit[["draws"]])) {
    return(fit)
  }
  fit$settings$draws <- 4000
  with_result_draws(fit, refit(fit, effects = is_grouped(fit) && keeps_effects(fit$spec, 4000)))
}

#' A fit that keeps only the draws numbered `index`, for queries draw by draw
#' @noRd
select_draws <- function(fit, index) {
  fit <- with_draws(fit)
  fit$draws <- fit$draws[index, , drop = FALSE]
  if (!is.null(fit[["core"]])) {
    fit$core$draws <- fit$core$draws[index, , drop = FALSE]
    fit$selected <- if (is.null(fit[["selected"]])) index else fit$selected[index]
  }
  if (is.matrix(fit$draw_theta) && ncol(fit$draw_theta) > 1L) {
    fit$draw_theta <- fit$draw_theta[, index, drop = FALSE]
  }
  if (!is.null(fit[["hyper"]])) fit$hyper$draws <- fit$hyper$draws[index, , drop = FALSE]
  if (fit$posterior$kind == "draws") fit$posterior <- list(kind = "draws", theta = fit$draw_theta)
  fit
}

#' The draws of the coefficients, then of the other unknowns, of a fit that has draws
#' @noRd
all_draws <- function(fit) {
  others <- if (!is.null(fit[["hyper"]])) hyper_parameters(fit, fit$hyper$draws)
  name_draws(if (is.null(others)) fit$draws else cbind(fit$draws, others), parameter_names(fit))
}
