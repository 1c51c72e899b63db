# The levels' effects, in the step from format version 2 to version 3.
#
# Version 2 had them after the fixed coefficients in `core$mean`, `core$sd` and, if it kept their
# draws, `core$draws`. The last had all the fixed coefficients too.

#' A fit of version 2, but for its effects, with the `effects` and `core` of version 3
#' @noRd
version_2_effects <- function(fit) {
  terms <- fit$spec[["groups"]]
  if (is.null(terms)) {
    return(fit)
  }
  core <- fit$core
  fixed <- seq_len(fit$spec$view$size)
  counts <- vapply(terms, function(term) as.double(term$levels) * length(term$names), 0)
  has_draws <- NCOL(core[["draws"]]) > length(fixed)
  fit$effects <- Map(function(count, end) {
    columns <- length(fixed) + end - count + seq_len(count)
    term <- list(mean = core$mean[columns], sd = core$sd[columns])
    if (has_draws) term$draws <- core$draws[, columns, drop = FALSE]
    term
  }, counts, cumsum(counts))
  fit$core <- list(mean = core$mean[fixed], sd = core$sd[fixed])
  fit$core$draws <- core[["draws"]][, setdiff(fixed, fit$spec$view$kept), drop = FALSE]
  fit
}
