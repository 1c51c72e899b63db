# The types of plot() that show parameters. Each takes `style`, the user's graphical arguments.

#' The numbers of the parameters that get a panel: `parm`, or some coefficients and the others
#' @noRd
panel_parameters <- function(fit, parm) {
  names <- parameter_names(fit)
  if (!is.null(parm)) {
    return(check_some(parameter_index(parm, names)))
  }
  every <- seq_along(fit$coefficients)
  others <- seq_along(names)[-every]
  shown <- fit$shown %||% every
  if (length(c(shown, others)) == 0L) shown <- every
  others <- utils::head(others, max(most_panels %/% 2L, most_panels - length(shown)))
  c(utils::head(shown, most_panels - length(others)), others)
}

check_some <- function(index) if (length(index) == 0L) stop_input("`parm` is empty.") else index

plot_coefficients <- function(fit, parm, probs, style) {
  shown <- if (length(fit$shown) > 0L) fit$shown else seq_along(fit$coefficients)
  index <- if (is.null(parm)) {
    sort(shown[utils::head(order(-abs(fit$coefficients / fit$sd)[shown]), 40L)])
  } else {
    panel_parameters(fit, parm)
  }
  posterior <- if (is_gaussian_fit(fit)) fit_posterior(fit) else drawn_posterior(fit)
  outer <- parameter_table(fit, posterior, index, probs)
  inner <- parameter_table(fit, posterior, index, c(0.25, 0.75))
  cut <- is.null(parm) && length(index) < length(shown)
  table <- data.frame(
    term = rownames(outer), estimate = outer[, "mean"], lower = outer[, "lower"],
    upper = outer[, "upper"], row.names = NULL
  )
  rows <- cbind(table[-1L], inner_lower = inner[, "lower"], inner_upper = inner[, "upper"])
  draw_intervals(
    cbind(rows, label = table$term), style,
    xlab = paste0("Posterior mean, with 50% and ", format(100 * diff(probs)), "% intervals"),
    main = if (cut) paste("The 40 of", format_count(length(shown)), "furthest from zero")
  )
  table
}

plot_traces <- function(fit, parm, style) {
  posterior <- drawn_posterior(fit)
  layout <- chain_layout(fit, posterior)
  draws <- all_draws(fit, posterior)[layout, panel_parameters(fit, parm), drop = FALSE]
  panels <- lapply(split_columns(draws), function(values) {
    data.frame(chain = c(col(layout)), iteration = c(row(layout)), value = values)
  })
  draw_panels(panels, stacked = TRUE, function(panel, name) {
    rhat <- fit$diagnostics$rhat[name]
    main <- paste0(name, if (!is.null(rhat)) paste0(" (R-hat ", format_fixed(rhat, 2L), ")"))
    open_panel(panel$iteration, panel$value, style, main = main, xlab = "Iteration", ylab = "")
    colours <- faded(plot_colours(ncol(layout)), 0.6)
    graphics::matlines(matrix(panel$value, nrow(layout)), col = colours, lty = 1L, lwd = 0.7)
  })
}

plot_priors <- function(fit, parm, style) {
  posterior <- drawn_posterior(fit)
  index <- panel_parameters(fit, parm)
  count <- min(20000, max(1000, round(2e7 / length(fit$coefficients))))
  prior <- plotted_prior(fit, count)
  supports <- fit$parameters$support[index]
  panels <- Map(
    density_pair, split_columns(all_draws(fit, posterior)[, index, drop = FALSE]),
    split_columns(all_draws(fit, prior)[, index, drop = FALSE]), supports
  )
  draw_panels(panels, function(panel, name) {
    heights <- c(0, panel$prior, panel$posterior)
    open_panel(panel$value, heights, style, xlab = name, ylab = "Density")
    draw_band(panel$value, list(estimate = panel$posterior, lower = 0 * panel$value,
                                upper = panel$posterior))
    graphics::lines(panel$value, panel$prior, col = plot_colours(2L)[2L], lty = 2L, lwd = 2)
    if (!is.null(attr(panel, "mode"))) graphics::abline(v = attr(panel, "mode"), lwd = 2)
    draw_legend(c("posterior", "prior"), col = plot_colours(2L), lty = 1:2, lwd = 2)
  })
}

#' The densities of a parameter's `posterior` and `prior` draws, on a grid around the former
#'
#' They are estimated on a scale without bounds, so that no mass leaks past 0 or 1. A parameter
#' that was fixed at its mode has that as the attribute `mode`.
#' @param support As in `fit$parameters`.
#' @noRd
density_pair <- function(posterior, prior, support) {
  fixed <- all(posterior == posterior[1L])
  core <- stats::quantile(posterior, c(0.005, 0.995), names = FALSE)
  if (fixed) core <- range(core, stats::quantile(prior, c(0.1, 0.9)))
  bounds <- switch(support, real = c(-Inf, Inf), positive = c(core[1L] / 3, Inf), c(-0.99, 0.99))
  window <- core + c(-0.6, 0.6) * diff(core)
  value <- seq(
    min(max(window[1L], bounds[1L]), core[1L]), max(min(window[2L], bounds[2L]), core[2L]),
    length.out = 200L
  )
  free <- function(values) unbounded(values, support)
  slope <- switch(support, real = 1, positive = 1 / value, 1 / (1 - value^2))
  density <- function(draws) {
    draws <- free(draws)
    width <- 1.3 * stats::bw.nrd0(draws)
    slope * vapply(free(value), function(at) mean(stats::dnorm(at, draws, width)), 0)
  }
  panel <- data.frame(
    value, posterior = if (fixed) 0 else density(posterior), prior = density(prior)
  )
  structure(panel, mode = if (fixed) posterior[1L])
}

plot_states <- function(fit, parm, states, probs, style) {
  if (prior_kind(fit) != "states") {
    stop_input("`type = \"states\"` is for a fit from `dynamic_sun()`.")
  }
  states <- check_choice(states, "states", c("smoothed", "filtered", "predicted"))
  index <- parameter_index(parm %||% utils::head(fit$spec$states, most_panels), fit$spec$states)
  moments <- if (states == "smoothed") {
    list(mean = stats::coef(fit), sd = stats::coef(fit, statistic = "sd"))
  } else {
    lapply(refit(fit, routine = rs_filter)[[states]], matrix, fit$spec$times)
  }
  panels <- lapply(stats::setNames(check_some(index), fit$spec$states[index]), function(j) {
    limits <- moments$mean[, j] + outer(moments$sd[, j], stats::qnorm(probs))
    data.frame(
      time = seq_len(fit$spec$times), estimate = moments$mean[, j], lower = limits[, 1L],
      upper = limits[, 2L]
    )
  })
  draw_panels(panels, stacked = TRUE, function(panel, name) {
    open_panel(
      panel$time, c(panel$lower, panel$upper), style,
      main = name, xlab = "Time", ylab = paste("State,", states)
    )
    graphics::abline(h = 0, col = "grey50", lty = 2L)
    draw_band(panel$time, panel)
  })
}
