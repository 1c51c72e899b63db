# The types of plot() that show predictions against a predictor: the numbers of their panels.

plot_effects <- function(fit, terms, scale, by, dpar, probs, style) {
  query <- with_dpar(fit, new_query(fit), dpar)
  inverses <- if (identical(scale, "original") && is.null(query$dpar)) original_scales(fit)
  scale <- if (is.null(inverses)) check_scale(scale, "scale", query) else "response"
  panels <- predictor_panels(fit, query, terms, scale, probs, by)
  panels <- lapply(panels, on_original_scale, inverses)
  draw_panels(panels, function(panel, name) draw_effect(panel, style))
}

#' The `effect_panels()` of the predictors called `terms`, or of as many as fit
#' @param by The user's.
#' @noRd
predictor_panels <- function(fit, query, terms, scale, probs, by = NULL) {
  query <- with_row_columns(fit, with_draws(fit, with_term_use(query, "population")))
  moderator <- if (!is.null(by)) read_moderator(fit, by)
  is_other <- function(predictor) !identical(predictor$label, moderator$label)
  predictors <- Filter(is_other, fit_predictors(fit, terms))
  if (length(predictors) == 0L) stop_input("`by` needs another predictor, in `terms`.")
  typical <- typical_rows(fit, query)
  panels <- list()
  for (predictor in predictors) {
    more <- effect_panels(fit, query, typical, predictor, scale, probs, moderator)
    if (is.null(terms) && length(panels) > 0L && length(c(panels, more)) > most_panels) break
    panels <- c(panels, more)
  }
  panels
}

#' The predictor that the user's `by` names, with the named `values` that each get a curve
#' @noRd
read_moderator <- function(fit, by) {
  name <- if (is.list(by)) names(by) else by
  if (!is.character(name) || length(name) != 1L) {
    stop_expected(by, "by", "one predictor's name, or a list such as `list(age = c(30, 60))`")
  }
  found <- fit_predictors(fit, name, "by")
  if (length(found) > 1L) {
    stop_expected(name, "by", paste("one of", quote_values(vapply(found, `[[`, "", "label"))))
  }
  moderator <- found[[1L]]
  seen <- predictor_values(fit$spec$data$variables, moderator)
  values <- if (is.list(by)) unique(by[[1L]]) else moderator$levels %||% typical_spread(seen)
  usable <- if (is_discrete(seen)) values %in% seen else is.finite(values) & !is_discrete(values)
  if (length(values) == 0L || !all(usable)) {
    stop_expected(values[!usable], "by", paste0("values that `", name, "` can have"))
  }
  if (length(values) > 12L) {
    stop_input(
      "`by` would need ", length(values), " curves. Choose up to 12, as in `by = list(", name,
      " = ...)`."
    )
  }
  if (is.logical(seen)) values[] <- as.logical(values)
  labels <- if (!is.list(by)) names(moderator$levels)
  moderator$values <- stats::setNames(values, labels %||% make.unique(as.character(values)))
  moderator
}

#' The values of a number if it has few, and otherwise a low, a middle and a high one
#' @noRd
typical_spread <- function(x) {
  values <- sort(unique(x))
  if (length(values) <= 5L) {
    return(values)
  }
  values <- unique(stats::quantile(x, c(0.1, 0.5, 0.9), na.rm = TRUE, names = FALSE, type = 1L))
  if (length(values) == 1L) values <- range(x, na.rm = TRUE)
  if (is.object(x)) values else round(values, 2L - floor(log10(diff(range(values)))))
}

