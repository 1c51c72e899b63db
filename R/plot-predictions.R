# The types of plot() that show predictions. Each takes `style`, the user's graphical arguments.

plot_effects <- function(fit, terms, scale, probs, style) {
  panels <- predictor_panels(fit, terms, check_scale(scale, "scale", fit), probs)
  draw_panels(panels, function(panel, name) draw_effect(panel, style))
}

#' The `effect_panels()` of the predictors called `terms`, or of as many as fit
#' @noRd
predictor_panels <- function(fit, terms, scale, probs) {
  fit <- with_row_columns(with_draws(with_term_use(fit, "population")))
  predictors <- fit_predictors(fit, terms)
  system <- usable_system(fit$spec)
  following <- if (!is.null(system)) parent_variables(system, unlist(system$parents))
  panels <- list()
  for (predictor in predictors) {
    more <- effect_panels(fit, predictor, scale, probs, following)
    if (is.null(terms) && length(panels) > 0L && length(c(panels, more)) > most_panels) break
    panels <- c(panels, more)
  }
  panels
}

#' A predictor's panels: one for each response, with all of a multinomial one's classes together
#' @param following The variables of a recursive system's parents.
#' @return A named list of data frames with the columns `value`, `column`, `estimate`, `lower` and
#'   `upper`, and the attributes `xlab`, `ylab` and `points`.
#' @noRd
effect_panels <- function(fit, predictor, scale, probs, following = NULL) {
  seen <- predictor_values(fit$spec$data$variables, predictor)
  grid <- predictor$levels %||% do.call(seq, c(as.list(range(as.double(seen), finite = TRUE)),
                                               length.out = 101L))
  newdata <- typical_rows(fit, length(grid))
  newdata <- set_predictor(newdata, predictor, grid_rows(fit, predictor, grid))
  # Other responses that are predictors follow this one, so `predict()` is to average over them.
  newdata[setdiff(following, predictor$variable)] <- NULL
  bands <- stats::predict(fit, newdata, scale, interval = "credible", level = diff(probs))
  bands <- if (is.matrix(bands)) list(bands) else asplit(bands, 2L)
  value <- if (is.null(predictor$levels)) {
    if (is.numeric(seen)) grid else `mostattributes<-`(grid, attributes(unname(seen[1L])))
  } else {
    factor(names(grid), names(grid))
  }
  curves <- Map(function(band, column) {
    data.frame(value, column, estimate = band[, 1L], lower = band[, 2L], upper = band[, 3L],
               row.names = NULL)
  }, bands, names(bands) %||% "")
  owners <- column_responses(fit, names(bands), scale)
  groups <- split(unname(curves), factor(owners, unique(owners)))
  panels <- Map(function(curves, name) {
    response <- Find(function(response) response$name == name, fit$spec$responses)
    structure(
      do.call(rbind, curves),
      xlab = predictor$label, ylab = paste0(name, ": ", scale_label(fit, scale, list(response))),
      points = effect_points(fit, predictor, response, scale)
    )
  }, groups, names(groups))
  suffixes <- if (length(panels) > 1L) paste(",", names(panels))
  stats::setNames(panels, paste0(predictor$label, suffixes))
}

#' The name of the response that each of a prediction's `columns` belongs to
#' @noRd
column_responses <- function(fit, columns, scale) {
  responses <- fit$spec$responses
  names <- vapply(responses, `[[`, "", "name", USE.NAMES = FALSE)
  if (length(responses) == 1L) {
    return(rep(names, max(length(columns), 1L)))
  }
  if (is.null(columns)) {
    return(names[if (scale %in% c("selection", "censored")) 1L else 2L])
  }
  own <- lapply(responses, function(response) c(response$name, column_names(response, fit$spec)))
  rep(names, lengths(own))[match(columns, unlist(own))]
}

