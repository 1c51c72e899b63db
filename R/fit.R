# The step that all model functions end with: one call into Rust, and a `sunfit` from its result.

#' Fit a model and wrap the result
#'
#' @param model The `complete_model()` of `about$spec`.
#' @param settings A result of `fit_settings()`.
#' @param names The names of the backend's coefficients, without any random effects.
#' @param class The model's classes, which go before `"sunfit"`.
#' @param about A list of what the fit should also hold: its `call`, `title`, `nobs` and `spec`,
#'   and the `fit_entries` of R/spec.R.
#' @param separation Whether to look for, and warn of, coefficients that only the prior bounds.
#' @param sun_prior As for `normalise_evidence()`, if the prior is a SUN.
#' @noRd
fit_model <- function(model, settings, names, class, about, separation = FALSE, sun_prior = NULL) {
  if (length(names) == 0L) stop_input("The model has no coefficients. Add a term to `formula`.")
  settings$separation <- separation
  about$spec <- bare_spec(about$spec)
  about$call <- saved_call(about$call, about$spec)
  fit <- run_model(about, model, settings, names)
  fit$na.action <- unscored_rows(fit$spec)
  if (!is.null(sun_prior)) fit <- normalise_evidence(fit, sun_prior)
  report_fit(fit)
  class(fit) <- c(class, "sunfit")
  fit
}

#' The entries of a fit from one run of the backend, followed by the others that `about` has
#' @noRd
run_model <- function(about, model, settings, names) {
  result <- run_backend(rs_fit, model, settings)
  fit <- list(
    coefficients = NULL, sd = NULL, cov = NULL, draws = NULL, parameters = NULL,
    method = result$method, algorithm = result$algorithm, exact = result$exact,
    evidence = result_evidence(result), diagnostics = NULL, seed = settings$seed,
    settings = settings[!names(settings) %in% c("separation", "effects", "expand")],
    format_version = fit_format_version
  )
  fit <- c(fit, about[!names(about) %in% names(fit)])
  fit <- with_moments(fit, user_moments(fit, result), fit$spec[["view"]]$names %||% names)
  fit$parameters <- describe_parameters(fit, result[["parameters"]])
  fit <- store_posterior(fit, result)
  fit$diagnostics <- fit_diagnostics(fit, result, names)
  fit
}

result_evidence <- function(result) {
  list(log = result[["log_evidence"]], se = result$log_evidence_se, method = result$evidence_method)
}

#' A fit whose coefficients are those called `names`, the first of the `mean`, `sd` and `cov` given
#' @noRd
with_moments <- function(fit, moments, names) {
  fit$coefficients <- `names<-`(moments$mean[seq_along(names)], names)
  fit$sd <- `names<-`(moments$sd[seq_along(names)], names)
  if (!is.null(moments[["cov"]])) fit$cov <- `dimnames<-`(moments$cov, list(names, names))
  fit
}

#' Draws with column names, or `NULL` if there are none
#'
#' Called as a function, `dimnames<-` shares the matrix's memory. An assignment would copy it.
#' @noRd
name_draws <- function(draws, names) {
  if (length(draws) > 0L) `dimnames<-`(draws, list(NULL, names))
}

#' The settings with which a fit's model runs again: its seed and method, but for those in `...`
#' @noRd
refit_settings <- function(fit, ...) {
  settings <- fit$settings
  settings[c("method", "timed")] <- list(fit$method, FALSE)
  settings$expand <- !is.null(fit$diagnostics[["expansion"]])
  if (fit$method == "gibbs") settings$gibbs <- fit$algorithm
  settings[...names()] <- list(...)
  settings$threads <- resolve_threads()
  settings$show_progress <- settings$show_progress && interactive()
  settings
}

#' The backend's result for a fit's `model`, or for one like it, under `refit_settings()`
#' @param routine `rs_fit`, `rs_filter` or `rs_prior_draws`.
#' @noRd
refit <- function(fit, ..., routine = rs_fit, model = backend_model(fit)) {
  run_backend(routine, model, refit_settings(fit, ...))
}

#' The draws that a fit needs to predict, when it is run again by `method`
#' @noRd
refit_draws <- function(fit, method = fit$method) {
  if (method %in% c("ep", "mf")) 0 else fit$settings$draws
}

