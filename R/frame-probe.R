# Evaluating a term or a by-row argument on new rows, and finding by trial whether a row's value
# depends on the other rows, as that of `rank(x)`, a lag or a user's own `standardise(x)` does.
#
# A term is a list with
#   code, written  its expression after R/frame-freeze.R, and as the user gave it
#   env            where that is evaluated
#   values         its values in the fitted rows

# A trial takes at most this many fitted rows, and as many new ones.
most_trial_rows <- 2000L

#' A term's values for the rows of `variables`, or `NULL` if they would depend on other rows
#' @param fitted The fitted frame set. Its optional `unit` names a variable whose rows with one
#'   value are one observation, and may depend on each other.
#' @param context How an error starts.
#' @noRd
new_term_values <- function(term, fitted, variables, context) {
  evaluate <- function(code) with_input_errors(evaluate_rows(code, variables, term$env), context)
  if (is_elementwise(term$code, variables, term$env, whole = TRUE)) {
    return(evaluate(term$code))
  }
  failed <- NULL
  # Freezing is too strict for `factor(g) == "a"`, so the term as written has a trial too.
  codes <- term[c("code", "written")][c(TRUE, !has_new_level(term, fitted, variables))]
  for (code in unique(codes)) {
    if (!reproduces_fit(code, term, fitted)) next
    values <- tryCatch(evaluate(code), sunreg_input_error = identity)
    if (inherits(values, "error")) {
      failed <- failed %||% values
    } else if (ignores_company(code, values, term, fitted, variables)) {
      return(values)
    }
  }
  values <- fitted_term_values(term, fitted, variables)
  if (is.null(values) && !is.null(failed)) stop(failed)
  values
}

#' Has a factor that a term reads gained a level in `variables`?
#' @noRd
has_new_level <- function(term, fitted, variables) {
  inputs <- term_inputs(term$written, fitted)
  gained <- function(name) nlevels(variables[[name]]) > nlevels(inputs[[name]])
  any(vapply(names(Filter(is.factor, inputs)), gained, NA))
}

#' Evaluate `code` on a data frame. With one row, `poly(a, b)` would take `b` for its degree.
#' @noRd
evaluate_rows <- function(code, variables, env, evaluate = eval_term) {
  if (nrow(variables) != 1L) {
    return(evaluate(code, variables, env))
  }
  values <- evaluate(code, slice_frame(variables, c(1L, 1L)), env)
  if (NROW(values) == 2L) take_rows(values, 1L) else values
}

#' The fitted variables that a term reads, and the one that marks observations
#' @noRd
term_inputs <- function(code, fitted) {
  fitted$variables[intersect(c(free_variables(code), fitted$unit), names(fitted$variables))]
}

#' Does `code` give the fitted values from single rows, and from part of the rows in another order?
#'
#' A trial that ends in an error tells nothing.
#' @noRd
reproduces_fit <- function(code, term, fitted) {
  inputs <- term_inputs(code, fitted)
  special <- special_rows(term$values, inputs)
  spread <- spread_rows(fitted$n)
  trials <- c(list(c(special, spread[seq_len(length(spread) %/% 2L)])), as.list(special))
  for (rows in trials) {
    rows <- whole_units(unique(rows), inputs, fitted$unit)
    part <- slice_frame(inputs, rows)
    values <- evaluate_rows(code, part, term$env, try_code)
    if (!is.null(values) && !matches_fitted(values, term, rows, part)) {
      return(FALSE)
    }
  }
  TRUE
}

#' Evaluated together, do the new rows keep their `values`, and the fitted rows theirs?
#' @noRd
ignores_company <- function(code, values, term, fitted, variables) {
  inputs <- term_inputs(code, fitted)
  if (NROW(values) != nrow(variables) || !all(names(inputs) %in% names(variables))) {
    return(FALSE)
  }
  unit <- fitted$unit
  new <- whole_units(spread_rows(nrow(variables)), variables, unit)
  old <- whole_units(union(special_rows(term$values, inputs), spread_rows(fitted$n)), inputs, unit)
  if (!is.null(unit)) old <- old[!inputs[[unit]][old] %in% variables[[unit]]]
  part <- slice_frame(inputs, old)
  both <- Map(join_rows, part, slice_frame(variables[names(inputs)], new))
  joined <- try_code(code, both, term$env)
  if (is.null(joined) || length(old) == 0L) {
    return(TRUE)
  }
  joined <- comparable(joined)
  nrow(joined) == length(old) + length(new) &&
    matches_fitted(take_rows(joined, seq_along(old)), term, old, part) &&
    same_values(take_rows(joined, -seq_along(old)), take_rows(comparable(values), new))
}

