#' Cross-validation with the package loo
#'
#' Estimates how well a model predicts observations that it has not seen. `loo_compare()` takes
#' the results, or the fits themselves. Like [sun_bayes_factor()], it refuses likelihoods that are
#' on different measures. So does [loo_model_weights()][sunfit-model-weights].
#'
#' `loo()` has two methods, and its print says which ran:
#'
#' * `"psis"`: Pareto-smoothed importance sampling on the fit's draws.
#' * `"cavity"`: expectation propagation, whatever method made the fit. Taking one observation's
#'   factor out of that approximation leaves its leave-one-out posterior. This still works where
#'   each observation moves the posterior too far for importance sampling. The other factors are not
#'   fitted again, so it is a little optimistic about an outlier among censored rows. It is not
#'   available for sequential models, or for successes out of several trials.
#'
#' `"auto"` takes the cavities if there are at least half as many coefficients as observations, if
#' a value for each draw and observation would fill an eighth of `max_memory` (by default, from
#' about 15,000 rows), or if any Pareto \eqn{k} is above 0.7.
#' The Pareto diagnostics need `method = "psis"`.
#'
#' A row with weight \eqn{w} counts as \eqn{w} observations, and one without a response as none. In
#' a dynamic model, an observation is predicted from both earlier and later ones. Rows with
#' correlated errors cannot be left out one by one, and give an error.
#'
#' With [random effects][sunfit-groups], which count as coefficients, `loo()` and `waic()` predict
#' an observation from the others of its group. For a new group, use `kfold()` with `group`.
#'
#' @section K-fold cross-validation:
#' `kfold()` fits the model again without each fold, by the fit's own method. The priors and any
#' spline bases stay those of the full fit. Folds run on the current `future::plan()`, whose workers
#' need sunreg but none of the user's data. The plan does not change the result.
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
  has_cavities <- seen$one_unit_each && takes_ep(x)
  may_switch <- method == "auto" && !check_flag(save_psis, "save_psis") && has_cavities
  result <- if (method == "cavity" || (may_switch && beyond_psis(x, seen))) {
    cavity_loo(x, seen)
  } else {
    psis_loo(x, seen, check_flag(save_psis, "save_psis"), check_count(cores, "cores", 1))
  }
  failed <- sum(!(result$diagnostics$pareto_k <= 0.7) %in% TRUE)
  problem <- paste0("Pareto k is above 0.7 for ", count_of(failed, "observation"))
  if (failed > 0L && may_switch) {
    inform(problem, ", so `loo()` uses the cavities of expectation propagation, an approximation.")
    result <- cavity_loo(x, seen)
  } else if (failed > 0L) {
    warn_sunreg(
      "importance", problem, ", so this estimate cannot be trusted. Use ",
      if (has_cavities) "`method = \"cavity\"` or ", "`loo::kfold()`."
    )
  }
  name_criterion(result, seen, code)
}

check_loo_method <- function(method, save_psis) {
  method <- check_choice(method, "method", c("auto", "psis", "cavity"))
  if (method == "cavity" && check_flag(save_psis, "save_psis")) {
    stop_input("`method = \"cavity\"` has no importance weights for `save_psis` to keep.")
  }
  method
}

#' The observations to cross-validate
#' @return A list: the fit's `data`; `copies`, the number of each one that has a response, as often
#'   as its weight says; `owner`, the observation of each of the data's units; `one_unit_each`; and
#'   `signature`, which tells responses apart.
#' @noRd
seen_observations <- function(fit) {
  data <- model_data(fit)
  owner <- spec_units(fit$spec, data)[["observation"]]
  y <- as.matrix(spec_response(fit$spec, data))
  copies <- rep(seq_len(data$n), observation_weights(data) * (rowSums(!is.na(y)) > 0))
  list(
    data = data, copies = copies, one_unit_each = is.null(owner),
    owner = fit$model[["observation"]] %||% owner %||% seq_len(data$n),
    signature = structure(
      unname(colSums(y[copies, , drop = FALSE] * sqrt(seq_along(copies)), na.rm = TRUE)),
      measure = likelihood_measure(fit), class = "sun_responses"
    )
  )
}

beyond_psis <- function(fit, seen) {
  n <- length(seen$copies)
  bytes <- 8 * n * (nrow(fit$draws) %||% 4000)
  size <- length(fit$coefficients) + sum(effect_counts(fit$spec))
  2 * size >= n || 8 * bytes > fit$settings$max_memory
}

cavity_loo <- function(fit, seen) {
  if (!seen$one_unit_each) {
    stop_input(
      "`method = \"cavity\"` needs one factor for each observation, but this model has several. ",
      "Use `method = \"psis\"` or `loo::kfold()`."
    )
  }
  result <- refit(fit, method = "ep", draws = 0, leave_one_out = TRUE)
  if (!result$converged) {
    warn_sunreg(
      "convergence", "Expectation propagation did not converge, so its cavities are not settled. ",
      "Raise `max_iter` in the fit's `sun_control()`, or use `loo::kfold()`."
    )
  }
  within <- predictive_density(fit, seen$data)
  criterion <- new_criterion(result$leave_one_out[seen$copies], within[seen$copies], "loo")
  structure(criterion, class = c("sun_cavity_loo", "loo"))
}

