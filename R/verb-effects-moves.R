# What the changes of average_effects() do to the linear predictors.
#
# A move is a list of the columns of the designs that change, as `rs_changes()` takes it. The moves
# of a change are `list(slope)`, which is a rate, or for a contrast `list(from, to)`. There `from`
# leads from the observations to the first level, and `to` from that to the other. See `flipped()`
# for `signs`.

#' The designs and offsets of a result of `spec_latent()`
#' @return A list of blocks. Each has a matrix `x`, the `latent` variable that it moves, and the
#'   grouping `term` and `columns` of its coefficients. Zeros stand for the log of the scale, for
#'   the fixed coefficients and for an offset.
#' @noRd
predictor_blocks <- function(latent) {
  block <- function(x, latent, columns, term = 0L) {
    if (length(x) > 0L) list(list(x = unname(x), latent = latent, columns = columns, term = term))
  }
  fields <- latent[["fields"]]
  by_latent <- lapply(seq_along(latent$x), function(k) {
    effects <- lapply(seq_along(latent[["groups"]]), function(j) {
      term <- latent$groups[[j]]
      moved <- if (is.null(latent$spec$groups[[j]][["predictor"]])) k else 0L
      block(term$x[[k]], moved, term$columns[[k]], j)
    })
    c(
      block(latent$x[[k]], k, latent$spec$columns[[k]]), unlist(effects, FALSE),
      block(cbind(fields[["offset"]] %||% latent$offset[, k]), k, 0L)
    )
  })
  scale <- fields[["scale_design"]]
  c(unlist(by_latent, FALSE), block(scale, 0L, seq_len(NCOL(scale))))
}

#' For each block, the numbers of the columns that differ between two sets of `predictor_blocks()`
#' @noRd
changed_columns <- function(from, to) Map(function(a, b) which(colSums(a$x != b$x) > 0), from, to)

#' The move between two sets of `predictor_blocks()` in some of their `columns`, per unit of `step`
#' @noRd
move_between <- function(from, to, step = 1, columns = changed_columns(from, to)) {
  parts <- Map(function(a, b, columns) {
    lapply(columns, function(j) {
      values <- (b$x[, j] - a$x[, j]) / step
      list(latent = a$latent, term = a$term, column = a$columns[[j]], values = values)
    })
  }, from, to, columns)
  as.list(unname(do.call(c, parts)))
}

#' Some `moves` in the observations numbered `rows`, however they are nested
#' @noRd
slice_moves <- function(moves, rows) {
  if (!"values" %in% names(moves)) {
    return(lapply(moves, slice_moves, rows))
  }
  if (length(moves$values) > 1L) moves$values <- moves$values[rows]
  moves
}

#' The number of each change's predictor, for changes that are in order of their predictors
#' @noRd
change_owners <- function(changes) {
  keys <- lapply(changes, `[`, c("variable", "column", "alternative", "from"))
  cumsum(!c(FALSE, as.logical(Map(identical, keys[-1L], keys[-length(keys)]))))
}

#' Each change's moves, or its `pair` if it must be taken by differences
#' @param latent The result of `spec_latent()` for the `rows`.
#' @noRd
change_moves <- function(fit, query, rows, latent, changes) {
  blocks <- predictor_blocks(latent)
  moves <- additive_moves(fit, query, rows, latent, blocks, changes)
  open <- which(lengths(moves) == 0L)
  for (own in split(open, change_owners(changes)[open])) {
    moves[own] <- general_moves(fit, query, rows, latent, blocks, changes[own])
  }
  owners <- change_owners(changes)
  alone <- which(!owners %in% owners[duplicated(owners)])
  moves[alone] <- lapply(moves[alone], flipped)
  for (i in seq_along(moves)) {
    if (is.null(moves[[i]][["pair"]]) && !suits_levels(moves[[i]], latent)) {
      moves[[i]] <- list(pair = changed_pair(fit, query, rows, changes[[i]]))
    }
  }
  moves
}

#' The `moves` of a contrast, which start at the observations if each is at one of its two levels
#'
#' Each then moves to its other level, and `signs` reverses the differences of those that go back.
#' @noRd
flipped <- function(moves) {
  keys <- function(move) lapply(move, `[`, c("latent", "term", "column"))
  if (length(moves[["from"]]) == 0L || !identical(keys(moves$from), keys(moves$to))) {
    return(moves)
  }
  in_all <- function(f) Reduce(`&`, Map(function(a, b) f(a$values, b$values), moves$from, moves$to))
  at_start <- in_all(function(from, to) from == 0)
  if (!all(at_start | in_all(function(from, to) from == -to))) {
    return(moves)
  }
  signs <- 2 * at_start - 1
  to <- lapply(moves$to, function(part) replace(part, "values", list(signs * part$values)))
  list(from = list(), to = to, signs = list(values = signs))
}

#' Do a change's `moves` need no more of the levels' effects than is known under each draw?
#'
#' A random slope changes the variance of a new level's effect, and the slopes in the scale and
#' under truncation are for known locations.
#' @noRd
suits_levels <- function(moves, latent) {
  if (!has_new_levels(latent)) {
    return(TRUE)
  }
  parts <- c(moves[["slope"]], moves[["from"]], moves[["to"]])
  is_random <- vapply(parts, function(part) part$term > 0L, NA)
  is_scale <- vapply(parts, function(part) part$latent == 0L, NA)
  !any(is_random) && (is.null(moves[["slope"]]) || !(any(is_scale) || is_truncated(latent$spec)))
}

