# Part of the step from format version 2 to version 3: EP's and MF's sites, by the rows of the data.
#
# Version 2 held them as its backend did. A site there is on g * (eta - m), for a row's linear
# predictor eta, a gain g and a known part m. Equal units of a grouped model share one site, units
# that are seen exactly have none, and the scalar ones come before the blocks.

#' A `fit`'s `posterior` with its matrices `first` and `second` as version 3 has them
#' @noRd
version_2_gaussians <- function(fit) {
  old <- fit$posterior
  found <- switch(old$kind,
    moments = list(mean = old$first, root = old$second), sites = version_2_sites(old, fit$model)
  )
  if (old$kind == "sites" && identical(fit$spec[["responses"]][[1L]]$family, "binomial")) {
    # There was a unit for a row's successes or failures even if it had none.
    empty <- which(fit$spec$data$frames[[1L]][[1L]] == 0)
    found <- lapply(found, function(x) x[!seq_len(nrow(x)) %in% empty, , drop = FALSE])
  }
  c(old[!names(old) %in% c("first", "second")], found)
}

#' The `shift` and `precision` of version 3, from a `posterior` of sites and its `model`
#' @noRd
version_2_sites <- function(posterior, model) {
  size <- model[["size"]] %||% rep(1L, length(model$lower))
  unit <- rep(seq_along(size), size)
  model$design <- if (is.list(model$design)) do.call(rbind, model$design) else model$design
  places <- version_2_places(model, unit, seq_along(size))
  if (places$rows != nrow(posterior$first)) {
    places <- version_2_places(model, unit, version_2_first_equal(model, unit))
  }
  # The rows i and j of each entry of the units' precisions.
  owner <- rep(seq_along(size), size^2)
  within <- sequence(size^2) - 1L
  i <- (cumsum(size) - size)[owner] + within %% size[owner] + 1L
  j <- (cumsum(size) - size)[owner] + within %/% size[owner] + 1L
  entry <- places$entry[owner] + places$rank[i] + places$size[owner] * (places$rank[j] - 1L)
  take <- function(values, index) {
    values <- values[index, , drop = FALSE]
    replace(values, is.na(values), 0)
  }
  gain <- places$gain
  precision <- take(posterior$second, entry) * (gain[i] * gain[j])
  shift <- take(posterior$first, places$row[unit] + places$rank) * gain +
    unname(rowsum(precision * version_2_known(model, unit, gain)[j], i))
  list(shift = shift, precision = precision)
}

#' Where version 2 kept the site of each unit
#' @param unit Each row's unit.
#' @param first For each unit, the one whose site it shares.
#' @return A list with the number of all the sites' `rows`. For each unit it has the site's `size`,
#'   and the number of rows and entries before it as `row` and `entry`, which are `NA` without a
#'   site. For each row it has its `rank` in the site, and its `gain`.
#' @noRd
version_2_places <- function(model, unit, first) {
  units <- length(first)
  by_unit <- function(name) rep_len(model[[name]] %||% 1, units)
  patterns <- (model[["patterns"]] %||% list(list(map = 1)))[by_unit("pattern")]
  is_mapped <- vapply(patterns, function(pattern) !is.null(pattern[["map"]]), NA)
  is_kept <- model$lower > -Inf | model$upper < Inf
  kept <- tabulate(unit[is_kept], units)
  exact <- tabulate(unit[model$lower == model$upper], units)
  # A skewed error added a row, which had no predictor.
  size <- kept + (is_mapped & !is.null(model[["skew"]]))
  is_used <- kept > 0L & seq_len(units) %in% first[by_unit("count") > 0]
  is_scalar <- if (is.null(model[["law"]])) size == 1L & exact == 0L else is_mapped
  order <- c(which(is_used & is_scalar), which(is_used & !is_scalar & exact < size))
  before <- function(lengths) (cumsum(lengths[order]) - lengths[order])[match(first, order)]

  scale <- by_unit("scale")
  for (row in which(is_kept & (!is_mapped & kept == 1L)[unit])) {
    k <- row - match(unit[row], unit) + 1L
    scale[unit[row]] <- scale[unit[row]] * sqrt(patterns[[unit[row]]]$cov[k, k])
  }
  is_flipped <- is_scalar[unit] & abs(model$lower) > abs(model$upper)
  list(
    row = before(size), entry = before(size^2), size = size, rows = sum(size[order]),
    rank = replace(cumsum(is_kept) - (cumsum(kept) - kept)[unit], !is_kept, NA),
    gain = ifelse(is_flipped, -1, 1) / scale[unit]
  )
}

