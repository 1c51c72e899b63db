#' Average marginal effects
#'
#' How much a prediction changes with each predictor, averaged over the rows of the data. The change
#' is worked out under every posterior draw, through any splines, transformations and interactions.
#'
#' What a predictor gets depends on how the model's terms behave, not on how they are written:
#'
#' | Predictor | Effect |
#' | --- | --- |
#' | A number | Its slope, per unit of the untransformed variable |
#' | A factor, text or logical | A contrast of each level with the first, named as in `"groupb"` |
#' | A number that enters only as a factor or logical, such as `cut(x, ...)` | The same |
#' | A number coded 0 and 1 | The contrast of 1 with 0, under its own name |
#' | A number with one step, such as `ifelse(x > 0, 1, 0)` | The contrast upwards, under its name |
#' | One with several, such as `x %/% 10` | A contrast of each step with the lowest |
#' | One with over 20, such as `round(x, 2)` | Its slope across the neighbouring steps |
#' | One with steps and a slope, such as `x + I(x > 0)` | The slope, without the jumps |
#'
#' At a kink, such as that of `pmax(x, 0)`, the slope is the mean of those on its two sides. Steps
#' that depend on another variable, as in `I(x > z)`, give the contrast of the highest `x` with the
#' lowest. The print has a line on each predictor with steps.
#'
#' In a tobit model, the coefficients are effects on the latent mean (`type = "link"`). Effects on
#' the mean of what is recorded (`type = "response"`) are nearer zero.
#'
#' In a [recursive system][sunfit-systems] effects are total: they include what passes through
#' earlier responses.
#'
#' An attribute in long choice data has an effect for each alternative: `"price[bus]"` changes the
#' bus's price alone. For a Gaussian process, and for forecasts, `sd` and the interval are too
#' narrow by the uncertainty that remains once the latent values at the fitted rows are known.
#'
#' @param fit A [sunfit] with a formula.
#' @param type The scale: any `type` of [predict()][predict.sunfit] but `"class"`.
#' @param ... Must be empty.
#' @param terms Names of the predictors, or `NULL` for all.
#' @param newdata A data frame of the rows to average over. `NULL` is the fitted rows, each counted
#'   as often as its weight and its number of trials say.
#' @param level A number between 0 and 1: the intervals' probability.
#' @param draws A whole number of posterior draws to use; time is proportional to it. `NULL` is
#'   all of them. With many rows, some then tell what the others would give, within 0.02 posterior
#'   sds. If enough for that would take over half a minute, a message says how many were used.
#' @param marginal With [random effects][sunfit-groups], `FALSE` gives each row the effects of its
#'   own levels, and `TRUE` averages it over the population of levels.
#' @param by Names of variables, or a formula such as `~ g + h`, to average within each combination
#'   of their values. They are the model's variables, or any columns of `newdata`. In a
#'   [recursive system][sunfit-systems], a treatment gives the effects on the treated and untreated.
#' @param dpar A parameter such as `"sigma"`, for the effects on it, as in
#'   [predict()][predict.sunfit]. A predictor that is not in its formula has an effect of zero.
#' @return A data frame with the columns `term`, `estimate` (the posterior mean), `sd`, `lower` and
#'   `upper`. A multinomial or ordinal model adds `class`, one with several responses `response`,
#'   and `by` its variables. The attributes `type` and `scale` say which scale it is on, as its
#'   print does, and `notes` has the print's lines on steps. It has
#'   [methods][sun_effects] for `tidy()` and `plot()`.
#' @examples
#' fit <- tobit_sun(pmin(mpg, 25) ~ poly(wt, 2) + factor(am), mtcars, left = -Inf, right = 25)
#' average_effects(fit)
#' average_effects(fit, type = "link")
#' average_effects(fit, type = "censored", terms = "wt")
#' average_effects(fit, terms = "wt", by = "am")
#' @export
average_effects <- function(fit, type = "response", ..., terms = NULL, newdata = NULL,
                            level = 0.95, draws = NULL, marginal = FALSE, by = NULL, dpar = NULL) {
  check_dots_empty(...)
  fit <- check_fit(fit)
  query <- with_dpar(fit, new_query(fit), dpar)
  if (check_flag(marginal, "marginal")) query <- with_term_use(query, "population")
  type <- check_scale(type, "type", query)
  probs <- interval_probs(level)
  query <- with_row_columns(fit, query)
  predictors <- lapply(fit_predictors(fit, terms), with_steps, fit, term_columns(fit, TRUE))
  changes <- unlist(lapply(predictors, predictor_changes), recursive = FALSE)
  query <- with_fixed_responses(with_system(fit, query, "averaged"))
  rows <- effect_rows(fit, query, newdata)
  rows$groups <- effect_groups(fit, rows, by)
  query <- with_draws(fit, thin_draws(fit, query, draws))
  most <- if (is.null(draws)) affordable_draws(fit, query, 2 * length(changes) * rows$data$n)

  bar <- query_progress(query, "Averaging effects")
  on.exit(bar$close())
  query$progress <- FALSE
  effects <- lapply(seq_along(changes), function(i) {
    report <- function(fraction) bar$update((i - 1 + fraction) / length(changes))
    change_table(fit, query, rows, changes[[i]], function(query, pair) {
      averages <- function(query) effect_draws(fit, query, pair, rows$groups, type, report)
      # The draws that the user asks for are all computed.
      if (!is.null(draws)) {
        return(array_summaries(averages(query), probs))
      }
      total_summaries(fit, query, averages, probs, 2 * pair$n * length(fit$coefficients), most)
    })
  })
  if (any(vapply(effects, `[[`, NA, "short"))) {
    inform(
      "Using ", format_count(most), " of the ", format_count(asked_count(query)),
      " draws, to save time. Set `draws` for more."
    )
  }
  table <- do.call(rbind, lapply(effects, `[[`, "table"))
  if (length(fit$spec$responses) == 1L) names(table)[names(table) == "response"] <- "class"
  structure(
    with_group_columns(table, rows$groups),
    type = type, scale = query_label(fit, query, type), level = level,
    notes = unique(unlist(lapply(effects, `[[`, "notes"))),
    nobs = if (rows$fitted) fit$nobs else rows$data$n, class = c("sun_effects", "data.frame")
  )
}

