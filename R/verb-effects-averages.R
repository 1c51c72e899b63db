# The averages of average_effects(): over the rows of each group, under each draw.

#' The groups that the user's `by` makes of a result of `effect_rows()`
#' @return A list: each observation's `index`, and `labels`, a data frame with a row for each group
#'   in order. Without `by` there is one group, and no `labels`.
#' @noRd
effect_groups <- function(fit, rows, by) {
  if (is.null(by)) {
    return(list(index = rep(1L, rows$data$n)))
  }
  values <- rows$variables[check_by(by, rows)]
  if (any(vapply(values, function(x) is.list(x) || NCOL(x) > 1L, NA))) {
    stop_input("`by` must name vectors, not matrices or lists.")
  }
  id <- names(choice_keys(fit$spec))[1L]
  observations <- if (!is.null(id)) {
    ids <- id_text(rows$variables[[id]])
    first <- first_equal_variables(values)
    if (any(first != first[match(ids, ids)])) {
      stop_input("`by` must be the same in all the rows of a choice.")
    }
    match(row.names(rows$data$variables), ids)
  } else {
    if (rows$data$n == nrow(values)) seq_len(nrow(values)) else kept_positions(rows$data)
  }
  values <- values[observations, , drop = FALSE]
  first <- first_equal_variables(values)
  # A group whose rows all have no weight is left out, and they add nothing to the first.
  kept <- unique(first[rows$weights > 0])
  kept <- kept[do.call(order, unname(values[kept, , drop = FALSE]))]
  list(index = match(first, kept, 1L), labels = values[kept, , drop = FALSE])
}

#' The names of the variables in `by`
#' @noRd
check_by <- function(by, rows) {
  plain <- inherits(by, "formula") && length(by) == 2L &&
    all(setdiff(all.names(by), all.vars(by)) %in% c("~", "+", "*", ":"))
  if (plain) by <- all.vars(by)
  if (!is.character(by) || length(by) == 0L) {
    stop_expected(by, "by", "names of variables, or a formula such as `~ g + h`")
  }
  unknown <- setdiff(by, names(rows$variables))
  if (length(unknown) > 0L) {
    stop_input(
      "`by` has ", quote_names(unknown), ", which ",
      if (rows$fitted) "the model does not use. Give the data as `newdata`." else "`newdata` lacks."
    )
  }
  unique(by)
}

#' The average change under each draw: draws x groups x columns of the prediction
#' @param report A function of the fraction of rows done.
#' @noRd
effect_draws <- function(fit, query, pair, groups, type, report) {
  slice <- function(spec, pair, rows) {
    pair[c("from", "to")] <- lapply(pair[c("from", "to")], spec_slice, spec = spec, rows = rows)
    utils::modifyList(pair, list(n = length(rows), rows = rows))
  }
  count <- max(groups$index)
  # The running sums, a chunk's sums, and their total or the averages are held together.
  check_memory(
    4 * 8 * asked_count(query) * count * fit$spec$width, fit$settings$max_memory,
    "Use fewer `draws`, or fewer groups in `by`"
  )
  pair[c("from", "to")] <- with_joint_inputs(fit$spec, pair[c("from", "to")])
  sums <- 0
  by_chunks(fit, with_joint_draws(query), pair, slice = slice, function(fit, query, part) {
    rows <- part$rows
    query <- given_rows(query, rows)
    change <- model_predict(fit, query, part$to, type, TRUE) -
      model_predict(fit, query, part$from, type, TRUE)
    report(max(rows) / pair$n)
    sums <<- sums +
      weighted_changes(change, pair$weights[rows], pair$step[rows], groups$index[rows], count)
    NULL
  })
  sums[-1L, , , drop = FALSE] / rep(sums[1L, , ], each = nrow(sums) - 1L)
}

#' For each of `count` groups and each column of the prediction, the weight of the rows that have
#' it, then each draw's sum
#' @param change A draws x n matrix, or a draws x n x columns array.
#' @noRd
weighted_changes <- function(change, weights, step, index, count) {
  sums <- lapply(split_columns(change, 2L), function(column) {
    sums <- matrix(0, nrow(column) + 1L, count)
    known <- which(!is.na(column[1L, ]))
    for (rows in split(known, index[known])) {
      part <- if (length(rows) == ncol(column)) column else column[, rows, drop = FALSE]
      sums[, index[rows[1L]]] <- c(sum(weights[rows]), part %*% (weights[rows] / step[rows]))
    }
    sums
  })
  bind_columns(sums, drop = FALSE)
}

#' The `total_summaries()` of `effect_draws()` as a table, with each row's number of its `group`
#' @noRd
effect_table <- function(term, found) {
  size <- found$dim
  table <- list(
    term = rep(term, length(found$mean)), response = rep(found$dimnames[[3L]], each = size[2L]),
    group = rep(seq_len(size[2L]), size[3L]), estimate = found$mean, sd = found$sd,
    lower = found$quantiles[, 1L], upper = found$quantiles[, 2L]
  )
  list2DF(lapply(table[lengths(table) > 0L], unname))
}

#' A `table` of effects with the variables of its `groups` in place of their numbers
#'
#' A variable that has the name of another column gets the suffix `_by`.
#' @noRd
with_group_columns <- function(table, groups) {
  before <- seq_len(match("group", names(table)) - 1L)
  columns <- as.list(table)[names(table) != "group"]
  labels <- lapply(groups$labels, `[`, table$group)
  taken <- names(labels) %in% c(names(columns), "std.error", "conf.low", "conf.high")
  if (any(taken)) names(labels)[taken] <- paste0(names(labels)[taken], "_by")
  list2DF(c(columns[before], labels, columns[-before]))
}
