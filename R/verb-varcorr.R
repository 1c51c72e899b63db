# The covariances of a fit's random effects. The help is in R/verb-ranef.R.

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
