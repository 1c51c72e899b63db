# From the observations of a spec to units.
#
# Each observation has a latent variable per scalar response, and a utility per class. Their errors
# are given by `spec$loadings`, and the columns of the design that each uses by `spec$columns`.

#' The latent variables of the observations in `data`
#'
#' @return A list:
#'   * `spec`, `data` and `n`;
#'   * `x`, each one's values of its columns, and `offset`, n x latent variables;
#'   * `views`, each response's `response_view()`, and `unknown`, its rows that lack a predictor;
#'   * optionally `groups`, a result of `group_latents()`;
#'   * optionally `available`, n x classes, and `fields`: the units' `inputs`, `kernel` or `time`,
#'     their `scale_fields()`, or the `offset` of a family that has no error.
#' @noRd
spec_latent <- function(spec, data) UseMethod("spec_latent")

#' @export
spec_latent.sunspec <- function(spec, data) {
  frames <- data$frames[seq_along(spec$equations)]
  if (!has_errors(spec)) frames <- lapply(frames, without_zero_exposures)
  designs <- data[["designs"]] %||% Map(equation_design, spec$equations, frames)
  latent_from_designs(spec, data, designs)
}

#' What `spec_latent()` gives, from a design for each equation
#' @noRd
latent_from_designs <- function(spec, data, designs) {
  size <- length(spec$columns)
  latent <- list(
    spec = spec, data = data, n = data$n, x = vector("list", size),
    offset = matrix(0, data$n, size)
  )
  if (!is.null(spec[["groups"]])) latent$groups <- group_latents(spec, data)
  latent$fields <- scale_fields(spec, data)
  for (response in spec$responses) {
    view <- response_view(data, response)
    x <- designs[[response$equation]]
    offset <- frame_offset(view, exposure = !has_errors(spec))
    if (length(offset) != 1L) check_length(offset, "offset", data$n)
    unknown <- is.na(offset)
    if (!isTRUE(data[["complete"]])) unknown <- missing_values(x) | unknown
    own <- free_latents(response)
    if (!is.null(latent[["groups"]])) unknown <- unknown | unknown_effects(latent$groups, own[1L])
    if (any(unknown)) x[unknown, ] <- 0
    latent$x[response$latents] <- list(x[, 0L, drop = FALSE])
    latent$x[own] <- list(x)
    if (!identical(offset, 0)) latent$offset[, own] <- replace(rep_len(offset, data$n), unknown, 0)
    latent$views[[response$index]] <- view
    latent$unknown[[response$index]] <- unknown
  }
  if (has_errors(spec)) latent else with_unit_offsets(latent)
}

#' Latent variables whose offset goes to the backend, as it cannot be taken from a count's bounds
#'
#' New rows may be `unexposed`, with an offset of `-Inf`. The backend takes only finite offsets, so
#' it gets one at which their mean underflows to zero.
#' @noRd
with_unit_offsets <- function(latent) {
  offset <- latent$offset[, 1L]
  if (any(offset == -Inf)) latent$unexposed <- offset == -Inf
  latent$fields$offset <- replace(offset, latent[["unexposed"]], -1e5)
  latent$offset[] <- 0
  latent
}

#' The offset of latent variable `k`: one per observation, or a single 0
#' @noRd
latent_offset <- function(latent, k) {
  # The usual case needs no copy of a column.
  if (ncol(latent$offset) == 1L && isTRUE(min(latent$offset, 0) == max(latent$offset, 0))) {
    return(0)
  }
  offset <- latent$offset[, k]
  if (any(offset != 0)) offset else 0
}

#' The latent rows that say what a response shows
#' @noRd
observed_rows <- function(response, latent) {
  view <- latent$views[[response$index]]
  bounds <- view[["bounds"]][[response$index]] %||% observed_bounds(response, view)
  if (is.null(bounds)) {
    family_of(response)$rows(response, response_values(response, view), view, latent$available)
  } else if (length(latent$x) == 1L) {
    list(bounded_row(1L, bounds))
  } else {
    list(response_row(response, bounds))
  }
}

#' One unit per observation, with those of the latent `rows` that it has
#' @noRd
latent_units <- function(latent, rows) {
  n <- latent$n
  cuts <- if (cutpoint_count(latent$spec) > 0L) c("lower_cut", "upper_cut")
  if (length(latent$x) == 1L) {
    # With one latent variable, the design is shared and not copied, and every default applies.
    offset <- latent_offset(latent, 1L)
    bounds <- lapply(rows[[1L]][c("lower", "upper")], function(bound) {
      check_length(less_offset(bound, offset), "bounds", n)
    })
    for (name in cuts) bounds[[name]] <- rep_len(rows[[1L]][[name]] %||% 0L, n)
    return(c(list(design = latent$x[[1L]]), bounds, latent$fields, group_units(latent)))
  }
  loadings <- latent$spec$loadings
  cells <- lapply(stats::setNames(nm = c(names(latent_row(1L)), cuts)), function(name) {
    do.call(rbind, lapply(rows, function(row) rep_len(row[[name]] %||% 0L, n)))
  })
  # An observation that shows nothing keeps one row without bounds.
  empty <- which(colSums(!is.na(cells$plus)) == 0L)
  filler <- latent_row(which(rowSums(loadings != 0) > 0L)[1L])
  for (name in names(cells)) cells[[name]][1L, empty] <- filler[[name]] %||% 0L

  present <- !is.na(cells$plus)
  observation <- col(present)[present]
  plus <- cells$plus[present]
  minus <- cells$minus[present]
  offset <- cbind(0, latent$offset)
  shift <- offset[observation + n * plus] - offset[observation + n * minus]
  c(
    list(
      design = latent_design(latent, observation, plus, minus), size = colSums(present),
      lower = cells$lower[present] - shift, upper = cells$upper[present] - shift
    ),
    lapply(cells[cuts], `[`, present), row_patterns(cells$plus, cells$minus, loadings),
    latent$fields, group_units(latent, NULL, observation, plus, minus)
  )
}

