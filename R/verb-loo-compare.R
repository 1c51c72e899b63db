# Tables that compare fits by cross-validation.

#' @rdname sunfit-loo
#' @exportS3Method loo::loo_compare
loo_compare.sunfit <- function(x, ..., criterion = c("loo", "waic")) {
  criterion <- check_choice(criterion, "criterion", c("loo", "waic"))
  fits <- comparable_fits(list(x, ...), substitute(list(x, ...)))
  loo::loo_compare(lapply(fits, if (criterion == "loo") loo.sunfit else waic.sunfit))
}

# Package loo takes each row of `pointwise` for one observation, so where a row stands for many, the
# differences' standard errors are found here.
#' @exportS3Method loo::loo_compare
loo_compare.sun_row_loo <- function(x, ...) with_row_errors(NextMethod(), list(x, ...))

#' @exportS3Method loo::loo_compare list
loo_compare.list <- function(x, ...) { # nolint: object_name_linter.
  if (length(x) > 0L && inherits(x[[1L]], "sun_row_loo")) {
    with_row_errors(NextMethod(), x)
  } else {
    NextMethod()
  }
}

#' The `table` that compares `results`, with each copy of a row counted in `se_diff`
#' @noRd
with_row_errors <- function(table, results) {
  totals <- held_out_densities(results)
  totals <- totals[, order(colSums(totals), decreasing = TRUE)]
  table[, "se_diff"] <- apply(totals - totals[, 1L], 2L, total_error, attr(results[[1L]], "copies"))
  if ("p_worse" %in% colnames(table)) {
    table[-1L, "p_worse"] <- stats::pnorm(0, table[-1L, "elpd_diff"], table[-1L, "se_diff"])
  }
  table
}

#' A list of two or more `fits` to the same data, each with a name
#' @param code The call of `list()` that gave them.
#' @noRd
comparable_fits <- function(fits, code) {
  fits <- lapply(fits, check_fit, "...")
  if (length(fits) < 2L) stop_input("A comparison needs at least two fits in `...` and `x`.")
  measures <- lapply(fits, likelihood_measure)
  for (other in measures[-1L]) check_same_data(measures[[1L]], other, in_order = TRUE)
  labels <- vapply(as.list(code)[-1L], fit_label, "")
  labels <- ifelse(nzchar(given_names(fits)), given_names(fits), labels)
  stats::setNames(fits, model_labels(labels))
}

model_labels <- function(labels) ifelse(nzchar(labels), labels, paste0("model", seq_along(labels)))
