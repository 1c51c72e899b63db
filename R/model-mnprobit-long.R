# Choice data with one row per choice and alternative: the class "sunspec_long".
#
# `spec$data` has the rows as given, in three frames: the formula, `varying`, and the columns `id`
# and `alternative`. `spec_data()` folds them into a frame set with one row per choice, whose
# response is the chosen class. Its `rows` hold the alternatives, class by class, as the matrices
# `attributes`, `available` and `offsets`.

#' The entries of a spec for long data
#' @param args,caller As for `model_frames()`. `args` also has the flag `sequential`.
#' @noRd
long_parts <- function(formula, args, caller) {
  before <- new.env()
  formulas <- long_formulas(formula, args)
  labels <- null_on_error(attr(stats::terms(formulas[[2L]]), "term.labels"))
  data <- model_frames(formulas, args, caller, attributes = labels, incomplete = function(set) {
    before$ids <- before$ids %||% set$frames[[3L]][[1L]]
    incomplete_choices(set)
  })
  y <- frame_response(data$frames[[1L]])
  name <- names(data$frames[[1L]])[1L]
  check_not_share(y, name, weighted = !is.null(data$rows$weights))
  marks <- binary_levels(y, name)
  option <- data$frames[[3L]][[2L]]
  offered <- as.character(distinct_values(option, args$alternative))
  if (args$sequential) offered <- class_order(offered, option, args$alternative)
  chosen <- factor(as.character(option), offered)[binary_success(y, marks, name)]
  parts <- list(
    data = data, layout = choice_layout, marks = marks,
    responses = only_response(class_response(chosen, name, offered, args$reference)),
    varying = fit_design(data$frames[[2L]], args$contrasts)$equation
  )
  parts$attributes <- parts$varying$names[-1L]
  parts$choices <- fold_choices(parts, data, choice_labels(before$ids))
  parts
}

long_formulas <- function(formula, args) {
  for (name in c("id", "alternative")) {
    if (!is.character(args[[name]]) || length(args[[name]]) != 1L || is.na(args[[name]])) {
      stop_expected(args[[name]], name, "the name of a column of the long data, in quotes")
    }
    columns_formula(args[[name]], name, args, environment(formula))
  }
  if (args$id == args$alternative) stop_input("`id` and `alternative` must be different columns.")
  varying <- args$varying %||% stats::as.formula("~1", environment(formula))
  if (!inherits(varying, "formula") || length(varying) != 2L) {
    stop_expected(varying, "varying", "a one-sided formula such as `~ price`, for long data")
  }
  # A constant cancels between utilities. Adding it codes factors by contrasts, and it is dropped.
  varying[[2L]] <- call("+", varying[[2L]], 1)
  keys <- columns_formula(c(args$id, args$alternative), "id", args, environment(formula))
  list(formula, varying, keys)
}

#' @export
spec_data.sunspec_long <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  if (is.null(newdata)) {
    return(spec$choices)
  }
  id <- names(spec$data$frames[[3L]])[1L]
  long <- new_frames(c(fitted, list(unit = id)), newdata, response, incomplete_choices)
  ids <- choice_labels(plain_data(newdata, "newdata")[[id]])
  if (!is.null(long$placeholder_for)) {
    return(c(slice_frames(spec$choices, 1L), list(placeholder_for = ids)))
  }
  fold_choices(spec, long, ids)
}

