#' Summarise a fitted model
#'
#' `summary()` gives each parameter's posterior mean, sd and credible interval. Printing a fit or
#' its summary shows the data's counts, the priors, the method with its diagnostics, which parts are
#' approximate, and the log evidence.
#'
#' @param object A [sunfit].
#' @param level A number between 0 and 1: the intervals' probability.
#' @param x A fit or its summary.
#' @param digits A whole number of significant digits.
#' @param max_rows A whole number: the most rows to print of a table.
#' @param ... An argument that would change the result is an error.
#' @return A list of class `summary.sunfit`. Its matrix `coefficients` has the columns `mean`, `sd`,
#'   `lower`, `upper` and `prob_positive`. `parameters` has the same for estimated scales and
#'   correlations, or is `NULL`. With random effects, `groups` is the result of
#'   [VarCorr()][sunfit-groups].
#' @examples
#' fit <- lm_sun(mpg ~ wt + hp, mtcars)
#' summary(fit, level = 0.9)
#' summary(fit)$coefficients["wt", ]
#' @export
summary.sunfit <- function(object, level = 0.95, ...) {
  check_dots_idle(..., .usual = list(correlation = FALSE))
  object <- check_fit(object, "object")
  probs <- interval_probs(level)
  shown <- object$shown %||% seq_along(object$coefficients)
  posterior <- if (length(shown) == 0L) fit_posterior(object) else interval_posterior(object)
  summary <- list(
    coefficients = coefficient_table(object, posterior, probs, shown),
    parameters = if (has_parameters(object)) hyper_table(object, posterior, probs),
    level = level, header = fit_header(object), footer = c(fit_footer(object), object$notes)
  )
  if (is_grouped(object)) summary$groups <- VarCorr.sunfit(object)
  kept <- c("call", "method", "exact", "diagnostics", "counts", "nobs", "evidence")
  structure(c(summary, object[intersect(kept, names(object))]), class = "summary.sunfit")
}

#' Is the posterior of the coefficients, as the fit has it, one normal distribution?
#' @noRd
is_gaussian_fit <- function(fit) {
  one_node <- is.null(fit_hyper(fit)) || fit_hyper(fit)$integration == "mode"
  one_node && (fit$method %in% c("ep", "mf") || fit$algorithm == "gaussian")
}

#' A fit's posterior with the draws that intervals need; an approximation's very few are made anew
#' @noRd
interval_posterior <- function(fit) {
  if (has_few_draws(fit) && !is_gaussian_fit(fit)) fresh_posterior(fit) else fit_posterior(fit)
}

#' The summary table of the parameters numbered `index`, with intervals between `probs`
#' @noRd
parameter_table <- function(fit, posterior, index, probs) {
  p <- length(fit$coefficients)
  is_coefficient <- index <= p
  others <- index[!is_coefficient] - p
  table <- rbind(
    coefficient_table(fit, posterior, probs, index[is_coefficient]),
    if (length(others) > 0L) hyper_table(fit, posterior, probs)[others, , drop = FALSE]
  )
  `rownames<-`(table[order(order(!is_coefficient)), , drop = FALSE], parameter_names(fit)[index])
}

#' The summary table of the coefficients numbered `index`
#' @noRd
coefficient_table <- function(fit, posterior, probs, index) {
  mean <- fit$coefficients[index]
  sd <- fit$sd[index]
  if (length(index) == 0L || is_gaussian_fit(fit)) {
    return(summary_table(mean, sd, mean + outer(sd, stats::qnorm(probs)), stats::pnorm(mean / sd)))
  }
  draws_table(mean, sd, posterior$draws[, index, drop = FALSE], probs)
}

#' The summary table of the other unknowns; those fixed by empirical Bayes have only a `mean`
#' @noRd
hyper_table <- function(fit, posterior, probs) {
  moments <- hyper_moments(fit)
  table <- draws_table(moments$mean, moments$sd, hyper_draws(fit, posterior), probs)
  if (fit_hyper(fit)$integration == "mode") table[, -1L] <- NA
  table
}

