# A count with a Poisson distribution. The log of its mean is the linear predictor, and the log of
# an exposure is an offset.

poisson_family <- function() {
  new_family(
    model = "count", label = "Poisson", title = function(link) "Poisson",
    predictors = c(mu = "log"), has_error = FALSE,
    encode = function(response, y) round(count_response(y, response$name)),
    observed_bounds = count_bounds,
    prior_scale = function(response, seen, error_sd, defaults) {
      # Half an event keeps the rate positive where every count is zero.
      events <- mean_over_rows(seen$bounds$lower, seen$weights) +
        0.5 / sum(seen$weights %||% length(seen$bounds$lower))
      top <- max(seen$offset)
      exposure <- mean_over_rows(exp(seen$offset - top), seen$weights)
      list(location = log(events / exposure) - top, spread = 1)
    },
    labels = c(response = "mean count", link = "log of the mean count"),
    cdf = function(margin) {
      y <- response_values(margin$response, margin$view)
      list(below = margin$range(-Inf, y - 1)$prob, at_most = margin$range(-Inf, y)$prob)
    },
    diagnose = warn_overdispersed,
    counts = function(response, view, bounds, alone) {
      c(`equal to zero` = sum((bounds$lower == 0) * (frame_weights(view) %||% 1)))
    },
    info = list(family = "poisson", is_count = TRUE, is_poisson = TRUE),
    inverse_label = "rate", ppc = "ecdf_overlay"
  )
}

#' Counts `y` as plain doubles
#' @noRd
count_response <- function(y, name) {
  if (is_categorical(y)) {
    stop_input(
      "The response `", name, "` must hold counts, but is a factor or text with values such as ",
      quote_values(utils::head(unique(as.character(y)), 3L)),
      ". If those are the counts, write `as.numeric(as.character(", name, "))`."
    )
  }
  numeric_response(y, name)
}

#' A view's counts as their own bounds. A number within 1e-6 of a whole one is taken as that.
#' @noRd
count_bounds <- function(response, view) {
  y <- count_response(view_response(view), response$name)
  counts <- round(y)
  bad <- !is.finite(y) | counts < 0 | abs(y - counts) > 1e-6
  rows <- row_label(view$variables, which(bad))
  advice <- if (length(rows) > 1L) paste0(" The rows at fault are ", enumerate(rows, 5L), ".")
  check_rows(bad, y, response$name, "a whole number, zero or more", view, advice)
  list(lower = counts, upper = counts)
}

#' A frame set without its rows of no exposure, whose offset is `-Inf`. They can only count zero.
#' @noRd
drop_unexposed <- function(set) {
  offsets <- list(stats::model.offset(set$frames[[1L]]), set$rows[["offset"]])
  unexposed <- rep_len(Reduce(`|`, lapply(Filter(length, offsets), `%in%`, -Inf), FALSE), set$n)
  if (!any(unexposed)) {
    return(set)
  }
  name <- names(set$frames[[1L]])[1L]
  y <- count_response(view_response(set), name)
  check_rows(unexposed & abs(y) > 1e-6, y, name, "zero where the exposure is zero", set)
  inform("Dropping ", count_of(sum(unexposed), "row"), " with an exposure and a count of zero.")
  omit_rows(set, which(unexposed), "omit")
}

#' Warn of counts that vary clearly more than a Poisson allows, by Dean and Lawless's (1989) score
#' @noRd
warn_overdispersed <- function(margin) {
  y <- response_values(margin$response, margin$view)
  weights <- frame_weights(margin$view) %||% 1
  mean <- exp(margin$linear()[[1L]])
  score <- sum(weights * ((y - mean)^2 - y)) / sqrt(2 * sum(weights * mean^2))
  ratio <- mean_over_rows((y - mean)^2 / mean, frame_weights(margin$view))
  if (isTRUE(score > 3.5 && ratio > 1.1)) {
    warn_sunreg(
      "dispersion", "`", margin$response$name, "` is overdispersed: it varies about ",
      format_numbers(signif(ratio, 2L)), " times as much as a Poisson allows, so the intervals ",
      "are too narrow. Give each row an effect of its own, as in `(1 | row)` with a column of ",
      "row numbers."
    )
  }
}
