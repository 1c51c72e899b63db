#' Prior for a scale that depends on predictors
#'
#' Give this as `sigma` to make \eqn{\log \sigma} linear in some terms, with independent normal
#' priors on their coefficients. A formula alone gives the default prior. See [sunfit-errors] for
#' the model.
#'
#' @section The default prior:
#' It is the default of [prior_normal()] for the log scale, so it depends on no unit, origin or
#' reference level, and is widened where it would override the data. With \eqn{s} and \eqn{s_j} as
#' there, and \eqn{q} terms:
#'
#' * The log scale is \eqn{N(\log s, 2^2)} where the columns are at their means.
#' * Slope \eqn{j} is normal with mean 0 and standard deviation \eqn{\min(1, \sqrt{10 / q}) / s_j}.
#'   The difference between two levels of a factor has twice that first factor as its standard
#'   deviation, however many levels there are.
#'
#' A level whose rows are all censored, or are fitted perfectly, has no estimate of its scale, and
#' the prior is not widened for it.
#'
#' A binary or ordered response has no intercept here: see [sunfit-errors]. Its other coefficients
#' are in units of the reference level's scale, so with few rows its results do depend on which
#' level that is.
#'
#' @param formula A one-sided formula. The prior of its [grouping terms][sunfit-groups] is the model
#'   function's `random`.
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

#' The default prior of those coefficients, before `guard_scale_prior()`
#' @noRd
default_scale_prior <- function(spec, design) {
  response <- spec$responses[[1L]]
  weights <- spec$observed[[1L]]$weights
  # On a log scale, a prior that grew with the number of levels would allow absurd ratios.
  blocks <- lapply(level_blocks(design), function(block) {
    replace(block, "cov", list(block$cov * 2^block$factors / block$cells))
  })
  if (!family_of(response)$has_scale) {
    return(without_intercept(base_prior(design, weights, blocks, 1, list(mean = 0, sd = 1))))
  }
  spread <- default_spread(response_scale(spec, response, "sigma"), has_constant(spec, response))
  offset <- mean_over_rows(frame_offset(list(), design$frame), weights) +
    log(typical_row_scale(spec$data))
  base_prior(design, weights, blocks, 1, list(mean = log(spread) - offset, sd = 2))
}

#' The slopes' part of a result of `base_prior()` whose first column is an intercept
#' @noRd
without_intercept <- function(resolved) {
  slopes <- function(prior) {
    list(kind = "regression", mean = prior$mean[-1L], sd = prior$sd[-1L])
  }
  centring <- prior_centring(resolved$prior)
  centring <- Map(`-`, lapply(centring, `[`, centring$anchor > 1L), c(1L, 1L, 0L))
  default_resolved(c(slopes(resolved$prior), centring), integer(), slopes(resolved$source))
}
