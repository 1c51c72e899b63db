# The formats of saved fits, which docs/saved-fits.md describes.
#
# A fit of an earlier format climbs to today's by one step for each version. A step is closed: it
# reads one format and writes the next, and calls nothing that builds or reads today's fits.

fit_format_version <- 3L

#' A fit in today's format. Every verb starts with this, and goes on with its result.
#' @param name The argument that holds the fit, for errors.
#' @noRd
check_fit <- function(fit, name = "fit") {
  if (!inherits(fit, "sunfit") || !is_number(fit[["format_version"]])) {
    stop_expected(fit, name, "a model fitted by sunreg")
  }
  if (fit$format_version > fit_format_version) {
    stop_input(
      "`", name, "` was saved by a newer version of sunreg, in format ", fit$format_version,
      ". This version reads formats up to ", fit_format_version, ". Update the package."
    )
  }
  if (fit$format_version == 1L) fit <- upgrade_version_1(fit)
  if (fit$format_version == 2L) fit <- upgrade_version_2(fit)
  fit
}
