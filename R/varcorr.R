# The covariances of a fit's random effects. The help is in R/ranef.R.

#' @rdname sunfit-groups
#' @export
VarCorr.sunfit <- function(x, sigma = 1, ...) {
  check_dots_idle(...)
  fit <- check_grouped(check_fit(x, "x"))
  if (!identical(sigma, 1)) stop_unused("sigma")
  terms <- mean_term_covariances(fit)
  names(terms) <- make.unique(vapply(fit$spec$groups, `[[`, "", "label"))
  scaled <- is_single(fit$spec) && family_of(fit$spec$responses[[1L]])$has_scale &&
    !has_row_sigma(fit$spec) && is.null(fit$spec[["log_sigma"]]) && fit_law(fit)$label == "normal"
  structure(
    terms,
    sc = if (scaled) unname(stats::sigma(fit)) else 1, useSc = scaled, class = "sun_varcorr"
  )
}

#' Each grouping term's `term_covariance()` at the posterior means of its sds and correlations
#' @noRd
mean_term_covariances <- function(fit) {
  lapply(seq_along(fit$spec$groups), term_covariance, spec = fit$spec, values = keyed_means(fit))
}

#' The covariance matrix of the grouping term with this `number`, at a keyed vector of `values`
#' @noRd
term_covariance <- function(spec, number, values) {
  term <- spec$groups[[number]]
  known <- term$prior$covariance
  if (is.null(known[["cov"]])) {
    sd <- unname(values[parameter_key("sd", number, seq_along(term$names))])
    pairs <- lower_pairs(length(sd))
    keys <- parameter_key("cor", number, pairs[, 2L], pairs[, 1L])
    below <- if (is.null(known[["shapes"]])) 0 else values[keys]
    correlation <- symmetric_matrix(rep(1, length(sd)), below)
  } else {
    sd <- sqrt(diag(known$cov))
    correlation <- stats::cov2cor(known$cov)
  }
  dimnames(correlation) <- list(term$names, term$names)
  structure(
    correlation * tcrossprod(sd),
    stddev = stats::setNames(sd, term$names), correlation = correlation
  )
}

#' The variance that the population of effects adds to each of some one-row `units`
#' @param new_only Whether a known level adds none.
#' @noRd
effect_variances <- function(fit, units, new_only) {
  if (is.null(units[["groups"]])) {
    return(0)
  }
  Reduce(`+`, Map(function(term, cov, own) {
    counted <- !new_only | own$level == 0L | own$level > term$levels
    counted * pmax(rowSums(own$design %*% cov * own$design), 0)
  }, fit$spec$groups, mean_term_covariances(fit), units$groups))
}

#' @export
print.sun_varcorr <- function(x, digits = 3, ...) {
  digits <- check_count(digits, "digits", 1)
  rows <- Map(function(cov, label) {
    correlation <- attr(cov, "correlation")
    text <- ifelse(lower.tri(correlation), sprintf("%5s", format_fixed(correlation, 2L)), "")
    if (is_diagonal(correlation)) text[] <- ""
    cbind(
      c(label, character(nrow(cov) - 1L)), rownames(cov),
      as.character(signif(attr(cov, "stddev"), digits)),
      trimws(apply(text, 1L, paste, collapse = " "), "right")
    )
  }, x, names(x))
  residual <- if (attr(x, "useSc")) c("Residual", "", signif(attr(x, "sc"), digits), "")
  table <- do.call(rbind, c(unname(rows), list(residual)))
  dimnames(table) <- list(character(nrow(table)), c("Groups", "Name", "Std.Dev.", "Corr"))
  print(table[, seq_len(3L + any(nzchar(table[, 4L]))), drop = FALSE], quote = FALSE)
  invisible(x)
}

#' @export
as.data.frame.sun_varcorr <- function(x, ...) {
  tables <- Map(function(cov, label) {
    correlation <- attr(cov, "correlation")
    pairs <- which(lower.tri(cov) & !is_diagonal(correlation), arr.ind = TRUE)
    names <- rownames(cov)
    data.frame(
      grp = label, var1 = c(names, names[pairs[, 2L]]),
      var2 = c(rep(NA, nrow(cov)), names[pairs[, 1L]]), vcov = c(diag(cov), cov[pairs]),
      sdcor = c(attr(cov, "stddev"), correlation[pairs]), row.names = NULL
    )
  }, x, names(x))
  sigma <- attr(x, "sc")
  residual <- data.frame(grp = "Residual", var1 = NA, var2 = NA, vcov = sigma^2, sdcor = sigma)
  do.call(rbind, c(unname(tables), if (attr(x, "useSc")) list(residual)))
}
