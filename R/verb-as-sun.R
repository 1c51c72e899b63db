#' The posterior as a SUN distribution
#'
#' A SUN prior and a [sun_likelihood()] give a SUN posterior (Anceschi, Fasano, Durante and Zanella,
#' 2023, Lemma 1 and Theorem 1). `sun_update()` forms it, `as_sun()` gives that of a fitted model,
#' and `as_sun_likelihood()` gives a fitted model's likelihood.
#'
#' The results are exact whichever method made the fit, and nothing is computed until it is needed.
#' Use a posterior as the `prior` for the next batch of data: the result is that of one fit to all
#' batches, and the batches' log evidences add up to its own. Each censored row stays in the
#' distribution as a condition, so the second fit costs as much as that one fit.
#'
#' A model has no such form if a response is known only to lie between two finite limits, or if a
#' scale or covariance is estimated, which makes the posterior a mixture of SUNs. An estimated skew
#' and a horseshoe give mixtures too. Logistic, t and truncated [errors][sunfit-errors] give no SUN
#' at all. For [gp_sun()] and [dynamic_sun()], the coordinates are all the process's values or all
#' the states, and the matrices are dense.
#'
#' @param prior A [sun()], a [prior_skew_normal()], or a [prior_normal()] with a known scale.
#' @param likelihood A result of [sun_likelihood()].
#' @param fit A [sunfit].
#' @return A [sun()], whose conditions are the prior's and then the likelihood's. For
#'   `as_sun_likelihood()`, a [sun_likelihood()].
#' @examples
#' early <- probit_sun(case ~ spontaneous, infert[c(TRUE, FALSE), ], prior = prior_normal(sd = 5))
#' posterior <- as_sun(early)
#' posterior
#' late <- probit_sun(case ~ spontaneous, infert[c(FALSE, TRUE), ], prior = posterior)
#' logLik(early) + logLik(late)
#' logLik(probit_sun(case ~ spontaneous, infert, prior = prior_normal(sd = 5)))
#'
#' sun_moments(sun_update(posterior, as_sun_likelihood(late)), draws = 4000)
#' @export
sun_update <- function(prior, likelihood) {
  likelihood <- check_likelihood(if (!missing(likelihood)) likelihood)
  if (missing(prior)) prior <- NULL
  resolved <- resolve_prior(prior, coefficient_names(likelihood$names, likelihood$p))
  if (!is.null(resolved$prior[["scale"]])) {
    stop_input(
      "The scale of `prior` is unknown, so the posterior is a mixture of SUN distributions and ",
      "not a single one. Give it a known value."
    )
  }
  parts <- list(resolved$units, fixed_units(likelihood$units))
  names <- if (is.null(likelihood$names)) {
    if (inherits(prior, "sun")) prior$names
  } else {
    coefficient_names(likelihood$names, likelihood$p)
  }
  new_sun(resolved$prior, bind_units(parts[lengths(parts) > 0L]), names)
}

#' @rdname sun_update
#' @export
as_sun <- function(fit) {
  if (!missing(fit) && inherits(fit, "sun")) {
    return(fit)
  }
  fit <- check_fit(if (!missing(fit)) fit)
  parts <- fit_units(fit, "sun_posterior")
  units <- bind_units(Filter(length, parts[c("prior", "data")]))
  names <- if (inherits(fit, "sunfit_general") && is.null(fit$spec$likelihood$names)) {
    NULL
  } else {
    names(fit$coefficients)
  }
  if (prior_kind(fit) == "regression") {
    return(new_sun(parts$model$prior, units, names))
  }
  stacked_sun(parts$model, units, names)
}

#' @rdname sun_update
#' @export
as_sun_likelihood <- function(fit) {
  fit <- check_fit(if (!missing(fit)) fit)
  parts <- fit_units(fit, "sun_likelihood")
  if (inherits(fit, "sunfit_general")) {
    return(fit$spec$likelihood)
  }
  units <- parts$data
  names <- names(fit$coefficients)
  if (prior_kind(fit) == "states") {
    # A dynamic model's initial state comes first, and no observation bears on it.
    units$design <- units$design[, -seq_len(ncol(units$design) - length(names)), drop = FALSE]
  }
  own <- sum(parts$model$log_constant) - sum(fit$spec$coefficient_prior$log_constant)
  doubling <- if (is_skewed(fit)) log(2) * parts$skewed else 0
  multiply_likelihoods(list(list(units = units, names = names, p = length(names))), own + doubling)
}

#' A fit's units with fixed covariances, on all its coefficients
#' @param form What must be a SUN's: `"sun_likelihood"` or `"sun_posterior"`.
#' @return A list: the units of the `data`; those of the `prior`, if any; `skewed`, the number of
#'   the data's units that skewed errors would double; and the whole `model`.
#' @noRd
fit_units <- function(fit, form) {
  if (is_grouped(fit) || length(ordered_responses(fit$spec)) > 0L) {
    stop_input(
      "A fit with random effects or cutpoints has no SUN form for its coefficients alone. Use ",
      "`as.matrix()` for its draws."
    )
  }
  model <- backend_model(fit)
  reason <- model_allows(fit, model)[[form]]
  if (!is.null(reason)) stop_input(reason)
  units <- complete_units(model, nrow(model$errors$cov))
  if (model$prior$kind != "regression") units$design <- stacked_design(model)
  total <- length(units$size)
  own <- seq_len(data_unit_count(model))
  data <- take_units(units, own)
  mapped <- vapply(data$patterns, function(pattern) !is.null(pattern[["map"]]), NA)
  list(
    data = fixed_units(data, model$errors$cov, model$skew),
    prior = if (length(own) < total) fixed_units(take_units(units, -own), model$errors$cov),
    skewed = sum(data$count[mapped[data$pattern]]), model = model
  )
}