#' What `change_moves()` gives for one predictor's `changes`, from the designs of all the rows
#' @noRd
general_moves <- function(fit, query, rows, latent, blocks, changes) {
  blocks_of <- function(data) {
    changed <- spec_latent(fit$spec, data)
    if (identical(fixed_parts(changed), fixed_parts(latent))) predictor_blocks(changed)
  }
  first <- changed_pair(fit, query, rows, changes[[1L]])
  # The steps of stairs have a width for each row.
  from <- if (is.null(changes[[1L]]$stairs)) blocks_of(first$from)
  is_slope <- is.null(changes[[1L]]$levels)
  start <- if (!is_slope && !is.null(from)) move_between(blocks, from)
  lapply(seq_along(changes), function(i) {
    pair <- first
    if (i > 1L) pair$to <- changed_data(fit, query, rows, changes[[i]])(changes[[i]]$to)
    to <- if (!is.null(from)) blocks_of(pair$to)
    if (is.null(to)) {
      return(list(pair = pair))
    }
    move <- move_between(from, to, pair$step)
    if (is_slope) list(slope = move, jumps = pair$jumps) else list(from = start, to = move)
  })
}

#' What a result of `spec_latent()` has besides its `predictor_blocks()`, which no move can change
#' @noRd
fixed_parts <- function(latent) {
  rows <- latent$data$rows
  rows <- rows[sort(setdiff(names(rows), c("attributes", "offsets", "offset", "weights")))]
  list(
    latent$n, rows[lengths(rows) > 0L], lapply(latent$unknown, which), latent[["unexposed"]],
    latent[["fields"]][["scale"]], lapply(latent[["groups"]], `[[`, "level")
  )
}

#' The variables that enter only through columns of their own, which are in no interaction
#'
#' Each such column is the variable itself, or a factor.
#' @noRd
additive_variables <- function(fit) {
  set <- fit$spec$data
  frames <- c(spec_frames(fit$spec), group_frames(set[["groups"]], "frame"))
  is_own <- function(column) is.name(column$code) || is_discrete(column$values)
  entangled <- lapply(frames, function(frame) {
    uses <- attr(attr(frame, "terms"), "factors") > 0
    crossed <- if (length(uses) > 0L) which(uses %*% (colSums(uses) > 1) > 0)
    columns <- frame_columns(frame, names(set$variables))
    variables <- lapply(columns, `[[`, "variables")
    is_other <- lengths(variables) > 1L | !vapply(columns, is_own, NA)
    if (has_response(frame)) is_other[1L] <- TRUE
    variables[c(crossed, which(is_other))]
  })
  ids <- lapply(group_frames(set[["groups"]], "ids"), frame_variables)
  setdiff(names(set$variables), unlist(c(entangled, ids, lapply(set$sources, all.vars))))
}

#' Each change's moves if they are the same in every row, and otherwise `NULL`
#'
#' They all come from one small design, with copies of one observation before and after each change.
#' @noRd
additive_moves <- function(fit, query, rows, latent, blocks, changes) {
  moves <- vector("list", length(changes))
  additive <- if (rows$stand_alone) additive_variables(fit)
  chosen <- which(vapply(changes, function(change) {
    change$variable %in% additive && is.null(change$note) &&
      (!is.null(change$levels) || isTRUE(change[["plain"]]))
  }, NA))
  at <- if (length(chosen) > 0L) copied_blocks(fit, query, rows, latent, changes[chosen])
  if (is.null(at)) {
    return(moves)
  }
  for (own in split(seq_along(chosen), change_owners(changes)[chosen])) {
    from <- at(2L * own[1L] - 1L)
    ends <- lapply(2L * own, at)
    moves[chosen[own]] <- if (is.null(changes[[chosen[own[1L]]]]$levels)) {
      lapply(ends, function(to) list(slope = move_between(from, to)))
    } else {
      columns <- Reduce(function(a, b) Map(union, a, b), lapply(ends, changed_columns, from))
      start <- move_between(blocks, from, columns = columns)
      lapply(ends, function(to) list(from = start, to = move_between(from, to)))
    }
  }
  moves
}

#' A function that gives the `predictor_blocks()` of one complete observation: for 2i - 1 before
#' change i, and for 2i after it. `NULL` if any of those has no prediction.
#' @noRd
copied_blocks <- function(fit, query, rows, latent, changes) {
  known <- which(!Reduce(`|`, latent$unknown, logical(latent$n)))[1L]
  if (is.na(known)) {
    return(NULL)
  }
  if (rows$data$n < nrow(rows$variables)) known <- kept_positions(rows$data)[known]
  copies <- slice_frame(rows$variables, rep(known, 2L * length(changes)))
  for (i in seq_along(changes)) {
    change <- changes[[i]]
    ends <- if (is.null(change$levels)) 0:1 else change$levels[c(1L, change[["number"]])]
    two <- 2L * i - 1:0
    values <- predictor_values(copies, change)
    if (is.factor(values)) values <- as.character(values)
    if (is.factor(ends)) ends <- as.character(ends)
    copies <- set_predictor(copies, change, replace(unclass(values), two, unclass(ends)))
  }
  changed <- spec_latent(fit$spec, query_data(fit, query, copies, rows$fitted))
  if (changed$n != nrow(copies) || any(unlist(changed$unknown))) {
    return(NULL)
  }
  blocks <- predictor_blocks(changed)
  function(row) lapply(blocks, function(block) `[[<-`(block, "x", block$x[row, , drop = FALSE]))
}
