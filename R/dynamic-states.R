# The prior of a dynamic model's states: where they start, and how they move.

#' The initial state, as a result of `resolve_prior()` with its Gaussian part's `moments`
#' @param mean,cov The user's `a0` and `P0`.
#' @noRd
initial_state <- function(spec, designs, prior, mean, cov) {
  start <- check_known_scale(joint_prior(spec, prior, NULL), "dynamic_sun")
  if (!is.null(start)) {
    if (!is.null(start$units)) start$units$time <- numeric(unit_count(start$units))
    start$moments <- list(initial_mean = start$prior$mean, initial_cov = prior_cov(start$prior))
    return(start)
  }
  mean <- check_numbers(mean, "a0")
  mean <- match_coefficients(mean, spec$names, "a0")
  if (is.null(cov)) {
    cov <- default_initial_cov(stack_priors(block_priors(spec, designs))$prior, mean)
  } else {
    cov <- check_semidefinite(state_matrix(cov, "P0", length(spec$names)), "P0")
  }
  source <- paste0(
    "normal(mean = ", format_numbers(mean), ", sd = ", format_numbers(sqrt(diag(cov))), ")"
  )
  list(moments = list(initial_mean = mean, initial_cov = cov), source = source)
}

#' The covariance of a regression prior of docs/boundary.md, for the columns as given
#' @noRd
prior_cov <- function(prior) {
  p <- length(prior$mean)
  uncentre <- diag(p)
  centred <- which(prior$anchor > 0)
  uncentre[cbind(prior$anchor[centred], centred)] <- -(prior$centre[centred] %||% numeric())
  unname(uncentre %*% tcrossprod(prior[["cov"]] %||% diag(prior$sd^2, p), uncentre))
}

#' The default prior's covariance, widened to cover its mean from `mean`
#' @noRd
default_initial_cov <- function(prior, mean) {
  cov <- prior_cov(prior)
  # The last factor keeps the matrix positive definite when a predictor is far from zero.
  diag(cov) <- (diag(cov) + (2.5 * (prior$mean - mean))^2) * (1 + 1e-12)
  (cov + t(cov)) / 2
}

#' A d x d matrix from a number, its diagonal, or itself
#' @noRd
state_matrix <- function(x, name, d) {
  if (is.data.frame(x) || isS4(x)) x <- as.matrix(x)
  x <- check_numbers(x, name)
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

#' `G` or a known `W`: one matrix, or an array with one for each time
#' @noRd
state_matrices <- function(x, name, spec) {
  d <- length(spec$names)
  if (is.list(x) && !is.data.frame(x)) {
    if (!all(lengths(x) == d * d)) x <- lapply(x, state_matrix, name, d)
    x <- array(check_numbers(unlist(x, use.names = FALSE), name), c(d, d, length(x)))
  } else if (d == 1L && is.numeric(x) && is.null(dim(x)) && length(x) > 1L) {
    x <- array(x, c(1L, 1L, length(x)))
  }
  if (length(dim(x)) != 3L) {
    return(state_matrix(x, name, d))
  }
  if (any(dim(x)[1:2] != d) || dim(x)[3L] < spec$times) {
    stop_input(
      "`", name, "` has ", count_of(dim(x)[3L], "matrix", "matrices"), " of ", dim(x)[1L], " x ",
      dim(x)[2L], ", but needs one of ", d, " x ", d, " for each of the ",
      count_of(spec$times, "time"), "."
    )
  }
  unname(check_numbers(x, name))
}

#' The `noise` of docs/boundary.md, from the user's `W`
#' @noRd
state_noise <- function(spec, designs, noise) {
  if (is.null(noise) || is_scale_prior(noise)) noise <- list(noise)
  if (is.object(noise) && is.list(noise) && !is.data.frame(noise)) {
    stop_expected(noise, "W", "a covariance matrix, a scale prior or NULL")
  }
  if (!is.list(noise) || !any(vapply(noise, function(x) is.null(x) || is_scale_prior(x), NA))) {
    return(check_semidefinite(state_matrices(noise, "W", spec), "W"))
  }
  noise <- unname(check_length(noise, "W", length(spec$names)))
  medians <- if (any(vapply(noise, is.null, NA))) drift_medians(spec, designs)
  list(scales = lapply(seq_along(noise), function(j) {
    if (is.null(noise[[j]])) {
      return(log_normal_scale(medians[j], 1.5))
    }
    if (is_scale_prior(noise[[j]])) unclass(noise[[j]]) else sqrt(check_positive(noise[[j]], "W"))
  }))
}

#' For each state, the sd per step at which its term drifts by the response's spread in all
#' @noRd
drift_medians <- function(spec, designs) {
  unlist(lapply(unname(spec$responses), function(response) {
    seen <- seen_rows(response_view(spec$data, response))
    x <- designs[[response$equation]]$x[seen, , drop = FALSE]
    columns <- from_rust(rs_column_summary(x, frame_weights(spec$data)[seen]))
    spread <- response_scale(spec, response, defaults = "W")$spread
    rep(spread / column_spreads(columns, FALSE) / sqrt(spec$times), length(free_channels(response)))
  }))
}
