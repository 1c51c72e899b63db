# Effects within the groups that a recursive system's own responses make (R/spec-system.R).
#
# The rows in which a treatment came out as 1 have other errors than the rest. So their predictions
# after a change are conditioned on what was recorded before it. The query's `system` then has
# the class "sunquery_given", and the entry `given`, a list with
#   responses  the numbers of the parents that make the groups, and of their ancestors
#   set        the one of those that the change sets, if any
#   moved      those whose linear predictors it changes
#   data       the observations before the change
#   values     their `recorded_parents()`

#' A result of `setting_variable()` whose predictions are given the parents that make the groups
#' @param rows A result of `effect_rows()`, with its `groups`.
#' @param variable The name of the variable that is changed.
#' @noRd
given_group_parents <- function(fit, query, rows, variable) {
  system <- query$system
  given <- if (!inherits(fit, "sunfit_selection")) group_parents(system, names(rows$groups$labels))
  if (length(given) == 0L) {
    return(query)
  }
  absent <- setdiff(parent_variables(system, given), names(rows$variables))
  if (length(absent) > 0L) {
    stop_input("`by` has a response, so `newdata` needs the earlier one ", quote_names(absent), ".")
  }
  variables <- rows$variables
  if (rows$data$n < nrow(variables)) variables <- slice_frame(variables, kept_positions(rows$data))
  values <- recorded_parents(fit$spec, system, list(variables = variables), given)
  query$system$given <- list(
    responses = given, set = setdiff(given, system$averaged),
    moved = moved_responses(fit$spec, system, given, variable),
    data = rows$data, values = values
  )
  query$system$class <- "sunquery_given"
  query
}

#' A query for the observations numbered `rows`, of those that `given_group_parents()` was shown
#' @noRd
given_rows <- function(query, rows) {
  given <- query$system$given
  if (!is.null(given) && length(rows) < given$data$n) {
    query$system$given$data <- slice_frames(given$data, rows)
    query$system$given$values <- lapply(given$values, `[`, rows)
  }
  query
}

#' The numbers of the parents whose variables are among `by`, and of their ancestors
#' @noRd
group_parents <- function(system, by) {
  found <- Filter(function(k) any(parent_variables(system, k) %in% by), unlist(system$parents))
  for (k in rev(system$order)) if (k %in% found) found <- c(found, system$parents[[k]])
  intersect(system$order, found)
}

#' Which of the `given` responses a change of `variable` reaches; at most one, which is binary
#' @noRd
moved_responses <- function(spec, system, given, variable) {
  moved <- integer()
  for (k in given) {
    equation <- spec$responses[[k]]$equation
    terms <- Filter(function(term) equation %in% term$equations, spec$data[["groups"]])
    used <- c(
      all.vars(attr(spec$data$frames[[equation]], "terms")[[3L]]), group_predictors(terms),
      all.vars(spec$data$sources$offset)
    )
    if (variable %in% used || any(system$parents[[k]] %in% moved)) moved <- c(moved, k)
  }
  if (length(moved) > 1L || !all(family_field(spec$responses[moved], "is_binary"))) {
    stop_input(
      "`", variable, "` changes ", quote_names(names(spec$responses)[moved]), ", on which the ",
      "groups of `by` depend. Its effect within those groups is known only if it changes one ",
      "binary response. Name the other predictors in `terms`."
    )
  }
  moved
}

#' @export
model_predict.sunquery_given <- function(fit, query, data, type, each = FALSE) {
  given <- query$system$given
  query$system$averaged <- setdiff(query$system$averaged, given$responses)
  predicted <- NextMethod()
  nodes <- given_nodes(fit, query, data, each)
  # The other given responses are the same after the change, whatever is predicted for them.
  changed <- setdiff(seq_along(fit$spec$responses), setdiff(given$responses, given$moved))
  for (response in Filter(function(r) type %in% response_types(r), fit$spec$responses[changed])) {
    columns <- given_columns(fit, query, data, response, type, each, nodes)
    predicted <- replace_columns(predicted, fit$spec, response, columns, each)
  }
  predicted
}

#' The nodes (R/query-system-predict.R) that say what was recorded before a change
#' @return A list with the node `before`. If a binary response is moved, it also has `after`, which
#'   says that the response keeps its value after the change, and the chance that it `stays` so.
#' @noRd
given_nodes <- function(fit, query, data, each) {
  spec <- fit$spec
  given <- query$system$given
  values <- given$values
  latent <- node_latent(spec, query$system, given$data, list(values = values))
  rows <- unlist(recursive = FALSE, lapply(unname(spec$responses[given$responses]), function(r) {
    family_of(r)$rows(r, values[[r$index]], latent$views[[r$index]])
  }))
  unknown <- Reduce(`|`, latent$unknown[given$responses])
  after <- list(
    values = replace(values, given$set, list(NULL)), rows = rows, log_width = log(!unknown)
  )
  if (length(given$moved) == 0L) {
    return(list(before = after))
  }
  held <- list(latent = latent, k = spec$responses[[given$moved]]$latents)
  nodes <- list(before = c(after, list(held = held)), after = after)
  logs <- lapply(nodes, function(node) {
    units <- error_units(node_latent(spec, query$system, data, node), rows)
    query_units(fit, query, units, each)$log_prob
  })
  c(nodes, list(stays = blank_observations(pmin(exp(logs$after - logs$before), 1), unknown)))
}

#' One response's columns of a prediction after a change, given the result of `given_nodes()`
#'
#' A moved response keeps its value `a` if its error is within its bounds both before and after the
#' change. One of those two events, B and A, holds the other. Where A is the smaller, with
#' `q = P(A) / P(B)`, a later `y` has the mean `E[y(1 - a) | B] + q E[y(a) - y(1 - a) | A]`.
#' @noRd
given_columns <- function(fit, query, data, response, type, each, nodes) {
  mean_at <- function(node) system_mean(fit, query, data, response, type, each, node)
  moved <- query$system$given$moved
  if (length(moved) == 0L) {
    return(mean_at(nodes$before))
  }
  recorded <- nodes$after$values[[moved]]
  stays <- nodes$stays
  if (response$index == moved) {
    chance <- across_draws(1 - recorded, stays) + across_draws(2 * recorded - 1, stays) * stays
    return(if (type == "link") mean_at(nodes$after) else list(chance))
  }
  switched <- function(node) {
    node$values[[moved]] <- 1 - recorded
    mean_at(node)
  }
  Map(function(kept, other, kept_after, other_after) {
    ifelse(stays < 1, other + stays * (kept_after - other_after), kept)
  }, mean_at(nodes$before), switched(nodes$before), mean_at(nodes$after), switched(nodes$after))
}
