#' Horseshoe prior on the slopes
#'
#' The regularised horseshoe, for many predictors of which few matter. It pulls small slopes to
#' nearly zero and leaves large ones nearly alone. It is for [tobit_sun()], [probit_sun()],
#' [lm_sun()] and [ordinal_sun()] with one response, with or without groups.
#'
#' Slope \eqn{j} is normal with mean 0 and standard deviation
#' \deqn{\frac{s}{s_j} \left(\frac{1}{\tau^2 \lambda_j^2} + \frac{1}{c^2}\right)^{-1/2},}{
#'   (s / s_j) (1 / (tau^2 lambda_j^2) + 1 / c^2)^(-1/2),}
#' where \eqn{s} is the latent response's spread, as in [prior_normal()], and \eqn{s_j} the column's
#' standard deviation. A product or power is first centred on its lower terms, as it is there. A
#' slope that is clearly many times the errors' sd, and that a normal prior would still hold back,
#' gets the widened normal prior of that page.
#' Each \eqn{\lambda_j} is standard half-Cauchy. The draws of \eqn{\tau} and
#' \eqn{c} are named `global` and `slab`.
#'
#' The intercept of the centred columns and any cutpoints keep their default priors. Without an
#' intercept, \eqn{s} and \eqn{s_j} are root mean squares about zero.
#'
#' Only `method = "hmc"`, which `"auto"` picks, takes this prior. Its [evidence][logLik.sunfit] is
#' by bridge sampling, and with many slopes has a large error. Compare such fits by
#' [cross-validation][sunfit-loo].
#'
#' @param global A positive number, the scale of a half-Cauchy prior on \eqn{\tau}, or a
#'   [scale prior][prior_exponential]. To expect about \eqn{p_0} of \eqn{p} slopes to matter in
#'   \eqn{n} observations with errors of sd \eqn{\sigma}, give
#'   \eqn{p_0 / (p - p_0) \cdot \sigma / (s \sqrt{n})}{p_0 / (p - p_0) * sigma / (s sqrt(n))}.
#'   `NULL` is that with \eqn{p_0 = \min(5, p / 2)}{p_0 = min(5, p / 2)}. It takes an unknown
#'   \eqn{\sigma} from a regression on the few columns that clearly matter.
#' @param slab A positive number \eqn{a}, or a scale prior on \eqn{c}. A number makes \eqn{c^2}
#'   inverse gamma with shape 2 and rate \eqn{2 a^2}, so that a large standardised slope is t with 4
#'   degrees of freedom and scale \eqn{a}. `NULL` is 2.5.
#' @return An object of class `sun_prior`, for a model function's `prior`.
#' @references Piironen, J. and Vehtari, A. (2017). Sparsity information and regularization in the
#'   horseshoe and other shrinkage priors. *Electronic Journal of Statistics*, 11.
#' @examples
#' lm_sun(mpg ~ ., mtcars, prior = prior_horseshoe())
#' prior_horseshoe(global = 0.01, slab = prior_half_t(4, 1))
#' @export
prior_horseshoe <- function(global = NULL, slab = NULL) {
  if (!is.null(global)) global <- resolve_scale(global, "global")
  if (is.numeric(global)) global <- half_cauchy(global)
  slab <- resolve_scale(slab %||% slab_scale, "slab")
  if (is.numeric(slab)) slab <- list(family = "inverse_gamma", shape = 2, rate = 2 * slab^2)
  structure(list(global = global, slab = slab), class = c("sun_prior_horseshoe", "sun_prior"))
}

# The default scale of a large standardised slope.
slab_scale <- 2.5

half_cauchy <- function(scale) list(family = "half_t", df = 1, scale = scale)

is_horseshoe <- function(prior) inherits(prior, "sun_prior_horseshoe")

has_horseshoe <- function(fit) is_horseshoe(fit$priors[["coefficients"]])

#' @export
format.sun_prior_horseshoe <- function(x, ...) {
  global <- if (is.null(x$global)) "default" else format_scale(x$global)
  paste0(
    "horseshoe on standardised slopes", format_widening(x), ", global ", global, ", slab ",
    format_scale(x$slab)
  )
}

#' @export
resolve_prior.sun_prior_horseshoe <- function(prior, names) stop_scalar_only("`prior_horseshoe()`")

