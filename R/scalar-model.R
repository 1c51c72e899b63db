# Models with one scalar response: linear, tobit and probit. Their class is "sunfit_scalar".

#' Build and fit a regression with one scalar response
#'
#' @param family `"gaussian"`, `"tobit"` or `"probit"`.
#' @param data A frame set with one frame, and the family's by-row arguments.
#' @param args The model function's `environment()`.
#' @param call Its `match.call()`.
#' @param cov A known covariance of the rows of `data`, or `NULL`.
#' @noRd
fit_scalar <- function(family, data, settings, args, call, cov = NULL) {
  design <- fit_design(data$frames[[1L]], args$contrasts)
  intercept <- design$equation$intercept
  names <- design$equation$names
  if (length(names) == 0L) stop_input("The model has no coefficients. Add a term to `formula`.")
  response <- scalar_response(family, data)
  scalar <- scalar_model(response, data, design$x, intercept, args$skew, is.null(args$prior))
  prior <- if (is.null(args$prior)) {
    default_prior(design, scalar$weights, scalar$latent)
  } else {
    resolve_prior(args$prior, names)
  }
  warn_aliased(design$x, design = design)
  model <- if (is.null(cov)) scalar$model else correlate_rows(scalar$model, cov)

  name <- switch(family, gaussian = "lm", family)
  about <- c(scalar$about, list(
    call = detach_call(call, paste0(name, "_sun"), names(data$variables)),
    title = paste("Bayesian", switch(family, gaussian = "linear", family), "regression"),
    data = data, equations = list(design$equation), row_cov = cov,
    width = if (!is.null(cov)) 0
  ))
  about$priors <- c(list(coefficients = prior$source), about$priors)
  fit_model(
    add_prior(model, prior), settings, names, c(paste0("sunfit_", name), "sunfit_scalar"), about,
    separation = family != "gaussian" && data$n > length(names)
  )
}

#' How to read a frame set's response: `list(family, name, kind, levels)`
#'
#' `kind` is `"numeric"`, `"surv"`, `"binary"` or `"binomial"` (successes and failures).
#' @noRd
scalar_response <- function(family, data) {
  y <- frame_response(data$frames[[1L]])
  response <- list(family = family, name = names(data$frames[[1L]])[1L], kind = "numeric")
  if (family == "tobit" && inherits(y, "Surv")) {
    response$kind <- "surv"
  } else if (inherits(y, "Surv")) {
    stop_input("The response `", response$name, "` is a Surv object. Fit it with `tobit_sun()`.")
  } else if (family == "probit") {
    check_not_share(y, response$name, !is.null(data$rows$weights))
    response$shares <- data[["shares"]]
    response$kind <- if (is.matrix(y)) "binomial" else "binary"
    response$levels <- if (is.matrix(y)) c(0, 1) else binary_levels(y, response$name)
    response$as_factor <- is.factor(y)
  }
  response
}

#' Everything about a scalar response but the prior on its coefficients
#'
#' @param response A result of `scalar_response()`.
#' @param x The design.
#' @param default Whether the default prior on the coefficients will be used.
#' @return A list: `model`, without its prior; `latent`, as from `latent_scale()`, if a default
#'   needs it; `weights`, how often each row of `x` is seen; `about`, entries for `fit_model()`.
#' @noRd
scalar_model <- function(response, data, x, intercept, skew, default) {
  weights <- frame_weights(data)
  model <- scalar_units(response, data, x, warn = TRUE)
  nobs <- if (is.null(weights)) data$n else sum(weights)
  if (response$kind == "binomial") {
    model$log_constant <- sum(model$constant * (weights %||% 1))
    model$count <- model$count * (weights[model$observation] %||% 1)
    weights <- rowSums(frame_response(data$frames[[1L]])) * (weights %||% 1)
  } else {
    model$count <- weights
  }
  errors <- if (response$family == "probit") {
    threshold <- row_numbers(data, "threshold") %||% 0
    list(scale = 1, latent = binary_scale(threshold - frame_offset(data), weights))
  } else {
    scalar_errors(response, data, model, intercept, default)
  }
  scale <- errors[["scale"]]
  model$errors <- if (is.list(scale)) list(scales = list(scale)) else list(cov = matrix(scale^2))
  model$scale <- errors$by_row
  skew <- check_number(skew, "skew")
  if (skew != 0) model$skew <- skew
  about <- list(
    response = response, nobs = nobs, counts = scalar_counts(response, model),
    types = if (response$kind == "surv") c("response", "link") else family_types(response$family),
    priors = c(errors$priors, if (skew != 0) list(skew = format_scale(skew)))
  )
  list(model = model, latent = errors$latent, weights = weights, about = about)
}

