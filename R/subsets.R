# Parts of a fit: some of its draws, one column of a prediction, or its model with less data.

#' A fit with `draws` of its draws, evenly spaced; all of them for `NULL`
#' @noRd
thin_draws <- function(fit, draws) {
  fit <- with_draws(fit)
  if (is.null(draws)) {
    return(fit)
  }
  total <- nrow(fit$draws)
  if (check_count(draws, "draws", 1) > total) {
    stop_input("`draws` is ", format_count(draws), ", but the fit has ", format_count(total), ".")
  }
  select_draws(fit, round(seq(1, total, length.out = draws)))
}

#' The numbers of a fit's draws as iterations x chains. Longer chains lose their last draw.
#' @noRd
chain_layout <- function(fit) {
  total <- nrow(fit$draws)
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
  trials <- if (inherits(spec, "sunspec_binomial")) unname(row_trials(data)) else 1
  observation_weights(data) * trials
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

#' How many units of a fit's model are data; a prior's follow them
#' @noRd
data_unit_count <- function(fit) {
  unit_count(fit$model) - sum(fit$model[["pseudo_units"]], fit$model$prior[["anchors"]])
}

#' A fit's model with only a `share` of the copies of each of the data's units
#' @noRd
thinned_model <- function(fit, share) {
  count <- rep_len(fit$model[["count"]] %||% 1, unit_count(fit$model))
  own <- seq_len(data_unit_count(fit))
  replace(fit$model, "count", list(replace(count, own, round(count[own] * share))))
}

#' A fit to part of the data, under the same priors. It serves for queries and draws alone,
#' and its `part_evidence` for `evidence_ratio()`.
#' @param share For each of the data's units, the share of its copies to keep.
#' @param ... Settings to change, as for `refit()`.
#' @noRd
partial_fit <- function(fit, share, ...) {
  fit$model <- thinned_model(fit, share)
  result <- refit(fit, ...)
  fit <- with_result_draws(fit, result)
  fit$part_evidence <- result[c("log_evidence", "log_evidence_se")]
  fit$diagnostics <- c(result["converged"], result[["chains"]]["chains"])
  fit
}

#' A result of `progress_bar()` that shows only if the fit's own would
#' @noRd
fit_progress <- function(fit, label) {
  progress_bar(label, delay = if (fit$settings$show_progress && interactive()) 2 else Inf)
}