#' A user's horseshoe on the coefficients of a spec, in the form that `resolve_prior()` gives
#' @param model As for `guard_prior()`.
#' @noRd
horseshoe_prior <- function(spec, prior, model) {
  if (!inherits(spec, "sunspec_scalar")) stop_scalar_only("`prior_horseshoe()`")
  if (!is.null(spec[["row_cov"]])) {
    stop_input("`prior_horseshoe()` is for independent errors, not for a correlated `Sigma`.")
  }
  response <- spec$responses[[1L]]
  design <- seen_design(spec, response)
  intercept <- design$equation$intercept
  slopes <- which(design$equation$assign > 0L)
  if (length(slopes) == 0L) stop_input("`prior_horseshoe()` is for slopes, but there are none.")
  weights <- spec$observed[[1L]]$weights
  constant <- which(design$equation$intercept)
  columns <- from_rust(rs_column_summary(design$x, weights))
  spreads <- column_spreads(columns, FALSE)
  if (intercept) spreads[columns$levels > 1] <- columns$sd[columns$levels > 1]
  scale <- response_scale(spec, response)
  spread <- default_spread(scale, intercept)
  centre <- list(mean = scale$location, sd = 2.5 * scale$spread)
  products <- prior_products(design, weights, constant)
  warn_lost_products(design$equation$names[products$lost])
  resolved <- centred_prior(columns, spread / spreads, constant, centre)
  resolved <- with_products(resolved, products, spread)

  noise_share <- residual_share(spec, design, spread)
  if (is.null(prior$global)) {
    expected <- min(5, length(slopes) / 2)
    noise <- noise_share / sqrt(sum(weights %||% nrow(design$x)))
    prior$global <- half_cauchy(expected / (length(slopes) - expected) * noise)
  }
  resolved$horseshoe <- list(columns = slopes, global = prior$global, slab = prior$slab)
  # A horseshoe is judged by its slab, in units of the errors' sd.
  as_slab <- function(normal) {
    shrunk <- normal$horseshoe$columns
    normal$sd[shrunk] <- slab_scale * noise_share * normal$sd[shrunk]
    normal[names(normal) != "horseshoe"]
  }
  resolved <- list(prior = resolved, source = prior, free = seq_len(ncol(design$x)))
  guard_prior(resolved, model, spec$settings, as_slab, widen_columns)
}

#' Widen a `resolved` horseshoe, whose coefficients must stay independent
#'
#' If an axis is clearly overridden, each coefficient that is clearly outside its prior is widened.
#' Such a slope leaves the horseshoe, as two of them, like a product made by hand and its lower
#' term, could not leave zero one at a time.
#' @param found A result of `overridden_axes()` under the normal prior `slab`.
#' @noRd
widen_columns <- function(resolved, found, slab) {
  clear <- which(abs(found$estimates) > pmax(1, 4 * found$errors))
  if (!any(found$significant > 0) || length(clear) == 0L) {
    return(resolved)
  }
  wanted <- 3 * sqrt(found$estimates^2 + found$errors^2) * slab$sd
  resolved$prior$sd[clear] <- pmax(wanted, resolved$prior$sd)[clear]
  shrunk <- setdiff(resolved$prior$horseshoe$columns, clear)
  if (length(shrunk) > 0L) resolved$prior$horseshoe$columns <- shrunk
  with_widening(resolved, length(clear))
}

#' An estimate of the errors' sd in a scalar spec, as a share of the response's `spread`
#'
#' Unless the scale is known, it comes from the rows that are seen exactly or in an interval.
#' @noRd
residual_share <- function(spec, design, spread) {
  known <- spec$error_scale[[1L]]
  if (is.finite(known)) {
    return(min(1, known / spread))
  }
  observed <- spec$observed[[1L]]
  middles <- (observed$bounds$lower + observed$bounds$upper) / 2
  values <- (middles - frame_offset(spec$data))[observed$seen]
  weights <- is.finite(values) * (observed$weights %||% 1)
  values[weights == 0] <- 0
  sd <- sparse_residual_sd(design$x, values, weights)
  if (is.finite(sd)) min(1, max(1e-6, sd / spread)) else 1
}

#' The residual sd of `y` after an intercept and the few columns of `x` that clearly explain it
#'
#' Columns enter one at a time while they lower the extended BIC (Chen and Chen 2008), which
#' admits hardly any noise even where there are more columns than rows.
#' @noRd
sparse_residual_sd <- function(x, y, weights) {
  n <- sum(weights)
  if (sum(weights > 0) < 4L) {
    return(NA_real_)
  }
  root <- sqrt(weights)
  basis <- matrix(root / sqrt(n))
  left <- function(v) drop(v - basis %*% crossprod(basis, v))
  columns <- from_rust(rs_column_summary(x, weights))
  residuals <- left(root * y)
  while (ncol(basis) < min(50, sum(weights > 0) / 2)) {
    scores <- abs(crossprod(x, root * residuals)) / columns$sd
    best <- which.max(replace(scores, columns$levels < 2, 0))
    axis <- left(root * (x[, best] - columns$mean[best]))
    gain <- sum(axis * residuals)^2 / sum(axis^2) / sum(residuals^2)
    if (!isTRUE(gain > -expm1(-(log(n) + 2 * log(ncol(x))) / n))) break
    basis <- cbind(basis, axis / sqrt(sum(axis^2)))
    residuals <- left(residuals)
  }
  sqrt(sum(residuals^2) / (n - ncol(basis)))
}
