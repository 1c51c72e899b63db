# The layout of a fit's draws, and of a prediction's columns.

#' The numbers of a fit's draws as iterations x chains. Longer chains lose their last draw.
#' @noRd
chain_layout <- function(fit, posterior) {
  total <- draw_count(posterior)
  chains <- chain_count(fit)
  before <- (seq_len(chains) - 1) * (total %/% chains) + pmin(seq_len(chains) - 1, total %% chains)
  outer(seq_len(total %/% chains), before, "+")
}

#' The columns of a prediction as a list, which has names if the prediction has columns
#' @param rank The number of dimensions of one column: 1, or 2 if the first is for draws.
#' @noRd
split_columns <- function(x, rank = 1L) {
  if (is_deferred(x)) {
    return(lapply(x$steps, new_deferred, tape = x$tape))
  }
  if (length(dim(x)) <= rank) {
    return(list(x))
  }
  column <- function(k) {
    if (rank == 1L) {
      return(stats::setNames(x[, k], rownames(x)))
    }
    `attributes<-`(x[, , k], list(dim = dim(x)[1:2], dimnames = dimnames(x)[1:2]))
  }
  stats::setNames(lapply(seq_len(dim(x)[rank + 1L]), column), dimnames(x)[[rank + 1L]])
}

#' Named columns as the protocol returns them: along a last dimension, unless `drop` and only one
#' @noRd
bind_columns <- function(columns, drop) {
  first <- columns[[1L]]
  if (drop && length(columns) == 1L) {
    return(first)
  }
  if (is_deferred(first)) {
    return(new_deferred(first$tape, vapply(columns, `[[`, 0L, "steps")))
  }
  shape <- dim(first) %||% length(first)
  array(
    unlist(columns, use.names = FALSE), c(shape, length(columns)),
    c(vector("list", length(shape)), list(names(columns)))
  )
}
