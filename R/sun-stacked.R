# Processes and states as one long vector of coefficients, for as_sun().

#' The design of a process or of states, with a column for each of their values
#'
#' The states begin with the initial one.
#' @noRd
stacked_design <- function(model, units) {
  design <- design_matrix(units$design)
  unit <- rep(seq_along(units$size), units$size)
  if (model$prior$kind == "states") {
    loaded <- seq_len(ncol(design))
    width <- (model$prior$times + 1) * ncol(design)
    columns <- outer(model$time[unit] * ncol(design), loaded, `+`)
  } else {
    loaded <- seq_len(model$prior$outputs)
    before <- ncol(design) - length(loaded)
    width <- before + length(loaded) * length(units$size)
    columns <- outer(before + unit, (loaded - 1L) * length(units$size), `+`)
  }
  if (32 * width * max(width, nrow(design)) > sun_control()$max_memory) {
    stop_limit(
      "Dense matrices for ", count_of(width, "coefficient"), " would exceed the option ",
      "`sunreg.max_memory`. Work with the fit's draws."
    )
  }
  stacked <- matrix(0, nrow(design), width)
  stacked[cbind(seq_along(unit), c(columns))] <- design[, loaded]
  stacked[, seq_len(ncol(design) - length(loaded))] <- design[, -loaded]
  stacked
}

#' The `sun` of a process or of states: a map of standard normals, as their prior may be singular
#' @noRd
stacked_sun <- function(model, units, names) {
  prior <- if (model$prior$kind == "states") stacked_states(model$prior) else stacked_process(model)
  design <- design_matrix(units$design)
  centre <- as.vector(design %*% prior$mean)
  units[c("design", "lower", "upper")] <-
    list(design %*% prior$root, units$lower - centre, units$upper - centre)
  shown <- utils::tail(seq_along(prior$mean), length(names))
  rank <- ncol(prior$root)
  new_sun(
    list(kind = "regression", mean = numeric(rank), sd = rep(1, rank)), units, names,
    list(A = prior$root[shown, , drop = FALSE], a = prior$mean[shown])
  )
}

#' A matrix R with RR' = `cov`, which may be singular
#' @noRd
semidefinite_root <- function(cov) {
  sd <- sqrt(diag(cov))
  factor <- suppressWarnings(chol(cov / tcrossprod(replace(sd, sd == 0, 1)), pivot = TRUE))
  t(factor[seq_len(attr(factor, "rank")), order(attr(factor, "pivot")), drop = FALSE]) * sd
}

#' The prior `mean` and `root` of the initial state and all later ones
#' @noRd
stacked_states <- function(prior) {
  d <- length(prior$initial_mean)
  at <- function(x, time) if (length(x) == d * d) matrix(x, d) else matrix(x[, , time], d)
  noises <- lapply(seq_len(prior$times), function(time) semidefinite_root(at(prior$noise, time)))
  root <- diagonal_blocks(c(list(semidefinite_root(prior$initial_cov)), noises))
  states <- cbind(c(prior$initial_mean, numeric(d * prior$times)), root)
  for (time in seq_len(prior$times)) {
    rows <- time * d + seq_len(d)
    moved <- at(prior$transition, time) %*% states[rows - d, , drop = FALSE]
    states[rows, ] <- states[rows, ] + moved
  }
  list(mean = states[, 1L], root = states[, -1L, drop = FALSE])
}

#' The prior `mean` and `root` of a process's mean's coefficients and its values at the units
#' @noRd
stacked_process <- function(model) {
  prior <- model$prior
  cov <- from_rust(rs_kernel(prior$kernel, model$inputs))$cov
  roots <- rep(list(semidefinite_root(cov)), prior$outputs)
  if (!is.null(prior[["mean"]])) roots <- c(list(semidefinite_root(prior_cov(prior$mean))), roots)
  list(
    mean = c(prior[["mean"]]$mean, numeric(prior$outputs * nrow(cov))),
    root = diagonal_blocks(roots)
  )
}

#' The matrix with the matrices `blocks`, of any shapes, along its diagonal
#' @noRd
diagonal_blocks <- function(blocks) {
  along <- function(size) rep(seq_along(blocks), vapply(blocks, size, 0L))
  inside <- outer(along(nrow), along(ncol), `==`)
  replace(0 * inside, inside, unlist(blocks))
}
