# What a tobit response's values say of the limits that it was given.

#' The limits `left` and `right` of a frame set's rows, as from `censoring_limits()`
#' @noRd
row_limits <- function(data) {
  censoring_limits(row_numbers(data, "left", FALSE), row_numbers(data, "right", FALSE), data)
}

#' A response that is being fitted, once its values are compared with its limits
#'
#' It gets a `slack` if its values hold a limit in lower precision. It becomes of the kind `"surv"`
#' if only its censored rows have their limits, as a `Surv` object then tells just as much.
#' @param view Its `response_view()`.
#' @param args The model function's `environment()`.
#' @noRd
with_read_limits <- function(response, view, args) {
  if (response$family != "tobit" || response$kind != "numeric") {
    return(response)
  }
  limits <- row_limits(view)
  if (identical(limits, list(left = 0, right = Inf))) {
    return(response)
  }
  y <- numeric_response(frame_response(view$frames[[1L]]), response$name)
  if (eval(quote(missing(left)), args)) check_default_left(y, response$name)
  if (any(vapply(limits, holds_imprecise_limit, NA, y))) response$slack <- single_slack
  y <- snap_to_limits(y, limits, response)
  if (limits_only_censored(y, limits$left) || limits_only_censored(-y, -limits$right)) {
    response$kind <- "surv"
  }
  response
}

#' Refuse negative values `y` where the user gave `right` and may have overlooked the default `left`
#' @noRd
check_default_left <- function(y, name) {
  count <- sum(y < 0, na.rm = TRUE)
  if (count > 0L) {
    stop_input(
      "`", name, "` has ", count_of(count, "value"), " below zero, which the default `left = 0` ",
      "would censor. Give `left = -Inf` if there is no lower limit, or else give `left`."
    )
  }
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
