# The errors of a spec: known, or estimated under the constraints that identify them.
#
# Each `*_errors()` gives a list with `errors`, as in docs/boundary.md; `loadings`, latent variables
# x D; `names` of the D errors; `priors` and `notes` for the print; and `scale`, each latent
# variable's known or conventional error sd, or `NA`.

# More alternatives or responses than this have too many covariances to sample.
most_estimated_size <- 30L

#' Give a spec its errors and their skew
#' @param covariance The user's `Sigma`.
#' @param estimate With `Sigma = NULL`, a lone multinomial has independent utilities unless this is
#'   true.
#' @param needs_prior Whether the default prior on the coefficients may be needed too.
#' @noRd
add_errors <- function(spec, covariance, skew, estimate = FALSE, needs_prior = TRUE) {
  row_scale <- typical_row_scale(spec$data)
  spread <- function(response) {
    defaults <- c(if (is_single(spec)) "sigma" else "Sigma", if (needs_prior) "prior")
    scale <- response_scale(spec, response, defaults)
    # It takes a fit of its own, so it is kept for the other defaults.
    spec$observed[[response$index]]$scale <<- scale
    default_spread(scale, spec$centred %||% has_constant(spec, response)) / row_scale
  }
  errors <- chosen_errors(spec, covariance, estimate, spread)
  skew <- joint_skew(skew, errors$names)
  spec$errors <- errors$errors
  spec$skew <- skew
  spec$priors <- c(errors$priors, if (!is.null(skew)) list(skew = format_scale(skew)))
  spec[c("loadings", "error_names")] <- errors[c("loadings", "names")]
  spec$error_scale <- errors$scale * row_scale
  spec$notes <- errors$notes
  spec
}

#' The errors that the user's `sigma` or `Sigma` stand for
#' @param spread As for `joint_errors()`.
#' @noRd
chosen_errors <- function(spec, covariance, estimate, spread) {
  sigma <- spec$data$rows[["sigma"]]
  if (is_scale_formula(sigma)) stop_scalar_only("A formula for `sigma`")
  only <- if (is_single(spec) && is.null(covariance)) spec$responses[[1L]]
  family <- if (!is.null(only)) family_of(only)
  if (isTRUE(family$has_scale)) {
    return(single_errors(only, sigma, spec$data, spread))
  }
  if (!is.null(sigma)) {
    stop_input("`sigma` is for one Gaussian or tobit response, in place of `Sigma`.")
  }
  if (isFALSE(family$has_utilities)) {
    return(list(errors = unit_errors, loadings = diag(1), names = only$name, scale = 1))
  }
  if (!is.null(only) && !estimate) covariance <- diag(length(only$levels))
  joint_errors(spec$responses, covariance, spread)
}

#' The errors that the user's `Sigma` stands for
#' @param covariance A matrix, a covariance prior or `NULL`.
#' @param spread A function of a response: the mean of its scale's default prior.
#' @noRd
joint_errors <- function(responses, covariance, spread) {
  if (is.null(covariance) || is_covariance_prior(covariance)) {
    return(estimated_errors(responses, covariance, spread))
  }
  if (!is.numeric(covariance) && !is.data.frame(covariance) && !inherits(covariance, "Matrix")) {
    stop_expected(
      covariance, "Sigma", "a covariance matrix, a prior such as `prior_lkj()`, or NULL"
    )
  }
  names <- latent_names(responses)
  cov <- check_covariance(covariance, "Sigma", length(names))
  if (setequal(colnames(cov), names)) cov <- cov[match(names, colnames(cov)), names, drop = FALSE]
  identity <- diag(length(names))
  list(
    errors = list(cov = unname(cov)), loadings = identity, names = names,
    priors = list(Sigma = if (all(cov == identity)) "fixed at the identity" else "fixed"),
    scale = sqrt(diag(cov, names = FALSE))
  )
}

#' The errors of one Gaussian or censored response, from the user's `sigma`
#' @param sigma A number, one per row of `data`, a scale prior or `NULL`.
#' @noRd
single_errors <- function(response, sigma, data, spread) {
  if (has_scale_frame(data)) {
    return(list(errors = unit_errors, loadings = diag(1), names = response$name, scale = NA))
  }
  known <- is.atomic(sigma) && !is.null(sigma)
  if (known) sigma <- known_sigma(data)
  by_row <- known && length(sigma) > 1L
  scale <- if (by_row) 1 else resolve_scale(sigma, "sigma", spread(response))
  list(
    errors = if (known) list(cov = matrix(scale^2)) else list(scales = list(scale)),
    loadings = diag(1), names = response$name, scale = if (known) sqrt(mean(sigma^2)) else NA,
    priors = list(sigma = if (by_row) "fixed, by row" else format_scale(scale))
  )
}

known_sigma <- function(data) {
  sigma <- row_numbers(data, "sigma")
  check_rows(sigma <= 0, sigma, "sigma", "positive", data)
  sigma
}

