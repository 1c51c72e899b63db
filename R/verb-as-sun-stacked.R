# Processes and states as one long vector of coefficients, for as_sun().

#' The design of a process or of states, with a column for each of their values
#'
#' The states begin with the initial one.
#' @noRd
stacked_design <- function(model) from_rust(rs_stacked_design(model, resource_settings()))$design

#' The `sun` of a process or of states: a map of standard normals, as their prior may be singular
#' @param units Units whose design is stacked.
#' @noRd
stacked_sun <- function(model, units, names) {
  maps <- from_rust(rs_stacked_prior(model, design_matrix(units$design), resource_settings()))
  units[c("design", "lower", "upper")] <-
    list(maps$rows$A, units$lower - maps$rows$a, units$upper - maps$rows$a)
  shown <- utils::tail(seq_along(maps$coefficients$a), length(names))
  rank <- ncol(maps$rows$A)
  new_sun(
    list(kind = "regression", mean = numeric(rank), sd = rep(1, rank)), units, names,
    lapply(maps$coefficients, take_rows, shown)
  )
}
