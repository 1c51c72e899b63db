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

#' The number of trials in each row
#' @noRd
row_trials <- function(data) {
  if (has_response(data$frames[[1L]])) {
    return(rowSums(frame_response(data$frames[[1L]])))
  }
  trials <- rep_len(row_numbers(data, "trials"), data$n)
  rule <- "a whole number, zero or more"
  check_rows(trials < 0 | abs(trials - round(trials)) > 1e-8, trials, "trials", rule, data)
  round(trials)
}

# New rows without a response have their trials as a by-row argument.
#' @export
spec_data.sunspec_binomial <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  data <- NextMethod()
  if (has_response(data$frames[[1L]])) {
    return(data)
  }
  trials <- tryCatch(new_trials(fitted, newdata), sunreg_input_error = identity)
  if (inherits(trials, "error")) {
    data$absent$trials <- conditionMessage(trials)
  } else {
    data$rows$trials <- if (length(trials) > 1L) trials[kept_positions(data)] else trials
  }
  data
}

#' The trials of the rows of `newdata`, from the columns that gave those of the `fitted` frame set
#'
#' Without those columns, a number that all fitted rows share is kept.
#' @noRd
new_trials <- function(fitted, newdata) {
  newdata <- as.list(plain_data(newdata, "newdata"))
  counts <- frame_columns(fitted$frames[[1L]], names(fitted$variables))[[1L]]
  needed <- trial_variables(counts, fitted)
  if (length(needed) > 0L && all(needed %in% names(newdata))) {
    # The other variables cancel, so a fitted row stands in for them.
    first <- rep(which.max(row_trials(fitted)), NROW(newdata[[needed[1L]]]))
    variables <- lapply(fitted$variables[counts$variables], take_rows, first)
    variables[needed] <- newdata[needed]
    return(unname(with_input_errors(
      rowSums(evaluate_column(counts, variables)), "Cannot find the trials in `newdata`"
    )))
  }
  trials <- unique(unname(row_trials(fitted)))
  if (length(trials) > 1L) {
    stop_input("The number of trials differs by row, so ", if (length(needed) > 0L) {
      paste0("`newdata` needs the column ", quote_names(setdiff(needed, names(newdata))), ".")
    } else {
      "it must come from `newdata`. Fit with `data` and plain column names."
    })
  }
  trials
}

#' The variables that change the number of trials: in `cbind(s, n - s)`, only `n`
#' @param counts The response's entry of `frame_columns()`.
#' @noRd
trial_variables <- function(counts, fitted) {
  some <- slice_frame(fitted$variables[counts$variables], which.max(row_trials(fitted)))
  trials <- function(variables) try_code(call("rowSums", counts$code), variables, counts$env)
  before <- trials(some)
  Filter(function(name) {
    if (!is.numeric(some[[name]]) && !is.logical(some[[name]])) {
      return(TRUE)
    }
    some[[name]] <- some[[name]] + 1
    !isTRUE(all.equal(trials(some), before, tolerance = 1e-12))
  }, counts$variables)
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
  trials <- row_trials(data)
  shares <- replace(values, which(trials == 0), 0)
  if (isTRUE(spec$responses[[1L]][["shares"]])) {
    return(shares)
  }
  successes <- round(shares * trials)
  cbind(successes, failures = trials - successes)
}

# A simulated response is the share of successes in the row's trials, which share one draw of the
# effects of a new or missing level.
#' @export
model_simulate.sunspec_binomial <- function(fit, query, data) {
  data <- with_lone_levels(data, query$seed)
  prob <- model_predict(fit, with_joint_draws(query), data, "response", each = TRUE)
  trials <- across_draws(row_trials(data), prob)
  size <- replace(trials, is.na(trials), 0)
  prob[] <- with_seed(query$seed, stats::rbinom(length(prob), size, prob)) / trials
  prob
}

#' @export
model_quantiles.sunspec_binomial <- function(fit, query, data, type, probs) {
  simulated_quantiles(fit, query, data, type, probs)
}

#' @export
model_cdf.sunspec_binomial <- function(fit, query, data) simulated_cdf(fit, query, data)