has_row_sigma <- function(spec) {
  sigma <- spec[["data"]]$rows[["sigma"]]
  is.numeric(sigma) && length(sigma) > 1L
}

#' Errors under a covariance prior. A multinomial's are its differences from the reference.
#' @noRd
estimated_errors <- function(responses, prior, spread) {
  names <- latent_names(responses)
  kept <- unlist(lapply(unname(responses), free_latents))
  d <- length(kept)
  prior <- complete_covariance_prior(prior, responses, spread)
  eta <- prior$eta %||% ((prior$df - d + 1) / 2)
  scales <- rep(list(1), d)
  groups <- list()
  free <- responses_with(responses, "has_scale")
  scales[match(vapply(free, `[[`, 0L, "latents"), kept)] <- prior$scales
  for (response in responses_with(responses, "has_utilities")) {
    rows <- match(free_latents(response), kept)
    if (length(rows) == 1L) {
      scales[[rows]] <- sqrt(2)
    } else {
      groups <- c(groups, list(list(rows = rows, concentration = eta + (d - 1) / 2)))
    }
  }
  errors <- list(scales = scales)
  if (d > 1L) errors$shapes <- eta + (d - 1 - col(diag(d))) / 2
  if (length(groups) > 0L) errors$groups <- groups
  fixed <- d == 1L && !is.list(scales[[1L]])
  list(
    errors = if (fixed) list(cov = matrix(scales[[1L]]^2)) else errors,
    loadings = diag(length(names))[, kept, drop = FALSE], names = names[kept],
    priors = if (!fixed) list(Sigma = prior), notes = if (d > 1L) constraint_notes(responses),
    scale = unlist(lapply(unname(responses), function(response) {
      rep(if (family_of(response)$has_scale) NA else 1, length(response$latents))
    }))
  )
}

#' The covariance prior with its defaults filled in, checked against the responses
#' @noRd
complete_covariance_prior <- function(prior, responses, spread) {
  classes <- vapply(responses, function(response) length(response$latents), 0L)
  sizes <- c(alternatives = max(classes), responses = length(responses))
  if (max(sizes) > most_estimated_size) {
    stop_limit(
      "The covariance of ", max(sizes), " ", names(which.max(sizes)), " is too large to estimate: ",
      "the limit is ", most_estimated_size, ". Give `Sigma`, such as `diag(", sum(classes), ")`."
    )
  }
  only_classes <- length(responses) == 1L && family_of(responses[[1L]])$has_utilities
  prior <- prior %||% if (only_classes) prior_wishart() else prior_lkj()
  if (prior$family == "wishart") {
    if (!only_classes) {
      stop_input(
        "`prior_wishart()` is for one multinomial response. Give `prior_lkj()` as `Sigma`."
      )
    }
    prior$df <- prior$df %||% (classes[[1L]] + 1)
    if (prior$df <= classes - 2) {
      stop_input("With ", classes, " classes, the prior's `df` must be above ", classes - 2, ".")
    }
    return(prior)
  }
  free <- unname(responses_with(responses, "has_scale"))
  given <- prior$scales %||% list(NULL)
  if (length(given) > 1L && setequal(names(given), vapply(free, `[[`, "", "name"))) {
    given <- given[vapply(free, `[[`, "", "name")]
  }
  given <- unname(check_length(given, "scale", length(free)))
  prior$scales <- Map(function(scale, response) {
    scale %||% resolve_scale(NULL, "scale", spread(response))
  }, given, free)
  prior
}

#' The identifying constraints, as lines for the summary
#' @noRd
constraint_notes <- function(responses) {
  is_fixed <- !family_field(responses, "has_scale") & !family_field(responses, "has_utilities")
  binary <- names(responses)[is_fixed]
  c(
    if (length(binary) > 0L) {
      paste0("For identification, the error variance of ", quote_names(binary), " is fixed at 1.")
    },
    vapply(unname(responses_with(responses, "has_utilities")), function(response) {
      paste0(
        "For identification, the errors of `", response$name, "` are the utilities' differences ",
        "from ", quote_values(response$levels[response$reference]), ", with their covariance's ",
        "trace fixed at ", 2L * (length(response$levels) - 1L), "."
      )
    }, "")
  )
}

#' The user's `skew` as one shape for each of the errors called `names`, or `NULL` if all are zero
#' @noRd
joint_skew <- function(skew, names) {
  skew <- check_numbers(check_known_skew(skew), "skew")
  if (!length(skew) %in% c(1L, length(names))) {
    stop_input(
      "`skew` must have one value, or one for each error (", quote_names(names), "), not ",
      length(skew), "."
    )
  }
  if (!is.null(names(skew))) {
    if (!setequal(names(skew), names)) {
      stop_input("The names of `skew` must be those of the errors: ", quote_names(names), ".")
    }
    skew <- skew[names]
  }
  if (any(skew != 0)) rep_len(as.vector(skew), length(names))
}
