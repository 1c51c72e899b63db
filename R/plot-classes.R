# The plot of an ordered response's probabilities, stacked against each predictor.

plot_classes <- function(fit, terms, style) {
  if (!"cumulative" %in% fit$types) {
    stop_input(
      "`type = \"classes\"` is for an ordered response with cutpoints, as in `ordinal_sun()`."
    )
  }
  curves <- predictor_panels(fit, new_query(fit), terms, "cumulative", c(0.25, 0.75))
  panels <- lapply(curves, function(panel) {
    tops <- matrix(panel$estimate, ncol = length(unique(panel$column)))
    bottoms <- c(cbind(0, tops[, -ncol(tops), drop = FALSE]))
    table <- data.frame(
      value = panel$value, class = panel$column, probability = c(tops) - bottoms,
      cumulative = c(tops)
    )
    structure(table, xlab = attr(panel, "xlab"))
  })
  draw_panels(panels, function(panel, name) draw_stack(panel, style))
}

draw_stack <- function(panel, style) {
  levels <- levels(panel$value)
  open_predictor_panel(panel$value, 0:1, style, xlab = attr(panel, "xlab"), ylab = "Probability")
  bands <- split(panel, factor(panel$class, unique(panel$class)))
  colours <- grDevices::hcl.colors(length(bands), "viridis")
  for (k in seq_along(bands)) {
    x <- as.double(bands[[k]]$value)
    top <- bands[[k]]$cumulative
    bottom <- top - bands[[k]]$probability
    if (is.null(levels)) {
      graphics::polygon(c(x, rev(x)), c(bottom, rev(top)), col = colours[k], border = NA)
    } else {
      graphics::rect(x - 0.4, bottom, x + 0.4, top, col = colours[k], border = NA)
    }
  }
  shown <- unique(round(seq(1, length(bands), length.out = min(length(bands), 6L))))
  draw_legend(names(bands)[shown], col = colours[shown], pch = 15L)
}
