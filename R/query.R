# A query says what a verb asks of a fit. It travels beside the fit, which no verb changes.
#
# A query is a list. `new_query()` makes it at a verb's door, and functions named `with_*()` check
# the user's further arguments and return it with those. It has
#   posterior   the posterior to ask (R/fit-posterior.R): the fit's, some of its draws, or the prior
#   models      the `lazy_models()` of the fit that the posterior is from
#   numbers     if it has only some of the fit's draws, their numbers
#   tape        where values under each draw are deferred to (R/base-deferred.R), or NULL
#   weights     draws x observations, with columns that sum to one, for averages over the draws
#   seed        the seed of simulated errors
#   level_seed  that of new levels, inputs and times, where it is not `seed`
#   dpar        the name of the parameter to predict (R/query-dpar.R), or NULL for the response
#   types       the types of prediction that it has
#   joint       whether a new level has one draw of its effects, and is not averaged over
#   alongside   other sets of observations with which draws must be joint
#   frames      the frame set that gives the fitted rows, and says what new data must have
#   uses, zeroed, redrawn  how each grouping term is treated (R/query-groups.R, R/query-re-form.R)
#   redrawn_effects  for each term, the draws that take the place of the posterior's, or NULL
#   drawn       the effects that were last drawn on demand (R/query-effects.R)
#   system      how responses that are predictors are treated (R/query-system-predict.R), or NULL
#   progress, threads  whether to show a progress bar, and how many threads to use

#' The query of all a fit's draws
#' @param re.form,re_formula The user's.
#' @param seed A result of `resolve_seed()`.
#' @noRd
new_query <- function(fit, re.form = NULL, re_formula = NULL, seed = fit$seed) {
  settings <- fit$settings
  query <- list(
    posterior = fit_posterior(fit), models = lazy_models(fit), seed = seed, joint = FALSE,
    frames = fit$spec[["data"]], uses = vapply(fit$spec[["groups"]], function(term) "levels", ""),
    zeroed = list(), redrawn = list(), drawn = new.env(), types = fit$types,
    progress = settings$show_progress && interactive(),
    threads = resolve_threads(
      getOption("sunreg.threads", if (settings$threads > 0) settings$threads)
    )
  )
  with_re_form(fit, query, re.form, re_formula)
}

#' The observations of `newdata`, or for `NULL` the fitted ones, as a query treats them
#' @param response Whether the responses are needed.
#' @noRd
query_data <- function(fit, query, newdata = NULL, response = FALSE) {
  if (!is.null(newdata) && !is.null(query$system)) {
    newdata <- fill_parents(fit$spec, query$system, newdata, query$system$averaged)
  }
  if (!is.null(query$dpar)) newdata <- with_unread_variables(fit$spec, query, newdata)
  with_used_levels(spec_data(fit$spec, newdata, response, query$frames), fit$spec, query)
}

#' The same query of another `posterior`, whose draws are all used
#' @noRd
with_posterior <- function(query, posterior, models = query$models) {
  query[c("numbers", "weights")] <- NULL
  replace(query, c("posterior", "models", "drawn"), list(posterior, models, new.env()))
}

#' A query whose posterior has draws
#' @noRd
with_draws <- function(fit, query) {
  query$posterior <- drawn_posterior(fit, query$posterior, query$models)
  query
}

#' A query with the draws that its averages need, so that they are made only once
#' @noRd
with_averaged_draws <- function(fit, query) {
  if (is_sampled(query$posterior)) with_draws(fit, query) else query
}

#' The number of draws under which a query gives each observation's values
#' @noRd
asked_count <- function(query) draw_count(query$posterior)

#' A query of those of its draws that are numbered `index`
#' @noRd
select_draws <- function(fit, query, index) {
  query$posterior <- take_draws(with_draws(fit, query)$posterior, index)
  query$numbers <- if (is.null(query$numbers)) index else query$numbers[index]
  query
}

#' A query of `draws` of its draws, evenly spaced; all of them for `NULL`
#' @noRd
thin_draws <- function(fit, query, draws) {
  query <- with_draws(fit, query)
  if (is.null(draws)) {
    return(query)
  }
  total <- asked_count(query)
  if (check_count(draws, "draws", 1) > total) {
    stop_input("`draws` is ", format_count(draws), ", but the fit has ", format_count(total), ".")
  }
  select_draws(fit, query, round(seq(1, total, length.out = draws)))
}

#' A query of no more than `most` of its draws
#' @noRd
limit_draws <- function(fit, query, most) {
  query <- with_draws(fit, query)
  if (most < asked_count(query)) thin_draws(fit, query, most) else query
}

#' A query of the draws that the user's `draws`, `ndraws` or `draw_ids` ask for
#' @param ... The method's other arguments, which are checked.
#' @noRd
with_asked_draws <- function(fit, query, draws, ndraws, draw_ids, ...) {
  check_dots_idle(..., .usual = list(allow_new_levels = TRUE, allow.new.levels = TRUE))
  if (sum(!is.null(draws), !is.null(ndraws), !is.null(draw_ids)) > 1L) {
    stop_input("Give only one of `draws`, `ndraws` and `draw_ids`.")
  }
  if (!is.null(ndraws)) draws <- check_count(ndraws, "ndraws", 1)
  query <- thin_draws(fit, query, draws)
  if (is.null(draw_ids)) {
    return(query)
  }
  total <- asked_count(query)
  if (!is.numeric(draw_ids) || length(draw_ids) == 0L || !all(draw_ids %in% seq_len(total))) {
    stop_expected(draw_ids, "draw_ids", paste("whole numbers from 1 to", format_count(total)))
  }
  select_draws(fit, query, as.vector(draw_ids))
}

#' A query whose seed is `by` more, and so gives other random numbers
#' @noRd
shift_seed <- function(query, by) replace(query, "seed", (query$seed + by) %% 2^52)

#' A result of `progress_bar()` that shows only if the query asks for progress
#' @noRd
query_progress <- function(query, label) progress_bar(label, delay = if (query$progress) 2 else Inf)

#' A query that asks new data for the variables of the mean's fixed terms alone, for their design
#' @noRd
design_query <- function(fit) {
  query <- with_term_use(new_query(fit), "none")
  query$frames$frames$log_sigma <- NULL
  query
}

#' `newdata` for a query's `dpar`, with a fitted row's values for the variables that it lacks and
#' that only the other predictors of a one-response model read
#' @noRd
with_unread_variables <- function(spec, query, newdata) {
  if (!inherits(spec, "sunspec_scalar") || !is.data.frame(newdata)) {
    return(newdata)
  }
  set <- query$frames
  formula <- names(predictor_formulas)[predictor_formulas == query$dpar]
  frames <- c(set$frames[names(set$frames) %in% formula], group_frames(set[["groups"]]))
  sources <- set$sources[names(set$sources) %in% c(query$dpar, "weights")]
  read <- c(lapply(frames, frame_variables), lapply(sources, free_variables), names(newdata))
  for (name in setdiff(names(set$variables), unlist(read))) {
    newdata[[name]] <- take_rows(set$variables[[name]], rep(1L, nrow(newdata)))
  }
  newdata
}
