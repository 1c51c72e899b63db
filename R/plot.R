#' Plot a fitted model
#'
#' Draws a fit with base graphics.
#'
#' | `type` | Shows | Reads |
#' | --- | --- | --- |
#' | `"coefficients"` | Means, with central 50% and `level` intervals | `parm` |
#' | `"prior"` | Each parameter's posterior density over its prior's | `parm` |
#' | `"effect"` | Prediction against a predictor, with a band and data | `terms`, `scale`, `by` |
#' | `"curve"` | The same for the latent mean, such as a Gaussian process | `terms`, `scale`, `by` |
#' | `"classes"` | An ordered response's probabilities, stacked, against a predictor | `terms` |
#' | `"groups"` | Each level's random effect and its interval, in order of size | `terms` |
#' | `"residuals"` | Quantile residuals against the linear predictor, or predictors | `terms` |
#' | `"qq"` | Quantile residuals against normal quantiles, with a pointwise band | |
#' | `"trace"` | The draws in order, with a colour for each chain | `parm` |
#' | `"states"` | A dynamic model's states over time | `parm`, `states` |
#' | `"compare"` | Means, sds and predictions, against those of another fit | `against`, `scale` |
#'
#' `"effect"` and `"curve"` also read `dpar`.
#'
#' In `"effect"` and `"curve"`, the other predictors stay at their median or commonest value, and a
#' dynamic model is at its last time. So the curve need not run through the middle of the data;
#' [average_effects()] averages over them. They and `"classes"` are averaged over the population of
#' any random effects. Densities are estimated from draws.
#'
#' A censored response is a triangle that points towards its true value, or a diamond in the middle
#' of its interval. A coefficient whose interval is all within a thirtieth of the axis from zero is
#' drawn multiplied by a power of ten, which its label gives; `xlim` turns that off.
#'
#' The [quantile residuals][residuals.sunfit] are standard normal under the right model, and use R's
#' generator. `"residuals"` follows their 10%, 50% and 90% quantiles, which should keep to the
#' dashed lines. A fan calls for a formula in `sigma`. In `"qq"`, an S calls for `dist = "t"` and a
#' bow for `skew`; see [sunfit-errors]. A row has a point for each copy that its weight stands for,
#' up to a random 100,000 in all.
#'
#' @param x A [sunfit].
#' @param type A type from the table in Details. `NULL` is `"compare"` if there is `against`,
#'   `"curve"` for a Gaussian process, `"effect"` if there is `terms`, `scale`, `by` or `dpar`,
#'   `"states"` for a dynamic model, and otherwise `"coefficients"`. An argument that the type does
#'   not read is an error.
#' @param ... Named graphical arguments for each panel, such as `main`, `xlab` or `ylim`.
#' @param parm Names or numbers of parameters, as in [confint()][sunfit], or of states. The default
#'   is as many as fit: of over 40 coefficients, those furthest from zero in posterior sds.
#' @param terms Names of predictors, by default as many as fit. For `"groups"`, names of grouping
#'   factors, by default all, with further pages for more than 12 panels.
#' @param scale A `type` of [predict()][predict.sunfit]. `NULL` is `"link"` for `"curve"`, and
#'   otherwise `"response"`, with `"censored"` too when censored models are compared. For a response
#'   such as `log(y)`, `"original"` draws `"response"` on the scale of `y`, as a geometric mean.
#' @param by The name of a second predictor, to show an interaction: each of its levels gets a
#'   curve. A number with over five values gets its 10%, 50% and 90% quantiles. A list such as
#'   `list(age = c(30, 60))` gives the values.
#' @param dpar A parameter such as `"sigma"`, to draw in place of the response, as in
#'   [predict()][predict.sunfit].
#' @param against Another [sunfit] for the same data, usually an exact one, for the horizontal axis.
#' @param states `"smoothed"`, `"filtered"` or `"predicted"`; see [dynamic_sun()]. Their bands are
#'   normal approximations.
#' @param level A number between 0 and 1: the probability of the intervals and bands.
#' @return Invisibly, the numbers drawn: a data frame for `"coefficients"`, and otherwise a named
#'   list with a data frame for each panel.
#' @examples
#' fit <- tobit_sun(pmin(mpg, 25) ~ wt + qsec, mtcars, left = -Inf, right = 25)
#' plot(fit)
#' plot(fit, "prior")
#' plot(fit, "effect", terms = "wt")
#' plot(lm_sun(log(mpg) ~ wt * factor(am), mtcars), terms = "wt", by = "am", scale = "original")
#' plot(fit, "residuals")
#' plot(fit, "qq")
#' plot(update(fit, method = "mf"), against = fit)
#' plot(update(fit, method = "gibbs"), "trace")
#' @export
plot.sunfit <- function(x, type = NULL, ..., parm = NULL, terms = NULL, scale = NULL,
                        against = NULL, states = "smoothed", level = 0.95, by = NULL, dpar = NULL) {
  if (inherits(type, "sunfit")) {
    against <- type
    labels <- c(fit_label(substitute(type)), fit_label(substitute(x)))
    type <- NULL
  } else {
    labels <- c(fit_label(substitute(against)), fit_label(substitute(x)))
  }
  x <- check_fit(x, "x")
  given <- c(
    lengths(list(parm = parm, terms = terms, scale = scale, against = against, by = by)) > 0L,
    states = !identical(states, "smoothed"), dpar = !is.null(dpar)
  )
  type <- check_choice(type %||% default_plot(x, given), "type", names(plot_arguments))
  unread <- setdiff(names(which(given)), plot_arguments[[type]])
  if (length(unread) > 0L) {
    stop_input("A plot of `type = \"", type, "\"` cannot use ", quote_names(unread), ".")
  }
  probs <- interval_probs(level)
  style <- check_style(...)
  invisible(switch(type,
    coefficients = plot_coefficients(x, parm, probs, style),
    prior = plot_priors(x, parm, style),
    effect = plot_effects(x, terms, scale %||% "response", by, dpar, probs, style),
    curve = plot_effects(x, terms, scale %||% "link", by, dpar, probs, style),
    classes = plot_classes(x, terms, style),
    groups = plot_groups(ranef.sunfit(x, level = level), terms, style),
    residuals = plot_residuals(x, terms, style),
    qq = plot_normal_quantiles(x, probs, style),
    trace = plot_traces(x, parm, style),
    states = plot_states(x, parm, states, probs, style),
    compare = plot_comparison(x, check_fit(against, "against"), scale, labels, style)
  ))
}

