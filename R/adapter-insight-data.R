# A fit's formula and data, in the form from which insight and the packages on it build their grids.

#' @rdname sunfit-insight
#' @exportS3Method insight::find_formula
find_formula.sunfit <- function(x, ...) {
  check_dots_idle(..., .idle = "skip_dot_formula")
  spec <- check_fit(x, "x")$spec
  frames <- Filter(function(frame) !identical(frame, choice_keys(spec)), spec_frames(spec))
  formulas <- lapply(frames, function(frame) stats::formula(attr(frame, "terms")))
  scale <- formulas[["log_sigma"]]
  formulas <- unname(formulas)
  as_formula <- function(...) {
    stats::as.formula(as.call(c(quote(`~`), ...)), environment(formulas[[1L]]))
  }
  right_side <- function(formula) formula[[length(formula)]]
  left <- unique(lapply(formulas[lengths(formulas) == 3L], `[[`, 2L))
  if (length(left) > 1L) left <- as.call(c(quote(cbind), left))
  found <- list(conditional = as_formula(left, sum_of(unique(lapply(formulas, right_side)))))

  groups <- unname(spec$data[["groups"]])
  random_formulas <- function(kept) {
    if (any(kept)) one_or_list(lapply(unlist(lapply(groups[kept], single_bars)), as_formula))
  }
  found$random <- random_formulas(term_predictors(groups) == "mu")
  if (!is.null(scale)) found$dispersion <- as_formula(right_side(scale))
  found$dispersion_random <- random_formulas(term_predictors(groups) != "mu")

  sources <- spec$data$sources[!names(spec$data$sources) %in% fitted_only_arguments(spec$data)]
  extra <- intersect(unlist(lapply(sources, free_variables)), names(spec$data$variables))
  extra <- setdiff(c(extra, loose_arguments(spec$data)), all.vars(found$conditional))
  if (length(extra) > 0L) found$extra <- as_formula(sum_of(lapply(extra, as.name)))
  structure(found, class = c("insight_formula", "list"))
}

#' A grouping term as lme4 would expand it: a list of bars with one `|` and no `/`
#' @noRd
single_bars <- function(term) {
  ids <- as.list(attr(attr(term$ids, "terms"), "variables"))[-1L]
  factor <- Reduce(function(a, b) call(":", a, b), ids)
  effects <- if (term$correlated) {
    list(term$written[[1L]][[2L]])
  } else {
    labels <- c(attr(attr(term[["frame"]], "terms"), "term.labels"), term$attributes)
    c(if (term$intercept) list(1), lapply(labels, function(label) call("+", 0, str2lang(label))))
  }
  lapply(effects, function(effect) call("|", effect, factor))
}

#' The variables in the `parts` of the grouping terms that belong to a result of `check_component()`
#' @noRd
grouping_variables <- function(fit, component = "all", parts = "ids") {
  terms <- fit$spec$data[["groups"]][terms_in_component(fit, component)]
  unique(unlist(lapply(group_frames(terms, parts), frame_variables)))
}

