#' Average marginal effects
#'
#' How much a prediction changes with each predictor, averaged over the rows of the data. The change
#' is worked out under every posterior draw, through any splines, transformations and interactions.
#'
#' A number has a slope, per unit of the untransformed variable. A factor, text or logical variable
#' has a contrast for each level against the first, named as in `"groupb"`. So does a number that
#' enters only as `factor(x)` or `cut(x, ...)`. To get the contrast of a variable coded 0 and 1,
#' make it one of these. Slopes leave out jumps, such as that of `I(x > 0)`.
#'
#' In a tobit model, the coefficients are effects on the latent mean (`type = "link"`). Effects on
#' the mean of what is recorded (`type = "response"`) are nearer zero.
#'
#' An attribute in long choice data has an effect for each alternative: `"price[bus]"` changes the
#' bus's price alone. For a Gaussian process, and for forecasts, `sd` and the interval are too
#' narrow by the uncertainty that remains once the latent values at the fitted rows are known.
#'
#' @param fit A [sunfit] with a formula.
#' @param type The scale: any `type` of [predict()][predict.sunfit] but `"class"`.
#' @param ... Must be empty.
#' @param terms Names of the predictors, or `NULL` for all.
#' @param newdata A data frame of the rows to average over. `NULL` is the fitted rows, with their
#'   weights.
#' @param level A number between 0 and 1: the intervals' probability.
#' @param draws A whole number of posterior draws to use; time is proportional to it. `NULL` is
#'   all of them, unless they would take over half a minute. A message then gives their number.
#' @return A data frame with the columns `term`, `estimate` (the posterior mean), `sd`, `lower` and
#'   `upper`. A multinomial model adds `class`, and one with several responses `response`. The
#'   attributes `type` and `scale` say which scale it is on, as its print does.
#' @examples
#' fit <- tobit_sun(pmin(mpg, 25) ~ poly(wt, 2) + factor(am), mtcars, left = -Inf, right = 25)
#' average_effects(fit)
#' average_effects(fit, type = "link")
#' average_effects(fit, type = "censored", terms = "wt")
#' @export
average_effects <- function(fit, type = "response", ..., terms = NULL, newdata = NULL,
                            level = 0.95, draws = NULL) {
  check_dots_empty(...)
  type <- check_scale(type, "type", check_fit(fit))
  probs <- interval_probs(level)
  fit <- with_row_columns(fit)
  changes <- unlist(lapply(fit_predictors(fit, terms), predictor_changes), recursive = FALSE)
  rows <- effect_rows(fit, newdata)
  fit <- with_draws(fit)
  fit <- thin_draws(fit, draws %||% affordable_draws(fit, 2 * length(changes) * rows$data$n))

  bar <- fit_progress(fit, "Averaging effects")
  on.exit(bar$close())
  fit$settings$show_progress <- FALSE
  tables <- lapply(seq_along(changes), function(i) {
    report <- function(fraction) bar$update((i - 1 + fraction) / length(changes))
    effects <- effect_draws(fit, changed_pair(fit, rows, changes[[i]]), type, report)
    effect_table(changes[[i]]$label, effects, probs)
  })
  table <- do.call(rbind, tables)
  if (length(fit_responses(fit)) == 1L) names(table)[names(table) == "response"] <- "class"
  structure(
    table,
    type = type, scale = scale_label(fit, type), level = level,
    class = c("sun_effects", "data.frame")
  )
}

#' How many draws `predictions` rows can be predicted under in a nominal half minute
#' @noRd
affordable_draws <- function(fit, predictions) {
  classes <- vapply(fit_responses(fit), function(response) max(length(response$channels), 1), 0)
  seconds <- predictions * sum(ifelse(classes > 1, 3e-8 * classes^4, 3e-8))
  draws <- max(100, signif(30 / seconds, 1L))
  if (draws >= nrow(fit$draws)) {
    return(NULL)
  }
  inform(
    "Using ", format_count(draws), " of the ", format_count(nrow(fit$draws)), " draws, to save ",
    "time. Set `draws` for more."
  )
  draws
}

#' A list of a predictor's effects: its slope, or a contrast `from` its first level `to` each other
#' @noRd
predictor_changes <- function(predictor) {
  levels <- predictor$levels
  if (is.null(levels)) {
    return(list(predictor))
  }
  lapply(seq_along(levels)[-1L], function(l) {
    predictor$label <- paste0(predictor$label, names(levels)[l])
    c(predictor, list(from = levels[1L], to = levels[l]))
  })
}

#' The rows to average over: their `variables`, `data` and `weights`, and whether they are `fitted`
#' @noRd
effect_rows <- function(fit, newdata) {
  fitted <- is.null(newdata)
  if (fitted) {
    variables <- fit$data$variables
    weights <- observation_weights(model_data(fit))
    if (is.null(choice_keys(fit))) {
      first <- first_equal_variables(variables)
      weights <- as.vector(rowsum(weights, first))
      variables <- slice_frame(variables, unique(first))
    }
  } else {
    variables <- plain_data(newdata, "newdata")
    if (!is.data.frame(variables)) stop_expected(newdata, "newdata", "a data frame")
  }
  data <- model_data(fit, variables, response = fitted)
  if (!is.null(data$placeholder_for)) stop_input("`newdata` has no complete row to average over.")
  if (!fitted) weights <- rep(1, data$n)
  list(variables = variables, data = data, weights = weights, fitted = fitted)
}

