# A linear model with a known covariance `row_cov` between its rows: the class "sunspec_correlated".

#' Independent `units` with the covariance `cov` between them instead
#' @noRd
correlate_rows <- function(units, cov) {
  covariance_units(units$design, units$lower, units$upper, cov, "Sigma")
}

#' @export
spec_likelihood.sunspec_correlated <- function(spec, data) {
  correlate_rows(spec_units.sunspec(spec, data), spec$row_cov)
}

#' @export
spec_units.sunspec_correlated <- function(spec, data) {
  stop_input("With a correlated `Sigma` the likelihood has no factor for each row.")
}

#' @export
model_simulate.sunspec_correlated <- function(fit, query, data) {
  spec <- fit$spec
  latent <- spec_latent(spec, data)
  if (is.null(data$sources)) {
    stop_input("`Sigma` is known only for the fitted rows, not for `newdata`.")
  }
  rows <- match(row.names(data$variables), row.names(spec$data$variables))
  units <- latent_units(latent, list(latent_row(1L)))
  units <- correlate_rows(units, spec$row_cov[rows, rows, drop = FALSE])
  values <- query_fit(fit, query, units, "latent")$values
  if (!is.null(units$order)) values <- values[, order(units$order), drop = FALSE]
  plus_rows(values, latent_offset(latent, 1L))
}
