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

#' The jobs (R/verb-effects-draws.R) that some changes make
#'
#' All the changes that have a closed form are one job, and each other is one by differences.
#' @return A list: the numbers of each job's `changes`, its `seconds`, and a function from its
#'   number to the `job`. That also has its `query`, whether each change left out `jumps`, and a
#'   function that gives the names of the prediction's `columns`.
#' @noRd
change_jobs <- function(fit, query, rows, latent, changes, type) {
  is_closed <- is_regression(fit) && is.null(query$system) &&
    has_closed_form(fit, query, latent, type)
  moves <- vector("list", length(changes))
  if (is_closed) moves <- change_moves(fit, query, rows, latent, changes)
  closed <- which(vapply(moves, function(x) !is.null(x) && is.null(x[["pair"]]), NA))
  others <- setdiff(seq_along(changes), closed)
  is_contrast <- !vapply(changes[closed], function(change) is.null(change$levels), NA)
  owners <- change_owners(changes)[closed]
  passes <- c(any(!is_contrast), sum(is_contrast) + length(unique(owners[is_contrast])))
  costs <- c(rep(2, length(others)), if (length(closed) > 0L) sum(passes * pass_costs(fit)))
  list(
    changes = c(as.list(others), if (length(closed) > 0L) list(closed)),
    seconds = costs * prediction_seconds(fit, query),
    job = function(k) {
      if (k > length(others)) {
        return(closed_job(fit, query, latent, moves[closed], owners, type))
      }
      difference_job(fit, query, rows, changes[[others[k]]], moves[[others[k]]][["pair"]], type)
    }
  )
}

#' The nominal costs in closed form of the pass for all slopes and of one for a contrast, as
#' multiples of `prediction_seconds()`
#'
#' A class's box has a face for each other class. Boxes and faces of over three rows are slow.
#' @noRd
pass_costs <- function(fit) {
  choices <- responses_with(fit$spec$responses, "is_relative")
  rows <- max(lengths(lapply(choices, `[[`, "latents")), 1L) - 1L
  c(if (rows > 4L) rows else 0.3, if (rows > 3L) 1 else 0.3)
}

#' The job of some changes that have `moves`, and whose predictors have the numbers `owners`
#' @noRd
closed_job <- function(fit, query, latent, moves, owners, type) {
  query <- with_joint_draws(query)
  is_slope <- vapply(moves, function(x) "slope" %in% names(x), NA)
  of_all_rows <- unit_forms(fit, query, latent, type)
  averages <- function(query, part, wanted) {
    check_effects_memory(fit, query, part$count * length(wanted))
    slopes <- wanted[is_slope[wanted]]
    contrasts <- setdiff(wanted, slopes)
    sets <- lapply(unname(split(moves[contrasts], owners[contrasts])), function(set) {
      c(set[[1L]][names(set[[1L]]) != "to"], list(to = lapply(set, `[[`, "to")))
    })
    asked <- list(slopes = lapply(moves[slopes], `[[`, "slope"), contrasts = sets)
    forms <- of_all_rows
    if (!is.null(part$rows)) {
      sample <- spec_latent(fit$spec, spec_slice(fit$spec, latent$data, part$rows))
      forms <- unit_forms(fit, query, sample, type)
      asked <- slice_moves(asked, part$rows)
    }
    found <- query_changes(fit, query, forms, asked, part)
    found[, , , match(wanted, c(slopes, contrasts)), drop = FALSE]
  }
  # Effects that are drawn on demand would be drawn again for each bundle.
  apart <- !is_slope & !any(lengths(lacking_levels(fit, query, latent[["groups"]])) > 0L)
  list(
    query = query, averages = averages, bundle = seq_along(moves) * apart,
    jumps = vapply(moves, function(x) isTRUE(x[["jumps"]]), NA),
    columns = function() {
      one <- spec_slice(fit$spec, latent$data, 1L)
      dimnames(model_predict(fit, select_draws(fit, query, 1L), one, type, TRUE))[[3L]]
    }
  )
}

#' The job of one change, by the differences of predictions
#' @param pair Its `changed_pair()`, or `NULL` if that has not been found.
#' @noRd
difference_job <- function(fit, query, rows, change, pair, type) {
  query <- setting_variable(query, change$variable)
  if (!is.null(query$system)) rows$data <- query_data(fit, query, rows$variables, rows$fitted)
  query <- with_joint_draws(given_group_parents(fit, query, rows, change$variable))
  pair <- pair %||% changed_pair(fit, query, rows, change)
  ends <- with_joint_inputs(fit$spec, pair[c("from", "to")])
  slice <- function(spec, part, rows) {
    part[names(ends)] <- lapply(part[names(ends)], spec_slice, spec = spec, rows = rows)
    for (name in c("rows", "weights", "index")) part[[name]] <- part[[name]][rows]
    replace(part, "n", length(rows))
  }
  columns <- NULL
  averages <- function(query, part, wanted) {
    check_effects_memory(fit, query, part$count)
    data <- if (is.null(part$rows)) ends else lapply(ends, spec_slice, spec = fit$spec, part$rows)
    part$rows <- part$rows %||% seq_along(part$weights)
    sums <- 0
    data <- c(data, part, n = length(part$rows))
    by_chunks(fit, query, data, slice = slice, function(fit, query, part) {
      query <- given_rows(query, part$rows)
      change <- model_predict(fit, query, part$to, type, TRUE) -
        model_predict(fit, query, part$from, type, TRUE)
      sums <<- sums +
        weighted_changes(change, part$weights, pair$step[part$rows], part$index, part$count)
      NULL
    })
    columns <<- dimnames(sums)[[3L]]
    values <- sums[-1L, , , drop = FALSE] / rep(sums[1L, , ], each = nrow(sums) - 1L)
    array(values, c(dim(values), 1L))
  }
  list(
    query = query, averages = averages, bundle = 1L, jumps = isTRUE(pair$jumps),
    columns = function() columns
  )
}

#' Refuse `count` averages of each column under each draw, if memory cannot hold them
#' @noRd
check_effects_memory <- function(fit, query, count) {
  # The sums, their totals or averages, and a copy in another order are held together.
  check_memory(
    4 * 8 * asked_count(query) * count * fit$spec$width, fit$settings$max_memory,
    "Use fewer `draws`, or fewer groups in `by`"
  )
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

#' A table for each of some changes, with each row's number of its `group`
#' @param values Draws x groups x columns x changes.
#' @param columns The names of the prediction's columns, or `NULL` if it has only one.
#' @noRd
effect_tables <- function(changes, values, columns, probs) {
  found <- draw_summaries(values, probs)
  size <- dim(values)
  each <- size[2L] * size[3L]
  lapply(seq_along(changes), function(i) {
    own <- (i - 1L) * each + seq_len(each)
    table <- list(
      term = rep(changes[[i]]$label, each), response = rep(columns, each = size[2L]),
      group = rep(seq_len(size[2L]), size[3L]), estimate = found$mean[own], sd = found$sd[own],
      lower = found$quantiles[own, 1L], upper = found$quantiles[own, 2L]
    )
    list2DF(lapply(table[lengths(table) > 0L], unname))
  })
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