#' For each unit of a grouped `model`, the first that equals it in everything but its count
#' @noRd
version_2_first_equal <- function(model, unit) {
  first_equal <- function(x) {
    first <- numeric(nrow(x))
    for (j in seq_len(ncol(x))) {
      # The backend told the two zeros apart.
      values <- replace(x[, j], which(x[, j] == 0 & 1 / x[, j] < 0), NaN)
      key <- first * nrow(x) + match(values, values)
      first <- match(key, key) + 0
    }
    first
  }
  by_row <- c("lower", "upper", "lower_cut", "upper_cut", "lower_limit", "upper_limit")
  columns <- c(model[c("design", "scale_design", by_row)], lapply(model$groups, `[[`, "design"))
  rows <- matrix(0, max(unit), max(tabulate(unit)))
  rows[cbind(unit, sequence(tabulate(unit)))] <- first_equal(unname(do.call(cbind, columns)))
  columns <- c(list(rows), model[c("pattern", "scale")], lapply(model$groups, `[[`, "level"))
  first_equal(do.call(cbind, columns))
}

#' The known part of each row's linear predictor: its prior mean, or a rough fit where that was far
#' @noRd
version_2_known <- function(model, unit, gain) {
  prior <- model$prior
  if (prior$kind == "states") {
    means <- version_2_state_means(prior)[model$time[unit] + 1L, , drop = FALSE]
    return(unname(rowSums(model$design * means)))
  }
  normal <- switch(prior$kind, regression = prior, groups = prior$fixed, process = prior[["mean"]])
  if (is.null(normal)) {
    return(numeric(length(unit)))
  }
  given <- model$design[, seq_len(ncol(model$design)) > sum(prior[["outputs"]]), drop = FALSE]
  x <- given
  column <- normal[["column"]] %||% seq_along(normal[["anchor"]])
  for (k in which(normal[["anchor"]] > 0L)) {
    x[, column[k]] <- x[, column[k]] - normal$centre[k] * given[, normal$anchor[k]]
  }
  known <- as.vector(x %*% normal$mean)
  if (prior$kind == "groups") known + version_2_rough_fit(model, unit, gain, x, known) else known
}

#' The prior means of the states in rows, from time 0
#' @noRd
version_2_state_means <- function(prior) {
  size <- length(prior$initial_mean)
  transitions <- matrix(prior$transition, size^2)
  means <- matrix(prior$initial_mean, prior$times + 1L, size, byrow = TRUE)
  for (time in seq_len(prior$times)) {
    transition <- matrix(transitions[, min(time, ncol(transitions))], size)
    means[time + 1L, ] <- transition %*% means[time, ]
  }
  means
}

#' The ridge regression that version 2 also took off a grouped model's rows, if some bounded row
#' was over 300 scales from its `known` prior mean; otherwise 0
#' @param x The design, with its columns centred as the prior has them.
#' @noRd
version_2_rough_fit <- function(model, unit, gain, x, known) {
  count <- rep_len(model[["count"]] %||% 1, max(unit))[unit]
  rows <- which(is.finite(model$upper - model$lower) & count > 0)
  near <- ifelse(abs(model$lower) > abs(model$upper), model$upper, model$lower)
  gap <- (near - known)[rows]
  width <- abs(gain * (model$upper - model$lower))[rows]
  if (!any(abs(gain[rows] * gap) > 300 * (1 + width))) {
    return(0)
  }
  normal <- model$prior$fixed
  x <- x %*% if (is.null(normal[["cov"]])) diag(normal$sd, ncol(x)) else t(chol(normal$cov))
  root <- abs(gain[rows]) * sqrt(count[rows] / (1 + width^2))
  solver <- qr(rbind(root * x[rows, , drop = FALSE], diag(ncol(x))), LAPACK = TRUE)
  as.vector(x %*% qr.coef(solver, c(root * gap, numeric(ncol(x)))))
}
