# Leave-one-out cross-validation from the cavities of expectation propagation.

cavity_loo <- function(fit, seen) {
  if (!seen$one_unit_each) {
    stop_input(
      "`method = \"cavity\"` needs one factor for each observation, but this model has several. ",
      "Use `method = \"psis\"` or `loo::kfold()`."
    )
  }
  result <- refit(fit, method = "ep", draws = 0, leave_one_out = TRUE)
  if (!result$converged) {
    warn_sunreg(
      "convergence", "Expectation propagation did not converge, so its cavities are not settled. ",
      "Raise `max_iter` in the fit's `sun_control()`, or use `loo::kfold()`."
    )
  }
  within <- predictive_density(fit, new_query(fit), seen$data)
  held_out <- result$leave_one_out[seq_along(within)]
  # Without a gross outlier, the scales move to where the full fit has no nodes.
  influence <- replace(within - held_out, -seen$copies, 0)
  worst <- utils::head(order(-influence), min(sum(influence > 2, na.rm = TRUE), 10L))
  for (row in if (has_evidence_ratios(fit)) worst) {
    less <- function(weight) {
      part_evidence(fit, kept_shares(seen$data, row, weight, seen$owner), "ep")
    }
    lost <- left_out_weights(seen$data)[row]
    ratio <- evidence_ratio(if (lost < 1) less(lost - 1) else result_evidence(result), less(lost))
    if (!is.na(ratio)) held_out[row] <- ratio
  }
  criterion <- new_criterion(held_out[seen$copies], within[seen$copies], "loo", seen$times)
  # Package loo reads the number of draws, of which there are none, before it asks for k.
  dims <- c(NA, nrow(criterion$pointwise))
  structure(criterion, dims = dims, class = c("sun_cavity_loo", "loo"))
}

#' @export
print.sun_cavity_loo <- function(x, digits = 1, ...) {
  writeLines(c("", wrap_lines(paste0(
    "Approximated for ", count_of(sum(attr(x, "copies") %||% nrow(x$pointwise)), "observation"),
    " from the cavities of expectation propagation"
  )), ""))
  print(format(round(x$estimates, digits), nsmall = digits), quote = FALSE, right = TRUE)
  invisible(x)
}

#' @export
plot.sun_cavity_loo <- function(x, ...) {
  influence <- unname(x$pointwise[, "p_loo"]) / (attr(x, "copies") %||% 1)
  panel <- data.frame(observation = seq_along(influence), p_loo = influence)
  style <- check_style(...)
  invisible(draw_panels(list(influence = panel), function(panel, name) {
    open_panel(
      panel$observation, c(0, panel$p_loo), style,
      xlab = "Observation", ylab = "Influence on the fit (p_loo)"
    )
    graphics::points(panel[shown_points(panel$p_loo), ], pch = 3L, cex = 0.7, col = plot_colours())
  }))
}

# Package loo's Pareto diagnostics are not generic. Where a result has no `diagnostics`, they ask it
# for the entry `pareto_k`.
#' @export
`[[.sun_cavity_loo` <- function(x, i, ...) {
  if (identical(i, "pareto_k")) {
    stop_input(
      "This result comes from the cavities of expectation propagation, which use no importance ",
      "sampling and so have no Pareto k. Use `loo(fit, method = \"psis\")` for those, or `plot()` ",
      "on this result for each observation's influence."
    )
  }
  NextMethod()
}
