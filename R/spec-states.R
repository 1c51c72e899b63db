# The prior of a dynamic model's states: where they start, and how they move.

#' The initial state, as a result of `resolve_prior()` whose `prior` has a `mean` and a `cov`
#' @param model The spec's `canonical_model()`.
#' @param mean,cov The user's `a0` and `P0`.
#' @noRd
initial_state <- function(spec, model, prior, mean, cov) {
  check_has_coefficients(spec)
  if (!is.null(prior)) {
    start <- coefficient_prior(spec, prior, default_start(spec, model), model)
    check_known_scale(start, "dynamic_sun")
    start$prior <- list(mean = start$prior$mean, cov = prior_cov(start$prior))
    return(start)
  }
  if (!is.null(mean)) mean <- match_coefficients(check_numbers(mean, "a0"), spec$names, "a0")
  if (is.null(cov)) {
    default <- default_priors(spec)
    warn_far_from_zero(default$prior, spec$names)
    default <- guard_prior(default, model, spec$settings)$prior
    centre <- drop(uncentring(default) %*% default$mean)
    mean <- mean %||% centre
    cov <- default_initial_cov(default, centre - mean)
  } else {
    mean <- mean %||% numeric(length(spec$names))
    cov <- check_semidefinite(state_matrix(cov, "P0", spec$names), "P0")
  }
  source <- paste0(
    "normal(mean = ", format_numbers(mean), ", sd = ", format_numbers(sqrt(diag(cov))), ")"
  )
  list(prior = list(mean = mean, cov = cov), source = source)
}

#' The initial state without `a0` and `P0`, as the `prior` of a result of `resolve_prior()`
#' @noRd
default_start <- function(spec, model) {
  list(prior = c(list(kind = "regression"), initial_state(spec, model, NULL, NULL, NULL)$prior))
}

#' The covariance of a regression prior of docs/boundary.md, for the columns as given
#' @noRd
prior_cov <- function(prior) {
  uncentre <- uncentring(prior)
  unname(uncentre %*% tcrossprod(prior[["cov"]] %||% diag(prior$sd^2, nrow(uncentre)), uncentre))
}

#' The default prior's covariance, widened to cover its mean from this `distance`
#' @noRd
default_initial_cov <- function(prior, distance) {
  cov <- prior_cov(prior)
  # The last factor keeps the matrix positive definite when a predictor is far from zero.
  diag(cov) <- (diag(cov) + (2.5 * distance)^2) * (1 + 1e-12)
  (cov + t(cov)) / 2
}

#' Warn of predictors so far from zero that a covariance matrix cannot hold their default prior
#' @noRd
warn_far_from_zero <- function(prior, names) {
  centring <- prior_centring(prior)
  far <- unique(centring$column[centring_reach(prior, centring) > 1e5])
  if (length(far) > 0L) {
    warn_sunreg(
      "prior", "The predictor of ", quote_names(names[far]), " varies so little ",
      "beside its distance from zero that rounding widens the default `P0`. Centre it."
    )
  }
}

#' A vector, list or array with an entry or a row and column per state, in the order of `states`
#'
#' Names that are not the states' are ignored, unless some of them are.
#' @noRd
order_states <- function(x, name, states) {
  order <- function(given) {
    if (any(given %in% states)) coefficient_order(given, states, name) else TRUE
  }
  if (length(dim(x)) < 2L) {
    return(x[order(names(x))])
  }
  places <- c(lapply(list(rownames(x), colnames(x)), order), rep(TRUE, length(dim(x)) - 2L))
  if (is.null(rownames(x)) != is.null(colnames(x))) {
    places[1:2] <- list(order(c(rownames(x), colnames(x))))
  }
  if (length(x) == 0L) x else do.call(`[`, c(list(x), places, drop = FALSE))
}