#' `count` copies of a typical observation, as `newdata`
#' @noRd
typical_rows <- function(fit, count) {
  variables <- fit$spec$data$variables
  keys <- choice_keys(fit$spec)
  weights <- averaging_weights(fit$spec, fit$spec$data)
  groups <- split(seq_len(nrow(variables)), keys[[2L]] %||% 1L, drop = TRUE)
  within <- vapply(variables, function(x) {
    !is.null(keys) && !identical(x, take_rows(x, match(keys[[1L]], keys[[1L]])))
  }, NA)
  typical <- Map(function(x, by_group) {
    parts <- if (by_group) groups else rep(list(seq_len(NROW(x))), length(groups))
    pick <- function(x) {
      vapply(parts, function(rows) rows[typical_index(x[rows], weights[rows])], 0L)
    }
    if (NCOL(x) == 1L) {
      return(take_rows(x, rep(pick(x), count)))
    }
    matrix(apply(unclass(x), 2L, function(x) rep(x[pick(x)], count)), ncol = ncol(x),
           dimnames = list(NULL, colnames(x)))
  }, variables, within)
  if (!is.null(keys)) typical[[names(keys)[1L]]] <- rep(seq_len(count), each = length(groups))
  if (!is.null(typical[[".time"]])) typical$.time[] <- fit$spec$times
  structure(typical, class = "data.frame", row.names = .set_row_names(count * length(groups)))
}

#' Where `x` has its commonest value or, for numbers, its median
#' @noRd
typical_index <- function(x, weights) {
  weights[is.na(x)] <- 0
  if (is_discrete(x)) {
    totals <- rowsum(weights, match(x, x))
    return(as.integer(rownames(totals))[which.max(totals)])
  }
  order <- order(x)
  order[which.max(cumsum(weights[order]) >= sum(weights) / 2)]
}

#' A `grid` with one value per observation, for each of a predictor's rows of `typical_rows()`
#' @noRd
grid_rows <- function(fit, predictor, grid) {
  keys <- choice_keys(fit$spec)
  shared <- !is.null(keys) && is.null(predictor$alternative)
  rep(grid, each = if (shared) length(unique(keys[[2L]])) else 1L)
}

#' The data to show under a curve: `x`, and `y` if the responses are on the curve's scale
#' @noRd
effect_points <- function(fit, predictor, response, scale) {
  x <- predictor_values(fit$spec$data$variables, predictor)
  if (!is.null(predictor$levels)) x <- match(x, predictor$levels)
  numeric <- response$family %in% c("gaussian", "tobit")
  on_scale <- scale == "response" || (numeric && scale %in% c("link", "uncensored"))
  if (has_classes(response) || !on_scale) {
    return(list(x = as.double(x)))
  }
  y <- as.matrix(spec_response(fit$spec, model_data(fit)))[, response$index]
  weights <- averaging_weights(fit$spec, fit$spec$data)
  kept <- which(weights > 0 & !is.na(x) & !is.na(y))
  kept <- kept[unique(round(seq(1, length(kept), length.out = min(length(kept), 5000L))))]
  list(x = as.double(x)[kept], y = y[kept], weights = weights[kept])
}

draw_effect <- function(panel, style) {
  points <- attr(panel, "points")
  levels <- levels(panel$value)
  x <- if (is.null(levels)) panel$value else c(0.5, length(levels) + 0.5)
  open_panel(
    x, c(panel$lower, panel$upper, points$y), style,
    xlab = attr(panel, "xlab"), ylab = attr(panel, "ylab"), xaxt = if (is.null(levels)) "s" else "n"
  )
  if (!is.null(levels)) {
    graphics::axis(1L, seq_along(levels), levels)
    # An even spread in place of jitter(), which would use the random generator.
    points$x <- points$x + 0.4 * ((seq_along(points$x) * 0.618034) %% 1 - 0.5)
  }
  if (!is.null(points$y)) {
    # Equal points become one, with an area that grows with their weight.
    first <- first_equal_row(cbind(points$x, points$y))
    shown <- unique(first)
    ties <- as.vector(rowsum(points$weights, first))
    sizes <- 0.7 * sqrt(1 + (ties - 1) * min(1, 16 / max(ties)))
    graphics::points(
      points$x[shown], points$y[shown], pch = 16L, cex = sizes, col = faded("grey20", 0.3)
    )
  } else if (is.null(levels)) {
    graphics::rug(unique(signif(points$x, 4L)), col = "grey50", quiet = TRUE)
  }
  curves <- split(panel, factor(panel$column, unique(panel$column)))
  colours <- plot_colours(length(curves))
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
  if (length(curves) > 1L) draw_legend(names(curves), col = colours, lwd = 2)
}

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
