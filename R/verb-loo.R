#' Cross-validation with the package loo
#'
#' Estimates how well a model predicts observations that it has not seen. `loo_compare()` takes
#' the results, or the fits themselves. Like [sun_bayes_factor()], it refuses fits to different
#' responses or rows, and likelihoods on different measures. The rows must also come in the same
#' order. The same holds for [loo_model_weights()][sunfit-model-weights].
#'
#' `loo()` has two methods, and its print says which ran:
#'
#' * `"psis"`: Pareto-smoothed importance sampling on the fit's draws.
#' * `"cavity"`: expectation propagation, whatever method made the fit. Taking one observation's
#'   factor out of that approximation leaves its leave-one-out posterior. This still works where
#'   each observation moves the posterior too far for importance sampling. The other factors are not
#'   fitted again, except for the ten observations that move it most, if their `p_loo` is over 2. It
#'   is not available for sequential models, or for successes out of several trials.
#'
#' `"auto"` takes the cavities if there are at least half as many coefficients as observations, or
#' if any Pareto \eqn{k} is above \eqn{\min(1 - 1 / \log_{10} S, 0.7)}{min(1 - 1 / log10(S), 0.7)}
#' for \eqn{S} draws. It also takes them if a value for each draw and observation would fill an
#' eighth of `max_memory` (by default, from about 15,000 rows), except for a regression without
#' groups that estimates its errors' scale, correlations or shape, where importance sampling is
#' quicker. The Pareto diagnostics need `method = "psis"`. For cavities, `plot()` shows each
#' observation's `p_loo` instead.
#'
#' A row with a frequency of \eqn{w} counts as \eqn{w} observations, a row with a precision as one,
#' and a row without a response as none. Leaving an observation out lowers its row's frequency by
#' one, or to zero if it is less than one. The row's log predictive density then counts \eqn{w}
#' times. In a dynamic model, an observation is predicted from both earlier and later ones. Rows
#' with correlated errors cannot be left out one by one, and give an error.
#'
#' If frequencies are fractions or add up to over 500,000, `pointwise` has one row for each row of
#' the data, which is the sum over its copies, and the attribute `copies` has their numbers.
#' Standard errors, comparisons and model weights still count each copy as an observation. Random
#' folds are drawn for each whole copy, and for each fraction that remains.
#'
#' With [random effects][sunfit-groups], which count as coefficients, `loo()` and `waic()` predict
#' an observation from the others of its group. For a new group, use `kfold()` with `group`.
#'
#' @section K-fold cross-validation:
#' `kfold()` fits the model again without each fold, by the fit's own method. The priors and any
#' spline bases stay those of the full fit. Folds run on the current `future::plan()`, whose workers
#' need sunreg but none of the user's data. The plan does not change the result.
#'
#' An observation far in the tail of its prediction owes its density to values of the parameters
#' that few draws reach. It is scored by the ratio of the marginal likelihoods with and without it,
#' which takes one more fit.
#'
#' @param x A [sunfit].
#' @param ... For `loo_compare()`, more fits to the same responses. Otherwise it must be empty.
#' @param method `"auto"`, `"psis"` or `"cavity"`.
#' @param save_psis,cores For `"psis"`, as in `loo::loo()`. Only `save_psis` makes it hold a value
#'   for each draw and observation, and only then is `cores` used in place of the fit's threads.
#' @param K A whole number of folds, which are drawn with R's generator.
#' @param folds In place of `K`, each observation's fold, as from `loo::kfold_split_grouped()`. With
#'   weights, give one per row or one per copy.
#' @param group The name of a grouping factor or another variable of the model, whose levels are
#'   each kept in one fold. The observations of a level are still scored one by one.
#' @param criterion `"loo"` or `"waic"`.
#' @return An object of class `loo`, with the matrices `estimates` and `pointwise`. For
#'   `loo_compare()`, that function's table.
#' @examples
#' if (requireNamespace("loo", quietly = TRUE)) {
#'   small <- probit_sun(case ~ spontaneous, infert, method = "ep", draws = 1000)
#'   large <- update(small, . ~ . + induced)
#'   print(loo::loo_compare(small, large))
#'   loo::kfold(large, K = 5)
#' }
#' @name sunfit-loo
NULL