#' A matrix over the `states` from a number, its diagonal, or itself
#' @noRd
state_matrix <- function(x, name, states) {
  if (is.data.frame(x) || isS4(x)) x <- as.matrix(x)
  x <- order_states(check_numbers(x, name), name, states)
  d <- length(states)
  if (length(x) == 1L || (length(dim(x)) < 2L && length(x) == d)) {
    return(diag(as.vector(x), d))
  }
  if (!identical(dim(x), c(d, d))) {
    stop_expected(
      x, name, paste0("a ", d, " x ", d, " matrix for the states, its diagonal, or a number")
    )
  }
  unname(x)
}

#' A list of matrices, or a lone state's vector, as an array over time; anything else as it is
#' @noRd
stack_times <- function(x, name, states) {
  d <- length(states)
  if (is_plain_list(x)) {
    named <- vapply(x, function(x) !is.null(dimnames(x)), NA)
    if (!all(lengths(x) == d * d) || any(named)) x <- lapply(x, state_matrix, name, states)
    return(array(check_numbers(unlist(x, use.names = FALSE), name), c(d, d, length(x))))
  }
  series <- all(d == 1L, is.numeric(x), is.null(dim(x)), length(x) > 1L)
  if (series) array(x, c(1L, 1L, length(x))) else x
}

is_plain_list <- function(x) is.list(x) && !is.object(x)

#' `G` or a known `W`: one matrix, or an array with one for each time
#' @noRd
state_matrices <- function(x, name, spec) {
  d <- length(spec$names)
  x <- stack_times(x, name, spec$names)
  if (length(dim(x)) != 3L) {
    return(state_matrix(x, name, spec$names))
  }
  if (any(dim(x)[1:2] != d) || dim(x)[3L] < spec$times) {
    stop_input(
      "`", name, "` has ", count_of(dim(x)[3L], "matrix", "matrices"), " of ", dim(x)[1L], " x ",
      dim(x)[2L], ", but needs one of ", d, " x ", d, " for each of the ",
      count_of(spec$times, "time"), "."
    )
  }
  unname(order_states(check_numbers(x, name), name, spec$names))
}

#' The `noise` of docs/boundary.md, from the user's `W`
#' @param transition The backend's `G`.
#' @noRd
state_noise <- function(spec, noise, transition) {
  unknown <- function(x) is.null(x) || is_scale_prior(x)
  if (unknown(noise)) noise <- list(noise)
  if (is_plain_list(noise)) noise <- order_states(noise, "W", spec$names)
  if (!is_plain_list(noise) || !any(vapply(noise, unknown, NA))) {
    by_state <- length(noise) == length(spec$names) && length(noise) < spec$times
    if (by_state && all(lengths(noise) == 1L)) noise <- unlist(noise, use.names = FALSE)
    return(check_semidefinite(state_matrices(noise, "W", spec), "W"))
  }
  noise <- unname(check_length(noise, "W", length(spec$names)))
  state_drift(spec, noise, transition)
}

#' The `scales` and `map` of the states' steps
#' @param noise For each state, its variance, its scale prior or `NULL`.
#' @noRd
state_drift <- function(spec, noise, transition) {
  given <- !vapply(noise, is.null, NA)
  still <- vapply(noise, function(x) is_number(x) && x == 0, NA)
  scales <- noise
  scales[given & !still] <- lapply(noise[given & !still], function(x) {
    if (is_scale_prior(x)) unclass(x) else sqrt(check_positive(x, "W"))
  })
  if (all(given & !still)) {
    return(list(scales = scales))
  }
  size <- length(noise)
  find <- function(coding) {
    design_of <- function(response) spec$designs[[response$equation]]
    latent_maps(spec, spec$responses, design_of, spec$columns, size, coding, "W")
  }
  # Any other transition treats the states as they are coded, so the model depends on the coding.
  slices <- matrix(transition, size^2)
  found <- map_around(find, given, all(slices == outer(c(diag(size)), slices[1L, ])))
  # At this sd per step, a standardised column's term drifts by the response's spread in all.
  medians <- found$spread / sqrt(spec$times)
  scales[!given] <- lapply(medians[!given], log_normal_scale, 1.5)
  # A scale must be positive. The variance that stands for zero is lost in rounding.
  scales[still] <- as.list(1e-10 * (medians * found$unit)[still])
  list(scales = scales, map = if (any(found$map != diag(size))) found$map)
}
