# Estimates with their intervals, one below another, as for coefficients and average effects.

#' Draw a data frame of `rows`
#'
#' @param rows The columns `label`, `estimate`, `lower` and `upper`; optionally `inner_lower` and
#'   `inner_upper`; and optionally `series`, which tells apart the rows that share a label.
#' @param style The user's graphical arguments. With `xlim`, nothing is magnified.
#' @param legend The name of the series.
#' @param unit A value for each row. Rows with the same one are magnified alike.
#' @noRd
draw_intervals <- function(rows, style, xlab, main = NULL, legend = NULL, unit = rows$label) {
  numbers <- setdiff(names(rows), c("label", "series"))
  reach <- do.call(pmax, c(abs(rows[numbers]), 0, na.rm = TRUE))
  powers <- magnifying_powers(stats::ave(reach, unit, FUN = max)) * is.null(style[["xlim"]])
  rows[numbers] <- rows[numbers] * 10^powers

  series <- rows[["series"]] %||% character(nrow(rows))
  series <- factor(series, unique(series))
  lines <- if (is.null(rows[["series"]])) seq_len(nrow(rows)) else match(rows$label, rows$label)
  first <- unique(lines)
  at <- rev(seq_along(first))
  y <- at[match(lines, first)] - 0.8 * (as.integer(series) / (nlevels(series) + 1) - 0.5)
  labels <- paste0(strtrim(printable(rows$label), 30L), times_label(powers))[first]
  size <- if (length(first) > 20L) 0.7 else 0.9

  old <- graphics::par(mar = c(3.6 + any(powers > 0), 1, 2.2, 1), mgp = c(2.2, 0.7, 0))
  on.exit(graphics::par(old))
  width <- max(graphics::strwidth(labels, "inches", cex = size, font = 1L + any(powers > 0)))
  graphics::par(mai = graphics::par("mai") + c(0, min(width, graphics::par("fin")[1L] / 2), 0, 0))
  open_panel(
    c(0, unlist(rows[numbers], use.names = FALSE)), c(0.5, length(at) + 0.5), style,
    xlab = xlab, ylab = "", yaxt = "n", main = main
  )
  text_size <- size * graphics::par("cex")
  fonts <- 1L + (powers[first] > 0)
  graphics::mtext(labels, 2L, 0.4, at = at, las = 1L, cex = text_size, font = fonts)
  if (any(powers > 0)) {
    note <- "Estimates with a bold label are drawn that many times their size."
    graphics::mtext(note, 1L, 3.3, cex = 0.85 * graphics::par("cex"), col = "grey30")
  }
  graphics::abline(h = at, col = "grey94")
  graphics::abline(v = 0, col = "grey50", lty = 2L)
  colours <- plot_colours(nlevels(series))
  graphics::segments(rows$lower, y, rows$upper, col = colours[series], lwd = 1.5)
  if (!is.null(rows[["inner_lower"]])) {
    graphics::segments(rows$inner_lower, y, rows$inner_upper, col = colours[series], lwd = 4)
  }
  graphics::points(rows$estimate, y, pch = 21L, bg = "white", col = colours[series], cex = size)
  if (!is.null(rows[["series"]])) {
    draw_legend(series_labels(legend, levels(series)), col = colours, lwd = 2)
  }
}

#' For each interval that extends to `reach` from zero, the power of ten that makes it visible
#'
#' From the largest down, intervals share a power until one is under a thirtieth of the axis. So
#' those of like size, as a factor's levels are, can still be compared.
#' @noRd
magnifying_powers <- function(reach) {
  powers <- numeric(length(reach))
  power <- 0
  for (i in order(-reach)) {
    if (reach[i] == 0) break
    if (reach[i] * 10^power < max(reach) / 30) power <- floor(log10(max(reach) / reach[i]))
    powers[i] <- power
  }
  powers
}

#' A legend's labels for the `values` of a variable, the first of which has its `name`, if any
#' @noRd
series_labels <- function(name, values) {
  if (!is.null(name)) values[1L] <- paste(name, "=", values[1L])
  paste0(values, "  ", recycle0 = TRUE)
}

times_label <- function(powers) {
  factors <- ifelse(powers > 6, paste0("1e", powers), vapply(10^powers, format_count, ""))
  ifelse(powers > 0, paste0(" (\u00d7", factors, ")"), "")
}
