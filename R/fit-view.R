# The coefficients as the user sees them, where they are not the backend's: without random effects,
# and with cutpoints in place of an ordered response's intercept.
#
# Such a fit has `spec$view`, a list with
#   size       the number of the backend's fixed coefficients
#   kept       those of them that the user sees
#   cut        for each cutpoint after those, its number among the backend's cutpoints, or 0 for the
#              lone cutpoint of two classes, which is just minus the intercept
#   intercept  for each cutpoint, the coefficient that locates it, or 0
#   names      the names of the user's coefficients
# A fit keeps only the user's coefficients, which determine the backend's.

#' The `place` of each of the user's coefficients among the backend's fixed ones followed by its
#' cutpoints, and the `sign` that it takes
#' @noRd
view_places <- function(view) {
  lone <- view$cut == 0L
  list(
    place = c(view$kept, ifelse(lone, view$intercept, view$size + view$cut)),
    sign = c(rep(1, length(view$kept)), 1 - 2 * lone)
  )
}

#' The backend's fixed coefficients, from a matrix of the user's `values` in rows
#'
#' An intercept is minus the mean of its cutpoints, each weighted by its prior precision
#' (R/spec-cutpoints-prior.R).
#' @noRd
backend_coefficients <- function(spec, values) {
  view <- spec[["view"]]
  if (length(view$cut) == 0L) {
    return(values)
  }
  fixed <- matrix(0, nrow(values), view$size)
  fixed[, view$kept] <- values[, seq_along(view$kept)]
  precisions <- c(1, 1 / unlist(lapply(spec[["cutpoints"]], `[[`, "sd"))^2)[view$cut + 1L]
  for (intercept in setdiff(view$intercept, 0L)) {
    cuts <- which(view$intercept == intercept)
    shares <- precisions[cuts] / sum(precisions[cuts])
    fixed[, intercept] <- -values[, length(view$kept) + cuts, drop = FALSE] %*% shares
  }
  fixed
}

#' The user's draws in a `result` of `rs_fit()`, or `NULL` if it has none
#' @noRd
user_draws <- function(fit, result) {
  view <- fit$spec[["view"]]
  draws <- result[["draws"]]
  if (is.null(view) || length(draws) == 0L) {
    return(name_draws(draws, names(fit$coefficients)))
  }
  at <- view_places(view)
  cuts <- if (any(view$cut > 0L)) values_of_kind(result$hyper$draws, "cutpoint")
  draws <- cbind(draws[, seq_len(view$size), drop = FALSE], cuts)[, at$place, drop = FALSE]
  draws[, at$sign < 0] <- -draws[, at$sign < 0]
  name_draws(draws, view$names)
}

#' The user's `mean`, `sd` and `cov`, which may be `NULL`, from a `result` of `rs_fit()`
#' @noRd
user_moments <- function(fit, result) {
  view <- fit$spec[["view"]]
  if (is.null(view)) {
    return(list(mean = result$mean, sd = result$sd, cov = result[["cov"]]))
  }
  at <- view_places(view)
  cuts <- result[["cutpoints"]]
  pick <- function(name) c(result[[name]][seq_len(view$size)], cuts[[name]])[at$place]
  cov <- (cuts %||% result)[["cov"]][at$place, at$place, drop = FALSE]
  list(
    mean = at$sign * pick("mean"), sd = pick("sd"),
    cov = if (!is.null(cov)) cov * tcrossprod(at$sign)
  )
}

#' The `chains` of a `result` of `rs_fit()`, with diagnostics in the order of the user's parameters
#' @noRd
user_chains <- function(fit, result) {
  view <- fit$spec[["view"]]
  chains <- result$chains
  if (length(view$cut) > 0L) {
    keyed <- view$size + match(fit$parameters$key, result[["parameters"]]$key)
    order <- ifelse(is.na(keyed), c(view$kept, view$intercept)[seq_along(keyed)], keyed)
    for (name in c("rhat", "ess", "ess_tail")) chains[[name]] <- chains[[name]][order]
  }
  chains
}
