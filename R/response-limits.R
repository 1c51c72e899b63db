# What a tobit response's values say of the limits that it was given.

#' The limits `left` and `right` of a frame set's rows, as from `censoring_limits()`
#' @noRd
row_limits <- function(data) {
  censoring_limits(row_numbers(data, "left", FALSE), row_numbers(data, "right", FALSE), data)
}

#' Has the model function whose `environment()` is `args` a `left` that the user did not give?
#' @noRd
has_default_left <- function(args) "left" %in% names(args) && eval(quote(missing(left)), args)

#' Refuse negative values `y`, whose user may have overlooked the default `left`
#' @noRd
check_default_left <- function(y, name) {
  count <- count_negative(y)
  if (count > 0L) {
    stop_input(
      "`", name, "` has ", count_of(count, "value"), " below zero, which the default `left = 0` ",
      "would censor. Give `left = -Inf` if there is no lower limit, or `left = 0` if that is it."
    )
  }
}

#' The number of negative values in `y`, without zeros that the rounding of a subtraction has moved
#' @noRd
count_negative <- function(y) {
  if (min(y, 0, na.rm = TRUE) == 0) 0L else sum(y < -1e-12 * max(y[is.finite(y)], 0), na.rm = TRUE)
}

# The relative error of a number that was held in single precision, or written with seven digits.
single_slack <- 6e-7

#' Do some values `y` differ from their `limit` only by the precision in which either was held?
#'
#' They must stand apart from the other values, which matters where the limit is far from zero.
#' @noRd
holds_imprecise_limit <- function(limit, y) {
  if (!any(is.finite(limit) & limit != 0)) {
    return(FALSE)
  }
  slacks <- abs(y - limit) / (single_slack * abs(limit))
  slacks <- slacks[is.finite(slacks) & slacks > 0]
  sum(slacks <= 1) > sum(slacks > 1 & slacks <= 100) && max(slacks) > 1000
}

#' The values `y` of a response, with those within its `slack` of a limit put on that limit
#' @noRd
snap_to_limits <- function(y, limits, response) {
  for (limit in if (!is.null(response[["slack"]])) limits) {
    near <- which(is.finite(limit) & abs(y - limit) <= response$slack * abs(limit))
    y[near] <- rep_len(limit, length(y))[near]
  }
  y
}

#' Is a lower `limit` known only in the rows that it censors?
#'
#' The other rows then have none, or a stand-in below every value. Such a finite limit could be a
#' real one by chance, so it takes ten censored rows to tell.
#' @noRd
limits_only_censored <- function(y, limit) {
  if (length(limit) == 1L) {
    return(FALSE)
  }
  censored <- sum(y <= limit, na.rm = TRUE)
  others <- limit[which(y > limit)]
  if (censored == 0L || length(others) == 0L) {
    return(FALSE)
  }
  all(others == -Inf) || (censored >= 10L && max(others) < min(pmax(y, limit), na.rm = TRUE))
}