join_rows <- function(first, second) {
  if (is.matrix(first)) {
    return(rbind(first, as.matrix(second)))
  }
  if (is.factor(first)) levels(first) <- union(levels(first), levels(second))
  first[length(first) + seq_along(second)] <- if (is.factor(second)) as.vector(second) else second
  first
}

#' The rows most likely to show a dependence: the ends, the extremes, and those with a missing input
#' @noRd
special_rows <- function(values, inputs) {
  first <- if (is.matrix(values)) unclass(values)[, 1L] else values
  size <- if (is.character(first)) match(first, first) else as.double(unclass(first))
  gaps <- which(missing_rows(inputs))
  unique(c(length(size), which.min(size), which.max(size), 1L, utils::head(gaps, 1L)))
}

#' Up to `most_trial_rows` of the numbers to `n`, scattered without R's generator
#' @noRd
spread_rows <- function(n) {
  rows <- round(seq(1, n, length.out = min(n, most_trial_rows)))
  as.integer(rows[order((seq_along(rows) * 0.618034) %% 1)])
}

whole_units <- function(rows, variables, unit) {
  if (is.null(unit)) rows else which(variables[[unit]] %in% variables[[unit]][rows])
}

#' Are `values`, from the `inputs` of the fitted `rows`, the term's stored ones?
#'
#' A model may have hidden some of those, and `na.action` may have filled some in.
#' @noRd
matches_fitted <- function(values, term, rows, inputs) {
  values <- comparable(values)
  if (nrow(values) != length(rows)) {
    return(FALSE)
  }
  stored <- take_rows(comparable(term$values), rows)
  kept <- !(missing_rows(inputs) & rowSums(is.na(values)) > 0)
  same_values(take_rows(values, kept), take_rows(stored, kept), gaps = TRUE)
}

#' A term's values if `variables` are the very data that were fitted, and otherwise `NULL`
#'
#' They may be the rows that the fit kept, or all that it was given.
#' @noRd
fitted_term_values <- function(term, fitted, variables) {
  inputs <- fitted$variables[intersect(free_variables(term$written), names(fitted$variables))]
  unchanged <- function(rows) {
    same <- function(name) {
      identical(comparable(take_rows(variables[[name]], rows)), comparable(inputs[[name]]))
    }
    all(names(inputs) %in% names(variables)) && all(vapply(names(inputs), same, NA))
  }
  if (nrow(variables) == fitted$n && unchanged(seq_len(fitted$n))) {
    return(term$values)
  }
  kept <- fitted$position
  if (!is.null(kept) && nrow(variables) == fitted$n_given && unchanged(kept)) {
    values <- try_code(term$written, variables, term$env)
    complete <- NROW(values) == fitted$n_given
    if (complete && same_values(take_rows(values, kept), term$values, gaps = TRUE)) values
  }
}

#' Why a term has no values for new rows
#' @param label The term, as text.
#' @noRd
dependence_problem <- function(label) {
  paste0(
    "`", label, "` depends on the other rows of the data, so it has no value for new rows or ",
    "changed predictors. Make it a column of the data, and fit again."
  )
}

#' The terms of a fitted frame, as this file describes them
#' @noRd
frame_terms <- function(frame) {
  terms <- attr(frame, "terms")
  written <- attr(terms, "variables")
  code <- attr(terms, "predvars") %||% written
  lapply(stats::setNames(seq_along(frame), names(frame)), function(j) {
    list(
      code = code[[j + 1L]], written = written[[j + 1L]], env = environment(terms),
      values = .subset2(frame, j)
    )
  })
}

#' The term of a fitted frame set's by-row argument `name`, which has a source
#' @noRd
source_term <- function(fitted, name) {
  source <- fitted$sources[[name]]
  list(
    code = source[[2L]], written = attr(source, "written") %||% source[[2L]],
    env = environment(source), values = fitted$rows[[name]]
  )
}

#' The terms of all the frames and sources of a fitted frame set
#' @noRd
every_term <- function(fitted) {
  frames <- c(unname(fitted$frames), group_frames(fitted[["groups"]]))
  c(
    unlist(lapply(frames, frame_terms), recursive = FALSE),
    lapply(names(fitted$sources), source_term, fitted = fitted)
  )
}

#' Do the fitted rows keep their terms' values when some of them are left out?
#' @noRd
rows_stand_alone <- function(fitted) {
  fitted$sources$weights <- NULL
  all(vapply(every_term(fitted), function(term) {
    # A term such as `d$x` cannot be evaluated at all, if the fit has not kept `d`.
    is_elementwise(term$code, fitted$variables, term$env, whole = TRUE) ||
      (reproduces_fit(term$code, term, fitted) &&
         !is.null(try_code(term$code, fitted$variables, term$env)))
  }, NA))
}
