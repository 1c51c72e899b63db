# The grouping terms of new data: their predictors, and their levels among the fitted ones.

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
