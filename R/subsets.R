# The layout of a fit's draws, of its observations' weights, and of a prediction's columns.

#' The numbers of a fit's draws as iterations x chains. Longer chains lose their last draw.
#' @noRd
chain_layout <- function(fit, posterior) {
  total <- draw_count(posterior)
  chains <- chain_count(fit)
  before <- (seq_len(chains) - 1) * (total %/% chains) + pmin(seq_len(chains) - 1, total %% chains)
  outer(seq_len(total %/% chains), before, "+")
}

#' How often each observation of a result of `model_data()` occurs
#' @noRd
observation_weights <- function(data) frame_weights(data) %||% rep(1, data$n)

#' What each observation counts for in an average: its weight, times its number of trials
#' @noRd
averaging_weights <- function(spec, data) {
  trials <- if (is_single(spec)) family_of(spec$responses[[1L]])$trials(data)
  observation_weights(data) * (trials %||% 1)
}

#' The weights that `lm()` and `glm()` would give the observations, which include any precisions
#' @noRd
least_squares_weights <- function(spec, data) {
  averaging_weights(spec, data) * (frame_precisions(data) %||% 1)
}

#' The weight that each observation loses when it is left out: one, or all of a smaller weight
#' @noRd
left_out_weights <- function(data) {
  weights <- observation_weights(data)
  ifelse(weights > 0, pmin(weights, 1), 1)
}

#' The columns of a prediction as a list, which has names if the prediction has columns
#' @param rank The number of dimensions of one column: 1, or 2 if the first is for draws.
#' @noRd
split_columns <- function(x, rank = 1L) {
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
