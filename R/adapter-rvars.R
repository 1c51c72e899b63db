# Draws as posterior's random variables. Left to itself, posterior would read a level's name as a
# position if it is a number, split it at its commas, and take a coefficient's brackets for indices.

#' @rdname sunfit-draws
#' @exportS3Method posterior::as_draws_rvars sunfit
as_draws_rvars.sunfit <- function(x, ...) {
  fit <- check_fit(x, "x")
  draws <- unclass(as_draws.sunfit(fit, ...))
  names <- dimnames(draws)[[3L]]
  parts <- name_parts(fit, names)
  indexed <- lengths(parts) > 1L
  bases <- printable(vapply(parts, `[`, "", 1L))
  # A predictor may be called `effect` or `sd`, and must not join that array.
  arrays <- unique(bases[indexed])
  bases[!indexed] <- utils::tail(make.unique(c(arrays, bases[!indexed])), sum(!indexed))
  variables <- lapply(split(seq_along(names), factor(bases, unique(bases))), function(columns) {
    indexed_rvar(draws[, , columns, drop = FALSE], lapply(parts[columns], `[`, -1L))
  })
  posterior::as_draws_rvars(variables)
}

#' For each of the `names` of a fit's draws, its array's name and then its indices, if it has any
#' @noRd
name_parts <- function(fit, names) {
  parts <- as.list(names)
  # States, a process's values and scales have one index, which is all that is in the brackets.
  single <- grepl("^.+\\[.+\\]$", names) & !names %in% regression_names(fit)
  parts[single] <- Map(
    c, sub("\\[.*", "", names[single]), sub("^[^[]*\\[(.*)\\]$", "\\1", names[single])
  )
  for (table in index_tables(fit, any(startsWith(names, "effect[")))) {
    indices <- do.call(paste, c(split_columns(table[, -1L, drop = FALSE]), sep = ","))
    rows <- match(names, paste0(table[, 1L], "[", indices, "]"))
    parts[!is.na(rows)] <- lapply(rows[!is.na(rows)], function(i) table[i, ])
  }
  lapply(parts, unname)
}

#' The coefficients whose names come from the user's terms, so that brackets in them are only text
#' @noRd
regression_names <- function(fit) {
  if (is_regression(fit) && !inherits(fit, "sunfit_general")) names(fit$coefficients)
}

#' Character matrices whose rows are the parts of the names that may have several indices
#' @param effects Whether to include the levels' effects.
#' @noRd
index_tables <- function(fit, effects) {
  crossed <- function(...) unname(as.matrix(expand.grid(..., stringsAsFactors = FALSE)))
  labels <- as.character(fit$error_names %||% seq_along(model_errors(fit)$scales))
  by_term <- Map(function(term, given) {
    list(
      crossed("sd", term$label, term$names), crossed("cor", term$label, term$names, term$names),
      if (effects) crossed("effect", term$label, level_labels(given$known), term$names)
    )
  }, fit$spec[["groups"]], fit$spec$data[["groups"]])
  tables <- c(list(crossed("rho", labels, labels)), unlist(unname(by_term), recursive = FALSE))
  tables[lengths(tables) > 0L]
}

#' One random variable from iterations x chains x columns of `draws`; absent cells are `NA`
#' @param indices For each column, its label in each dimension.
#' @noRd
indexed_rvar <- function(draws, indices) {
  labels <- split_columns(do.call(rbind, indices))
  dimnames <- lapply(unname(labels), unique)
  cells <- array(NA_integer_, c(lengths(dimnames), if (length(labels) == 0L) 1L))
  cells[do.call(cbind, Map(match, labels, dimnames)) %||% 1L] <- seq_along(indices)
  values <- array(draws[, , c(cells)], c(prod(dim(draws)[1:2]), dim(cells)))
  posterior::rvar(values, dimnames = if (length(labels) > 0L) dimnames, nchains = dim(draws)[2L])
}
