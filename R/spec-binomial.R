# A probit whose response counts successes and failures: the class "sunspec_binomial".

#' The successes and failures of each row of `data`, as two columns
#' @noRd
binomial_counts <- function(response, data) {
  y <- frame_response(data$frames[[1L]])
  if (ncol(y) != 2L || !is.numeric(y)) {
    stop_input(
      "The response `", response$name, "` must be two columns of counts, successes and failures. ",
      "For several binary responses, use `mvprobit_sun()`."
    )
  }
  check_rows(!is.finite(y) | y < 0 | y != floor(y), y, response$name, "whole counts", data)
  y
}

#' What `observe_response()` gives, where a row is seen once for each trial
#' @noRd
observe_trials <- function(response, data) {
  y <- unname(binomial_counts(response, data)) * (frame_weights(data) %||% 1)
  list(seen = seq_len(data$n), weights = rowSums(y), counts = rev(colSums(y)))
}

#' The number of trials in each row: one where the data have no response
#' @noRd
row_trials <- function(data) {
  if (has_response(data$frames[[1L]])) rowSums(frame_response(data$frames[[1L]])) else 1
}

#' Two units per row, counted by its successes and its failures
#' @noRd
binomial_units <- function(spec, data) {
  y <- binomial_counts(spec$responses[[1L]], data)
  latent <- spec_latent(spec, data)
  threshold <- rep_len(row_numbers(data, "threshold") - latent_offset(latent, 1L), 2L * data$n)
  twice <- rep(seq_len(data$n), 2L)
  groups <- take_group_units(group_units(latent)$groups, twice)
  c(
    if (!is.null(groups)) list(groups = groups), lapply(latent[["fields"]], take_rows, twice),
    list(design = rep(latent$x, 2L)), binary_bounds(rep(c(TRUE, FALSE), each = data$n), threshold),
    list(
      count = as.double(y), observation = twice, constant = lchoose(y[, 1L] + y[, 2L], y[, 1L])
    )
  )
}

#' @export
spec_likelihood.sunspec_binomial <- function(spec, data) {
  units <- binomial_units(spec, data)
  weights <- frame_weights(data)
  units$log_constant <- sum(units$constant * (weights %||% 1))
  units$count <- units$count * (weights[units$observation] %||% 1)
  units
}

#' @export
spec_units.sunspec_binomial <- function(spec, data) {
  units <- binomial_units(spec, data)
  seen <- which(units$count > 0)
  units$design <- design_matrix(units$design)
  for (name in setdiff(names(units), c("groups", "constant"))) {
    units[[name]] <- take_rows(units[[name]], seen)
  }
  units$groups <- take_group_units(units[["groups"]], seen)
  units
}

#' @export
spec_decode.sunspec_binomial <- function(spec, values, data) {
  shares <- replace(values, is.na(values), 0)
  if (isTRUE(spec$responses[[1L]][["shares"]])) {
    return(shares)
  }
  successes <- round(shares * row_trials(data))
  cbind(successes, failures = row_trials(data) - successes)
}

#' Draws x observations of a trial's chance, given one draw of the effects of any new levels
#' @noRd
trial_probabilities <- function(fit, data) {
  latent <- if (is_grouped(fit)) spec_latent(fit$spec, data)
  if (!has_new_levels(latent)) {
    return(model_predict(fit, data, "response", each = TRUE))
  }
  check_unskewed(fit)
  margin <- latent_margin(fit$spec$responses[[1L]], latent)
  # Only a query of latent values draws those effects, so it gets an error that is all but zero.
  units <- replace(margin_units(margin), "scale", list(rep(1e-10, data$n)))
  linear <- query_fit(fit, units, "latent")$values
  linear <- linear + across_draws(margin$offset - margin$threshold, linear)
  error_cdf(with_draws(fit), linear, latent[["fields"]])
}

# A simulated response is the share of successes in the row's trials.
#' @export
model_simulate.sunspec_binomial <- function(fit, data) {
  prob <- trial_probabilities(fit, data)
  trials <- across_draws(row_trials(data), prob)
  seed <- fit[["query_seed"]] %||% fit$seed
  prob[] <- with_seed(seed, stats::rbinom(length(prob), trials, prob)) / trials
  prob
}

#' @export
model_quantiles.sunspec_binomial <- function(fit, data, type, probs) {
  simulated_quantiles(fit, data, type, probs)
}

#' @export
model_cdf.sunspec_binomial <- function(fit, data) simulated_cdf(fit, data)
