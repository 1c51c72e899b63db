# From formulas and data to a frame set: model frames that share their rows.
#
# A frame set is a list with
#   frames     one model frame per formula
#   rows       `weights`, `offset` and the model's by-row arguments: NULL, one value, or one per row
#   weight_type  what `weights` mean, if the user said so (R/frame-weights.R)
#   variables  a data frame of the untransformed variables that the formulas and `rows` use
#   sources    for each of `rows` that came from columns of the data, its expression. These and the
#              frames' terms hold their summaries' values (R/frame-freeze.R)
#   n          the number of rows kept, of `n_given`
#   position   where the kept rows were in the data; NULL if all were kept
#   groups     the formulas' grouping terms, if any (R/frame-groups.R)
#   sigma_prior  the prior of a `sigma` that is the frame `log_sigma`, if any (R/spec-scale.R)
#   labelled   the `label_attributes()` of each variable whose terms read them, if any
#   omitted    what `na.action` dropped, as in `stats::na.action()`

#' Build the frame set of a model function's call
#'
#' @param formulas A list of formulas, which may be one-sided. Names carry over to `frames`.
#' @param args The model function's `environment()`, which has `data`, `subset`, `weights`, `offset`
#'   and `na.action`. The formulas may have grouping terms if it has `random`, and `sigma` may be
#'   one more formula in such a model.
#' @param caller The model function's `parent.frame()`.
#' @param by_row Names of further arguments that are looked up in `data` first. Their values that
#'   are not atomic, such as priors, pass through.
#' @param incomplete A function of the frame set: which rows does `na.action` act on? See
#'   `missing_rows()`.
#' @param any_length Those of `by_row` that may have other lengths than one or one per row.
#' @param attributes As for `split_formulas()`.
#' @param usable A function that takes from the frame set any rows that the model has no use for.
#' @noRd
model_frames <- function(formulas, args, caller, by_row = character(), incomplete = any_missing,
                         any_length = character(), attributes = NULL, usable = identity) {
  given <- data_argument(args)
  weight_type <- read_weight_type(args[["weight_type"]])
  home <- environment(formulas[[1L]])
  takes_scale_formula <- all(c("sigma", "random") %in% names(args))
  sigma <- if (takes_scale_formula) scale_argument(args, given, caller, home)
  formulas$log_sigma <- sigma[["formula"]]
  formulas <- lapply(formulas, without_source)
  check_random_prior(args[["random"]])
  data <- readable_data(given, formulas, args[["id"]])
  labelled <- labelled_variables(data, formulas)
  read <- read_formulas(formulas, data, "random" %in% names(args), attributes)
  frames <- read$frames
  every_frame <- c(frames, group_frames(read$groups))
  n <- common_rows(every_frame)
  frames <- lapply(frames, counted_frame, n)

  names <- c("subset", "weights", "offset", by_row)
  found <- lapply(stats::setNames(nm = names), function(name) {
    if (name == "sigma" && !is.null(sigma)) sigma else row_argument(name, args, given, caller, home)
  })
  rows <- lapply(found[-1L], `[[`, "value")
  for (name in names(rows)[!names(rows) %in% any_length]) check_row_length(rows[[name]], name, n)
  sources <- lapply(found[-1L], `[[`, "source")
  sources <- sources[lengths(sources) > 0L]
  variables <- row_variables(every_frame, sources, data, n, caller)
  labelled <- labelled[names(labelled) %in% names(variables)]
  if (length(labelled) > 0L) variables[names(labelled)] <- lapply(labelled, label_codes)
  # A summary such as `left = min(y)` is a constant from here on.
  sources <- sources[vapply(rows[names(sources)], is_per_row, NA, n)]
  scope <- list(data = data, env = caller, columns = variables, n = n)
  for (name in names(sources)) {
    source <- eval(call("~", without_source(sources[[name]])), caller)
    sources[[name]] <- freeze_source(source, rows[[name]], scope)
  }

  keep <- function(frame) restore_frame_labels(freeze_frame(frame, data, variables), labelled)
  set <- list(
    frames = lapply(frames, keep), rows = rows, variables = variables, sources = sources,
    n = n, n_given = n
  )
  set$sigma_prior <- sigma[["prior"]]
  set$weight_type <- if (!is.null(rows[["weights"]])) weight_type
  if (length(labelled) > 0L) set$labelled <- lapply(labelled, label_attributes)
  if (length(read$groups) > 0L) set$groups <- map_group_frames(read$groups, keep)
  if (!is.null(found$subset$value)) set <- slice_frames(set, subset_rows(found$subset$value, set))
  set <- usable(set)
  set <- check_rows_left(apply_na_action(set, incomplete, given_na_action(args)), set)
  set <- detach_frames(without_idle_variables(set), args[["id"]])
  if (length(read$groups) > 0L) set$groups <- lapply(set$groups, code_levels)
  check_frames(set, args)
}

