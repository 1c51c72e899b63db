# What the observations' weights mean for a spec. R/frame-weights.R reads them.

#' Refuse weights that have no type where they need one, or whose type the `responses` cannot take
#' @noRd
check_weight_type <- function(set, responses) {
  weights <- given_weights(set)
  unscaled <- responses[!family_field(responses, "has_scale")]
  if (has_precisions(set) && length(unscaled) > 0L) {
    stop_input(
      "A precision divides the variance of a row's errors, but the data do not tell that ",
      "variance for the discrete response `", unscaled[[1L]]$name, "`. If a row stands for ",
      "several observations, use `weight_type = \"frequency\"`."
    )
  }
  is_plain <- any(family_field(responses, "whole_weights_are_frequencies")) && are_whole(weights)
  if (is.null(set[["weight_type"]]) && any(weights != 1) && !is_plain) {
    stop_input(
      "Say what ", if (!are_whole(weights)) "fractional ", "`weights` mean. With ",
      "`weight_type = \"frequency\"`, a row counts as that many observations.",
      if (length(unscaled) == 0L) {
        paste(
          " With `weight_type = \"precision\"`, it is one observation whose error's variance is",
          "divided by its weight, as in `lm()`. That suits a mean of so many values."
        )
      },
      " A survey's sampling weights need an adjustment that the fit does not make."
    )
  }
}

#' How often each observation of a result of `model_data()` occurs
#' @noRd
observation_weights <- function(data) frame_weights(data) %||% rep(1, data$n)

#' What each observation counts for in an average: its weight, times its number of trials
#' @noRd
averaging_weights <- function(spec, data) {
  trials <- if (is_single(spec)) family_of(spec$responses[[1L]])$trials(data)
  observation_weights(data) * (trials %||% 1)
}

#' The weights that `lm()` and `glm()` would give the observations, which include any precisions
#' @noRd
least_squares_weights <- function(spec, data) {
  averaging_weights(spec, data) * (frame_precisions(data) %||% 1)
}

#' The weight that each observation loses when it is left out: one, or all of a smaller weight
#' @noRd
left_out_weights <- function(data) {
  weights <- observation_weights(data)
  ifelse(weights > 0, pmin(weights, 1), 1)
}
