#' Measure an approximation's error
#'
#' Weights draws from an `"ep"`, `"mf"` or `"pfm"` fit by the true posterior (Pareto-smoothed
#' importance sampling), and reports how far that moves each coefficient.
#'
#' The check needs an approximation that covers the posterior. If Pareto \eqn{k} is above 0.7 or the
#' effective sample size is under 100, it warns that it cannot be trusted. That is common with
#' `"mf"` and with hundreds of coefficients, and says little about the fit either way: compare with
#' `method = "gibbs"`. When the effective sample size is over 99% of `draws`, the weights have no
#' tail to speak of, and \eqn{k} is ignored.
#'
#' @param fit A [sunfit] from `"ep"`, `"mf"` or `"pfm"`.
#' @param draws A whole number of draws, at least 100.
#' @return A list of class `sun_check`, with `pareto_k`, the effective sample size `ess`, the flag
#'   `reliable`, and `coefficients`, a matrix with the columns
#'   * `mean` and `sd`: the corrected posterior mean and standard deviation;
#'   * `error`: the fit's mean minus the corrected one, in posterior standard deviations;
#'   * `error_se`: the Monte Carlo standard error of `error`;
#'   * `sd_ratio`: the fit's standard deviation over the corrected one.
#' @examples
#' fit <- probit_sun(case ~ spontaneous + induced, infert, method = "ep")
#' check_approximation(fit)
#' @export
check_approximation <- function(fit, draws = 10000) {
  if (!check_fit(fit)$method %in% c("ep", "mf", "pfm")) {
    stop_input(
      "`fit` used method \"", fit$method, "\", which is not an approximation to check. ",
      "This is for \"ep\", \"mf\" and \"pfm\"."
    )
  }
  result <- refit(fit, draws = check_count(draws, "draws", 100), importance = TRUE)
  smoothed <- from_rust(rs_pareto_smooth(result$log_weights))
  ess <- 1 / sum(smoothed$weights^2)
  # Weights that are all but equal have no tail, so k means nothing.
  even <- isTRUE(ess > 0.99 * draws)
  check <- list(
    method = fit$method, pareto_k = smoothed$k, ess = ess, draws = draws,
    reliable = even || isTRUE(smoothed$k <= 0.7 && ess >= 100),
    coefficients = importance_errors(fit, result$draws, smoothed$weights)
  )
  if (!check$reliable) warn_sunreg("importance", distrust_text(check))
  structure(check, class = "sun_check")
}

#' Each coefficient's corrected moments and errors
#'
#' The approximation's own moments are known, so they are corrected by the difference between the
#' weighted and the plain moments of the same draws. Most of the draws' noise cancels in it.
#' @noRd
importance_errors <- function(fit, draws, weights) {
  errors <- vapply(seq_len(ncol(draws)), function(j) {
    centred <- draws[, j] - mean(draws[, j])
    shift <- sum(weights * centred)
    ratio <- sqrt(mean(centred^2) / sum(weights * (centred - shift)^2))
    noise <- sqrt(sum((weights * (centred - shift) - centred / length(centred))^2))
    sd <- fit$sd[[j]] / ratio
    c(
      mean = fit$coefficients[[j]] + shift, sd = sd, error = -shift / sd, error_se = noise / sd,
      sd_ratio = ratio
    )
  }, numeric(5L))
  `rownames<-`(t(errors), names(fit$coefficients))
}

trust_text <- function(check) {
  if (isTRUE(check$pareto_k <= 0.7)) {
    return("This check can be trusted.")
  }
  "This check can be trusted: the weights are nearly equal, so k does not matter."
}

distrust_text <- function(check) {
  paste0(
    "This check cannot be trusted: Pareto k is ", sprintf("%.2f", check$pareto_k),
    " (it should be at most 0.7) and the effective sample size ", format_count(round(check$ess)),
    " (at least 100). The true errors may be much larger. Compare with `method = \"gibbs\"`."
  )
}

#' @export
print.sun_check <- function(x, ...) {
  table <- x$coefficients[, c("error", "error_se", "sd_ratio"), drop = FALSE]
  largest <- utils::head(order(-abs(table[, "error"])), 10L)
  writeLines(c(
    paste0("Importance check of method \"", x$method, "\""),
    paste0(
      "Pareto k ", sprintf("%.2f", x$pareto_k), "; effective sample size ",
      format_count(round(x$ess)), " of ", format_count(x$draws)
    ),
    wrap_lines(if (x$reliable) trust_text(x) else distrust_text(x)),
    "",
    paste0(
      if (nrow(table) > 10L) "The ten largest errors" else "Errors",
      " of the means, in posterior sds:"
    )
  ))
  print(round(table[sort(largest), , drop = FALSE], 3L))
  invisible(x)
}
