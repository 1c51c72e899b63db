# The grouping terms of a frame set. `set$groups` holds those of `split_formulas()`, by key, with
#   frame  the model frame of the effects' predictors, or NULL
#   ids    that of the grouping factor's variables; NULL if the levels are to play no part
#   level  each row's level: above the fitted ones if it is new, and 0 if it is missing
#   known  in the fitted set, how to find a level: see `code_levels()`

#' The model frames of grouping terms, as one list
#' @param parts Which of each term's to give.
#' @noRd
group_frames <- function(groups, parts = c("frame", "ids")) {
  if (length(groups) > 0L) {
    Filter(Negate(is.null), unlist(lapply(unname(groups), function(x) unname(x[parts])), FALSE))
  }
}

#' Grouping terms with `f` applied to each of their frames
#' @noRd
map_group_frames <- function(groups, f, ...) {
  lapply(groups, function(term) {
    for (part in c("frame", "ids")) if (!is.null(term[[part]])) term[[part]] <- f(term[[part]], ...)
    term
  })
}

#' A term of `split_formulas()` with model frames in place of its formulas
#' @noRd
read_group_frames <- function(term, data) {
  if (!is.null(term[["frame"]])) {
    check_formula_bars(term$frame, data, TRUE)
    term$frame <- plain_columns(formula_frame(term$frame, data))
  }
  term$ids <- plain_columns(formula_frame(term$ids, data), ids = TRUE)
  term
}

slice_groups <- function(groups, rows) {
  lapply(map_group_frames(groups, slice_frame, rows), function(term) {
    term$level <- term[["level"]][rows]
    term
  })
}

missing_ids <- function(ids) Reduce(`|`, lapply(ids, function(x) if (anyNA(x)) is.na(x) else FALSE))

#' A frame set whose equations have a missing value wherever one of their grouping terms has
#'
#' Once the levels are coded, a missing one is averaged over and does not count.
#' @noRd
with_group_gaps <- function(set) {
  for (term in set[["groups"]]) {
    absent <- missing_rows(term[["frame"]])
    if (is.null(term[["level"]])) absent <- absent | missing_ids(check_ids(term$ids))
    for (j in if (any(absent)) term$equations) set$frames[[j]][[term$key]] <- ifelse(absent, NA, 0)
  }
  set
}

check_ids <- function(ids) {
  for (name in names(ids)) {
    x <- ids[[name]]
    if (!typeof(x) %in% c("logical", "integer", "double", "character") || NCOL(x) != 1L) {
      stop_expected(x, name, "one column of labels, to be a grouping factor")
    }
  }
  ids
}

#' Give a fitted term its `level` and what is `known` of the levels
#'
#' `known` has a step for each variable: its sorted `values`, and the `keys` of the combinations so
#' far that occur. So nothing is as large as all combinations, and no text is made for a row.
#' @noRd
code_levels <- function(term) {
  level <- NULL
  for (x in term$ids) {
    values <- if (is.factor(x)) present_levels(x) else sorted_ids(unique(drop_as_is(x)))
    step <- list(values = values)
    code <- match_ids(x, values)
    if (!is.null(level)) {
      key <- (level - 1) * length(values) + code
      step$keys <- sort(unique(key), method = "radix")
      code <- match(key, step$keys)
    }
    level <- code
    term$known <- c(term[["known"]], list(step))
  }
  term$level <- if (anyNA(level)) replace(level, is.na(level), 0L) else level
  term
}

sorted_ids <- function(x) {
  x[order(if (is.character(x)) text_bytes(x) else x, method = "radix", na.last = NA)]
}

drop_as_is <- function(x) {
  if (inherits(x, "AsIs")) class(x) <- setdiff(oldClass(x), "AsIs")
  if (is.null(dim(x))) x else c(x)
}

