#' Prior for a scale that depends on predictors
#'
#' Give this as `sigma` to make \eqn{\log \sigma} linear in some terms, with independent normal
#' priors on their coefficients. A formula alone gives the default prior. See [sunfit-errors] for
#' the model.
#'
#' @section The default prior:
#' It does not depend on the data's units. With \eqn{s} and \eqn{s_j} as in [prior_normal()], and
#' \eqn{q} coefficients:
#'
#' * The columns are centred, and the intercept of the centred model is \eqn{N(\log s, 2^2)}. In
#'   `~ 0 + g`, each level has that prior.
#' * Slope \eqn{j} is normal with mean 0 and standard deviation \eqn{\min(1, \sqrt{10 / q}) / s_j}.
#'
#' A binary or ordered response has no intercept here, and its columns are not centred. Then
#' \eqn{s_j} is the column's root mean square, or its largest size if it has two values.
#'
#' @param formula A one-sided formula.
#' @param mean,sd Numeric vectors, for the columns as given: one value for all coefficients, one for
#'   each in order, or values by name, such as `c(z = 1)`. Coefficients that are not named keep the
#'   default prior.
#' @return An object of class `sun_prior`, for a model function's `sigma`.
#' @examples
#' lm_sun(dist ~ speed, cars, sigma = prior_log_linear(~speed, sd = c(speed = 0.1)))
#' @export
prior_log_linear <- function(formula, mean = 0, sd) {
  prior <- list(
    formula = check_scale_formula(if (!missing(formula)) formula, "formula"),
    mean = check_numbers(mean, "mean"), sd = check_positives(if (!missing(sd)) sd, "sd")
  )
  structure(prior, class = c("sun_prior_log_linear", "sun_prior"))
}

#' @export
format.sun_prior_log_linear <- function(x, ...) {
  paste0("log-linear in ", deparse1(x$formula[[2L]]), ", ", format(prior_normal(x$mean, x$sd)))
}

#' The prior on the coefficients of a spec's log scale, in the form that `resolve_prior()` gives
#' @param design The scale's result of `fit_design()`, in the rows that show the response.
#' @param names The coefficients' names, without their prefix.
#' @noRd
scale_coefficient_prior <- function(spec, design, names) {
  prior <- spec$data[["sigma_prior"]]
  if (is.null(prior)) {
    return(default_scale_prior(spec, design))
  }
  for (field in c("mean", "sd")) {
    given <- names(prior[[field]])
    if (!is.null(given)) names(prior[[field]]) <- sub("^log_sigma:", "", given)
  }
  part <- named_part(prior, names)
  if (is.null(part)) {
    return(resolve_prior(prior, names))
  }
  with_named_part(default_scale_prior(spec, design), part)
}

default_scale_prior <- function(spec, design) {
  response <- spec$responses[[1L]]
  weights <- spec$observed[[1L]]$weights
  if (!has_free_scale(response)) {
    return(relative_scale_prior(design$x[, -1L, drop = FALSE], weights))
  }
  # A slope of the usual default has the sd 2.5 times the spread, so these have 1.
  prior <- default_prior(design, weights, list(location = 0, spread = 0.4))$prior
  constant <- if (design$equation$intercept) {
    1L
  } else {
    constant_columns(design, column_products(design, weights)$numeric)
  }
  spread <- default_spread(
    response_scale(spec, response, "sigma"), spec$equations[[1L]]$intercept
  )
  offset <- mean_over_rows(frame_offset(list(), design$frame), weights)
  prior$mean[constant] <- log(spread) - offset
  prior$sd[constant] <- 2
  default_resolved(prior, which(design$equation$intercept))
}

#' The default prior for the columns `x` of a scale that is 1 where they are all zero
#' @noRd
relative_scale_prior <- function(x, weights) {
  columns <- from_rust(rs_column_summary(x, weights))
  far <- abs(columns$mean) > 5 * columns$sd & columns$min * columns$max > 0 & columns$levels > 1
  if (any(far)) {
    warn_sunreg(
      "prior", "The scale is fixed at 1 where ", quote_names(colnames(x)[far]), " is 0, far from ",
      "the data, so the default priors allow it little effect. Centre it in `sigma`."
    )
  }
  size <- ifelse(columns$levels > 2, columns$rms, pmax(abs(columns$min), abs(columns$max)))
  sd <- min(1, sqrt(10 / ncol(x))) / replace(size, size == 0, 1)
  default_resolved(list(kind = "regression", mean = numeric(ncol(x)), sd = sd), integer())
}
