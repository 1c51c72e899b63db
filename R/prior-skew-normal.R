#' Skew-normal prior on the coefficients
#'
#' Independent skew-normal priors, each with the density
#' \eqn{2 \phi(z) \Phi(\alpha z) / \omega} at \eqn{z = (\beta - \xi) / \omega}, as in `sn::dsn()`.
#' A large positive shape says that a coefficient is unlikely to be below its location. For
#' dependent coefficients, use a [sun()].
#'
#' @param location,scale,shape Numeric vectors \eqn{\xi}, \eqn{\omega > 0} and \eqn{\alpha}: one
#'   value for all coefficients, one for each in order, or one for each by name.
#' @return An object of class `sun_prior`, for a model function's `prior`.
#' @examples
#' prior <- prior_skew_normal(scale = 2, shape = c("(Intercept)" = 0, spontaneous = 5))
#' probit_sun(case ~ spontaneous, infert, prior = prior)
#' @export
prior_skew_normal <- function(location = 0, scale, shape) {
  prior <- list(
    location = check_numbers(location, "location"),
    scale = check_positives(if (!missing(scale)) scale, "scale"),
    shape = check_numbers(if (!missing(shape)) shape, "shape")
  )
  empty <- names(prior)[lengths(prior) == 0L]
  if (length(empty) > 0L) stop_input(quote_names(empty), " must hold at least one number.")
  structure(prior, class = c("sun_prior_skew_normal", "sun_prior"))
}

#' @export
format.sun_prior_skew_normal <- function(x, ...) {
  paste0("skew-normal(", paste(names(x), "=", vapply(x, format_numbers, ""), collapse = ", "), ")")
}

#' @export
resolve_prior.sun_prior_skew_normal <- function(prior, names) {
  given <- Map(match_coefficients, unclass(prior), list(names), names(prior))
  resolved <- list(
    prior = list(kind = "regression", mean = given$location, sd = given$scale), source = prior
  )
  skewed <- which(given$shape != 0)
  if (length(skewed) > 0L) {
    slopes <- (given$shape / given$scale)[skewed]
    design <- matrix(0, length(skewed), length(names))
    design[cbind(seq_along(skewed), skewed)] <- slopes
    resolved$units <- fixed_units(
      list(design = design, lower = slopes * given$location[skewed], upper = rep(Inf, nrow(design)))
    )
    constant <- list(log = -length(skewed) * log(2), se = 0, method = "exact")
    resolved$sun_prior <- list(constant = constant)
  }
  resolved
}

#' @export
resolve_prior.sun <- function(prior, names) {
  dist <- unclass(if (is.null(prior$map)) prior else sun_given(prior))
  if (dist$p != length(names)) {
    stop_input(
      "The `prior` has ", count_of(dist$p, "coordinate"), ", but the model has ",
      count_of(length(names), "coefficient"), ": ", quote_names(names), "."
    )
  }
  if (!is.null(dist$names) && !identical(names, coefficient_names(NULL, dist$p))) {
    dist <- reorder_coefficients(dist, coefficient_order(dist$names, names, "sun()"))
  }
  resolved <- list(prior = dist$prior, source = format(prior))
  if (any(dist$units$count > 0)) resolved[c("units", "sun_prior")] <- list(dist$units, dist)
  resolved
}

#' The fields of a `sun` without a map, with its coordinates in a new `order`
#' @noRd
reorder_coefficients <- function(dist, order) {
  if (!is.unsorted(order)) {
    return(dist)
  }
  prior <- dist$prior
  if (!is.null(prior$anchor)) {
    centring <- prior_centring(prior)
    prior[names(centring)] <- list(
      match(centring$column, order), match(centring$anchor, order), centring$centre
    )
  }
  for (name in intersect(c("mean", "sd"), names(prior))) prior[[name]] <- prior[[name]][order]
  if (!is.null(prior[["cov"]])) prior$cov <- prior$cov[order, order, drop = FALSE]
  dist$prior <- prior
  dist$units$design <- design_matrix(dist$units$design)[, order, drop = FALSE]
  dist
}

#' Divide a new fit's evidence by the constant of its SUN prior
#' @param prior The `sun_prior` of a result of `resolve_prior()`.
#' @noRd
normalise_evidence <- function(fit, prior) {
  constant <- prior$constant %||% prior_constant(prior, fit)
  fit$spec$coefficient_prior$log_constant <- -constant$log
  evidence <- fit$evidence
  evidence$log <- evidence$log - constant$log
  evidence$se <- sqrt(evidence$se^2 + constant$se^2)
  if (evidence$method %in% c("exact", "iid", "bridge") && constant$method != "exact") {
    evidence$method <- constant$method
  }
  if (constant$method == "ep" && fit$evidence$method != "ep") {
    fit$notes <- c(
      fit$notes,
      "The evidence uses the prior's constant as approximated by expectation propagation."
    )
  }
  fit$evidence <- evidence
  fit
}

#' A SUN prior's constant, by a method that suits the fit's evidence
#'
#' With EP for both, the errors on the prior's units largely cancel.
#' @noRd
prior_constant <- function(prior, fit) {
  settings <- utils::modifyList(fit$settings, list(
    method = switch(fit$evidence$method, ep = "ep", iid = "iid", "auto"), sampler = "auto",
    seed = fit$settings$seed + 1, tol = 1e-3, separation = FALSE, timed = FALSE
  ))
  tryCatch(sun_constant(prior, settings), sunreg_limit_error = function(error) {
    sun_constant(prior, replace(settings, "method", "ep"))
  })
}
