# How a fit went: its diagnostics, and the messages and warnings that they call for.

#' Did the fit's draws come from Markov chains?
#' @noRd
is_chain_fit <- function(fit) fit$method %in% c("hmc", "gibbs")

#' The number of chains behind a fit's draws
#' @noRd
chain_count <- function(fit) {
  if (!is_chain_fit(fit)) {
    return(1)
  }
  min(fit$diagnostics$chains, draw_count(fit_posterior(fit)))
}

#' The list `fit$diagnostics`, from the `result` of `rs_fit()`
#' @param own The names of the backend's coefficients.
#' @noRd
fit_diagnostics <- function(fit, result, own) {
  found <- result[c(
    "converged", "iterations", "acceptance", "bounds", "predicted_seconds", "declined", "check",
    "expansion"
  )]
  if (!is.null(result[["chains"]])) {
    chains <- user_chains(fit, result)
    found <- c(found, chains[names(chains) != "verdict"], chain_verdict(fit, chains[["verdict"]]))
  }
  if (length(result[["separated"]]) > 0L) {
    found$separated <- own[intersect(result$separated, fit$spec[["view"]]$kept %||% seq_along(own))]
  }
  if (length(result[["draws"]]) > 0L) found <- with_draw_quality(found, fit)
  found[lengths(found) > 0L]
}

#' The diagnostics `found`, with an `rhat`, `ess` and `ess_tail` for each parameter by name
#'
#' Independent draws have an R-hat of 1, and are worth no more than the nodes that they rest on.
#' @noRd
with_draw_quality <- function(found, fit) {
  hyper <- fit_hyper(fit)
  names <- parameter_names(fit)
  if (!is_chain_fit(fit)) {
    size <- rep(min(draw_count(fit_posterior(fit)), hyper[["ess"]]), length(names))
    found[c("rhat", "ess", "ess_tail")] <- list(rep(1, length(names)), size, size)
  }
  for (name in c("rhat", "ess", "ess_tail")) {
    if (length(found[[name]]) > 0L) names(found[[name]]) <- names
  }
  found
}

#' Tell the user what they must know about a new fit
#' @noRd
report_fit <- function(fit) {
  if (is_fallback(fit)) {
    inform(
      "Using expectation propagation (method = \"ep\"), an approximation: ", declined_text(fit),
      paste0(" ", quick_check_text(fit), recycle0 = TRUE)
    )
  }
  if (!fit$diagnostics$converged) warn_not_converged(fit)
  if (!is.null(fit$diagnostics$separated)) {
    warn_sunreg(
      "separation", "The data do not bound ", quote_names(fit$diagnostics$separated),
      " (separation, or a group with only censored rows or counts of zero), so the prior decides ",
      "these coefficients. Check that it says what you believe."
    )
  }
  if (!is.null(fit_hyper(fit))) warn_weak_hyper(fit)
  tiny <- if (is_grouped(fit)) tiny_groups_text(fit)
  if (!is.null(tiny)) inform(tiny)
}

#' Did `"auto"` fall back on an approximation?
#' @noRd
is_fallback <- function(fit) fit$settings$method == "auto" && fit$method == "ep"

#' Why `"auto"` did not sample, as a sentence without its capital
#' @noRd
declined_text <- function(fit) {
  cause <- fit$diagnostics[["declined"]] %||% "time"
  seconds <- fit$diagnostics[["predicted_seconds"]]
  if (cause != "time") {
    paste("sampling was not possible.", cause)
  } else if (isTRUE(seconds < 86400)) {
    paste0("sampling would take ", format_seconds(seconds), " or more.")
  } else {
    "sampling would take too long."
  }
}

#' What the importance check of a default EP fit found, or `NULL` if it has measured no error
#' @noRd
quick_check_text <- function(fit) {
  error <- fit$diagnostics[["check"]][["error"]]
  if (!is.null(error)) {
    paste0(
      "A check against the true posterior puts the error of each parameter's mean and 95% limits ",
      "under ",
      format(max(ceiling(100 * error), 1) / 100), " posterior sds."
    )
  }
}

warn_not_converged <- function(fit) {
  stopped_early <- isTRUE(fit$diagnostics$iterations >= fit$settings$max_iter)
  if (is_chain_fit(fit)) {
    warn_unmixed(fit)
  } else if (!is.null(fit_hyper(fit)) && !stopped_early) {
    warn_hyper_not_converged(fit)
  } else {
    warn_sunreg(
      "convergence", "Method \"", fit$method, "\" did not converge",
      if (!is.null(fit$diagnostics$iterations)) {
        paste(" in", count_of(fit$diagnostics$iterations, "iteration"))
      },
      ". Raise `max_iter` in `sun_control()`, or try another method."
    )
  }
}

# The effective number of nodes below which the backend says that a fit has not converged.
enough_nodes <- 100

#' Say why the search or the integration over the scales and correlations fell short
#' @noRd
warn_hyper_not_converged <- function(fit) {
  ess <- fit_hyper(fit)[["ess"]]
  unknowns <- paste0(if (cutpoint_count(fit$spec) > 0L) "cutpoints, ", "scales and correlations")
  cause <- if (isTRUE(ess < enough_nodes)) {
    paste0(
      "The integration over the unknown ", unknowns, " did not converge: it rests on ",
      count_of(floor(ess), "effective node"), " and needs ", enough_nodes,
      ". More `draws` will not help."
    )
  } else {
    paste("The search or the integration over the unknown", unknowns, "did not converge.")
  }
  warn_sunreg(
    c("convergence", "hyper"), cause, " Use `method = \"hmc\"`, which samples them, or give their ",
    "values or firmer priors."
  )
}

#' Warn of correlations that the data hardly identify or push to the boundary
#' @noRd
warn_weak_hyper <- function(fit) {
  if (!any(fit$parameters$kind == "rho")) {
    return(invisible())
  }
  moments <- hyper_moments(fit)
  rho <- other_parameters(fit, "kind") == "rho"
  edge <- rho & abs(moments$mean) + 2 * moments$sd > 0.99 & abs(moments$mean) > 0.8
  vague <- rho & !edge & moments$sd > 0.3
  if (any(edge)) {
    warn_sunreg(
      "correlation", "The correlation ", quote_names(names(which(edge))), " is near the boundary ",
      "of -1 or 1, where the prior may decide how near. Do not rely on its precision."
    )
  }
  if (any(vague)) {
    warn_sunreg(
      "correlation", "The correlation ", quote_names(names(which(vague))),
      " is poorly identified: its posterior is wide, and may have two modes that a mean would ",
      "blend. Look at its draws, and consider giving `Sigma`."
    )
  }
}
