# A response that counts successes and failures. Each trial is a binary response, and a row's value
# is its share of successes.
#
# It has `shares`: whether the user gave those shares (R/response-shares.R), and not two columns.

binomial_family <- function() {
  new_family(
    .like = binary_family(),
    joins = FALSE, is_binary = FALSE,
    values = function(response, view) unname(view_response(view)[, 1L] / row_trials(view)),
    decode = decode_shares,
    codes = function(response) NULL,
    # A row has a bound on each side on which some trial has one.
    observed_bounds = function(response, view) {
      y <- binomial_counts(response, view)
      list(lower = ifelse(y[, 1L] > 0, 0, -Inf), upper = ifelse(y[, 2L] > 0, 0, Inf))
    },
    independent_rows = trial_rows,
    new_rows = with_new_trials,
    trials = function(view) unname(row_trials(view)),
    record = simulated_shares, quantiles = NULL, cdf = NULL,
    counts = function(response, view, bounds, alone) {
      totals <- colSums(view_response(view) * (frame_weights(view) %||% 1))
      stats::setNames(totals, c("successes", "failures"))
    },
    trial_variance = function(values) values * (1 - values),
    info = list(family = "binomial", is_binomial = TRUE),
    ppc = "dens_overlay"
  )
}

decode_shares <- function(response, values, view) {
  trials <- row_trials(view)
  shares <- replace(values, which(trials == 0), 0)
  if (isTRUE(response[["shares"]])) {
    return(shares)
  }
  successes <- round(shares * trials)
  cbind(successes, failures = trials - successes)
}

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

#' One row for each observation's successes and one for its failures, where it has any
#' @noRd
trial_rows <- function(response, latent) {
  y <- binomial_counts(response, latent$data)
  cells <- which(y > 0)
  observation <- row(y)[cells]
  threshold <- rep_len(row_threshold(latent$data), latent$n)[observation]
  c(binary_bounds(cells <= latent$n, threshold), list(
    observation = observation, plus = rep(1L, length(cells)), count = as.double(y[cells]),
    constant = lchoose(y[, 1L] + y[, 2L], y[, 1L])
  ))
}

#' The share of successes in each row's trials, which share one draw of a new level's effects
#' @noRd
simulated_shares <- function(margin, latents) {
  prob <- predict_margin(margin$given_effects(), "response")[[1L]]
  trials <- across_draws(row_trials(margin$view), prob)
  size <- replace(trials, is.na(trials), 0)
  prob[] <- with_seed(margin$seed, stats::rbinom(length(prob), size, prob)) / trials
  prob
}

#' New rows without a response have their trials as a by-row argument
#' @noRd
with_new_trials <- function(data, newdata, fitted) {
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