#' The by-row arguments of a frame set that came from no column. New data give them by name.
#' @noRd
loose_arguments <- function(set) {
  known <- c(fitted_only_arguments(set), names(set$sources), names(set$variables))
  names <- setdiff(names(set$rows), known)
  Filter(function(name) set$n > 1L && is_per_row(set$rows[[name]], set$n), names)
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_data
get_data.sunfit <- function(x, ..., source = "environment", additional_variables = FALSE,
                            effects = "all", component = "all") {
  check_dots_idle(...)
  fit <- check_fit(x, "x")
  columns <- term_columns(fit)
  set <- fit$spec$data
  data <- set$variables
  for (name in loose_arguments(set)) data[[name]] <- set$rows[[name]]
  data <- data[chosen_variables(fit, names(data), effects, component)]
  data <- rows_to_compare(data, set)
  if (isTRUE(additional_variables)) data <- with_other_columns(data, fit$call[["data"]])
  data <- droplevels(data)
  if (any(source %in% c("frame", "mf"))) {
    # ggeffects asks for this, and refuses logical columns.
    responses <- setdiff(names(Filter(is.logical, data)), predictor_variables(fit))
    data[responses] <- lapply(data[responses], `+`, 0)
  }
  # insight marks the numbers that a formula makes into factors, which must not be averaged.
  makers <- c("factor", "as.factor", "ordered", "as.ordered", "as_factor", "to_factor", "as_label")
  converted <- Filter(function(column) called_name(column$code) %in% makers, columns)
  marked <- vapply(converted, function(column) deparse1(without_labels(column$code[[2L]])), "")
  marked <- intersect(marked, names(Filter(is.numeric, data)))
  for (name in marked) attr(data[[name]], "factor") <- TRUE
  structure(data, factors = if (length(marked) > 0L) marked)
}

#' The `data` of a fitted frame `set`; if marginaleffects is asking, its rows with every predictor
#'
#' A row may inform only some equations, and that package cannot compare missing predictions.
#' @noRd
rows_to_compare <- function(data, set) {
  lacking <- Reduce(`|`, lapply(with_group_gaps(set)$frames, missing_rows, response = FALSE))
  asked <- any(lacking) && !is.null(running_frame("marginaleffects", is.function))
  if (asked && !all(lacking)) data[!lacking, , drop = FALSE] else data
}

#' Those of the variables called `names` that belong to the user's `effects` and `component`
#' @noRd
chosen_variables <- function(fit, names, effects, component) {
  effects <- check_choice(effects, "effects", c("all", "fixed", "random"))
  component <- check_component(component)
  if (effects == "all" && component == "all") {
    return(names)
  }
  formulas <- find_formula.sunfit(fit)
  fixed <- if (component == "dispersion") {
    c(formulas$conditional[[2L]], formulas[["dispersion"]])
  } else {
    c(formulas$conditional, formulas$extra, fit$spec$data$sources$weights)
  }
  random <- grouping_variables(fit, component, c(if (effects == "all") "frame", "ids"))
  fixed <- unlist(lapply(fixed, all.vars))
  intersect(names, c(if (effects != "random") fixed, if (effects != "fixed") random))
}

predictor_variables <- function(fit) unique(unlist(lapply(term_columns(fit), `[[`, "variables")))

#' A fit's `variables` with the other columns of its data, if those still have the same values
#' @param code The expression that gave the data.
#' @noRd
with_other_columns <- function(variables, code) {
  data <- if (is.name(code)) get0(as.character(code), globalenv())
  if (!is.data.frame(data)) {
    return(variables)
  }
  data <- plain_data(data, "data")
  rows <- match(row.names(variables), row.names(data))
  shared <- intersect(names(variables), names(data))
  is_same <- function(name) same_column(variables[[name]], data[[name]], rows)
  if (length(shared) > 0L && !anyNA(rows) && all(vapply(shared, is_same, NA))) {
    for (name in setdiff(names(data), shared)) variables[[name]] <- take_rows(data[[name]], rows)
  }
  variables
}

#' @rdname sunfit-insight
#' @exportS3Method insight::get_datagrid
get_datagrid.sunfit <- function(x, ..., include_random = FALSE, include_response = FALSE,
                                data = NULL) {
  fit <- check_fit(x, "x")
  method <- utils::getS3method("get_datagrid", "data.frame", envir = asNamespace("insight"))
  check_dots_idle(..., .idle = c("", "include_smooth", methods::formalArgs(method)))
  focal <- focal_variables(...)
  fitted <- get_data.sunfit(fit)
  data <- plain_data(data, "data") %||% fitted
  predictors <- insight::find_predictors(fit, flatten = TRUE)
  ids <- setdiff(grouping_variables(fit), predictors)
  shown <- if (check_flag(include_random, "include_random")) ids else intersect(ids, focal)
  responses <- if (check_flag(include_response, "include_response")) {
    insight::find_response(fit, combine = FALSE)
  }
  slopes <- group_predictors(fit$spec$data[["groups"]])
  data <- data[intersect(names(data), c(predictors, slopes, shown, responses, focal))]
  # Numbers that stand for levels must not be averaged, or spread over a range.
  coded <- intersect(c(attr(fitted, "factors"), shown), names(Filter(is.numeric, data)))
  data[coded] <- lapply(data[coded], function(x) factor(id_text(x), id_text(sort(unique(x)))))
  grid <- insight::get_datagrid(data, ...)
  for (name in coded) grid[[name]] <- as.double(as.character(grid[[name]]))
  grid[setdiff(ids, shown)] <- NA
  grid
}

#' The variables that `insight::get_datagrid()` is to vary: its `by`, or in older versions `at`
#' @noRd
focal_variables <- function(by = at, ..., at = NULL) {
  if (is.character(by)) trimws(sub("=.*", "", by)) else if (is.list(by)) names(by) else all.vars(by)
}

#' @rdname sunfit-insight
#' @exportS3Method insight::find_terms
find_terms.sunfit <- function(x, flatten = FALSE, ..., as_term_labels = FALSE) {
  check_dots_idle(...)
  fit <- check_fit(x, "x")
  terms <- NextMethod(flatten = FALSE)
  if (!check_flag(as_term_labels, "as_term_labels")) {
    written <- find_formula.sunfit(fit)$conditional[[2L]]
    code <- predicted_code(fit)
    if (!is_invertible(code)) {
      if (grepl("(log(1p|2|10)?|sqrt)\\(", deparse1(written))) terms$response <- all.vars(written)
    } else if (!identical(code, written)) {
      # insight reads the numbers of a power or a quotient from inside `I()`.
      terms$response <- deparse1(if (called_name(code) %in% c("/", "^")) call("I", code) else code)
    }
  }
  if (check_flag(flatten, "flatten")) unique(unlist(terms, use.names = FALSE)) else terms
}