#' One row per choice, from a long frame set
#' @param spec A spec, or the entries of `long_parts()`.
#' @param ids All choices in order, also those that were dropped.
#' @noRd
fold_choices <- function(spec, long, ids) {
  keys <- long$frames[[3L]]
  first <- which(!duplicated(keys[[1L]]))
  choice <- match(keys[[1L]], keys[[1L]][first])
  labels <- choice_labels(keys[[1L]])
  classes <- spec$responses[[1L]]$levels
  option <- as.integer(known_factor(keys[[2L]], classes, names(keys)[2L]))
  cell <- choice + length(first) * (option - 1L)
  stop_at_choice(duplicated(cell), keys, "has an alternative twice")
  check_same_within(long, first[choice])

  by_class <- function(values) {
    wide <- matrix(0, length(first) * length(classes), NCOL(values))
    wide[cell, ] <- values
    matrix(wide, length(first))
  }
  choices <- list(
    frames = list(slice_frame(long$frames[[1L]], first)), n = length(first),
    variables = structure(list(), names = character(), class = "data.frame", row.names = labels),
    rows = list(
      weights = frame_weights(long)[first], available = by_class(1) > 0,
      attributes = by_class(equation_design(spec$varying, long$frames[[2L]])[, -1L, drop = FALSE]),
      offsets = by_class(frame_offset(long) + frame_offset(list(), long$frames[[2L]]))
    )
  )
  if (!is.null(long[["groups"]])) choices$groups <- slice_groups(long$groups, first)
  if (has_response(long$frames[[1L]])) {
    choices$frames[[1L]][[1L]] <- factor(classes, classes)[option[chosen_rows(spec, long, choice)]]
  }
  dropped <- which(!ids %in% labels)
  if (inherits(long$omitted, "exclude") && length(dropped) > 0L) {
    choices$omitted <- structure(dropped, names = ids[dropped], class = "exclude")
  }
  choices
}

#' The distinct values of the column `id` as text, in order of first appearance
#' @noRd
choice_labels <- function(id) id_text(unique(id))

#' The number of each choice's chosen row
#' @param choice Each row's choice, by number.
#' @noRd
chosen_rows <- function(spec, long, choice) {
  frame <- long$frames[[1L]]
  marked <- which(binary_success(frame_response(frame), spec$marks, names(frame)[1L]))
  counts <- tabulate(choice[marked], max(choice))[choice]
  stop_at_choice(counts == 0L, long$frames[[3L]], "has no chosen row")
  stop_at_choice(counts > 1L, long$frames[[3L]], "has more than one chosen row")
  marked[order(choice[marked])]
}

#' Refuse predictors and weights that differ between the rows of a choice
#' @param leader For each row, the first row of its choice.
#' @noRd
check_same_within <- function(long, leader) {
  differs <- function(x) {
    # A basis such as poly() can differ by rounding between equal inputs.
    x <- as.matrix(if (is_categorical(x)) match(x, x) else unclass(x))
    rowSums(abs(x - x[leader, , drop = FALSE]) > 1e-12 * max(abs(x))) > 0
  }
  for (frame in c(long$frames[1L], group_frames(long[["groups"]], "frame"))) {
    check_finite_columns(predictor_columns(frame))
    for (name in used_in_terms(frame)) {
      problem <- paste0("has several values of `", name, "`, which therefore belongs in `varying`")
      stop_at_choice(differs(frame[[name]]), long$frames[[3L]], problem)
    }
  }
  for (term in long[["groups"]]) {
    problem <- paste0("is in several levels of `", term$label, "`")
    stop_at_choice(term$level != term$level[leader], long$frames[[3L]], problem)
  }
  if (!is.null(long$rows$weights)) {
    stop_at_choice(differs(frame_weights(long)), long$frames[[3L]], "has several `weights`")
  }
}

#' Stop at the first row for which `bad` is true, naming its choice
#' @param keys The frame of `id` and `alternative`.
#' @noRd
stop_at_choice <- function(bad, keys, problem) {
  if (any(bad)) {
    ids <- unique(keys[[1L]][bad])
    stop_input(
      "The choice with `", names(keys)[1L], "` ", quote_values(ids[1L]), " ", problem,
      if (length(ids) > 1L) paste0(" (and ", count_of(length(ids) - 1L, "other"), ")"), "."
    )
  }
}

#' @export
choice_alternatives.sunspec_long <- function(spec, data) {
  size <- length(spec$responses[[1L]]$levels)
  values <- lapply(seq_len(size), function(l) {
    data$rows$attributes[, l + size * (seq_along(spec$attributes) - 1L), drop = FALSE]
  })
  list(values = values, available = data$rows$available, offset = data$rows$offsets)
}
