# Randomised quantile residuals (Dunn and Smyth, 1996), from predictions that leave each row out.

#' What `model_cdf()` gives for the fitted observations, each under the posterior that lacks it
#' @param cdf A function like `model_cdf()`.
#' @noRd
left_out_cdf <- function(fit, query, data, cdf = model_cdf) {
  labels <- NULL
  table <- leave_each_out(fit, query, data, function(fit, query, data) {
    found <- cdf(fit, query, data)
    if (is.matrix(found$below)) labels <<- list(NULL, colnames(found$below))
    cbind(found$below, found$at_most)
  })
  width <- ncol(table) / 2L
  lapply(c(below = 0L, at_most = width), function(before) {
    side <- table[, before + seq_len(width)]
    if (is.null(labels)) side else matrix(side, data$n, dimnames = labels)
  })
}

#' For each of `rows`, which may repeat, a value that is uniform under the true model
#' @param cdf A result of `left_out_cdf()`.
#' @noRd
uniform_scores <- function(cdf, rows) {
  below <- take_rows(cdf$below, rows)
  uniform <- below + stats::runif(length(below)) * (take_rows(cdf$at_most, rows) - below)
  pmin(pmax(uniform, .Machine$double.eps), 1 - .Machine$double.eps)
}

#' The quantile residuals of the observations `rows` of a fit's `data`, each with its own randomness
#' @noRd
quantile_residuals <- function(fit, data, rows = seq_len(data$n)) {
  query <- with_averaged_draws(fit, with_system(fit, new_query(fit), "observed"))
  stats::qnorm(uniform_scores(left_out_cdf(fit, query, data), rows))
}

#' The number of each observation, as often as its weight says
#'
#' More copies than `most`, and than there are rows, give way to a random sample of them. That holds
#' as well as they all do under the true model. Fractions are rounded up or down at random, after
#' any scaling that is needed to give the heaviest row a copy.
#' @noRd
observation_copies <- function(weights, most, seed) {
  if (!are_whole(weights)) {
    ends <- cumsum(weights / min(max(weights), 1))
    weights <- diff(floor(c(0, ends) + with_seed(seed, stats::runif(1L))))
  }
  ends <- cumsum(as.double(weights))
  total <- ends[length(ends)]
  most <- max(floor(most), sum(weights > 0))
  if (total <= most) {
    return(rep(seq_along(weights), weights))
  }
  inform(
    "The weights stand for ", format_count(total), " observations, so the plot shows a random ",
    format_count(most), " of them."
  )
  findInterval(sort(with_seed(seed, sample.int(total, most))), ends, left.open = TRUE) + 1L
}
