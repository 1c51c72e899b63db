# Two numeric responses that the user means as the ends of one interval.

#' Catch the two ends of an interval, given as two numeric responses
#' @param responses A result of `joint_responses()`.
#' @noRd
check_interval_ends <- function(responses, data) {
  numeric <- family_field(responses, "has_density")
  is_shared <- length(unique(lapply(responses, `[[`, "equation"))) == 1L
  if (length(responses) != 2L || !all(numeric) || !is_shared) {
    return(invisible())
  }
  ends <- lapply(unname(responses), function(x) view_response(response_view(data, x)))
  if (!all(vapply(ends, function(y) is.numeric(y) && !is.matrix(y), NA))) {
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
