# The levels' effects, in the step from format version 2 to version 3.
#
# Version 2 had them after the fixed coefficients in `core$mean`, `core$sd` and, if it kept their
# draws, `core$draws`. The last had all the fixed coefficients too.

#' The `effects` of version 3, for a `fit` of version 2; `NULL` if it has no groups
#' @noRd
version_2_effects <- function(fit) {
  terms <- fit$spec[["groups"]]
  if (is.null(terms)) {
    return(NULL)
  }
  core <- fit$core
  fixed <- seq_len(fit$spec$view$size)
  counts <- vapply(terms, function(term) as.double(term$levels) * length(term$names), 0)
  has_draws <- NCOL(core[["draws"]]) > length(fixed)
  Map(function(count, end) {
    columns <- length(fixed) + end - count + seq_len(count)
    term <- list(mean = core$mean[columns], sd = core$sd[columns])
    if (has_draws) term$draws <- core$draws[, columns, drop = FALSE]
    term
  }, counts, cumsum(counts))
}
