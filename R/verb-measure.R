# What a likelihood is the probability of. Two evidences or cross-validations can be compared only
# if they give densities to the same values, and masses to the same events.

#' How each observation of a fit is seen
#' @return A list: `exact`, an observations x responses matrix that is `NA` but for the values that
#'   have a density; `event`, the number of each observation's combination of classes and censoring;
#'   and `weights`.
#' @noRd
observed_events <- function(fit) {
  data <- model_data(fit)
  parts <- if (inherits(fit, "sunfit_general")) {
    list(bounded_events(data$units))
  } else {
    lapply(unname(fit$spec$responses), function(response) {
      response_events(response, response_view(data, response))
    })
  }
  codes <- do.call(cbind, lapply(parts, `[[`, "codes"))
  exact <- do.call(cbind, lapply(parts, function(part) part$exact %||% rep(NA_real_, data$n)))
  shown <- rowSums(!is.na(as.matrix(spec_response(fit$spec, data)))) > 0
  list(exact = exact, event = first_equal_row(codes), weights = observation_weights(data) * shown)
}

response_events <- function(response, view) {
  family <- family_of(response)
  if (family$has_density) {
    return(bounded_events(observed_bounds(response, view)))
  }
  list(codes = cbind(response_values(response, view), family$trials(view)))
}

bounded_events <- function(bounds) {
  exact <- bounds$lower == bounds$upper
  list(
    codes = cbind(replace(bounds$lower, exact, NA), replace(bounds$upper, exact, NA)),
    exact = replace(bounds$lower, !exact, NA)
  )
}

#' A few numbers that tell one fit's likelihood from that of other data, or on another measure
#' @return A list. `densities` counts the values with a density, and `values` has their mean and
#'   some quantiles. `ranks` sums up their order, forwards and backwards. `events` has the sizes of
#'   the groups that are seen alike. `rows` is a result of `row_marks()`. Only `ranks` and `by_row`
#'   depend on the order of the rows.
#' @noRd
likelihood_measure <- function(fit) {
  seen <- observed_events(fit)
  weights <- as.double(seen$weights)
  dense <- which(!is.na(seen$exact) & weights > 0)
  values <- seen$exact[dense]
  counts <- weights[row(seen$exact)[dense]]
  order <- order(values)
  ends <- cumsum(counts[order])
  reached <- findInterval(max(ends, 0) * (0:32) / 32, ends, left.open = TRUE) + 1L
  ranks <- cbind(rank(values), rank(-values))
  # The sum of the positions of each observation's copies.
  places <- weights * (cumsum(weights) - (weights - 1) / 2)
  event <- match(seen$event, unique(seen$event[weights > 0]), 0L)
  list(
    densities = sum(counts),
    values = c(stats::weighted.mean(values, counts), values[order][reached])[length(dense) > 0L],
    ranks = colSums(ranks * sqrt(seq_along(values))),
    events = sort(as.vector(rowsum(weights[weights > 0], event[weights > 0]))),
    by_row = c(sum(places * sqrt(event)), sum(places * rowSums(seen$exact, na.rm = TRUE))),
    rows = row_marks(fit, seen), general = inherits(fit, "sunfit_general")
  )
}

is_near <- function(a, b, tolerance = 1e-7) {
  length(a) == length(b) && all(abs(a - b) <= tolerance * max(abs(a), abs(b), 0))
}

#' Refuse two results of `likelihood_measure()` whose ratio would depend on the responses' units
#' @noRd
check_same_measure <- function(a, b) {
  if (!is_near(a$densities, b$densities, 1e-13)) {
    stop_input(
      "The fits cannot be compared: their likelihoods are on different measures. One has a ",
      "density for ", count_of(a$densities, "value"), " and the other for ",
      format_count(b$densities), ". So one has masses where the other has densities, and the ",
      "result would depend on the response's units. Compare fits with the same responses, ",
      "censored at the same limits."
    )
  }
  same_order <- any(abs(a$ranks[1L] - b$ranks) <= 1e-13 * b$ranks)
  if (same_order && !a$general && !b$general && !is_near(a$values, b$values)) {
    stop_input(
      "The fits cannot be compared: their likelihoods are on different measures. One's response ",
      "is a transformation of the other's, so their densities are in different units. Compare ",
      "fits with the same responses, on the same scale."
    )
  }
}

#' Refuse two results of `likelihood_measure()` unless they are of the same data, on one measure
#' @param in_order Whether the observations must also come in the same order.
#' @noRd
check_same_data <- function(a, b, in_order = FALSE) {
  check_same_measure(a, b)
  difference <- data_difference(a, b, in_order)
  if (!is.null(difference)) {
    stop_input(
      "The fits cannot be compared: ", difference, ". Fit both to the same responses in one data ",
      "frame, and check `subset` and missing values."
    )
  }
}

#' How the data of two results of `likelihood_measure()` differ, as a clause; `NULL` if they do not
#' @noRd
data_difference <- function(a, b, in_order) {
  if (a$general || b$general) {
    return(NULL)
  }
  same_order <- isTRUE(all.equal(a$by_row, b$by_row, tolerance = 1e-10))
  same_values <- is_near(a$densities, b$densities, 1e-13) && is_near(a$values, b$values) &&
    is_near(a$events, b$events, 1e-13)
  # A saved result of cross-validation may have no marks of its rows.
  same_rows <- min(length(a$rows), length(b$rows)) == 0L ||
    are_same_rows(a$rows, b$rows, same_order, a$densities > 0)
  if (!all(same_values, same_rows)) {
    "they have different responses or different rows"
  } else if (in_order && !same_order) {
    "their rows come in different orders"
  }
}

# `loo::loo_compare()` applies `all.equal()` to the attribute `yhash` of the results. That is the
# one place that sees them all, whichever package made the first.
#' @method all.equal sun_responses
#' @export
all.equal.sun_responses <- function(target, current, ...) {
  a <- attr(target, "measure")
  b <- attr(current, "measure")
  if (is.null(b)) {
    return(all.equal(as.vector(target), as.vector(current), ...))
  }
  if (identical(environmentName(topenv(parent.frame())), "loo")) check_same_data(b, a, TRUE)
  same <- is_near(a$densities, b$densities, 1e-13) && is.null(data_difference(a, b, TRUE))
  if (same) TRUE else "Responses differ"
}
