#' Measure a fit's error
#'
#' Says how far a fit's means and standard deviations are from those of the true posterior, for the
#' coefficients and for any unknown scales, correlations and kernel parameters.
#'
#' A fit that sampled the true posterior has only Monte Carlo error, which comes from its own draws
#' at no cost. An approximation is compared with the truth in one of two ways:
#' * Its draws are weighted by the true posterior (Pareto-smoothed importance sampling). That needs
#'   an approximation that covers the posterior. If Pareto \eqn{k} is above 0.7 or the effective
#'   sample size is under 100, the check of an `"mf"` or `"pfm"` fit warns that it cannot be
#'   trusted. When the effective sample size is over 99% of `draws`, the weights have no tail to
#'   speak of, and \eqn{k} is ignored.
#' * The model is sampled by `"hmc"`. This serves for an `"ep"` fit whose weights cannot be trusted,
#'   whose errors are skewed, logistic, truncated or of varying scale, or whose observations have
#'   several latent values. It also serves for any approximation with random effects or with three
#'   or more unknown scales and correlations, and for an `"iid"` fit whose draws are exact only
#'   given those. A default fit that sampled an expansion is compared with chains on every row.
#'   Its `error` is then mostly the Monte Carlo error of the two runs, which `error_se` gives.
#'
#' @param fit A [sunfit].
#' @param draws A whole number of draws, at least 100. Left alone, `"hmc"` makes 4,000.
#' @return A list of class `sun_check`, with
#'   * `reference`: `"importance"`, `"hmc"`, or `"own"` for a sampled fit;
#'   * `pareto_k`, which is `-Inf` where no draws were weighted, the least effective sample size
#'     `ess`, and the flag `reliable`;
#'   * `coefficients` and, if there are other unknowns, `parameters`.
#'
#'   The last two are matrices with the columns
#'   * `mean` and `sd`: the corrected posterior mean and standard deviation;
#'   * `error`: the fit's mean minus the corrected one, in posterior standard deviations;
#'   * `error_se`: the Monte Carlo standard error of `error`;
#'   * `sd_ratio`: the fit's standard deviation over the corrected one.
#'
#'   For a sampled fit, `error` is 0, `sd_ratio` is 1, and `error_se` is the error of its own means.
#' @examples
#' fit <- probit_sun(case ~ spontaneous + induced, infert, method = "ep")
#' check_approximation(fit)
#' @export
check_approximation <- function(fit, draws = 10000) {
  fit <- check_fit(fit)
  own <- fitted_moments(fit)
  chain_draws <- if (missing(draws)) 4000 else draws
  draws <- check_count(draws, "draws", 100)
  check <- if (samples_true_posterior(fit)) {
    sampling_check(fit, own)
  } else if (suits_importance(fit)) {
    importance_check(fit, own, draws)
  }
  if (is.null(check) || (fit$method == "ep" && !check$reliable)) {
    check <- hmc_check(fit, own, chain_draws)
  }
  coefficients <- seq_along(fit$coefficients)
  errors <- `rownames<-`(check$errors, names(own$mean))
  check <- c(
    list(method = fit$method), check[names(check) != "errors"],
    list(coefficients = errors[coefficients, , drop = FALSE])
  )
  if (nrow(errors) > length(coefficients)) check$parameters <- errors[-coefficients, , drop = FALSE]
  if (!check$reliable) warn_sunreg("importance", distrust_text(check))
  structure(check, class = "sun_check")
}

has_free_hyper <- function(fit) !is.null(fit_hyper(fit)) && fit_hyper(fit)$integration != "mode"

#' The `mean` and `sd` of a fit's coefficients, and then of its other unknowns unless they are fixed
#' @noRd
fitted_moments <- function(fit) {
  others <- if (has_free_hyper(fit)) hyper_moments(fit)
  list(mean = c(fit$coefficients, others$mean), sd = c(fit$sd, others$sd))
}

#' The draws of the same parameters in a `result` of `refit()`
#' @noRd
refitted_draws <- function(fit, result) {
  others <- if (has_free_hyper(fit)) hyper_parameters(fit, result$hyper$draws)
  cbind(user_draws(fit, result), others)
}

#' With several unknowns, `"iid"` is exact only given them, unless the model is normal
#' @noRd
samples_true_posterior <- function(fit) {
  (is_chain_fit(fit) && is.null(fit$diagnostics[["expansion"]])) ||
    (fit$method == "iid" && (fit$exact || fit$algorithm == "gaussian" || !has_free_hyper(fit)))
}

#' Weights cannot see the error of a few nodes, and on blocks they cost more than sampling does.
#' Over the many effects of groups they degenerate.
#' @noRd
suits_importance <- function(fit) {
  model <- backend_model(fit)
  is_scalar <- unit_count(model) == length(model$lower)
  few_nodes <- isTRUE(fit_hyper(fit)$integration %in% c("importance", "curvature"))
  !few_nodes && !is_grouped(fit) && model_allows(fit)$conjugate &&
    (fit$method %in% c("mf", "pfm") || (fit$method == "ep" && is_scalar))
}

