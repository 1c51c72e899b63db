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
    trials = function(view) unname(row_trials(view)),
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
