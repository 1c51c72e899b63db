# What emmeans needs of an ordered response. The help is in R/adapter-emmeans.R.

#' The user's `mode`, or `NULL`, under the name that emmeans has for it
#' @noRd
ordinal_mode <- function(mode) {
  modes <- c(
    latent = "latent", link = "link", prob = "prob", response = "prob", cum.prob = "cum.prob",
    cumulative = "cum.prob", mean.class = "mean.class"
  )
  modes[[check_choice(mode %||% "latent", "mode", names(modes))]]
}

#' A basis whose `X` has the cutpoints' columns in place of the intercept's
#' @noRd
with_cutpoint_columns <- function(basis, fit, mode) {
  count <- length(fit$spec$view$cut)
  weight <- if (mode == "latent") -1 / count else 0
  basis$X <- cbind(basis$X[, -1L, drop = FALSE], matrix(weight, nrow(basis$X), count))
  basis$misc <- list(initMesg = paste0(
    "Results are for the linear predictor", if (mode == "latent") " less the mean cutpoint",
    "; see also mode = \"prob\""
  ))
  basis
}

#' A basis whose latent results are the user's `rescale[1]` plus `rescale[2]` times what they were
#' @noRd
rescaled_basis <- function(basis, rescale, mode) {
  rescale <- check_numbers(rescale, "rescale")
  if (length(rescale) != 2L) stop_expected(rescale, "rescale", "two numbers")
  if (all(rescale == c(0, 1))) {
    return(basis)
  }
  if (mode != "latent") stop_unused("rescale", "It is for an ordered response's latent scale.")
  basis$X <- rescale[2L] * basis$X
  basis$misc$offset.mult <- rescale[2L] * (basis$misc$offset.mult %||% 1)
  with_known_column(basis, rescale[1L])
}

#' The basis of the classes' probabilities, their sums or their mean
#' @noRd
class_basis <- function(fit, query, grid, mode) {
  if (emmeans_was_given("counterfactuals")) {
    stop_input("For classes, use `average_effects()` in place of emmeans' `counterfactuals`.")
  }
  response <- fit$spec$responses[[1L]]
  size <- length(response$levels)
  type <- if (mode == "prob") "response" else "cumulative"
  draws <- expected_draws(fit, query, grid, type)
  misc <- list(offset.mult = 0, estName = mode)
  if (mode == "prob") {
    misc$ylevs <- stats::setNames(list(response$levels), make.names(response$name))
  } else if (mode == "cum.prob") {
    draws <- draws[, , -size, drop = FALSE]
    misc$ylevs <- list(cut = cutpoint_names(response, TRUE))
  } else {
    draws <- size + 1 - rowSums(draws, dims = 2L)
  }
  draws <- matrix(draws, nrow(draws))
  list(
    X = diag(ncol(draws)), bhat = colMeans(draws), V = stats::cov(draws), post.beta = draws,
    misc = misc
  )
}
