# A probit's response given as a share, with `weights` as its number of trials.

#' Is `y` a numeric vector from 0 to 1, with some value between them?
#' @noRd
is_share <- function(y) {
  is.double(y) && is.null(dim(y)) && !is.object(y) && any(y > 0 & y < 1, na.rm = TRUE) &&
    all(y >= 0 & y <= 1, na.rm = TRUE)
}

#' A frame set whose share and weights have become counts of successes and failures
#'
#' The response's `predvars` do the same to new data. `shares` is true in the result.
#' @noRd
count_shares <- function(set) {
  frame <- set$frames[[1L]]
  share <- frame_response(frame)
  trials <- frame_weights(set)
  if (is.null(trials) || !is_share(share)) {
    return(set)
  }
  check_whole_successes(replace(share, trials == 0, 0), trials, names(frame)[1L], set)
  column <- trials_code(set, trials)
  if (is.null(column)) {
    column <- as.name(utils::tail(make.unique(c(names(set$variables), "weights")), 1L))
    set$variables[[as.character(column)]] <- trials
  }
  counts <- function(share, trials) {
    bquote(cbind(round(.(share) * .(trials)), .(trials) - round(.(share) * .(trials))))
  }
  # With no trials, the share is 0 / 0.
  code <- bquote(replace(.(attr(attr(frame, "terms"), "predvars")[[2L]]), .(column) == 0, 0))
  frame[[1L]] <- eval(counts(replace(share, trials == 0, 0), trials), baseenv())
  attr(attr(frame, "terms"), "predvars")[[2L]] <- counts(code, column)
  set$frames[[1L]] <- frame
  set$rows["weights"] <- list(NULL)
  set$sources$weights <- NULL
  set$shares <- TRUE
  set
}

#' Code that gives the `trials` from a frame set's variables, or `NULL` if they came from elsewhere
#' @noRd
trials_code <- function(set, trials) {
  code <- set$sources$weights[[2L]] %||% trials[1L]
  again <- try_code(code, set$variables, environment(attr(set$frames[[1L]], "terms")))
  if (is.numeric(again) && length(again) %in% c(1L, set$n) && isTRUE(all(again == trials))) code
}

#' Each share must be a whole number of successes over its trials, up to its own rounding
#' @noRd
check_whole_successes <- function(share, trials, name, set) {
  check_rows(is.nan(share), share, name, "a share", set)
  excess <- abs(share * trials - round(share * trials))
  if (all(excess <= 1e-3)) {
    return(invisible())
  }
  digits <- Find(function(k) all(abs(share - round(share, k)) < 1e-9), 2:6) %||% 7L
  rule <- "a whole number of successes divided by `weights`, the number of trials"
  check_rows(excess > pmax(0.5001 * 10^-digits * trials, 1e-3), share, name, rule, set)
  warn_sunreg(
    "data", "`", name, "` looks rounded: times `weights` it is not a whole number in ",
    count_of(sum(excess > 1e-3), "row"), ". The nearest whole number of successes is used."
  )
}

#' Refuse shares where a binary response is needed
#'
#' Two values without weights may be a coding, and get a warning.
#' @noRd
check_not_share <- function(y, name, weighted) {
  if (!is_share(y)) {
    return(invisible())
  }
  values <- distinct_values(y, name)
  problem <- paste0(
    "The response `", name, "` must have two values, but looks like shares: ",
    quote_values(signif(values, 4L), 3L), ". `probit_sun()` takes shares with their numbers of ",
    "trials as `weights`. Other models need a row of successes and a row of failures, with their ",
    "counts as `weights`."
  )
  if (weighted || length(values) != 2L) stop_input(problem) else warn_sunreg("data", problem)
}