#' The matrix of errors of the moments `own`, against true ones whose means have this error in sds
#' @noRd
error_table <- function(own, mean, sd, se) {
  cbind(mean = mean, sd = sd, error = (own$mean - mean) / sd, error_se = se, sd_ratio = own$sd / sd)
}

sampling_check <- function(fit, own) {
  draws <- draw_count(fit_posterior(fit))
  size <- fit$diagnostics[["ess"]] %||% min(draws, fit_hyper(fit)[["ess"]])
  size <- rep_len(size, length(own$mean))
  list(
    reference = "own", pareto_k = -Inf, ess = min(size), draws = draws,
    reliable = fit$diagnostics$converged,
    errors = error_table(own, own$mean, own$sd, 1 / sqrt(size))
  )
}

hmc_check <- function(fit, own, draws) {
  result <- refit(fit, method = "hmc", draws = draws, chains = NULL, warmup = NULL, expand = FALSE)
  sampled <- from_rust(rs_column_summary(refitted_draws(fit, result), NULL))
  size <- user_chains(fit, result)$ess[seq_along(own$mean)]
  # The means of an expansion come from chains too, and have a Monte Carlo error of their own.
  own_size <- if (is_chain_fit(fit)) fit$diagnostics$ess[seq_along(size)] else Inf
  list(
    reference = "hmc", pareto_k = -Inf, ess = min(size), draws = draws, reliable = result$converged,
    errors = error_table(own, sampled$mean, sampled$sd, sqrt(1 / size + 1 / own_size))
  )
}

importance_check <- function(fit, own, draws) {
  result <- refit(fit, draws = draws, importance = TRUE)
  smoothed <- from_rust(rs_pareto_smooth(result$log_weights))
  ess <- 1 / sum(smoothed$weights^2)
  list(
    reference = "importance", pareto_k = smoothed$k, ess = ess, draws = draws,
    # Weights that are all but equal have no tail, so k means nothing.
    reliable = isTRUE(ess > 0.99 * draws) || isTRUE(smoothed$k <= 0.7 && ess >= 100),
    errors = importance_errors(own, refitted_draws(fit, result), smoothed$weights)
  )
}

#' Each parameter's corrected moments and errors
#'
#' The approximation's own moments are known, so they are corrected by the difference between the
#' weighted and the plain moments of the same draws. Most of the draws' noise cancels in it.
#' @noRd
importance_errors <- function(own, draws, weights) {
  errors <- vapply(seq_len(ncol(draws)), function(j) {
    centred <- draws[, j] - mean(draws[, j])
    shift <- sum(weights * centred)
    ratio <- sqrt(mean(centred^2) / sum(weights * (centred - shift)^2))
    noise <- sqrt(sum((weights * (centred - shift) - centred / length(centred))^2))
    sd <- own$sd[[j]] / ratio
    c(
      mean = own$mean[[j]] + shift, sd = sd, error = -shift / sd, error_se = noise / sd,
      sd_ratio = ratio
    )
  }, numeric(5L))
  t(errors)
}

trust_text <- function(check) {
  if (check$reference == "own") {
    return("The fit sampled the true posterior, so its only error is Monte Carlo error.")
  }
  if (isTRUE(check$pareto_k <= 0.7)) {
    return("This check can be trusted.")
  }
  "This check can be trusted: the weights are nearly equal, so k does not matter."
}

distrust_text <- function(check) {
  if (check$reference != "importance") {
    return("This check cannot be trusted: the sampler did not converge. Raise `draws`.")
  }
  paste0(
    "This check cannot be trusted: Pareto k is ", sprintf("%.2f", check$pareto_k),
    " (it should be at most 0.7) and the effective sample size ", format_count(round(check$ess)),
    " (at least 100). The true errors may be much larger. Compare with `method = \"hmc\"`."
  )
}

#' @export
print.sun_check <- function(x, ...) {
  table <- rbind(x$coefficients, x$parameters)[, c("error", "error_se", "sd_ratio"), drop = FALSE]
  largest <- utils::head(order(-abs(table[, "error"]), -table[, "error_se"]), 10L)
  reference <- x$reference
  title <- switch(reference,
    importance = "Importance check of", hmc = "HMC check of", own = "Monte Carlo error of"
  )
  writeLines(c(
    paste0(title, " method \"", x$method, "\""),
    paste0(
      if (reference == "importance") {
        paste0("Pareto k ", format_fixed(x$pareto_k, 2L), "; effective sample size ")
      } else {
        "Least effective sample size "
      },
      format_count(round(x$ess)), " from ", format_count(x$draws), " draws"
    ),
    wrap_lines(with_decimal_mark(if (x$reliable) trust_text(x) else distrust_text(x))),
    "",
    paste0(
      if (nrow(table) > 10L) "The ten largest errors" else "Errors",
      " of the means, in posterior sds:"
    )
  ))
  print(round(table[sort(largest), , drop = FALSE], 3L))
  invisible(x)
}
