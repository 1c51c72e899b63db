# What a frame set's `weights` mean. Its `weight_type` is the user's, if both were given.
#
# A frequency is the power of a row's likelihood, and belongs to the fitted rows alone. A precision
# divides the variance of a row's errors, so new rows have one too, as they may have a `sigma`.

#' The user's `weight_type`, which may be `NULL`
#' @noRd
read_weight_type <- function(type) {
  if (is.null(type)) {
    return(NULL)
  }
  if (identical(type, "sampling")) {
    stop_input(
      "`weight_type = \"sampling\"` is not available. With a survey's weights, the posterior's ",
      "spread must be adjusted to the variance of the design, and the fit has no such adjustment. ",
      "Neither frequencies nor precisions give the right intervals for them."
    )
  }
  check_choice(type, "weight_type", c("frequency", "precision"))
}

#' Refuse weights that are negative, not finite or all zero
#' @noRd
check_weights <- function(set) {
  weights <- given_weights(set)
  if (!is.null(weights) && all(weights == 0)) {
    stop_input("`weights` are all zero, so no rows are left to fit.")
  }
}

are_whole <- function(x) is.null(x) || all(x == floor(x))

has_precisions <- function(set) identical(set[["weight_type"]], "precision")

#' `"weights"` if they are frequencies. New data need every other by-row argument.
#' @noRd
fitted_only_arguments <- function(set) if (!has_precisions(set)) "weights"

#' The weight of each row as the user gave it, or `NULL`
#' @noRd
given_weights <- function(set) {
  if (is.logical(set$rows$weights)) set$rows$weights <- as.double(set$rows$weights)
  weights <- row_numbers(set, "weights")
  check_rows(weights < 0, weights, "weights", "zero or more", set)
  if (!is.null(weights)) rep_len(weights, set$n)
}

#' The frequency of each row of a frame set, or `NULL` if each counts once
#'
#' A row with a precision counts once, unless that is zero.
#' @noRd
frame_weights <- function(set) {
  if (!has_precisions(set)) {
    return(given_weights(set))
  }
  if (any(set$rows$weights == 0, na.rm = TRUE)) as.double(given_weights(set) > 0)
}

#' The precision of each row of a frame set, or `NULL`
#'
#' A row of zero precision is not fitted, and is predicted as if it had a precision of one.
#' @noRd
frame_precisions <- function(set) {
  precisions <- if (has_precisions(set)) given_weights(set)
  if (!is.null(precisions)) replace(precisions, precisions == 0, 1)
}

#' What each row counts for in the summaries of the data that default priors rest on, or `NULL`
#'
#' That is its frequency. With precisions, the rows at or above the median precision count equally,
#' and the others in proportion to theirs, so that neither a very noisy row nor a very precise one
#' decides a summary. The total is then the number of rows that are fitted.
#' @noRd
summary_weights <- function(set) {
  if (!has_precisions(set)) {
    return(frame_weights(set))
  }
  precisions <- given_weights(set)
  capped <- pmin(precisions, stats::median(precisions[precisions > 0]))
  capped * (sum(capped > 0) / sum(capped))
}

#' What multiplies `sigma` to give the errors' root mean square under `summary_weights()`
#' @noRd
typical_row_scale <- function(set) {
  precisions <- frame_precisions(set)
  if (is.null(precisions)) 1 else sqrt(stats::weighted.mean(1 / precisions, summary_weights(set)))
}