#' A predictor's panels: one for each response, with all of a multinomial one's classes together
#'
#' With a `moderator` the curves of a panel are its values, so each class has a panel.
#' @param typical A result of `typical_rows()`.
#' @return A named list of data frames with the columns `value`, `column`, any `by`, `estimate`,
#'   `lower` and `upper`, and the attributes `xlab`, `ylab`, `response`, `points` and any `legend`.
#' @noRd
effect_panels <- function(fit, query, typical, predictor, scale, probs, moderator = NULL) {
  curves <- do.call(rbind, lapply(seq_len(max(length(moderator$values), 1L)), function(k) {
    effect_curves(fit, query, typical, predictor, scale, probs, moderator, k)
  }))
  columns <- unique(curves$column)
  owners <- column_responses(fit, if (!identical(columns, "")) columns, scale)
  titles <- owners
  if (!is.null(moderator) && anyDuplicated(owners)) titles <- columns
  groups <- split(curves, factor(titles, unique(titles))[match(curves$column, columns)])
  points_scale <- if (is.null(query$dpar)) scale else "parameter"
  panels <- Map(function(panel, title) {
    name <- owners[match(title, titles)]
    response <- Find(function(response) response$name == name, fit$spec$responses)
    structure(
      `row.names<-`(panel, NULL),
      xlab = predictor$label, response = name, legend = moderator$label,
      ylab = paste0(title, ": ", query_label(fit, query, scale, list(response))),
      points = effect_points(fit, predictor, response, points_scale, moderator)
    )
  }, groups, names(groups))
  suffixes <- if (length(panels) > 1L) paste(",", names(panels))
  stats::setNames(panels, paste0(predictor$label, suffixes))
}

#' The rows of `effect_panels()` for every column of the prediction, at a `moderator`'s value `k`
#' @noRd
effect_curves <- function(fit, query, typical, predictor, scale, probs, moderator, k) {
  seen <- predictor_values(fit$spec$data$variables, predictor)
  grid <- predictor$levels %||% do.call(seq, c(as.list(range(as.double(seen), finite = TRUE)),
                                               length.out = 101L))
  # Other responses that are predictors follow this one, so they are averaged over.
  system <- usable_system(fit$spec)
  following <- if (!is.null(system)) parent_variables(system, unlist(system$parents))
  rows_at <- function(values) {
    newdata <- typical(length(values))
    newdata <- set_predictor(newdata, predictor, grid_rows(fit, predictor, values))
    if (!is.null(moderator)) newdata <- set_predictor(newdata, moderator, moderator$values[k])
    newdata[setdiff(following, c(predictor$variable, moderator$variable))] <- NULL
    newdata
  }
  newdata <- rows_at(grid)
  query <- with_system(fit, query, "set", newdata)
  bands <- if (is.null(predictor$levels) && has_slow_curves(fit, query, scale, length(grid))) {
    interpolated_bands(fit, query, rows_at, grid, probs)
  } else {
    predict_rows(fit, query, newdata, scale, "credible", probs)
  }
  bands <- if (is.matrix(bands)) list(bands) else asplit(bands, 2L)
  value <- if (is.null(predictor$levels)) {
    if (is.numeric(seen)) grid else `mostattributes<-`(grid, attributes(unname(seen[1L])))
  } else {
    factor(names(grid), names(grid))
  }
  do.call(rbind, unname(Map(function(band, column) {
    keys <- data.frame(value, column, row.names = NULL)
    keys$by <- names(moderator$values)[k]
    band <- unname(band)
    data.frame(keys, estimate = band[, 1L], lower = band[, 2L], upper = band[, 3L])
  }, bands, names(bands) %||% "")))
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
  labels <- lapply(responses, function(x) {
    c(x$name, if (family_of(x)$has_classes) class_column_names(x, fit$spec, x$levels))
  })
  rep(names, lengths(labels))[match(columns, unlist(labels))]
}

#' A function that gives some `count` of copies of a typical observation, as `newdata`
#' @noRd
typical_rows <- function(fit, query) {
  variables <- query$frames$variables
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
      return(take_rows(x, pick(x)))
    }
    matrix(apply(unclass(x), 2L, function(x) x[pick(x)]), ncol = ncol(x),
           dimnames = list(NULL, colnames(x)))
  }, variables, within)
  if (!is.null(typical[[".time"]])) typical$.time[] <- fit$spec$times
  function(count) {
    copies <- lapply(typical, take_rows, rep(seq_along(groups), count))
    if (!is.null(keys)) copies[[names(keys)[1L]]] <- rep(seq_len(count), each = length(groups))
    plain_frame(copies, count * length(groups))
  }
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
