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
#'   all of them. With many rows, some draws and a sample of the rows then tell what the others
#'   would give, within 0.02 posterior sds. If enough draws for that would take over half a minute,
#'   a message says how many were used.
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
  absent <- setdiff(vapply(changes, `[[`, "", "variable"), names(rows$variables))
  if (length(absent) > 0L) stop_input("`newdata` has no column `", absent[1L], "`.")

  bar <- query_progress(query, "Averaging effects")
  on.exit(bar$close())
  query$progress <- FALSE
  asked <- list(type = type, probs = probs, every_draw = !is.null(draws), report = bar$update)
  effects <- change_tables(fit, query, rows, changes, asked)
  most <- unlist(lapply(effects, `[[`, "short"))
  if (length(most) > 0L) {
    inform(
      "Using ", format_count(min(most)), " of the ", format_count(asked_count(query)),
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

#' The results for some changes
#' @param asked A list: the `type`, the `probs` of the limits, whether the user asked for
#'   `every_draw`, and a function to `report` the fraction done.
#' @return A list for each change: the rows of the `table`, the print's `notes`, and if the draws
#'   fell `short`, how many were used.
#' @noRd
change_tables <- function(fit, query, rows, changes, asked) {
  latent <- spec_latent(fit$spec, rows$data)
  whole <- list(
    weights = rows$weights, index = rows$groups$index, count = max(rows$groups$index),
    designs = latent$x
  )
  work <- change_jobs(fit, query, rows, latent, changes, asked$type)
  most <- max(100, signif(30 / (rows$data$n * sum(work$seconds)), 1L))
  results <- vector("list", length(changes))
  for (k in seq_along(work$changes)) {
    asked$report(sum(work$seconds[seq_len(k - 1L)]) / sum(work$seconds))
    job <- c(work$job(k), seconds = work$seconds[k])
    found <- if (asked$every_draw) {
      list(values = job$averages(job$query, whole, seq_along(job$bundle)), short = FALSE)
    } else {
      filled_draws(fit, job$query, job, whole, asked$probs, most)
    }
    own <- work$changes[[k]]
    tables <- effect_tables(changes[own], found$values, job$columns(), asked$probs)
    results[own] <- Map(function(change, table, jumps) {
      notes <- change$note %||% if (jumps) jump_note(change)
      list(table = table, short = if (found$short) most, notes = notes)
    }, changes[own], tables, job$jumps)
  }
  asked$report <- function(fraction) NULL
  Map(function(result, change) {
    if (is.null(change$otherwise)) {
      return(result)
    }
    with_step_contrasts(result, change, function(x) change_tables(fit, query, rows, x, asked))
  }, results, changes)
}

#' A `result` of `change_tables()` for a slope, in which a response that the predictor reaches by
#' steps alone gets their contrasts
#' @param results_of `change_tables()` as a function of the changes.
#' @noRd
with_step_contrasts <- function(result, change, results_of) {
  table <- result$table
  responses <- table[["response"]] %||% character(nrow(table))
  in_any_group <- function(found) responses %in% responses[found]
  flat <- !in_any_group(!(abs(table$estimate) + table$upper - table$lower) %in% 0)
  if (!any(flat)) {
    return(result)
  }
  results <- results_of(predictor_changes(change$otherwise))
  steps <- lapply(results, function(step) step$table[flat, , drop = FALSE])
  moved <- Reduce(`|`, lapply(steps, function(step) !step$sd %in% 0))
  moved <- in_any_group(which(flat)[moved])[flat]
  kept <- replace(!flat, flat, !moved)
  only <- if (!all(flat)) paste(" That is for", quote_names(unique(responses[!kept])), "only.")
  table <- do.call(rbind, c(list(table[kept, ]), lapply(steps, function(step) step[moved, ])))
  list(
    table = `row.names<-`(table, NULL),
    short = c(result$short, unlist(lapply(results, `[[`, "short"))),
    notes = c(if (any(kept)) change$note, if (any(moved)) paste0(change$otherwise$note, only))
  )
}

#' A list of a predictor's effects: its slope, or a contrast `from` its first level `to` each other,
#' with its `number`
#' @noRd
predictor_changes <- function(predictor) {
  levels <- predictor$levels
  if (is.null(levels)) {
    return(list(predictor))
  }
  lapply(seq_along(levels)[-1L], function(l) {
    predictor$label <- paste0(predictor$label, names(levels)[l])
    c(predictor, list(from = levels[1L], to = levels[l], number = l))
  })
}

#' The rows to average over: their `variables`, `data` and `weights`, whether they are `fitted`,
#' and whether they `stand_alone`, so that any one can be predicted without the others
#' @noRd
effect_rows <- function(fit, query, newdata) {
  fitted <- is.null(newdata)
  stand_alone <- is.null(choice_keys(fit$spec)) && rows_stand_alone(fit$spec$data)
  if (fitted) {
    variables <- query$frames$variables
    weights <- averaging_weights(fit$spec, model_data(fit))
    if (stand_alone) {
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
  list(variables = variables, data = data, weights = weights, fitted = fitted,
       stand_alone = stand_alone)
}

#' For each row of a data frame, the first that equals it; rows with a matrix count as distinct
#' @noRd
first_equal_variables <- function(variables) {
  # One continuous variable usually settles it.
  distinct <- Find(function(x) is.double(x) && !is.matrix(x) && !anyDuplicated(x), variables)
  if (!is.null(distinct) || any(vapply(variables, NCOL, 0L) > 1L)) {
    return(seq_len(nrow(variables)))
  }
  first_equal_row(do.call(cbind, lapply(unname(variables), function(x) match(x, x))))
}

#' A function from values of a change's predictor to the observations that have them
#' @noRd
changed_data <- function(fit, query, rows, change) {
  absent <- is.na(predictor_values(rows$variables, change))
  function(values) {
    values <- replace(rep(values, length.out = length(absent)), absent, NA)
    data <- query_data(fit, query, set_predictor(rows$variables, change, values), rows$fitted)
    # A contrast of a factor moves a row to the level of a grouping term that the factor is part of,
    # as `predict()` would. A slope or a step has no level to move to, so the row stays in its own.
    if (is.null(change$levels) || !is.null(change$note)) with_levels_of(data, rows$data) else data
  }
}

#' The observations before and after a change
#' @return A list: the data `from` and `to`, each one's `step`, and for a slope whether `jumps` were
#'   left out.
#' @noRd
changed_pair <- function(fit, query, rows, change) {
  at <- changed_data(fit, query, rows, change)
  pair <- if (!is.null(change$levels)) {
    list(from = at(change$from), to = at(change$to), step = 1)
  } else if (!is.null(change$stairs)) {
    stair_pair(fit, rows, change, at)
  } else {
    slope_pair(fit, rows, change, at)
  }
  pair$step <- rep_len(pair$step, rows$data$n)
  pair
}
