# Censored responses whose values do not agree with their limits.

#' Warn where a censored response is binary, or piles up at a value that its limits leave uncensored
#'
#' A pile at a rounded limit is refused.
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
    if (!is.null(pile)) report_pile(pile, side, name, none)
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
#' @return `NULL`, or a list: the pile's `values`; its `count`; whether it looks like the limit,
#'   `rounded`; and whether the censored rows leave little doubt of that, `clear`.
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
    list(
      values = field("values"), count = sum(field("count")), rounded = all(field("rounded")),
      clear = any(field("clear"))
    )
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
    clear <- rounded & !any(y < limit | (y == limit & !lowest %in% roundings))
    list(values = lowest, count = tied, rounded = rounded, clear = clear)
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
    list(values = unique(y[steps %in% 1]), count = tied, rounded = TRUE, clear = TRUE)
  }
}

#' Are `tied` of `total` rows clearly more than the number at a value `beside` theirs?
#' @noRd
is_pile <- function(tied, beside, total) {
  tied >= max(5, 0.01 * total, 2 * beside) && tied - beside >= 1.5 * sqrt(tied + beside)
}

#' Refuse a clear result of `find_pile()`, and warn of any other
#' @param none Whether no row is censored.
#' @noRd
report_pile <- function(pile, side, name, none) {
  values <- if (side == "left") pile$values else -pile$values
  where <- if (pile$rounded) {
    paste0("just inside `", side, "`. The limit may have been lost to rounding")
  } else {
    paste("its", if (side == "left") "minimum" else "maximum")
  }
  problem <- paste0(
    if (none) "No row is censored, but ", "`", name, "` has ", count_of(pile$count, "value"),
    " piled at ", quote_values(signif(values, 9L), 3L), ", ", where, "."
  )
  advice <- paste0(
    " If they are censored, give `", side, "` as the response records it",
    if (length(values) == 1L) {
      paste0(", such as `", side, " = ", c(left = "min", right = "max")[[side]], "(", name, ")`")
    },
    "."
  )
  if (pile$clear) {
    no_limit <- paste0("`", side, " = ", if (side == "left") "-", "Inf`")
    stop_input(problem, advice, if (none) paste0(" If they are exact, give ", no_limit, "."))
  }
  warn_sunreg("data", problem, " They are fitted as exact.", advice)
}