#' @rdname sunfit-loo
#' @exportS3Method loo::loo
loo.sunfit <- function(x, ..., method = c("auto", "psis", "cavity"), save_psis = FALSE,
                       cores = getOption("mc.cores", 1)) {
  check_dots_empty(...)
  code <- substitute(x)
  x <- check_fit(x, "x")
  method <- check_loo_method(method, save_psis)
  seen <- seen_observations(x)
  result <- if (method == "cavity") {
    cavity_loo(x, seen)
  } else {
    save_psis <- check_flag(save_psis, "save_psis")
    checked_loo(x, seen, method == "auto" && !save_psis, save_psis, check_count(cores, "cores", 1))
  }
  name_criterion(result, seen, code)
}

#' `psis_loo()` with a warning where it fails, or if `may_switch` the cavities where they do better
#' @noRd
checked_loo <- function(fit, seen, may_switch, save_psis, cores) {
  has_cavities <- seen$one_unit_each && allows_method(fit, "ep")
  # Expectation propagation has limits of its own, as for the covariance of many alternatives.
  try_cavities <- function() {
    if (may_switch && has_cavities) {
      tryCatch(cavity_loo(fit, seen), sunreg_limit_error = function(error) NULL)
    }
  }
  result <- (if (beyond_psis(fit, seen)) try_cavities()) %||% psis_loo(fit, seen, save_psis, cores)
  problem <- pareto_problem(result)
  cavities <- if (!is.null(problem)) try_cavities()
  if (!is.null(cavities)) {
    inform(problem, ", so `loo()` uses the cavities of expectation propagation, an approximation.")
  } else if (!is.null(problem)) {
    warn_sunreg(
      "importance", problem, ", so this estimate cannot be trusted. Use ",
      if (has_cavities && !may_switch) "`method = \"cavity\"` or ", "`loo::kfold()`."
    )
  }
  cavities %||% result
}

#' A clause on the Pareto k of a `result` that are too high, or `NULL` if none is
#' @noRd
pareto_problem <- function(result) {
  if (!inherits(result, "psis_loo")) {
    return(NULL)
  }
  most <- pareto_threshold(attr(result, "dims")[1L])
  failed <- sum(!(result$diagnostics$pareto_k <= most) %in% TRUE)
  if (failed > 0L) {
    paste0("Pareto k is above ", signif(most, 2L), " for ", count_of(failed, "observation"))
  }
}

check_loo_method <- function(method, save_psis) {
  method <- check_choice(method, "method", c("auto", "psis", "cavity"))
  if (method == "cavity" && check_flag(save_psis, "save_psis")) {
    stop_input("`method = \"cavity\"` has no importance weights for `save_psis` to keep.")
  }
  method
}

#' The observations to cross-validate
#' @return A list: the fit's `data`; `copies`, the observation behind each row of a `pointwise`
#'   table; `times`, how many copies each of those rows stands for, or `NULL` if all stand for one;
#'   `owner`, the observation of each of the data's units; `one_unit_each`; and `signature`, which
#'   tells responses apart.
#' @noRd
seen_observations <- function(fit) {
  data <- model_data(fit)
  y <- as.matrix(spec_response(fit$spec, data))
  weights <- as.double(observation_weights(data)) * (rowSums(!is.na(y)) > 0)
  by_row <- !are_whole(weights) || (sum(weights) > 5e5 && any(weights > 1))
  copies <- if (by_row) unname(which(weights > 0)) else rep(seq_len(data$n), weights)
  list(
    data = data, copies = copies, times = if (by_row) unname(weights[copies]),
    one_unit_each = has_unit_each(fit$spec, data),
    owner = unit_owners(fit, data),
    signature = structure(
      unname(colSums(y[copies, , drop = FALSE] * sqrt(seq_along(copies)), na.rm = TRUE)),
      measure = likelihood_measure(fit), class = "sun_responses"
    )
  )
}

