# The types of plot() that show randomised quantile residuals. Each takes `style`, the user's
# graphical arguments.

#' A result of `predict()` for the fitted rows, as a list of columns
#' @param rows The numbers of the observations that the columns are to have.
#' @noRd
observation_columns <- function(values, data, rows) {
  padded <- padded_layout(data)$index
  lapply(split_columns(values), function(x) unname(x[match(rows, padded %||% seq_len(data$n))]))
}

#' A fit's `data`, its `rows` as often as their weights say, and their `residuals` by response
#' @noRd
plotted_residuals <- function(fit) {
  data <- model_data(fit)
  rows <- observation_copies(observation_weights(data), 1e5, fit$seed)
  residuals <- lapply(split_columns(quantile_residuals(fit, data, rows)), unname)
  list(data = data, rows = rows, residuals = residuals)
}

plot_residuals <- function(fit, terms, style) {
  found <- plotted_residuals(fit)
  against <- if (is.null(terms)) fitted_axes(fit, found) else predictor_axes(fit, terms, found)
  panels <- list()
  for (j in seq_along(found$residuals)) {
    for (label in names(against[[j]])) {
      panel <- data.frame(value = against[[j]][[label]], residual = found$residuals[[j]])
      panel <- panel[stats::complete.cases(panel), ]
      name <- paste(c(label, names(found$residuals)[j]), collapse = ", ")
      panels[[name]] <- structure(panel, xlab = label, main = names(found$residuals)[j])
    }
  }
  draw_panels(panels, function(panel, name) draw_residuals(panel, style))
}

#' For each response of `plotted_residuals()`, a named list of its linear predictor
#' @noRd
fitted_axes <- function(fit, found) {
  links <- observation_columns(stats::predict(fit, type = "link"), found$data, found$rows)
  if (length(links) != length(found$residuals)) {
    stop_input(
      "This model does not have one linear predictor for each response. Name predictors in ",
      "`terms`, or use `type = \"qq\"`."
    )
  }
  lapply(links, function(link) list(`Fitted linear predictor` = link))
}

#' The same with the predictors called `terms`
#' @noRd
predictor_axes <- function(fit, terms, found) {
  if (!is.null(choice_keys(fit$spec))) {
    stop_input("Long choice data have several rows to a residual. Use `type = \"qq\"`.")
  }
  predictors <- fit_predictors(fit, terms)
  values <- lapply(predictors, function(predictor) {
    x <- predictor_values(found$data$variables, predictor)[found$rows]
    if (is_discrete(x)) factor(x) else drop_as_is(x)
  })
  rep(list(stats::setNames(values, vapply(predictors, `[[`, "", "label"))), length(found$residuals))
}

# The quantiles of the residuals that a panel follows.
residual_probs <- c(0.1, 0.5, 0.9)

draw_residuals <- function(panel, style) {
  levels <- levels(panel$value)
  x <- as.double(panel$value)
  open_predictor_panel(
    panel$value, c(-2, 2, panel$residual), style,
    xlab = attr(panel, "xlab"), ylab = "Quantile residual", main = attr(panel, "main")
  )
  bins <- if (is.null(levels)) value_bins(x) else x
  centres <- c(tapply(x, bins, stats::median))
  quantiles <- vapply(split(panel$residual, bins), stats::quantile, residual_probs, residual_probs)
  if (!is.null(levels)) x <- x + 0.4 * ((seq_along(x) * 0.618034) %% 1 - 0.5)
  shown <- shown_points(panel$residual)
  colour <- faded("grey20", if (length(x) > 300L) 0.3 else 0.55)
  graphics::points(x[shown], panel$residual[shown], pch = 16L, cex = 0.7, col = colour)
  graphics::abline(h = stats::qnorm(residual_probs), col = "grey50", lty = 2L)
  graphics::matlines(
    centres, t(quantiles), type = if (is.null(levels)) "o" else "p", pch = 21L, bg = "white",
    lty = 1L, lwd = 2, col = plot_colours()
  )
}

#' Up to 8 bins of about equal counts, at least 30 where there are enough, that keep ties together
#' @noRd
value_bins <- function(x) {
  count <- max(1, min(8, length(x) %/% 30))
  ceiling(rank(x) * count / length(x))
}

#' The numbers of at most about 5,000 `values` to draw, among them the 200 at each end
#' @noRd
shown_points <- function(values) {
  n <- length(values)
  ranks <- c(seq_len(min(n, 200L)), round(seq(1, n, length.out = min(n, 5000L))))
  order(values)[unique(c(ranks, n + 1L - seq_len(min(n, 200L))))]
}

plot_normal_quantiles <- function(fit, probs, style) {
  panels <- lapply(plotted_residuals(fit)$residuals, function(residual) {
    residual <- sort(residual)
    n <- length(residual)
    # The k-th smallest of n uniform values is Beta(k, n + 1 - k).
    limit <- function(prob) stats::qnorm(stats::qbeta(prob, seq_len(n), rev(seq_len(n))))
    data.frame(
      normal = stats::qnorm(stats::ppoints(n)), residual, lower = limit(probs[1L]),
      upper = limit(probs[2L])
    )
  })
  several <- length(panels) > 1L
  names(panels) <- names(panels) %||% "residuals"
  draw_panels(panels, function(panel, name) {
    panel <- panel[sort(shown_points(panel$residual)), ]
    open_panel(
      panel$normal, unlist(panel[-1L], use.names = FALSE), style,
      xlab = "Normal quantile", ylab = "Quantile residual", main = if (several) name
    )
    draw_band(panel$normal, c(panel, list(estimate = panel$normal)))
    graphics::points(panel$normal, panel$residual, pch = 16L, cex = 0.7, col = faded("grey10", 0.6))
  })
}