#' A fit to part of the data, under the same priors. It gives no warnings.
#' @param share For each of the data's units, the share of its copies to keep.
#' @param ... Settings to change, as for `refit_settings()`.
#' @noRd
partial_fit <- function(fit, share, ...) {
  settings <- refit_settings(fit, ...)
  about <- without_posterior(fit)
  about$spec$share <- share
  part <- run_model(about, backend_model(about), settings, names(fit$coefficients))
  `class<-`(part, class(fit))
}

#' A fit's `posterior` if that has draws, and otherwise `fresh_posterior()`
#' @noRd
drawn_posterior <- function(fit, posterior = fit_posterior(fit), models = lazy_models(fit)) {
  if (draw_count(posterior) > 0L) posterior else fresh_posterior(fit, posterior, models)
}

#' An approximation's `posterior` with 4,000 new draws, from the Gaussians that it holds
#'
#' PFM's approximation is no Gaussian and is not stored, so it is found again.
#' @noRd
fresh_posterior <- function(fit, posterior = fit_posterior(fit), models = lazy_models(fit)) {
  if (is_sampled(posterior)) {
    return(result_posterior(fit, refit(fit, draws = 4000, effects = TRUE)))
  }
  hyper <- posterior$hyper
  settings <- refit_settings(fit, draws = 4000)
  result <- from_rust(rs_draw(models$whole, posterior$summary, hyper, settings))
  hyper$draws <- result$hyper$draws
  hyper$given <- result$hyper$given
  result_posterior(fit, list(draws = result$draws, hyper = hyper, posterior = posterior$summary))
}

#' The covariance of the coefficients, for a fit that has too many to store it
#'
#' A posterior of Gaussians gives it exactly, and a sampler's draws give its own. PFM's scatter and
#' an approximation's covariance with the cutpoints are not stored, so those are worked out again.
#' @noRd
posterior_covariance <- function(fit) {
  posterior <- fit_posterior(fit)
  limit <- fit$settings$max_memory
  if (!is_sampled(posterior) && is.null(fit$spec[["view"]])) {
    settings <- list(threads = resolve_threads(), max_memory = limit)
    return(from_rust(rs_covariance(backend_model(fit), posterior$summary, settings))$cov)
  }
  if (fit$method %in% c("ep", "mf", "pfm")) {
    return(user_moments(fit, refit(fit, draws = 0, covariance = TRUE))$cov)
  }
  check_memory(
    2 * 8 * length(fit$sd)^2, limit, "Use the draws of the ones that you need",
    "The covariance of all the coefficients"
  )
  draws <- posterior$draws - rep(colMeans(posterior$draws), each = draw_count(posterior))
  norms <- sqrt(colSums(draws^2))
  cov <- crossprod(draws * rep(ifelse(norms > 0, fit$sd / norms, 0), each = nrow(draws)))
  cov[cbind(seq_along(norms), seq_along(norms))] <- fit$sd^2
  cov
}

#' Has an approximation so few draws that a summary should make new ones?
#' @noRd
has_few_draws <- function(fit) {
  draw_count(fit_posterior(fit)) < 100L && fit$method %in% c("ep", "mf", "pfm")
}

#' A posterior's draws of the coefficients, and then of the other unknowns
#' @noRd
all_draws <- function(fit, posterior) {
  draws <- posterior$draws
  if (!is.null(posterior$hyper)) draws <- cbind(draws, hyper_draws(fit, posterior))
  name_draws(draws, parameter_names(fit))
}

#' A posterior's draws of the unknowns besides the coefficients, by name
#' @noRd
hyper_draws <- function(fit, posterior = fit_posterior(fit)) {
  hyper_parameters(fit, posterior$hyper$draws)
}

#' A fit's element `na.action`: the rows that sandwich drops from a variable of the whole data
#'
#' In long choice data those are all but the first row of each fitted choice.
#' @noRd
unscored_rows <- function(spec) {
  omitted <- spec[["data"]]$omitted
  keys <- choice_keys(spec)
  if (is.null(keys)) {
    return(omitted)
  }
  rows <- seq_len(spec$data$n + length(omitted))
  first <- setdiff(rows, omitted)[!duplicated(keys[[1L]])]
  structure(setdiff(rows, first), class = "omit")
}