#' The result for one change
#' @param summarise A function of a query and a `changed_pair()`, like `total_summaries()`.
#' @return A list: the rows of the `table`, the print's `notes`, and whether the draws fell `short`.
#' @noRd
change_table <- function(fit, query, rows, change, summarise) {
  if (!change$variable %in% names(rows$variables)) {
    stop_input("`newdata` has no column `", change$variable, "`.")
  }
  query <- setting_variable(query, change$variable)
  if (!is.null(query$system)) rows$data <- query_data(fit, query, rows$variables, rows$fitted)
  query <- given_group_parents(fit, query, rows, change$variable)
  pair <- changed_pair(fit, query, rows, change)
  found <- summarise(query, pair)
  result <- list(
    table = effect_table(change$label, found), short = isTRUE(found$short),
    notes = change$note %||% if (isTRUE(pair$jumps)) jump_note(change)
  )
  if (is.null(change$otherwise)) {
    return(result)
  }
  with_step_contrasts(result, change, function(x) change_table(fit, query, rows, x, summarise))
}

#' A `result` of `change_table()` for a slope, in which a response that the predictor reaches by
#' steps alone gets their contrasts
#' @param result_of `change_table()` as a function of the change.
#' @noRd
with_step_contrasts <- function(result, change, result_of) {
  table <- result$table
  responses <- table[["response"]] %||% character(nrow(table))
  in_any_group <- function(found) responses %in% responses[found]
  flat <- !in_any_group(!(abs(table$estimate) + table$upper - table$lower) %in% 0)
  if (!any(flat)) {
    return(result)
  }
  results <- lapply(predictor_changes(change$otherwise), result_of)
  steps <- lapply(results, function(step) step$table[flat, , drop = FALSE])
  moved <- Reduce(`|`, lapply(steps, function(step) !step$sd %in% 0))
  moved <- in_any_group(which(flat)[moved])[flat]
  kept <- replace(!flat, flat, !moved)
  only <- if (!all(flat)) paste(" That is for", quote_names(unique(responses[!kept])), "only.")
  table <- do.call(rbind, c(list(table[kept, ]), lapply(steps, function(step) step[moved, ])))
  list(
    table = `row.names<-`(table, NULL),
    short = result$short || any(vapply(results, `[[`, NA, "short")),
    notes = c(if (any(kept)) change$note, if (any(moved)) paste0(change$otherwise$note, only))
  )
}

#' How many draws `predictions` rows can be predicted under in a nominal half minute
#' @noRd
affordable_draws <- function(fit, query, predictions) {
  max(100, signif(30 / (predictions * prediction_seconds(fit, query)), 1L))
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
effect_rows <- function(fit, query, newdata) {
  fitted <- is.null(newdata)
  if (fitted) {
    variables <- query$frames$variables
    weights <- averaging_weights(fit$spec, model_data(fit))
    if (is.null(choice_keys(fit$spec)) && rows_stand_alone(fit$spec$data)) {
      first <- first_equal_variables(variables)
      weights <- as.vector(rowsum(weights, first))
      variables <- slice_frame(variables, unique(first))
    }
  } else {
    variables <- plain_data(newdata, "newdata")
    if (!is.data.frame(variables)) stop_expected(newdata, "newdata", "a data frame")
  }
  data <- query_data(fit, query, variables, response = fitted)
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
#' @return A list: the data `from` and `to`, their `n`, `weights` and `rows`, each one's `step`, and
#'   for a slope whether `jumps` were left out.
#' @noRd
changed_pair <- function(fit, query, rows, change) {
  absent <- is.na(predictor_values(rows$variables, change))
  at <- function(values) {
    values <- replace(rep(values, length.out = length(absent)), absent, NA)
    data <- query_data(fit, query, set_predictor(rows$variables, change, values), rows$fitted)
    # A contrast of a factor moves a row to the level of a grouping term that the factor is part of,
    # as `predict()` would. A slope or a step has no level to move to, so the row stays in its own.
    if (is.null(change$levels) || !is.null(change$note)) with_levels_of(data, rows$data) else data
  }
  pair <- if (!is.null(change$levels)) {
    list(from = at(change$from), to = at(change$to), step = 1)
  } else if (!is.null(change$stairs)) {
    stair_pair(fit, rows, change, at)
  } else {
    slope_pair(fit, rows, change, at)
  }
  n <- rows$data$n
  pair$step <- rep_len(pair$step, n)
  c(pair, list(n = n, weights = rows$weights, rows = seq_len(n)))
}
