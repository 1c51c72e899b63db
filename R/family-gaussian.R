# A numeric response that is seen exactly. The censored and truncated families build on it.

gaussian_family <- function() {
  new_family(
    model = "lm", label = "gaussian", title = function(link) "linear",
    joins = TRUE, has_scale = TRUE, has_density = TRUE, is_latent = TRUE,
    # `lm()` reads them as precisions.
    whole_weights_are_frequencies = FALSE,
    values = function(response, view) values_of_bounds(observed_bounds(response, view)),
    bounds = numeric_bounds,
    prior_scale = numeric_prior_scale,
    counts = function(response, view, bounds, alone) censoring_counts(bounds, frame_weights(view)),
    info = list(family = "gaussian")
  )
}

#' The latent bounds of numeric `values`, which are censored at or past their `limits`
#' @return `list(lower, upper)`, equal where the response is seen exactly.
#' @noRd
numeric_bounds <- function(response, values, view, limits = family_of(response)$limits(view)) {
  y <- snap_to_limits(values, limits, response)
  if (length(y) == 1L) y <- rep_len(y, max(lengths(limits)))
  below <- if (!identical(limits$left, -Inf)) which(y <= limits$left)
  above <- if (!identical(limits$right, Inf)) which(y >= limits$right)
  at <- function(limit, rows) if (length(limit) > 1L) rep_len(limit, length(y))[rows] else limit
  recorded <- replaced(y, below, at(limits$left, below))
  recorded <- replaced(recorded, above, at(limits$right, above))
  unusual <- first_bad(recorded) > 0
  if (unusual) check_rows(is.infinite(recorded) | is.nan(y), y, response$name, "finite", view)
  lower <- replaced(recorded, below, -Inf)
  upper <- replaced(recorded, above, Inf)
  if (unusual) {
    lower[is.na(y)] <- -Inf
    upper[is.na(y)] <- Inf
  }
  list(lower = lower, upper = upper)
}

#' `replace()`, without a copy if there are no `rows`
#' @noRd
replaced <- function(x, rows, values) if (length(rows) > 0L) replace(x, rows, values) else x

#' The recorded values that latent `bounds` stand for; an interval's is its middle
#' @noRd
values_of_bounds <- function(bounds) {
  below <- is.finite(bounds$lower)
  above <- is.finite(bounds$upper)
  ends <- ifelse(below, bounds$lower, bounds$upper) + ifelse(above, bounds$upper, bounds$lower)
  replace(ends / 2, !below & !above, NA)
}

#' Count rows by how they are seen, leaving out the kinds that do not occur
#' @param bounds `list(lower, upper)`.
#' @param weights Frequencies, or `NULL`.
#' @noRd
censoring_counts <- function(bounds, weights = NULL) {
  count <- function(rows) if (is.null(weights)) sum(rows) else sum(weights[rows])
  if (is.null(weights) && length(bounds$lower) > 0L && identical(bounds$lower, bounds$upper)) {
    return(c(uncensored = length(bounds$lower)))
  }
  left <- bounds$lower == -Inf
  right <- bounds$upper == Inf
  exact <- bounds$lower == bounds$upper
  counts <- c(
    uncensored = count(exact), `left-censored` = count(left & !right),
    `right-censored` = count(right & !left), missing = count(left & right),
    `interval-censored` = count(!(exact | left | right))
  )
  counts[counts > 0]
}

#' The mean `location` and sd `spread` of a latent response, from an intercept-only censored fit
#'
#' A known `error_sd` stands in when the data cannot give a spread.
#' @noRd
numeric_prior_scale <- function(response, seen, error_sd, defaults) {
  bounds <- lapply(seen$bounds, less_offset, seen$offset)
  fit <- function(sd) from_rust(rs_censored_moments(bounds$lower, bounds$upper, seen$weights, sd))
  moments <- fit(NULL)
  if (isTRUE(moments$sd > 0)) {
    return(list(location = moments$mean, spread = moments$sd))
  }
  from_limits <- if (is.na(error_sd)) scale_of_limits(bounds, seen$weights)
  if (!is.null(from_limits)) {
    return(from_limits)
  }
  cause <- if (any(bounds$lower == bounds$upper)) "does not vary" else "is censored in every row"
  location <- if (!is.na(error_sd)) fit(error_sd)$mean
  if (!isTRUE(is.finite(location))) {
    stop_input(
      "The response `", response$name, "` ", cause, ", so the data cannot set a default prior. ",
      "Give ", paste0("`", defaults, "`", collapse = " and "), "."
    )
  }
  inform(
    "`", response$name, "` ", cause,
    " and `prior` is missing, so the default prior takes its scale from `sigma`."
  )
  list(location = location, spread = error_sd)
}

#' The mean and sd of the limits of rows that lie on both sides of theirs, or `NULL` if they do not
#'
#' Where the limits follow the predictors, as bids may, a fit with only an intercept has no scale.
#' @noRd
scale_of_limits <- function(bounds, weights) {
  above <- is.finite(bounds$lower)
  below <- is.finite(bounds$upper)
  if (any(above & below) || !any(above) || !any(below)) {
    return(NULL)
  }
  limits <- ifelse(above, bounds$lower, bounds$upper)[above | below]
  moments <- from_rust(rs_column_summary(matrix(limits), weights[above | below]))
  if (moments$levels > 1) list(location = moments$mean, spread = moments$sd)
}
