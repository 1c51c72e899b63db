# Units that stand on their own, without a model's errors: those of a SUN and of its likelihood.

#' The fields of a list of units, with every default written out
#' @param dimension The number of the model's errors.
#' @noRd
complete_units <- function(units, dimension = 1L) {
  n <- unit_count(units)
  complete <- units[c("design", "lower", "upper")]
  for (name in c("size", "count", "scale", "pattern")) {
    complete[[name]] <- rep_len(units[[name]] %||% 1L, n)
  }
  complete$patterns <- units[["patterns"]] %||% list(list(map = diag(dimension)))
  complete$order <- units[["order"]]
  complete
}

#' The units numbered `index` among complete ones
#' @noRd
take_units <- function(units, index) {
  kept <- replace(logical(length(units$size)), index, TRUE)
  if (all(kept)) {
    return(units)
  }
  units <- take_unit_rows(units, which(rep(kept, units$size)))
  for (name in c("size", "count", "scale", "pattern")) units[[name]] <- units[[name]][kept]
  units
}

#' Units with the fields that run by row taken at `rows`
#' @noRd
take_unit_rows <- function(units, rows) {
  units$design <- design_matrix(units$design)[rows, , drop = FALSE]
  units$lower <- units$lower[rows]
  units$upper <- units$upper[rows]
  if (!is.null(units$order)) units$order <- rank(units$order[rows], ties.method = "first")
  units
}

#' Complete units whose patterns are all fixed covariances
#'
#' A skew-normal error is a normal one given that a further variable is positive, so each unit that
#' maps the errors gains a row. The factor of 2 for each is left to the caller.
#' @param cov,skew The model's known error covariance and shapes.
#' @noRd
fixed_units <- function(units, cov = unit_errors$cov, skew = NULL) {
  units <- complete_units(units, nrow(cov))
  mapped <- lengths(lapply(units$patterns, `[[`, "map")) > 0L
  if (all(skew == 0)) skew <- NULL else units <- add_positive_rows(units, mapped[units$pattern])
  units$patterns[mapped] <- from_rust(rs_fixed_patterns(units$patterns[mapped], cov, skew))$patterns
  units
}

#' End each unit that is `chosen` with a row that says only that its error is positive
#' @noRd
add_positive_rows <- function(units, chosen) {
  rows <- sequence(units$size + chosen, cumsum(units$size) - units$size + 1L)
  units$size <- units$size + chosen
  added <- cumsum(units$size)[chosen]
  rows[added] <- rows[added - 1L]
  units <- take_unit_rows(units, rows)
  units$design[added, ] <- 0
  units$lower[added] <- 0
  units$upper[added] <- Inf
  units
}
