# A response of two values. Success means that its latent variable is above a threshold.
#
# It has `levels`, the failure and the success value, and `as_factor`, whether it is a factor.

binary_family <- function() {
  new_family(
    model = "probit", label = "probit", title = function(link) link,
    predictors = c(mu = "errors", sigma = "log"), joins = TRUE, is_binary = TRUE,
    read = read_binary,
    encode = function(response, y) as.double(binary_success(y, response$levels, response$name)),
    decode = function(response, values, view) {
      values <- response$levels[values + 1]
      if (response$as_factor) factor(values, response$levels) else values
    },
    codes = function(response) 0:1,
    bounds = function(response, values, view) binary_bounds(values > 0, row_threshold(view)),
    predictions = list(
      response = function(margin) list(margin$range(row_threshold(margin$view), Inf)$prob),
      link = function(margin) margin$linear(), class = predicted_class
    ),
    forms = list(response = success_form, link = link_form),
    labels = c(response = "probability"),
    record = function(margin, latents) {
      (latents[[1L]] > across_draws(row_threshold(margin$view), latents[[1L]])) + 0
    },
    quantiles = indicator_quantiles,
    counts = binary_counts,
    info = list(family = "binomial", is_binomial = TRUE, is_bernoulli = TRUE),
    inverse_label = "prob", ppc = "bars"
  )
}

read_binary <- function(y, name, view) {
  check_not_share(y, name, !is.null(view$rows$weights))
  if (is.matrix(y)) {
    return(list(family = "binomial", levels = c(0, 1), shares = isTRUE(view[["shares"]])))
  }
  list(levels = binary_levels(y, name), as_factor = is.factor(y))
}

row_threshold <- function(view) row_numbers(view, "threshold") %||% 0

binary_counts <- function(response, view, bounds, alone) {
  codes <- (bounds$lower == -Inf) + 2L * (bounds$upper == Inf)
  counts <- class_counts(codes, response$levels, frame_weights(view))
  if (!alone) {
    return(counts)
  }
  stats::setNames(rev(counts), paste0(c("successes", "failures"), " [", rev(response$levels), "]"))
}

#' The failure and success values of a binary response, in that order
#'
#' Says which is success when the coding leaves room for doubt.
#' @param y A logical, numeric, factor or character vector.
#' @param name The response's name.
#' @noRd
binary_levels <- function(y, name) {
  if (is.logical(y)) {
    return(c(FALSE, TRUE))
  }
  if (is.factor(y) && nlevels(y) == 2L) {
    return(levels(y))
  }
  if (is.numeric(y) && is_zero_one(y)) {
    return(c(0, 1))
  }
  announce_levels(distinct_values(y, name), name)
}

#' Check that a response's distinct `values` are two, and say which is success
#' @noRd
announce_levels <- function(values, name) {
  if (length(values) != 2L || (is.numeric(values) && !all(is.finite(values)))) {
    stop_input(
      "The response `", name, "` must have two values, but has ", length(values), ": ",
      quote_values(values), ". Recode it as TRUE and FALSE",
      if (length(values) > 2L) ", or for ordered classes use `ordinal_sun()`", "."
    )
  }
  if (is.character(values) && anyDuplicated(fold_case(values))) {
    stop_input(
      "The response `", name, "` has one value spelt two ways: ", quote_values(values), "."
    )
  }
  inform(
    "Modelling `", name, "` = ", quote_values(values[2L]), " as success, against ",
    quote_values(values[1L]), "."
  )
  values
}

#' Is each value of a binary response the success among `levels`?
#' @noRd
binary_success <- function(y, levels, name) {
  if (is.logical(y)) {
    return(y)
  }
  if (is.numeric(y) && !is.character(levels) && all(levels == 0:1) && is_zero_one(y)) {
    return(y > 0)
  }
  levels <- as.character(levels)
  is_coded <- identical(attr(y, "levels"), levels)
  as.integer(if (is_coded) y else known_factor(y, levels, name)) == 2L
}

#' The latent bounds of binary responses: above `threshold` for success, below it for failure
#' @param success A logical vector; `NA` gives no bounds.
#' @param threshold One number or one per row, with the offset already subtracted.
#' @noRd
binary_bounds <- function(success, threshold) {
  side <- success + 1L
  if (anyNA(side)) side[is.na(side)] <- 3L
  if (length(threshold) == 1L) {
    return(list(lower = c(-Inf, threshold, -Inf)[side], upper = c(threshold, Inf, Inf)[side]))
  }
  list(lower = c(-Inf, 0, -Inf)[side] + threshold, upper = c(0, Inf, Inf)[side] + threshold)
}
