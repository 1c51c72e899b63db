# A response that is recorded only between its limits: `tobit_sun(truncated = TRUE)`. It is a
# "gaussian" response with the flag `truncated`, whose frame set has the limits `left` and `right`.

is_truncated <- function(spec) isTRUE(spec[["responses"]][[1L]][["truncated"]])

#' A tobit's result of `scalar_response()`, as that of a truncated response
#' @noRd
truncated_response <- function(response, data) {
  if (response$kind == "surv") {
    stop_input("`truncated = TRUE` is for a numeric response, not for a Surv object.")
  }
  if (!any(is.finite(unlist(row_limits(data), use.names = FALSE)))) {
    stop_input("`truncated = TRUE` needs a finite `left` or `right`.")
  }
  response$family <- "gaussian"
  response$truncated <- TRUE
  response
}

#' Refuse the values `y` of a truncated response that could not have been recorded
#' @noRd
check_within_limits <- function(y, name, data) {
  limits <- row_limits(data)
  outside <- list(left = y <= limits$left, right = y >= limits$right)
  counts <- vapply(outside, sum, 0, na.rm = TRUE)
  if (sum(counts) == 0) {
    return(invisible())
  }
  sides <- paste0(
    vapply(counts, count_of, "", "row"), " at or ", c("below `left`", "above `right`")
  )
  stop_input(
    "With `truncated = TRUE`, `", name, "` must lie strictly between its limits, but it has ",
    paste(sides[counts > 0], collapse = " and "), ", first in row ",
    row_label(data$variables, which(outside$left | outside$right)[1L]),
    ". Drop those rows, or if they are censored, leave out `truncated`."
  )
}

#' Add a truncated response's limits to one unit per observation of a result of `spec_latent()`
#' @noRd
with_truncation <- function(units, latent) {
  if (is_truncated(latent$spec)) {
    limits <- lapply(row_limits(latent$views[[1L]]), less_offset, latent_offset(latent, 1L))
    units[c("lower_limit", "upper_limit")] <- lapply(limits, rep_len, latent$n)
  }
  units
}
