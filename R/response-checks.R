# Numeric responses that the model would read otherwise than the user means.

#' Warn where a censored response is binary, or piles up at a value that its limits leave uncensored
#' @param limits A result of `censoring_limits()`.
#' @noRd
warn_missed_limits <- function(y, limits, name, set) {
  weights <- frame_weights(set)
  if (anyNA(y) || !is.null(weights)) {
    rows <- which(!is.na(y) & (weights %||% 1) > 0)
    limits <- lapply(limits, function(x) if (length(x) > 1L) x[rows] else x)
    y <- y[rows]
    weights <- weights[rows]
  }
  warn_binary_tobit(y, limits, name)
  warn_piles(y, limits, name, weights)
}

warn_piles <- function(y, limits, name, weights) {
  none <- !any(y <= limits$left) && !any(y >= limits$right)
  for (side in c("left", "right")) {
    if (!none && !any(is.finite(limits[[side]]))) next
    sign <- if (side == "left") 1 else -1
    pile <- find_pile(sign * y, sign * limits[[side]], weights)
    if (!is.null(pile)) {
      warn_pile(sign * pile$values, pile$count, pile$rounded, side, name, none)
    }
  }
}

warn_binary_tobit <- function(y, limits, name) {
  if (is_zero_one(y) && any(y <= limits$left) && any(y > limits$left & y < limits$right)) {
    warn_sunreg(
      "data", "`", name, "` is binary, but a tobit model fits its ones as exact measurements. Use ",
      "`probit_sun()`, or `family = \"probit\"`."
    )
  }
}

#' The pile at the low end of `y` that a lower `limit`, one or one per row, misses
#' @return `NULL`, or a list: the pile's `values`, its `count`, and whether it looks like the limit,
#'   `rounded`.
#' @noRd
find_pile <- function(y, limit, weights) {
  limits <- unique(limit)
  if (length(limits) == 1L) {
    return(pile_above(y, limits, weights))
  }
  if (length(limits) > min(length(y) / 10, 200)) {
    return(pile_at_own_limits(y, limit, weights))
  }
  piles <- lapply(unname(split(seq_along(y), match(limit, limits))), function(rows) {
    pile_above(y[rows], limit[rows[1L]], weights[rows])
  })
  piles <- Filter(function(pile) isTRUE(pile$rounded) || !any(y <= limit), piles)
  field <- function(name) unlist(lapply(piles, `[[`, name))
  if (any(lengths(piles) > 0L)) {
    list(values = field("values"), count = sum(field("count")), rounded = all(field("rounded")))
  }
}

#' `find_pile()` for one limit
#'
#' Where some rows are censored, only a pile within rounding of the limit counts: the ones of a
#' count are no second limit.
#' @noRd
pile_above <- function(y, limit, weights) {
  count <- function(rows) if (is.null(weights)) sum(rows) else sum(weights[rows])
  inside <- y[y > limit]
  roundings <- if (is.finite(limit) && limit != 0) c(round(limit, 0:8), signif(limit, 1:8))
  candidates <- unique(c(min(inside, Inf), roundings[roundings > limit]))
  ties <- vapply(candidates, function(value) count(y == value), 0)
  lowest <- candidates[which.max(ties)]
  tied <- max(ties)
  if (tied < 5) {
    return(NULL)
  }
  above <- utils::head(sort(unique(inside[inside > lowest])), 3L)
  rounded <- lowest %in% roundings || isTRUE(lowest - limit < 0.51 * (above[1L] - lowest))
  beside <- max(vapply(above, function(value) count(y == value), 0), 0)
  if ((rounded || length(inside) == length(y)) && is_pile(tied, beside, count(!is.na(y)))) {
    list(values = lowest, count = tied, rounded = rounded)
  }
}

