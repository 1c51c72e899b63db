# A numeric response that is censored at known limits, `left` and `right`.
#
# It may have `slack`: how near a limit, as a share of it, counts as on it.

tobit_family <- function() {
  new_family(
    .like = gaussian_family(),
    model = "tobit", label = "tobit", title = function(link) "tobit",
    is_latent = FALSE, whole_weights_are_frequencies = TRUE,
    read = read_tobit, reads_surv = TRUE, check = warn_of_limits, limits = row_limits,
    predictions = list(
      response = recorded_mean, link = function(margin) margin$linear(),
      censored = censored_chance, uncensored = uncensored_mean
    ),
    forms = list(
      response = limits_form("clamped"), link = link_form, censored = limits_form("chance", -1),
      uncensored = limits_form("mean")
    ),
    labels = c(response = "recorded (censored) mean"),
    record = function(margin, latents) {
      limits <- lapply(row_limits(margin$view), across_draws, latents[[1L]])
      smaller_of(larger_of(latents[[1L]], limits$left), limits$right)
    },
    info = list(family = "tobit", is_censored = TRUE),
    # A density estimate cannot show the pile of values at a limit.
    ppc = "ecdf_overlay"
  )
}

#' Compare a censored response `y` with its limits
#'
#' It gets a `slack` if its values hold a limit in lower precision. It goes to the family "surv" if
#' only its censored rows have their limits, as a `Surv` object then tells just as much.
#' @param view It has `default_left = TRUE` if the user gave this response no `left`.
#' @noRd
read_tobit <- function(y, name, view) {
  if (inherits(y, "Surv")) {
    return(list(family = "surv"))
  }
  y <- numeric_response(y, name)
  if (isTRUE(view[["default_left"]])) check_default_left(y, name)
  limits <- row_limits(view)
  read <- list()
  if (identical(limits, list(left = 0, right = Inf))) {
    return(read)
  }
  if (any(vapply(limits, holds_imprecise_limit, NA, y))) read$slack <- single_slack
  y <- snap_to_limits(y, limits, read)
  if (limits_only_censored(y, limits$left) || limits_only_censored(-y, -limits$right)) {
    read$family <- "surv"
  }
  read
}

#' Warn of a censored response's values that do not agree with its limits
#' @noRd
warn_of_limits <- function(response, view) {
  limits <- row_limits(view)
  y <- snap_to_limits(numeric_response(view_response(view), response$name), limits, response)
  warn_past_limit(sum(y < limits$left, na.rm = TRUE), response$name, "below", "left")
  warn_past_limit(sum(y > limits$right, na.rm = TRUE), response$name, "above", "right")
  warn_missed_limits(y, limits, response$name, view)
}

warn_past_limit <- function(count, name, side, limit) {
  if (count > 0L) {
    warn_sunreg(
      "data", "`", name, "` has ", count_of(count, "value"), " ", side, " `", limit,
      "`, taken as censored at `", limit, "`. Check that `", limit, "` is the right limit."
    )
  }
}

#' The mean of the response clamped to its limits
#' @noRd
recorded_mean <- function(margin) {
  limits <- row_limits(margin$view)
  inside <- margin$range(limits$left, limits$right, with_mean = TRUE)
  list(plus_limits(inside$prob * inside$mean, margin, limits, limits$left, limits$right))
}

censored_chance <- function(margin) {
  chance <- plus_limits(NULL, margin, row_limits(margin$view), 1, 1)
  list(chance %||% (0 * margin$linear()[[1L]]))
}

uncensored_mean <- function(margin) {
  margin$average(function(margin) {
    limits <- row_limits(margin$view)
    list(margin$mean_within(limits$left, limits$right))
  })
}

#' `total` + `at_left` P(z <= left) + `at_right` P(z >= right), where an infinite limit adds nothing
#' @param total A column, or `NULL` for nothing.
#' @noRd
plus_limits <- function(total, margin, limits, at_left, at_right) {
  plus_side <- function(total, value, lower, upper) {
    value <- ifelse(lower < upper, 1, 0) * ifelse(is.finite(value), value, 0)
    if (all(value == 0)) {
      return(total)
    }
    prob <- margin$range(lower, upper)$prob
    (total %||% 0) + prob * across_draws(value, prob)
  }
  plus_side(plus_side(total, at_left, -Inf, limits$left), at_right, limits$right, Inf)
}