draws_table <- function(mean, sd, draws, probs) {
  summary_table(mean, sd, draw_quantiles(draws, probs), colMeans(draws > 0))
}

summary_table <- function(mean, sd, limits, positive) {
  columns <- c("mean", "sd", "lower", "upper", "prob_positive")
  matrix(c(mean, sd, limits, positive), length(mean), 5L, dimnames = list(names(mean), columns))
}

#' @rdname summary.sunfit
#' @export
print.summary.sunfit <- function(x, digits = 3, max_rows = 30, ...) {
  check_dots_idle(..., .idle = print_arguments)
  writeLines(x$header)
  if (!is.null(x[["groups"]])) {
    writeLines(c("", "Random effects:"))
    print(x$groups, digits = digits)
  }
  title <- paste0("Coefficients, with ", format(100 * x$level), "% credible intervals:")
  print_table(x$coefficients, title, digits, max_rows, "summary(fit)$coefficients")
  print_table(
    x$parameters[, 1:4, drop = FALSE], "Other parameters:", digits, max_rows,
    "summary(fit)$parameters"
  )
  writeLines(c("", wrap_lines(x$footer)))
  invisible(x)
}

#' @rdname summary.sunfit
#' @export
print.sunfit <- function(x, digits = 3, max_rows = 10, ...) {
  check_dots_idle(..., .idle = print_arguments)
  fit <- check_fit(x, "x")
  writeLines(fit_header(fit))
  shown <- printed_coefficients(fit)
  table <- cbind(mean = fit$coefficients[shown], sd = fit$sd[shown])
  rownames(table) <- parameter_names(fit)[shown]
  others <- if (has_parameters(fit)) do.call(cbind, hyper_moments(fit))
  if (!is.null(others) && fit_hyper(fit)$integration == "mode") others[, "sd"] <- NA
  print_table(table, NULL, digits, max_rows, "coef(fit)", others)
  writeLines(c("", wrap_lines(fit_footer(fit))))
  invisible(x)
}

#' The numbers of the coefficients that a fit's print shows. A series has those of its last time.
#' @noRd
printed_coefficients <- function(fit) {
  every <- seq_along(fit$coefficients)
  if (prior_kind(fit) != "states") {
    return(fit$shown %||% every)
  }
  utils::tail(every, length(fit$spec$states) + cutpoint_count(fit$spec))
}

#' Print the first `max_rows` rows of a table, then those of `others`
#' @param accessor The code that gives the whole table.
#' @noRd
print_table <- function(table, title, digits, max_rows, accessor, others = NULL) {
  total <- NROW(table) + NROW(others)
  if (total == 0L) {
    return(invisible())
  }
  max_rows <- if (identical(max_rows, Inf)) total else check_count(max_rows, "max_rows", 1)
  others <- utils::head(others, max(max_rows %/% 2, max_rows - nrow(table)))
  table <- rbind(utils::head(table, max_rows - NROW(others)), others)
  writeLines(c("", title))
  print(format_table(table, check_count(digits, "digits", 1)), quote = FALSE, right = TRUE)
  if (total > nrow(table)) {
    writeLines(paste0("... and ", format_count(total - nrow(table)), " more; see ", accessor))
  }
}

#' A table as text: each row to the precision that its sd calls for, probabilities to 3 places
#' @noRd
format_table <- function(table, digits) {
  size <- ifelse(is.finite(table[, "sd"]) & table[, "sd"] > 0, table[, "sd"], abs(table[, "mean"]))
  places <- pmax(digits - 1 - floor(log10(ifelse(size > 0, size, 1))), 0)
  fixed <- sprintf("%.*f", as.integer(pmin(places, 20)), table)
  extreme <- rep_len(places > 7 | size > 1e8, length(table))
  text <- ifelse(extreme, sprintf("%.*e", as.integer(digits - 1), table), fixed)
  text <- array(text, dim(table), dimnames(table))
  if ("prob_positive" %in% colnames(table)) {
    text[, "prob_positive"] <- sprintf("%.3f", table[, "prob_positive"])
  }
  with_decimal_mark(replace(text, is.na(table), ""))
}
