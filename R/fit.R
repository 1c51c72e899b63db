# The step that all model functions end with: one call into Rust, and a `sunfit` from its result.

# Raise this when a change would stop older versions from reading a saved fit.
fit_format_version <- 1L

#' Fit a model and wrap the result
#'
#' @param model The model list of docs/boundary.md, after `add_prior()`.
#' @param settings A result of `fit_settings()`.
#' @param names The coefficients' names.
#' @param class The model's classes, which go before `"sunfit"`.
#' @param about A list of what the fit should also hold; see R/model-protocol.R.
#' @param separation Whether to look for, and warn of, coefficients that only the prior bounds.
#' @noRd
fit_model <- function(model, settings, names, class, about, separation = FALSE) {
  if (length(names) == 0L) stop_input("The model has no coefficients. Add a term to `formula`.")
  settings$separation <- separation
  result <- run_backend(rs_fit, model, settings)
  names(result$mean) <- names
  names(result$sd) <- names
  if (!is.null(result[["cov"]])) dimnames(result$cov) <- list(names, names)
  result$draws <- name_draws(result[["draws"]], names)
  diagnostics <- result[c("converged", "iterations", "acceptance", "bounds", "predicted_seconds")]
  fit <- c(
    list(
      coefficients = result$mean, sd = result$sd, cov = result[["cov"]], draws = result[["draws"]],
      method = result$method, algorithm = result$algorithm, exact = result$exact,
      evidence = list(
        log = result[["log_evidence"]], se = result$log_evidence_se, method = result$evidence_method
      ),
      diagnostics = diagnostics[lengths(diagnostics) > 0L], seed = settings$seed,
      hyper = result[["hyper"]], posterior = result$posterior, draw_theta = result$draw_theta,
      model = model, settings = settings, format_version = fit_format_version
    ),
    about
  )
  if (length(result$separated) > 0L) fit$diagnostics$separated <- names[result$separated]
  if (fit$method == "gibbs") fit$diagnostics <- chain_diagnostics(fit)
  if (!is.null(model$sun_prior)) fit <- normalise_evidence(fit)
  report_fit(fit)
  class(fit) <- c(class, "sunfit")
  fit
}

#' Draws with column names, or `NULL` if there are none
#'
#' Called as a function, `dimnames<-` shares the matrix's memory. An assignment would copy it.
#' @noRd
name_draws <- function(draws, names) {
  if (length(draws) > 0L) `dimnames<-`(draws, list(NULL, names))
}

#' A Gibbs fit's diagnostics, with R-hat and effective sample sizes added
#' @noRd
chain_diagnostics <- function(fit) {
  draws <- all_draws(fit)
  chains <- from_rust(rs_chain_diagnostics(draws, fit$settings$chains, fit$settings$threads))
  diagnostics <- fit$diagnostics
  for (name in c("rhat", "ess", "ess_tail")) {
    diagnostics[[name]] <- stats::setNames(chains[[name]], colnames(draws))
  }
  diagnostics$converged <- !isFALSE(diagnostics$converged) && isTRUE(all(chains$rhat < 1.05))
  diagnostics
}

#' Tell the user what they must know about a new fit
#' @noRd
report_fit <- function(fit) {
  if (fit$settings$method == "auto" && fit$method != "iid") {
    seconds <- fit$diagnostics$predicted_seconds
    known <- isTRUE(is.finite(seconds))
    inform(
      "Using expectation propagation (method = \"ep\"), an approximation: exact draws ",
      if (known) paste("would take", format_seconds(seconds), "or more") else "are out of reach",
      "."
    )
  }
  if (!fit$diagnostics$converged) warn_not_converged(fit)
  if (!is.null(fit$diagnostics$separated)) {
    warn_sunreg(
      "separation", "The data do not bound ", quote_names(fit$diagnostics$separated),
      " (separation, or a group with only censored rows), so the prior decides these ",
      "coefficients. Check that it says what you believe."
    )
  }
  if (!is.null(fit[["hyper"]])) warn_weak_hyper(fit)
  warn_prior_conflict(fit)
}

warn_not_converged <- function(fit) {
  rhat <- fit$diagnostics$rhat
  stopped_early <- isTRUE(fit$diagnostics$iterations >= fit$settings$max_iter)
  if (is.null(rhat) && !is.null(fit[["hyper"]]) && !stopped_early) {
    warn_hyper_not_converged(fit)
  } else if (is.null(rhat)) {
    warn_sunreg(
      "convergence", "Method \"", fit$method, "\" did not converge",
      if (!is.null(fit$diagnostics$iterations)) {
        paste(" in", count_of(fit$diagnostics$iterations, "iteration"))
      },
      ". Raise `max_iter` in `sun_control()`, or try another method."
    )
  } else {
    worst <- order(rhat, decreasing = TRUE, na.last = FALSE)[1L]
    warn_sunreg(
      "convergence", "The Gibbs chains did not converge: R-hat is ", round(rhat[[worst]], 2L),
      " for `",
      names(rhat)[worst], "`. Raise `draws` and `warmup`, or try another method."
    )
  }
}

#' Run a fit's model again with its seed and method, changing the settings in `...`
#' @param routine `rs_fit` or `rs_filter`, whose result is returned.
#' @noRd
refit <- function(fit, ..., routine = rs_fit) {
  settings <- utils::modifyList(fit$settings, list(method = fit$method, separation = FALSE))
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
  result <- refit(fit, draws = 4000)
  result$draws <- name_draws(result$draws, names(fit$coefficients))
  for (name in c("draws", "hyper", "posterior", "draw_theta")) fit[name] <- list(result[[name]])
  fit
}

#' A fit that keeps only the draws numbered `index`, for queries draw by draw
#' @noRd
select_draws <- function(fit, index) {
  fit <- with_draws(fit)
  fit$draws <- fit$draws[index, , drop = FALSE]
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
  if (is.null(fit[["hyper"]])) {
    fit$draws
  } else {
    cbind(fit$draws, hyper_parameters(fit, fit$hyper$draws))
  }
}
