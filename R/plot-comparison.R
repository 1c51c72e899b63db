# The plot of one fit's numbers against another's.

#' @param labels The names of `against` and of `fit`, or `""`.
#' @noRd
plot_comparison <- function(fit, against, scale, labels, style) {
  shared <- intersect(names(fit$coefficients), names(against$coefficients))
  pair <- function(f) data.frame(against = c(f(against)), fit = c(f(fit)))
  panels <- if (length(shared) > 0L) {
    list(
      `Posterior means` = pair(function(fit) fit$coefficients[shared]),
      `Posterior sds` = pair(function(fit) fit$sd[shared])
    )
  }
  scales <- Reduce(intersect, list(c("response", "censored"), fit$types, against$types))
  if (!is.null(scale)) scales <- check_scale(check_scale(scale, "scale", fit), "scale", against)
  for (type in scales) {
    values <- lapply(list(against = against, fit = fit), stats::predict, type = type)
    if (!identical(dimnames(as.matrix(values$fit)), dimnames(as.matrix(values$against)))) next
    if (all(is.na(values$fit + values$against))) next
    name <- if (length(fit$spec$responses) == 0L) "prediction" else scale_label(fit, type)
    panels[[paste0(toupper(substr(name, 1L, 1L)), substring(name, 2L))]] <-
      list2DF(lapply(values, as.vector))
  }
  if (length(panels) == 0L) stop_input("`x` and `against` share no coefficients or predictions.")
  methods <- paste0("\"", c(against$method, fit$method), "\"")
  labels <- ifelse(nzchar(labels), paste0(labels, " (", methods, ")"), paste("Method", methods))
  draw_panels(panels, function(panel, name) {
    both <- unlist(panel, use.names = FALSE)
    open_panel(both, both, style, main = name, xlab = labels[1L], ylab = labels[2L])
    graphics::abline(0, 1, col = "grey50", lty = 2L)
    graphics::points(panel$against, panel$fit, pch = 16L, col = faded(plot_colours(), 0.6))
  })
}
