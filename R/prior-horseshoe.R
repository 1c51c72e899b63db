#' Horseshoe prior on the slopes
#'
#' The regularised horseshoe, for many predictors of which few matter. It pulls small slopes to
#' nearly zero and leaves large ones nearly alone. Every model function takes it, with or
#' without groups, apart from [gp_sun()] and [dynamic_sun()].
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
#' With several responses, or a selection equation, each slope has the \eqn{s} of its own response,
#' so no response's units matter. All slopes share \eqn{\tau} and \eqn{c}. In a choice model the
#' coefficients of the alternatives' attributes are shrunk too. The other slopes are shrunk towards
#' the reference class, as a factor's are towards its reference level.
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
#'   \eqn{\sigma} from a regression on the few columns that clearly matter. With several
#'   responses it is the geometric mean of their values.
#' @param slab A positive number \eqn{a}, or a scale prior on \eqn{c}. A number makes \eqn{c^2}
#'   inverse gamma with shape 2 and rate \eqn{2 a^2}, so that a large standardised slope is t with 4
#'   degrees of freedom and scale \eqn{a}. `NULL` is 2.5.
#' @param except A one-sided formula, such as `~ treatment + age`. Its terms are not shrunk, in any
#'   equation that has them. They keep the [default prior][prior_normal], in which the shrunk
#'   slopes do not count towards \eqn{p}. Name an attribute of a choice as `varying` does.
#' @return An object of class `sun_prior`, for a model function's `prior`.
#' @references Piironen, J. and Vehtari, A. (2017). Sparsity information and regularization in the
#'   horseshoe and other shrinkage priors. *Electronic Journal of Statistics*, 11.
#' @examples
#' lm_sun(mpg ~ ., mtcars, prior = prior_horseshoe())
#' lm_sun(mpg ~ ., mtcars, prior = prior_horseshoe(except = ~ wt))
#' prior_horseshoe(global = 0.01, slab = prior_half_t(4, 1))
#' @export
prior_horseshoe <- function(global = NULL, slab = NULL, except = NULL) {
  if (!is.null(global)) global <- resolve_scale(global, "global")
  if (is.numeric(global)) global <- half_cauchy(global)
  slab <- resolve_scale(slab %||% slab_scale, "slab")
  if (is.numeric(slab)) slab <- list(family = "inverse_gamma", shape = 2, rate = 2 * slab^2)
  prior <- list(global = global, slab = slab)
  if (!is.null(except)) prior$except <- excepted_terms(except)
  structure(prior, class = c("sun_prior_horseshoe", "sun_prior"))
}

#' The `unordered_terms()` of the user's `except`
#' @noRd
excepted_terms <- function(except) {
  if (!inherits(except, "formula") || length(except) != 2L) {
    stop_expected(except, "except", "a one-sided formula, such as `~ treatment`")
  }
  keys <- unordered_terms(stats::terms(except, allowDotAsName = TRUE))
  if (length(keys) == 0L) stop_input("`except` must name a term, as in `except = ~ treatment`.")
  keys
}

#' Each of some `terms` as text in which the order of its variables does not matter, named by label
#' @noRd
unordered_terms <- function(terms) {
  codes <- attr(terms, "factors")
  variables <- gsub("`", "", rownames(codes), fixed = TRUE)
  keys <- vapply(seq_along(attr(terms, "term.labels")), function(term) {
    paste(sort(variables[codes[, term] > 0L]), collapse = ":")
  }, "")
  stats::setNames(keys, attr(terms, "term.labels"))
}

# The default scale of a large standardised slope.
slab_scale <- 2.5

half_cauchy <- function(scale) list(family = "half_t", df = 1, scale = scale)

is_horseshoe <- function(prior) inherits(prior, "sun_prior_horseshoe")

#' @export
format.sun_prior_horseshoe <- function(x, ...) {
  global <- if (is.null(x$global)) "default" else format_scale(x$global)
  paste0(
    "horseshoe on standardised slopes",
    if (!is.null(x[["except"]])) paste(" except", quote_names(names(x$except), 3L)),
    format_widening(x), ", global ", global, ", slab ", format_scale(x$slab)
  )
}