#' The log predictive density of one copy of each observation of `data`
#' @noRd
predictive_density <- function(fit, data) {
  units <- spec_units(fit$spec, data)
  if (is.null(units[["observation"]])) {
    return(query_units(fit, units, FALSE)$log_prob)
  }
  log_lik_summaries(fit, data)[, "within"]
}

#' For each observation: the log of its likelihood's mean, as `within`, and its log's `variance`
#' @noRd
log_lik_summaries <- function(fit, data) {
  bind_rows(by_chunks(fit, data, function(fit, data) {
    log_lik <- chunk_log_lik(fit, data)
    found <- draw_summaries(log_lik, 1, threads = query_threads(fit))
    top <- c(found$quantiles)
    within <- top + log(colMeans(exp(log_lik - rep(top, each = nrow(log_lik)))))
    cbind(within, variance = found$sd^2)
  }))
}

#' The `estimates` and `pointwise` of a `loo` object
#' @param held_out,within Each observation's log predictive density, without and with it in the fit.
#' @param name `"loo"`, `"kfold"` or `"waic"`.
#' @noRd
new_criterion <- function(held_out, within, name) {
  pointwise <- cbind(held_out, within - held_out, -2 * held_out)
  deviance <- if (name == "waic") name else paste0(name, "ic")
  dimnames(pointwise) <- list(NULL, c(paste0(c("elpd_", "p_"), name), deviance))
  errors <- sqrt(nrow(pointwise)) * apply(pointwise, 2L, stats::sd)
  list(estimates = cbind(Estimate = colSums(pointwise), SE = errors), pointwise = pointwise)
}

#' A result of `new_criterion()` from a fit's draws, with the rest that package loo's has
#' @noRd
drawn_criterion <- function(result, fit, class) {
  labels <- rownames(result$estimates)
  structure(
    c(result, stats::setNames(as.list(result$estimates), c(labels, paste0("se_", labels)))),
    dims = c(nrow(fit$draws), nrow(result$pointwise)), class = c(class, "loo")
  )
}

#' Add the attributes by which `loo::loo_compare()` names models and checks their responses
#' @param code The expression that gave the fit.
#' @noRd
name_criterion <- function(result, seen, code) {
  structure(result, yhash = seen$signature, model_name = if (is.name(code)) as.character(code))
}

#' @export
print.sun_cavity_loo <- function(x, digits = 1, ...) {
  writeLines(c("", wrap_lines(paste0(
    "Approximated for ", count_of(nrow(x$pointwise), "observation"),
    " from the cavities of expectation propagation"
  )), ""))
  print(format(round(x$estimates, digits), nsmall = digits), quote = FALSE, right = TRUE)
  invisible(x)
}

#' @rdname sunfit-loo
#' @exportS3Method loo::waic
waic.sunfit <- function(x, ...) {
  check_dots_empty(...)
  code <- substitute(x)
  x <- check_fit(x, "x")
  seen <- seen_observations(x)
  x <- with_query_draws(x)
  found <- log_lik_summaries(x, seen$data)[seen$copies, , drop = FALSE]
  unsure <- sum(found[, "variance"] > 0.4, na.rm = TRUE)
  if (unsure > 0L) {
    warn_sunreg(
      "importance", "`p_waic` is above 0.4 for ", count_of(unsure, "observation"),
      ", so this estimate cannot be trusted. Use `loo::loo()`."
    )
  }
  result <- new_criterion(found[, "within"] - found[, "variance"], found[, "within"], "waic")
  name_criterion(drawn_criterion(result, x, "waic"), seen, code)
}

#' @rdname sunfit-loo
#' @exportS3Method loo::loo_compare
loo_compare.sunfit <- function(x, ..., criterion = c("loo", "waic")) {
  criterion <- check_choice(criterion, "criterion", c("loo", "waic"))
  fits <- comparable_fits(list(x, ...), substitute(list(x, ...)))
  loo::loo_compare(lapply(fits, if (criterion == "loo") loo.sunfit else waic.sunfit))
}

#' A list of two or more `fits` on one measure, each with a name
#' @param code The call of `list()` that gave them.
#' @noRd
comparable_fits <- function(fits, code) {
  fits <- lapply(fits, check_fit, "...")
  if (length(fits) < 2L) stop_input("A comparison needs at least two fits in `...` and `x`.")
  measures <- lapply(fits, likelihood_measure)
  for (other in measures[-1L]) check_same_measure(measures[[1L]], other)
  labels <- vapply(as.list(code)[-1L], fit_label, "")
  labels <- ifelse(nzchar(given_names(fits)), given_names(fits), labels)
  stats::setNames(fits, model_labels(labels))
}

model_labels <- function(labels) ifelse(nzchar(labels), labels, paste0("model", seq_along(labels)))