#' The design whose rows are the latent variable `plus` less `minus` of each `observation`
#' @param part Each latent variable's `x` and `columns`: the fixed ones, or a grouping term's.
#' @noRd
latent_design <- function(latent, observation, plus, minus,
                          part = list(x = latent$x, columns = latent$spec$columns)) {
  columns <- part$columns
  width <- max(unlist(columns))
  check_memory(
    8 * length(plus) * width, latent$spec$max_memory, "Use fewer rows, classes or terms"
  )
  design <- matrix(0, length(plus), width)
  for (k in which(lengths(columns) > 0L)) {
    sign <- (plus == k) - (minus == k)
    rows <- which(sign != 0L)
    design[rows, columns[[k]]] <- design[rows, columns[[k]]] +
      sign[rows] * part$x[[k]][observation[rows], , drop = FALSE]
  }
  design
}

#' The `pattern` and `patterns` of units, from the rows x n matrices `plus` and `minus`
#' @noRd
row_patterns <- function(plus, minus, loadings) {
  base <- nrow(loadings) + 1
  codes <- plus + base * minus
  codes[is.na(codes)] <- 0
  pattern <- 0
  for (j in seq_len(nrow(codes))) {
    key <- pattern * base^2 + codes[j, ]
    pattern <- match(key, unique(key))
  }
  padded <- rbind(0, loadings)
  patterns <- lapply(which(!duplicated(pattern)), function(i) {
    kept <- !is.na(plus[, i])
    list(
      map = padded[plus[kept, i] + 1L, , drop = FALSE] - padded[minus[kept, i] + 1L, , drop = FALSE]
    )
  })
  list(pattern = pattern, patterns = patterns)
}

#' What multiplies each observation's errors, or `NULL`: a known `sigma` that differs by row or an
#' offset of its log, over the root of any precision
#' @noRd
known_row_scales <- function(latent) {
  scales <- latent[["fields"]][["scale"]]
  if (has_row_sigma(latent$spec)) scales <- rep_len(known_sigma(latent$data), latent$n)
  if (has_precisions(latent$data)) (scales %||% 1) / sqrt(frame_precisions(latent$data)) else scales
}

#' What `latent_units()` gives, with any scales and limits of the observations' errors
#' @noRd
error_units <- function(latent, rows) {
  units <- latent_units(latent, rows)
  units$scale <- known_row_scales(latent)
  if (is_truncated(latent$spec)) {
    limits <- lapply(row_limits(latent$data), less_offset, latent_offset(latent, 1L))
    units[c("lower_limit", "upper_limit")] <- lapply(limits, rep_len, latent$n)
  }
  units
}

#' One unit for each of a family's `independent_rows`
#' @noRd
independent_units <- function(latent, rows) {
  at <- rows$observation
  offset <- latent$offset[cbind(at, rows$plus)]
  c(
    list(
      design = latent_design(latent, at, rows$plus, 0L), lower = rows$lower - offset,
      upper = rows$upper - offset
    ),
    rows[intersect(c("observation", "count", "constant"), names(rows))],
    lapply(latent[["fields"]], take_rows, at), group_units(latent, at, at, rows$plus, 0L)
  )
}

#' @export
spec_units.sunspec <- function(spec, data) {
  latent <- spec_latent(spec, data)
  first <- spec$responses[[1L]]
  independent_rows <- family_of(first)$independent_rows
  if (!is.null(independent_rows)) {
    return(independent_units(latent, independent_rows(first, latent)))
  }
  units <- error_units(latent, unlist(lapply(unname(spec$responses), observed_rows, latent), FALSE))
  # A row without exposure cannot have a count above zero.
  if (any(latent[["unexposed"]])) units$constant <- log(!(latent$unexposed & units$lower > 0))
  units
}

#' @export
spec_likelihood.sunspec <- function(spec, data) {
  units <- spec_units(spec, data)
  weights <- frame_weights(data)
  if (!is.null(weights)) {
    units$count <- (units[["count"]] %||% 1) * weights[units[["observation"]] %||% TRUE]
  }
  if (!is.null(units[["constant"]])) units$log_constant <- sum(units$constant * (weights %||% 1))
  units[c("observation", "constant")] <- NULL
  units
}

#' @export
spec_data.sunspec <- function(spec, newdata = NULL, response = FALSE, fitted = spec$data) {
  if (is.null(newdata)) {
    return(fitted)
  }
  layout <- spec[["layout"]]
  if (is.null(layout)) {
    data <- new_frames(fitted, newdata, response)
    return(family_of(spec$responses[[1L]])$new_rows(data, newdata, fitted))
  }
  data <- new_frames(fitted, newdata, response, joint_incomplete(layout, keep_unseen = TRUE))
  hide_lost_responses(data, layout)
}

#' @export
spec_slice.sunspec <- function(spec, data, rows) slice_frames(data, rows)
