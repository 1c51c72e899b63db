# A numeric response that is recorded only between its limits, `left` and `right`.

truncated_family <- function() {
  new_family(
    .like = gaussian_family(),
    model = "tobit", title = function(link) "truncated",
    joins = FALSE, is_latent = FALSE, is_truncated = TRUE, whole_weights_are_frequencies = TRUE,
    read = read_truncated, reads_surv = TRUE,
    bounds = function(response, values, view) {
      check_within_limits(values, response$name, view)
      numeric_bounds(response, values, view)
    },
    prior_scale = function(...) {
      scale <- numeric_prior_scale(...)
      # Truncation hides part of the spread: a normal's upper 5% has under half of its sd.
      replace(scale, "spread", 2 * scale$spread)
    },
    forms = list(response = limits_form("mean"), link = link_form),
    labels = c(response = "recorded (truncated) mean"),
    info = list(family = "gaussian", is_truncated = TRUE)
  )
}

read_truncated <- function(y, name, view) {
  if (inherits(y, "Surv")) {
    stop_input("`truncated = TRUE` is for a numeric response, not for a Surv object.")
  }
  if (!any(is.finite(unlist(row_limits(view), use.names = FALSE)))) {
    stop_input("`truncated = TRUE` needs a finite `left` or `right`.")
  }
  list()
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

is_truncated <- function(spec) any(family_field(spec[["responses"]], "is_truncated"))
