# The limits of a truncated response (R/family-truncated.R) in a model's units.

is_truncated <- function(spec) any(family_field(spec[["responses"]], "is_truncated"))

#' Add a truncated response's limits to one unit per observation of a result of `spec_latent()`
#' @noRd
with_truncation <- function(units, latent) {
  if (is_truncated(latent$spec)) {
    limits <- lapply(row_limits(latent$views[[1L]]), less_offset, latent_offset(latent, 1L))
    units[c("lower_limit", "upper_limit")] <- lapply(limits, rep_len, latent$n)
  }
  units
}