#' Where identifiers are among the fitted `values`, which may be of another type
#' @noRd
match_ids <- function(x, values) {
  if (is.factor(x)) {
    return(match_ids(levels(x), values)[x])
  }
  x <- drop_as_is(x)
  if (is.numeric(x) != is.numeric(values)) {
    number <- function(x) if (is.numeric(x)) x else text_numbers(as.character(x))
    return(match(number(x), number(values), incomparables = NA))
  }
  if (!is.numeric(x) && !identical(class(x), class(values))) {
    return(match(as.character(x), as.character(values)))
  }
  match(unclass(x), unclass(values))
}

level_count <- function(known) {
  last <- known[[length(known)]]
  length(last[["keys"]] %||% last$values)
}

#' The names of a term's fitted levels
#' @noRd
level_labels <- function(known) {
  labels <- id_text(known[[1L]]$values)
  for (step in known[-1L]) {
    size <- length(step$values)
    own <- id_text(step$values)[(step$keys - 1) %% size + 1]
    labels <- paste(labels[(step$keys - 1) %/% size + 1], own, sep = ":")
  }
  make.unique(without_bytes(labels))
}

#' The `level` of new `ids`. Rows that share a new level share its number.
#' @noRd
new_levels <- function(ids, known) {
  level <- match_ids(ids[[1L]], known[[1L]]$values)
  for (j in seq_along(known)[-1L]) {
    values <- known[[j]]$values
    level <- match((level - 1) * length(values) + match_ids(ids[[j]], values), known[[j]]$keys)
  }
  absent <- rep_len(missing_ids(ids), length(level))
  new <- which(is.na(level) & !absent)
  if (length(new) > 0L) level[new] <- level_count(known) + new_level_numbers(lapply(ids, `[`, new))
  replace(level, absent, 0L)
}

#' The variables that new data need for the predictors of grouping terms
#' @noRd
group_predictors <- function(groups) {
  unlist(lapply(group_frames(groups, "frame"), function(x) needed_variables(attr(x, "terms"))))
}

#' The grouping terms of the `fitted` frame set, for the `variables` of `newdata`
#' @noRd
new_groups <- function(fitted, variables, newdata) {
  groups <- lapply(fitted[["groups"]], function(term) {
    frame <- term[["frame"]]
    if (!is.null(frame)) term$frame <- new_frame(attr(frame, "terms"), frame, variables, fitted)
    term$level <- integer(nrow(variables))
    if (!is.null(term[["ids"]])) {
      term$ids <- check_ids(new_ids(term$ids, fitted, newdata, nrow(variables)))
      term$level <- new_levels(term$ids, term$known)
    }
    term
  })
  check_new_ids(groups)
  groups
}

#' Check each variable of new data's grouping terms, once, for values that miss their fitted level
#' @noRd
check_new_ids <- function(groups) {
  done <- character()
  for (term in groups) {
    for (j in which(!names(term[["ids"]]) %in% done)) {
      name <- names(term$ids)[j]
      check_exact_ids(term$ids[[j]], term$known[[j]]$values, name)
      warn_respelt(term$ids[[j]], term$known[[j]]$values, name)
    }
    done <- c(done, names(term[["ids"]]))
  }
}

#' The frame `ids` for `newdata`, whose identifiers may be of any type
#' @noRd
new_ids <- function(ids, fitted, newdata, n) {
  terms <- attr(ids, "terms")
  needed <- intersect(needed_variables(terms), names(fitted$variables))
  absent <- setdiff(needed, names(newdata))
  if (length(absent) > 0L) {
    stop_input(
      "`newdata` has no column ", quote_names(absent), ", which gives the groups. Set it to NA to ",
      "average over the levels, or give `re.form = NA` to set their effects to zero."
    )
  }
  if (all(names(ids) %in% needed)) {
    return(plain_columns(plain_frame(as.list(newdata)[names(ids)], n), ids = TRUE))
  }
  new_frame(terms, ids, new_variables(newdata, fitted$variables, needed), fitted, typed = FALSE)
}