beyond_psis <- function(fit, seen) {
  n <- length(seen$copies)
  bytes <- 8 * n * (nrow(fit_posterior(fit)$draws) %||% 4000)
  # Expectation propagation runs again at many values of any scales, correlations or shapes.
  is_quick <- prior_kind(fit) != "regression" || unknown_count(fit) <= cutpoint_count(fit$spec)
  2 * coefficient_count(fit) >= sum(seen$times %||% n) ||
    (is_quick && 8 * bytes > fit$settings$max_memory)
}

#' The log predictive density of one copy of each observation of `data`
#' @noRd
predictive_density <- function(fit, query, data) {
  if (has_unit_each(fit$spec, data)) {
    return(query_units(fit, query, spec_units(fit$spec, data), FALSE)$log_prob)
  }
  log_lik_summaries(fit, query, data)[, "within"]
}

#' The `estimates` and `pointwise` of a `loo` object
#' @param held_out,within Each observation's log predictive density, without and with it in the fit.
#' @param name `"loo"`, `"kfold"` or `"waic"`.
#' @param times As in `seen_observations()`.
#' @noRd
new_criterion <- function(held_out, within, name, times) {
  pointwise <- cbind(held_out, within - held_out, -2 * held_out) * (times %||% 1)
  deviance <- if (name == "waic") name else paste0(name, "ic")
  dimnames(pointwise) <- list(NULL, c(paste0(c("elpd_", "p_"), name), deviance))
  errors <- apply(pointwise, 2L, total_error, times %||% rep(1, nrow(pointwise)))
  list(estimates = cbind(Estimate = colSums(pointwise), SE = errors), pointwise = pointwise)
}

#' The standard error of the sum of `totals`, each of which adds up `times` equal observations
#' @noRd
total_error <- function(totals, times) {
  n <- sum(times)
  if (n > 1) sqrt(n / (n - 1) * sum(times * (totals / times - sum(totals) / n)^2)) else NA_real_
}

#' A result of `new_criterion()` from a query's draws, with the rest that package loo's has
#' @noRd
drawn_criterion <- function(result, query, class) {
  labels <- rownames(result$estimates)
  structure(
    c(result, stats::setNames(as.list(result$estimates), c(labels, paste0("se_", labels)))),
    dims = c(asked_count(query), nrow(result$pointwise)), class = c(class, "loo")
  )
}

#' Add the attributes by which `loo::loo_compare()` names models and checks their responses
#' @param code The expression that gave the fit.
#' @noRd
name_criterion <- function(result, seen, code) {
  structure(
    result, yhash = seen$signature, model_name = if (is.name(code)) as.character(code),
    copies = seen$times, class = c(if (!is.null(seen$times)) "sun_row_loo", class(result))
  )
}

#' @rdname sunfit-loo
#' @exportS3Method loo::waic
waic.sunfit <- function(x, ...) {
  check_dots_empty(...)
  code <- substitute(x)
  x <- check_fit(x, "x")
  seen <- seen_observations(x)
  query <- with_draws(x, new_query(x))
  found <- log_lik_summaries(x, query, seen$data)[seen$copies, , drop = FALSE]
  penalty <- found[, "variance"] * left_out_weights(seen$data)[seen$copies]
  unsure <- sum(penalty > 0.4, na.rm = TRUE)
  if (unsure > 0L) {
    warn_sunreg(
      "importance", "`p_waic` is above 0.4 for ", count_of(unsure, "observation"),
      ", so this estimate cannot be trusted. Use `loo::loo()`."
    )
  }
  within <- found[, "within"]
  result <- new_criterion(within - penalty, within, "waic", seen$times)
  name_criterion(drawn_criterion(result, query, "waic"), seen, code)
}
