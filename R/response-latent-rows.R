# Latent rows: what a response says of its latent variables. R/spec-units.R turns them into units.
#
# A latent row, `list(plus, minus, lower, upper)`, bounds one latent variable of every observation,
# or the difference of two: `minus = 0` subtracts nothing, and `plus = NA` leaves the row out.
# An ordered response's row also has the `lower_cut` and `upper_cut` of docs/boundary.md.

latent_row <- function(plus, minus = 0L, lower = -Inf, upper = Inf) {
  list(plus = plus, minus = minus, lower = lower, upper = upper)
}

#' The row of one latent variable within `bounds`, which may be cutpoints
#' @noRd
bounded_row <- function(plus, bounds) c(list(plus = plus, minus = 0L), bounds)

#' The latent row of a response within `bounds`, which leaves out observations that have none
#' @noRd
response_row <- function(response, bounds) {
  bounded_row(ifelse(is_unbounded(bounds), NA, response$latents), bounds)
}

is_unbounded <- function(bounds) bounds$lower == -Inf & bounds$upper == Inf

less_offset <- function(bound, offset) if (identical(offset, 0)) bound else bound - offset

#' A response's latent variables that have coefficients of their own: all but a reference class
#' @noRd
free_latents <- function(response) {
  if (is.null(response$reference)) response$latents else response$latents[-response$reference]
}