#' `find_pile()` where few rows share a limit: the rows that hold their own limit, rounded
#' @noRd
pile_at_own_limits <- function(y, limit, weights) {
  count <- function(rows) sum(rows * (weights %||% 1))
  digits <- Find(function(k) all(abs(y - round(y, k)) <= 1e-12 * abs(y)), 0:6)
  # Half the last recorded digit, or else the precision of a single.
  half <- if (is.null(digits)) 2^-23 * abs(y) else 0.5 * 10^-digits
  steps <- ceiling((y - limit) / half)
  tied <- count(steps %in% 1)
  if (is_pile(tied, count(steps %in% 2:7) / 3, count(!is.na(y)))) {
    list(values = unique(y[steps %in% 1]), count = tied, rounded = TRUE)
  }
}

#' Are `tied` of `total` rows clearly more than the number at a value `beside` theirs?
#' @noRd
is_pile <- function(tied, beside, total) {
  tied >= max(5, 0.01 * total, 2 * beside) && tied - beside >= 1.5 * sqrt(tied + beside)
}

#' @param none Whether no row is censored.
#' @noRd
warn_pile <- function(values, count, rounded, side, name, none) {
  where <- if (rounded) {
    paste0("just inside `", side, "`. The limit may have been lost to rounding")
  } else {
    paste("its", if (side == "left") "minimum" else "maximum")
  }
  warn_sunreg(
    "data", if (none) "No row is censored, but ", "`", name, "` has ", count_of(count, "value"),
    " piled at ", quote_values(signif(values, 9L), 3L), ", ", where, ". They are fitted as exact. ",
    "If they are censored, give `", side, "` as the response records it",
    if (length(values) == 1L) {
      paste0(", such as `", side, " = ", c(left = "min", right = "max")[[side]], "(", name, ")`")
    },
    "."
  )
}

#' Catch the two ends of an interval, given as two numeric responses
#' @param responses A result of `joint_responses()`.
#' @noRd
check_interval_ends <- function(responses, data) {
  numeric <- vapply(responses, function(x) x$kind == "numeric", NA)
  if (length(responses) != 2L || !all(numeric) || !share_equation(responses)) {
    return(invisible())
  }
  ends <- lapply(unname(responses), function(x) frame_response(response_view(data, x)$frames[[1L]]))
  if (!all(vapply(ends, is.numeric, NA))) {
    return(invisible())
  }
  evidence <- interval_evidence(ends[[1L]], ends[[2L]], names(responses))
  problem <- paste0(
    "`", names(responses)[1L], "` and `", names(responses)[2L], "` look like the ends of an ",
    "interval, but `cbind()` gives two separate responses. For a response known to lie between ",
    "them, use `tobit_sun()` with `survival::Surv(", paste(names(responses), collapse = ", "),
    ", type = \"interval2\")`."
  )
  switch(evidence, certain = stop_input(problem), likely = warn_sunreg("data", problem))
}

share_equation <- function(responses) responses[[1L]]$equation == responses[[2L]]$equation

#' Are two responses the ends of intervals: `"certain"`, `"likely"` or `"no"`?
#'
#' That one is always the smaller is not enough, as of two blood pressures.
#' @noRd
interval_evidence <- function(lower, upper, names) {
  closed <- is.finite(lower) & is.finite(upper)
  width <- (upper - lower)[closed]
  if (length(width) < 3L || any(width < 0) || all(width == 0)) {
    return("no")
  }
  open <- any(lower == -Inf | upper == Inf, na.rm = TRUE)
  if (open || diff(range(width)) <= 1e-9 * max(width)) {
    return("certain")
  }
  if (any(named_as_ends(names), are_brackets(lower[closed], upper[closed]))) "likely" else "no"
}

named_as_ends <- function(names) {
  grepl("lower|(^|[^a-z])(lo|lb|lwr|left)([^a-z]|$)", fold_case(names[1L])) &&
    grepl("upper|(^|[^a-z])(hi|ub|upr|right)([^a-z]|$)", fold_case(names[2L]))
}

#' Are there three or more intervals of positive width, which recur and do not overlap?
#' @noRd
are_brackets <- function(lower, upper) {
  wide <- lower < upper
  ends <- distinct_rows(cbind(lower[wide], upper[wide]))
  ends <- ends[order(ends[, 1L]), , drop = FALSE]
  count <- nrow(ends)
  count >= 3L && 2L * count <= sum(wide) && all(ends[-1L, 1L] >= ends[-count, 2L])
}