#' The error's `scale` as the backend reads it, its known values `by_row`, and what it implies
#' @noRd
scalar_errors <- function(response, data, model, intercept, default) {
  sigma <- data$rows[["sigma"]]
  known <- is.atomic(sigma) && !is.null(sigma)
  if (known) sigma <- known_sigma(data)
  defaults <- c(if (is.null(sigma)) "sigma", if (default) "prior")
  latent <- if (length(defaults) > 0L) {
    latent_scale(model, model[["count"]], response$name, if (known) sqrt(mean(sigma^2)), defaults)
  }
  by_row <- if (known && length(sigma) > 1L) sigma
  scale <- if (is.null(by_row)) {
    resolve_scale(sigma, "sigma", default_spread(latent, intercept))
  } else {
    1
  }
  label <- if (is.null(by_row)) format_scale(scale) else "fixed, by row"
  list(scale = scale, by_row = by_row, latent = latent, priors = list(sigma = label))
}

known_sigma <- function(data) {
  sigma <- row_numbers(data, "sigma")
  check_rows(sigma <= 0, sigma, "sigma", "positive", data)
  sigma
}

#' The latent bounds of a frame set's responses, before the offset is subtracted
#' @noRd
scalar_bounds <- function(response, data, warn = FALSE) {
  y <- frame_response(data$frames[[1L]])
  name <- response$name
  switch(response$kind,
    surv = surv_bounds(y, name, data),
    binary = binary_bounds(
      binary_success(y, response$levels, name), row_numbers(data, "threshold") %||% 0
    ),
    numeric = numeric_bounds(numeric_response(y, name), response, data, warn)
  )
}

numeric_bounds <- function(y, response, data, warn) {
  limits <- scalar_limits(response, data)
  bounds <- censored_bounds(y, limits, response$name, data, warn)
  if (warn && response$family == "tobit") warn_missed_limits(y, limits, response$name, data)
  bounds
}

scalar_limits <- function(response, data) {
  if (response$family != "tobit" || response$kind == "surv") {
    return(list(left = -Inf, right = Inf))
  }
  censoring_limits(row_numbers(data, "left", FALSE), row_numbers(data, "right", FALSE), data)
}

#' The units of a frame set's responses with the design `x`, as `model_units()` describes
#' @noRd
scalar_units <- function(response, data, x, warn = FALSE) {
  offset <- frame_offset(data)
  if (response$kind == "binomial") {
    return(binomial_units(response, data, x, row_numbers(data, "threshold") - offset))
  }
  bounds <- scalar_bounds(response, data, warn)
  if (!identical(offset, 0)) bounds <- lapply(bounds, `-`, offset)
  c(list(design = x), bounds)
}

#' Two units per row, counted by its successes and its failures
#' @noRd
binomial_units <- function(response, data, x, threshold) {
  y <- frame_response(data$frames[[1L]])
  if (ncol(y) != 2L || !is.numeric(y)) {
    stop_input(
      "The response `", response$name, "` must be two columns of counts, successes and failures. ",
      "For several binary responses, use `mvprobit_sun()`."
    )
  }
  check_rows(!is.finite(y) | y < 0 | y != floor(y), y, response$name, "whole counts", data)
  success <- rep(c(TRUE, FALSE), each = data$n)
  c(
    list(design = list(x, x)), binary_bounds(success, rep_len(threshold, 2L * data$n)),
    list(
      count = as.double(y), observation = rep(seq_len(data$n), 2L),
      constant = lchoose(y[, 1L] + y[, 2L], y[, 1L])
    )
  )
}

scalar_counts <- function(response, model) {
  if (response$family != "probit") {
    return(censoring_counts(model, model[["count"]]))
  }
  counts <- weighted_counts((model$lower > -Inf) + 2L * (model$upper < Inf), 2L, model[["count"]])
  labels <- if (response$kind == "binary") paste0(" [", rev(response$levels), "]")
  stats::setNames(counts, paste0(c("successes", "failures"), labels))
}

#' A model of exactly seen rows, with the known covariance `cov` between them
#' @noRd
correlate_rows <- function(model, cov) {
  units <- covariance_units(model$design, model$lower, model$upper, cov, "Sigma")
  c(units, list(errors = unit_errors))
}