check_style <- function(...) {
  style <- list(...)
  if (!all(nzchar(given_names(style)))) stop_input("Graphical arguments in `...` must be named.")
  style
}

fit_label <- function(code) if (is.name(code)) as.character(code) else ""

# The arguments that each type of plot reads.
plot_arguments <- list(
  coefficients = "parm", prior = "parm", effect = c("terms", "scale", "by", "dpar"),
  curve = c("terms", "scale", "by", "dpar"), classes = "terms", groups = "terms", trace = "parm",
  states = c("parm", "states"), compare = c("against", "scale"), residuals = "terms",
  qq = character()
)

#' @param given For each of those arguments, whether the user gave it.
#' @noRd
default_plot <- function(fit, given) {
  if (given[["against"]]) {
    return("compare")
  }
  kind <- prior_kind(fit)
  if (kind == "process" && !any(given[c("parm", "dpar")])) {
    return("curve")
  }
  if (any(given[plot_arguments$effect])) {
    return("effect")
  }
  if (kind == "states") "states" else "coefficients"
}

# The most panels that a plot has unless the user names them.
most_panels <- 9L

#' `n` colours that people with colour blindness can tell apart, as far as `n` allows
#' @noRd
plot_colours <- function(n = 1L) {
  few <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
  if (n <= length(few)) few[seq_len(n)] else grDevices::hcl.colors(n, "Dark 3")
}

faded <- function(colour, alpha = 0.25) grDevices::adjustcolor(colour, alpha)

#' Call `draw(panel, name)` for each of the named `panels`, and return them
#'
#' One panel keeps the user's layout. More than 12 continue on further pages.
#' @param stacked Whether up to four panels should each have the full width.
#' @noRd
draw_panels <- function(panels, draw, stacked = FALSE) {
  count <- length(panels)
  old <- graphics::par(c("mar", "mgp", if (count > 1L) c("mfrow", "cex", "mex")))
  on.exit(graphics::par(old))
  if (count > 1L) {
    wide <- grDevices::dev.size()[1L] > grDevices::dev.size()[2L]
    shape <- sort(grDevices::n2mfrow(min(count, 12L)), decreasing = !wide)
    graphics::par(mfrow = if (stacked && count <= 4L) c(count, 1L) else shape)
  }
  graphics::par(mar = c(3.4, 3.6, 2.2, 1), mgp = c(2.2, 0.7, 0))
  Map(draw, panels, names(panels))
  panels
}

#' Start a panel that covers `x` and `y`, where the user's `style` overrides the arguments in `...`
#' @noRd
open_panel <- function(x, y, style, ...) {
  defaults <- list(type = "n", bty = "l", font.main = 1L, cex.main = 1.1, ...)
  span <- function(values) values[c(which.min(values), which.max(values))]
  do.call(graphics::plot, c(list(span(x), span(y)), utils::modifyList(defaults, style)))
}

#' Open a panel against a predictor's `values`. A factor's levels are named at 1, 2 and so on.
#' @noRd
open_predictor_panel <- function(values, y, style, ...) {
  if (!is.factor(values)) {
    return(open_panel(values, y, style, ...))
  }
  open_panel(c(0.5, nlevels(values) + 0.5), y, style, ..., xaxt = "n")
  graphics::axis(1L, seq_len(nlevels(values)), levels(values))
}

#' Draw the `estimate` of a data frame against `x`, in a band from `lower` to `upper`
#' @noRd
draw_band <- function(x, band, colour = plot_colours()) {
  graphics::polygon(c(x, rev(x)), c(band$lower, rev(band$upper)), col = faded(colour), border = NA)
  graphics::lines(x, band$estimate, col = colour, lwd = 2)
}

#' A legend in one line above a panel
#' @noRd
draw_legend <- function(labels, ...) {
  graphics::legend(
    "bottom", legend = labels, ..., inset = c(0, 1), xpd = NA, bty = "n", cex = 0.9, seg.len = 1.2,
    ncol = min(length(labels), 6L), x.intersp = 0.5, text.width = NA
  )
}
