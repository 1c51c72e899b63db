# Drawing a panel of R/plot-predictions.R: its curves, and the data under them.

#' The data to show under a curve
#' @param scale The curve's type of prediction, or `"parameter"` for that of a `dpar`.
#' @return A list with `x`. If the responses are on the curve's scale: also `y`, their `weights`,
#'   their `censoring` as a name of `censoring_symbols`, and with a `moderator` the number of the
#'   `curve` that each belongs to, or `NA`.
#' @noRd
effect_points <- function(fit, predictor, response, scale, moderator = NULL) {
  variables <- fit$spec$data$variables
  x <- predictor_values(variables, predictor)
  if (!is.null(predictor$levels)) x <- match(x, predictor$levels)
  numeric <- has_identity_link(response)
  on_scale <- scale == "response" || (numeric && scale %in% c("link", "uncensored"))
  if (family_of(response)$has_classes || !on_scale) {
    return(list(x = as.double(x)))
  }
  data <- model_data(fit)
  points <- list(
    x = as.double(x), y = as.matrix(spec_response(fit$spec, data))[, response$index],
    weights = averaging_weights(fit$spec, fit$spec$data), censoring = rep("none", data$n)
  )
  if (numeric) points$censoring <- censoring_sides(response, response_view(data, response))
  if (!is.null(moderator)) {
    values <- predictor_values(variables, moderator)
    # A number with many values meets a curve's only by chance.
    if (is_discrete(values) || length(unique(values)) <= 12L) {
      points$curve <- match(values, moderator$values)
    }
  }
  kept <- which(points$weights > 0 & !is.na(x) & !is.na(points$y))
  kept <- kept[unique(round(seq(1, length(kept), length.out = min(length(kept), 5000L))))]
  lapply(points, `[`, kept)
}

censoring_symbols <- c(none = 16L, left = 6L, right = 2L, interval = 5L)

censoring_sides <- function(response, view) {
  bounds <- observed_bounds(response, view)
  sides <- ifelse(bounds$lower == -Inf, "left", ifelse(bounds$upper == Inf, "right", "interval"))
  replace(sides, bounds$lower == bounds$upper, "none")
}

draw_effect <- function(panel, style) {
  points <- attr(panel, "points")
  levels <- levels(panel$value)
  open_predictor_panel(
    panel$value, c(panel$lower, panel$upper, points$y), style,
    xlab = attr(panel, "xlab"), ylab = attr(panel, "ylab")
  )
  series <- panel[["by"]] %||% panel$column
  curves <- split(panel, factor(series, unique(series)))
  colours <- plot_colours(length(curves))
  if (!is.null(levels)) {
    # An even spread in place of jitter(), which would use the random generator.
    points$x <- points$x + 0.4 * ((seq_along(points$x) * 0.618034) %% 1 - 0.5)
  }
  if (!is.null(points$y)) {
    draw_points(points, colours)
  } else if (is.null(levels)) {
    graphics::rug(unique(signif(points$x, 4L)), col = "grey50", quiet = TRUE)
  }
  for (k in seq_along(curves)) {
    curve <- curves[[k]]
    if (is.null(levels)) {
      draw_band(as.double(curve$value), curve, colours[k])
      next
    }
    at <- seq_along(levels) + 0.6 * (k / (length(curves) + 1) - 0.5)
    graphics::segments(at, curve$lower, at, curve$upper, col = colours[k], lwd = 3)
    graphics::points(at, curve$estimate, pch = 21L, bg = "white", col = colours[k], lwd = 2)
  }
  draw_effect_legend(attr(panel, "legend"), names(curves), colours, points$censoring)
}

#' Draw a result of `effect_points()`. Equal points become one, whose area grows with their weight.
#' @param colours Those of the curves.
#' @noRd
draw_points <- function(points, colours) {
  symbols <- censoring_symbols[points$censoring]
  curve <- points[["curve"]] %||% rep(NA_integer_, length(symbols))
  first <- first_equal_row(cbind(points$x, points$y, symbols, curve))
  shown <- unique(first)
  ties <- as.vector(rowsum(points$weights, first))
  colour <- ifelse(is.na(curve), "grey20", colours[curve])[shown]
  graphics::points(
    points$x[shown], points$y[shown], pch = symbols[shown],
    cex = 0.7 * sqrt(1 + (ties - 1) * min(1, 16 / max(ties))),
    col = ifelse(points$censoring[shown] == "none", faded(colour, 0.35), faded(colour, 0.6))
  )
}

#' One legend for the curves, if they need telling apart, and for the kinds of censored points
#' @param name That of the variable whose values the `curves` are, or `NULL`.
#' @noRd
draw_effect_legend <- function(name, curves, colours, censoring) {
  if (is.null(name) && length(curves) == 1L) curves <- colours <- NULL
  sides <- intersect(names(censoring_symbols)[-1L], censoring)
  if (length(c(curves, sides)) == 0L) {
    return(invisible())
  }
  marks <- if (length(sides) == 1L) "censored" else paste0(sides, "-censored", recycle0 = TRUE)
  counts <- c(length(curves), length(sides))
  draw_legend(
    c(series_labels(name, curves), marks), col = c(colours, rep("grey30", length(sides))),
    lty = rep(1:0, counts), lwd = rep(2:1, counts),
    pch = c(rep(NA, length(curves)), censoring_symbols[sides])
  )
}
