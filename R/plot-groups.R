# The caterpillar plot of random effects.

#' @export
plot.sun_ranef <- function(x, ..., terms = NULL) invisible(plot_groups(x, terms, list(...)))

#' @param effects A result of `ranef()`.
#' @param terms The names of grouping factors, or `NULL` for all.
#' @noRd
plot_groups <- function(effects, terms, style) {
  for (name in terms) check_choice(name, "terms", names(effects))
  table <- as.data.frame(effects)
  table <- table[table$grpvar %in% (terms %||% names(effects)), ]
  titles <- paste0(table$grpvar, ": ", table$term)
  panels <- lapply(split(table, factor(titles, unique(titles))), function(rows) {
    rows <- rows[order(rows$condval), ]
    data.frame(level = rows$grp, estimate = rows$condval, lower = rows$lower, upper = rows$upper)
  })
  label <- paste0("Effect, with its ", format(100 * attr(effects, "level")), "% interval")
  draw_panels(panels, function(panel, name) draw_caterpillar(panel, name, label, style))
}

draw_caterpillar <- function(panel, name, label, style) {
  count <- nrow(panel)
  named <- count <= 40L
  open_panel(
    c(0, panel$lower, panel$upper), c(0.5, count + 0.5), style,
    main = name, xlab = label, ylab = if (named) "" else "Levels in order",
    yaxt = if (named) "n" else "s"
  )
  # More levels than this cannot be told apart on a page.
  y <- unique(round(seq(1, count, length.out = min(count, 2000L))))
  if (named) {
    size <- (if (count > 20L) 0.6 else 0.8) * graphics::par("cex")
    graphics::mtext(strtrim(printable(panel$level), 8L), 2L, 0.3, at = y, las = 1L, cex = size)
  }
  colour <- faded(plot_colours(), if (named) 1 else 0.4)
  graphics::segments(panel$lower[y], y, panel$upper[y], col = colour)
  graphics::abline(v = 0, col = "grey50", lty = 2L)
  graphics::points(panel$estimate[y], y, pch = 16L, cex = if (named) 0.8 else 0.3)
}