#' For each row of a data frame, the first that equals it; rows with a matrix count as distinct
#' @noRd
first_equal_variables <- function(variables) {
  if (any(vapply(variables, NCOL, 0L) > 1L)) {
    return(seq_len(nrow(variables)))
  }
  first_equal_row(do.call(cbind, lapply(unname(variables), function(x) match(x, x))))
}

#' The observations before and after a change
#' @return A list: the data `from` and `to`, their `n`, `weights` and `rows`, and each one's `step`.
#' @noRd
changed_pair <- function(fit, rows, change) {
  ends <- if (is.null(change$levels)) slope_ends(fit, rows$variables, change) else change
  absent <- is.na(predictor_values(rows$variables, change))
  pair <- lapply(ends[c("from", "to")], function(values) {
    values <- replace(rep(values, length.out = length(absent)), absent, NA)
    model_data(fit, set_predictor(rows$variables, change, values), response = rows$fitted)
  })
  step <- 1
  if (is.null(change$levels)) {
    pair <- lapply(pair, without_jumps, rows$data)
    step <- observation_steps(fit, rows, change, ends$to - ends$from)
  }
  n <- rows$data$n
  c(pair, list(n = n, weights = rows$weights, step = rep_len(step, n), rows = seq_len(n)))
}

#' The two ends of each row's finite difference
#'
#' They stay within the data's range, outside which a spline or a root may be undefined, and are
#' closer together where a positive variable is near zero and a logarithm bends quickly.
#' @noRd
slope_ends <- function(fit, variables, predictor) {
  x <- as.double(predictor_values(variables, predictor))
  limits <- range(x, as.double(predictor_values(fit$data$variables, predictor)), finite = TRUE)
  if (limits[1L] == limits[2L]) limits[2L] <- limits[1L] + max(abs(limits[1L]), 1)
  step <- 1e-5 * diff(limits)
  if (limits[1L] > 0) step <- pmax(pmin(step, 1e-3 * x), 1e-4 * step)
  list(from = pmax(x - step, limits[1L]), to = pmin(x + step, limits[2L]))
}

#' Observations whose discrete columns, such as `I(x > 0)`, are as in `unchanged`
#' @noRd
without_jumps <- function(data, unchanged) {
  data$frames <- Map(function(frame, old) {
    for (name in names(Filter(is_discrete, old))) frame[[name]] <- old[[name]]
    frame
  }, data$frames, unchanged$frames)
  data
}

#' Each observation's step, from those of a predictor's rows; 1 where it has none and cannot change
#' @noRd
observation_steps <- function(fit, rows, predictor, steps) {
  own <- predictor_rows(rows$variables, predictor)
  id <- names(choice_keys(fit))[1L]
  labels <- if (is.null(id)) row.names(rows$variables) else id_text(rows$variables[[id]])
  steps <- steps[match(row.names(rows$data$variables), labels[own])]
  replace(steps, is.na(steps), 1)
}

#' The average change under each draw: draws x columns of the prediction
#' @param report A function of the fraction of rows done.
#' @noRd
effect_draws <- function(fit, pair, type, report) {
  slice <- function(fit, pair, rows) {
    pair[c("from", "to")] <- lapply(pair[c("from", "to")], model_slice, fit = fit, rows = rows)
    utils::modifyList(pair, list(n = length(rows), rows = rows))
  }
  sums <- by_chunks(fit, pair, slice = slice, function(fit, part) {
    change <- model_predict(fit, part$to, type, TRUE) - model_predict(fit, part$from, type, TRUE)
    report(max(part$rows) / pair$n)
    weighted_changes(change, pair$weights[part$rows], pair$step[part$rows])
  })
  sums <- Reduce(`+`, sums)
  sweep(sums[-1L, , drop = FALSE], 2L, sums[1L, ], "/")
}

#' For each column of the prediction, the weight of the rows that have it, then each draw's sum
#' @param change A draws x n matrix, or a draws x n x columns array.
#' @noRd
weighted_changes <- function(change, weights, step) {
  vapply(split_columns(change, 2L), function(column) {
    known <- !is.na(column[1L, ])
    if (!all(known)) column <- column[, known, drop = FALSE]
    c(sum(weights[known]), column %*% (weights / step)[known])
  }, numeric(nrow(change) + 1L))
}

effect_table <- function(term, effects, probs) {
  limits <- draw_quantiles(effects, probs)
  table <- list(
    term = rep(term, ncol(effects)), response = colnames(effects), estimate = colMeans(effects),
    sd = apply(effects, 2L, stats::sd), lower = limits[, 1L], upper = limits[, 2L]
  )
  list2DF(lapply(table[lengths(table) > 0L], unname))
}

#' @export
print.sun_effects <- function(x, digits = 3, ...) {
  if (!is.null(attr(x, "scale"))) {
    writeLines(wrap_lines(paste0(
      "Average effects on the ", attr(x, "scale"), " (type = \"", attr(x, "type"), "\"), with ",
      format(100 * attr(x, "level")), "% credible intervals:"
    )))
  }
  print.data.frame(x, digits = digits, row.names = FALSE)
  invisible(x)
}