#' @export
resolve_prior.sun_prior_horseshoe <- function(prior, names) {
  stop_input("`prior_horseshoe()` needs a formula and its data. Give one such as `prior_normal()`.")
}

#' The `unordered_terms()` entry of each of a spec's coefficients, which is `NA` for an intercept
#' @noRd
terms_by_coefficient <- function(spec) {
  of_columns <- function(equation) c(NA, unordered_terms(equation$terms))[equation$assign + 1L]
  keys <- character(length(spec$names))
  for (response in spec$responses) {
    own <- of_columns(spec$equations[[response$equation]])
    for (k in free_latents(response)) keys[spec$columns[[k]][seq_along(own)]] <- own
  }
  shared <- if (inherits(spec, "sunspec_long")) of_columns(spec$varying)[-1L] else spec$attributes
  replace(keys, length(keys) - length(shared) + seq_along(shared), shared)
}

#' The numbers of the coefficients of a spec that a user's horseshoe `prior` shrinks
#' @noRd
shrunk_coefficients <- function(spec, prior) {
  keys <- terms_by_coefficient(spec)
  if (all(is.na(keys))) stop_input("`prior_horseshoe()` is for slopes, but there are none.")
  lacking <- names(prior[["except"]])[!prior[["except"]] %in% keys]
  if (length(lacking) > 0L) {
    stop_input(
      "`except` names ", quote_names(lacking), ", which the model does not have. Its terms are ",
      quote_names(unique(keys[!is.na(keys)])), "."
    )
  }
  shrunk <- which(!keys %in% c(NA, prior[["except"]]))
  if (length(shrunk) == 0L) {
    stop_input("`except` names every term, so there is no slope to shrink. Leave out `prior`.")
  }
  shrunk
}

#' A user's horseshoe on the coefficients of a spec, in the form that `resolve_prior()` gives
#' @param model As for `guard_prior()`.
#' @noRd
horseshoe_prior <- function(spec, prior, model) {
  if (inherits(spec, c("sunspec_gp", "sunspec_dynamic"))) {
    stop_input(
      "`prior_horseshoe()` is for a regression's slopes. A process's mean and a first state are ",
      "part of one normal distribution with the path, so give them `prior_normal()`."
    )
  }
  shrunk <- shrunk_coefficients(spec, prior)
  base <- if (length(spec$attributes) > 0L) choice_prior else default_priors
  resolved <- base(spec, shrunk)
  noise_shares <- rep(1, length(spec$names))
  globals <- numeric()
  for (response in spec$responses) {
    slopes <- intersect(shrunk, unlist(spec$columns[response$latents]))
    if (length(slopes) == 0L) next
    noise_shares[slopes] <- residual_share(spec, response)
    observed <- spec$observed[[response$index]]
    noise <- noise_shares[slopes[1L]] / sqrt(sum(observed$weights %||% length(observed$seen)))
    expected <- min(5, length(slopes) / 2)
    globals <- c(globals, expected / (length(slopes) - expected) * noise)
  }
  prior$global <- prior$global %||% half_cauchy(exp(mean(log(globals))))
  resolved$prior$horseshoe <- list(columns = shrunk, global = prior$global, slab = prior$slab)
  resolved$source <- prior
  # A horseshoe is judged by its slab, in units of the errors' sd.
  as_slab <- function(normal) {
    shrunk <- normal$horseshoe$columns
    normal$sd[shrunk] <- slab_scale * noise_shares[shrunk] * normal$sd[shrunk]
    normal[names(normal) != "horseshoe"]
  }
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

#' An estimate of the errors' sd of a spec's `response`, as a share of that response's spread
#'
#' Unless the scale is known, it comes from the rows that are seen exactly or in an interval.
#' @noRd
residual_share <- function(spec, response) {
  design <- seen_design(spec, response)
  spread <- default_spread(response_scale(spec, response), design$equation$intercept)
  known <- sqrt(mean(spec$error_scale[response$latents]^2))
  if (is.finite(known)) {
    return(min(1, known / spread))
  }
  observed <- spec$observed[[response$index]]
  middles <- (observed$bounds$lower + observed$bounds$upper) / 2
  values <- (middles - frame_offset(response_view(spec_data(spec), response)))[observed$seen]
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
