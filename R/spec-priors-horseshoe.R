# From `prior_horseshoe()` to the numbers of a spec's prior.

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
