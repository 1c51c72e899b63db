# The default prior's guarantee: it is widened wherever it would override the data.
#
# The backend finds the axes, in units in which the base prior is standard normal; see
# src/rust/core/src/widening. The widened prior is the model's prior from then on, so the evidence,
# draws from the prior and a saved fit all keep it.

#' A `resolved` prior on the coefficients of `model`, widened where it would override the data
#'
#' @param resolved A result of `resolve_prior()`. Only the coefficients that its `free` numbers may
#'   be widened.
#' @param model The model list of docs/boundary.md, without its prior.
#' @param settings A result of `fit_settings()`.
#' @param as_normal For a prior that is not normal: gives the normal one that it is judged by.
#' @param widen Widens `resolved` for a result of `overridden_axes()` and that normal prior.
#' @noRd
guard_prior <- function(resolved, model, settings, as_normal = identity, widen = widen_axes) {
  free <- resolved[["free"]]
  for (rows in if (length(free) > 0L) guarded_models(model)) {
    rows$prior <- as_normal(resolved$prior)
    resolved <- widen(resolved, overridden_axes(rows, free, settings), rows$prior)
  }
  resolved
}

#' The same for the default prior `resolved` on the coefficients of the log scale
#'
#' A binary or ordered response may say nothing of its scale, as when no slope is clearly there. A
#' wider prior would then only allow absurd scales, so it is widened for clear estimates alone.
#'
#' A level's scale has no estimate if all its rows are censored, or are fitted perfectly: the search
#' runs off towards a scale of zero. So an axis keeps the base prior if it would give a row's log
#' scale an sd over 5, or if its estimate is clear, an exactly seen row's an sd over 20.
#' @param model The model list, with a regression prior on its coefficients.
#' @noRd
guard_scale_prior <- function(resolved, model, settings) {
  free <- resolved[["free"]]
  if (length(free) == 0L) {
    return(resolved)
  }
  axes <- overridden_axes(model, length(model$prior$mean) + free, settings)
  if (length(axes$sd) == 0L) {
    return(resolved)
  }
  steps <- resolved$prior$sd[free] * axes$directions * rep(axes$sd, each = length(free))
  sds <- abs(model$scale_design %*% (uncentring(resolved$prior)[, free, drop = FALSE] %*% steps))
  exact <- model$lower == model$upper
  widen_axes(resolved, some_axes(axes, ifelse(
    axes$significant > 0, colSums(exact & sds > 20) == 0, any(exact) & colSums(sds > 5) == 0
  )))
}

#' The axes to widen, as docs/boundary.md describes the result of `rs_widen()`
#' @noRd
overridden_axes <- function(model, free, settings) {
  from_rust(rs_widen(model, free, settings[c("threads", "max_memory")]))
}

some_axes <- function(axes, kept) {
  list(directions = axes$directions[, kept, drop = FALSE], sd = axes$sd[kept])
}

#' The models whose modes a prior must leave room for
#'
#' Heavy tails can treat rows with outlying predictors as outliers, which gives a second mode. The
#' same model without those rows finds it.
#' @noRd
guarded_models <- function(model) {
  law <- model[["law"]]
  if (is.null(law) || describe_law(law$dist)$log_concave) {
    return(list(model))
  }
  outlying <- outlying_rows(design_matrix(model$design))
  if (!any(outlying)) {
    return(list(model))
  }
  list(model, replace(model, "count", list((model[["count"]] %||% 1) * !outlying)))
}

#' Whether each row of `x` is over ten median absolute deviations from the median in some column
#' @noRd
outlying_rows <- function(x) {
  # The medians of a thousand rows are near enough. Uneven steps avoid any period in the rows.
  step <- max(nrow(x) %/% 1000L, 1L)
  strata <- seq_len(nrow(x) %/% step) - 1
  sample <- x[strata * step + strata^2 %% step + 1, , drop = FALSE]
  ends <- from_rust(rs_column_summary(x, NULL))
  outlying <- logical(nrow(x))
  for (j in which(ends$levels > 1)) {
    centre <- stats::median(sample[, j])
    reach <- 10 * stats::median(abs(sample[, j] - centre))
    if (reach > 0 && max(ends$max[j] - centre, centre - ends$min[j]) > reach) {
      outlying <- outlying | abs(x[, j] - centre) > reach
    }
  }
  outlying
}

#' A `resolved` prior with new sds along some `axes` of its `free` coefficients
#' @noRd
widen_axes <- function(resolved, axes, prior = resolved$prior) {
  if (length(axes$sd) == 0L) {
    return(resolved)
  }
  free <- resolved$free
  cov <- prior[["cov"]] %||% diag(prior$sd^2, length(prior$sd))
  root <- t(chol(cov[free, free, drop = FALSE]))
  added <- root %*% (axes$directions * rep(sqrt(axes$sd^2 - 1), each = length(free)))
  cov[free, free] <- cov[free, free] + tcrossprod(added)
  # This keeps the matrix positive definite beside an axis that is a billion times wider.
  diag(cov)[free] <- diag(cov)[free] + 1e-13 * rowSums(added^2)
  resolved$prior$cov <- cov
  resolved$prior$sd <- NULL
  with_widening(resolved, length(axes$sd))
}

#' A `resolved` prior whose print counts this many further widened axes
#' @noRd
with_widening <- function(resolved, count) {
  if (count > 0L && is.list(resolved$source)) {
    resolved$source$widened <- sum(resolved$source[["widened"]], count)
  }
  resolved
}