#' The `na.action` among a model function's `args`, or `NULL` if the user gave none
#' @noRd
given_na_action <- function(args) if (!eval(quote(missing(na.action)), args)) args$na.action

#' The model `frames` of formulas, and their grouping terms as `groups`, with every row
#' @param grouped Whether the model takes grouping terms.
#' @noRd
read_formulas <- function(formulas, data, grouped, attributes) {
  parts <- if (grouped) split_formulas(formulas, attributes) else list(formulas = formulas)
  ids <- unlist(lapply(parts$terms, function(term) all.vars(term$ids)))
  frames <- Map(function(formula, takes_groups) {
    check_formula_bars(formula, data, takes_groups)
    plain_columns(formula_frame(formula, data, ids))
  }, parts$formulas, grouped & takes_groups(formulas))
  list(frames = frames, groups = lapply(parts$terms, read_group_frames, data))
}

#' A new frame set, once its weights, contrasts, sizes and text are checked
#' @noRd
check_frames <- function(set, args) {
  frames <- c(set$frames, group_frames(set[["groups"]], "frame"))
  check_weights(set)
  check_contrasts(args$contrasts, frames)
  limit <- if (is.list(args$control)) args$control$max_memory
  for (term in set[["groups"]]) {
    # A known covariance has no draws.
    draws <- if (!is.numeric(args$random)) args[["draws"]]
    check_effects_size(term, limit %||% sun_control()$max_memory, draws)
  }
  max_time <- if (is.list(args$control)) args$control$max_time
  for (frame in frames) check_design_size(frame, limit %||% sun_control()$max_memory, max_time)
  check_text_columns(set, skip = c(args[["id"]], args[["alternative"]]))
  set
}

#' The `data` in a model function's `environment()`, as from `as_table()`; `NULL` if it is missing
#' @noRd
data_argument <- function(args) {
  data <- if (!eval(quote(missing(data)), args)) with_input_errors(args$data, "Cannot read `data`")
  as_table(data, "data")
}

#' The number of rows that all `frames` have; a frame without variables adapts
#' @noRd
common_rows <- function(frames) {
  sizes <- unique(vapply(frames, .row_names_info, 0L, 2L)[lengths(frames) > 0L])
  if (length(sizes) > 1L) {
    stop_input("The formulas' variables differ in length: ", enumerate(sizes), " rows.")
  }
  if (length(sizes) == 0L) nrow(frames[[1L]]) else sizes
}

#' The untransformed variables with one value per row, as a data frame that shares their memory
#' @param caller Where the `sources` find what is not in `data`.
#' @noRd
row_variables <- function(frames, sources, data, n, caller) {
  if (is.data.frame(data)) data <- unclass(data)
  variables <- list()
  for (frame in frames) {
    terms <- attr(frame, "terms")
    used <- free_variables(attr(terms, "variables"))
    used <- used[!used %in% names(variables)]
    variables[used] <- lapply(used, find_variable, data, environment(terms))
  }
  for (source in sources) {
    used <- setdiff(free_variables(source), names(variables))
    variables[used] <- lapply(used, find_variable, data, caller)
  }
  per_row <- vapply(variables, function(x) is.atomic(x) && NROW(x) == n, NA)
  row_names <- if (length(frames[[1L]]) > 0L) {
    .row_names_info(frames[[1L]], 0L)
  } else {
    .set_row_names(n)
  }
  structure(variables[per_row], class = "data.frame", row.names = row_names)
}

find_variable <- function(name, data, env) plain_column(data[[name]] %||% get0(name, env))

#' A frame with `n` rows. Without a data frame, one that has no variable cannot count them itself.
#' @noRd
counted_frame <- function(frame, n) {
  is_counted <- length(frame) > 0L || nrow(frame) == n
  if (is_counted) frame else structure(frame, row.names = .set_row_names(n))
}
