# From the observations of a "sunfit_joint" to units.
#
# Each observation has latent variables called channels: one per scalar response, and a utility per
# class. `fit$loadings`, channels x D, gives their errors, and `fit$columns` the columns of the
# design that each one uses. A latent row is a channel, or the difference of two. A slot,
# `list(plus, minus, lower, upper)`, describes one row of every observation: `minus = 0` subtracts
# nothing, and `plus = NA` leaves the row out.

#' The channels of the observations in `data`
#'
#' @return A list:
#'   * `fit`, the fit to query, and `n`;
#'   * `x`, each channel's values of its columns, and `offset`, n x channels;
#'   * `views`, each response's `response_view()`, and `unknown`, its rows that lack a predictor;
#'   * optionally `available`, n x classes, and `fields`, the units' `inputs` or `time`.
#' @noRd
joint_latent <- function(fit, data) UseMethod("joint_latent")

#' @export
joint_latent.sunfit_joint <- function(fit, data) {
  latent_from_designs(
    fit, data, Map(equation_design, fit$equations, data$frames[seq_along(fit$equations)])
  )
}

#' What `joint_latent()` gives, from a design for each equation
#' @noRd
latent_from_designs <- function(fit, data, designs) {
  size <- length(fit$columns)
  latent <- list(fit = fit, n = data$n, x = vector("list", size), offset = matrix(0, data$n, size))
  for (response in fit$responses) {
    view <- response_view(data, response)
    x <- designs[[response$equation]]
    offset <- check_length(frame_offset(view), "offset", data$n)
    unknown <- missing_values(x) | is.na(offset)
    if (any(unknown)) x[unknown, ] <- 0
    own <- free_channels(response)
    latent$x[response$channels] <- list(x[, 0L, drop = FALSE])
    latent$x[own] <- list(x)
    latent$offset[, own] <- replace(offset, unknown, 0)
    latent$views[[response$index]] <- view
    latent$unknown[[response$index]] <- unknown
  }
  latent
}

#' A response's channels that have coefficients of their own: all but a reference class
#' @noRd
free_channels <- function(response) {
  setdiff(response$channels, response$channels[response$reference])
}

row_slot <- function(plus, minus = 0L, lower = -Inf, upper = Inf) {
  list(plus = plus, minus = minus, lower = lower, upper = upper)
}

#' The slots that say what a response shows
#' @noRd
observed_slots <- function(response, latent) {
  view <- latent$views[[response$index]]
  if (is_multinomial(response)) {
    return(class_slots(response, observed_classes(response, view), latent$available))
  }
  bounds <- scalar_bounds(response, view)
  unseen <- bounds$lower == -Inf & bounds$upper == Inf
  list(row_slot(ifelse(unseen, NA, response$channels), 0L, bounds$lower, bounds$upper))
}

#' The slots that say that class number `chosen` has more utility than each available other
#' @noRd
class_slots <- function(response, chosen, available = NULL) {
  channels <- response$channels
  lapply(seq_len(length(channels) - 1L), function(j) {
    other <- j + (j >= chosen)
    plus <- channels[chosen]
    if (!is.null(available)) {
      plus <- ifelse(available[cbind(seq_len(nrow(available)), other)], plus, NA)
    }
    row_slot(plus, channels[other], 0, Inf)
  })
}

#' One unit per observation, with a row for each of `slots` that it has
#' @noRd
slot_units <- function(latent, slots) {
  n <- latent$n
  loadings <- latent$fit$loadings
  rows <- lapply(stats::setNames(nm = names(slots[[1L]])), function(name) {
    do.call(rbind, lapply(slots, function(slot) rep_len(slot[[name]], n)))
  })
  # An observation that shows nothing keeps one row without bounds.
  empty <- which(colSums(!is.na(rows$plus)) == 0L)
  filler <- row_slot(which(rowSums(loadings != 0) > 0L)[1L])
  for (name in names(rows)) rows[[name]][1L, empty] <- filler[[name]]

  present <- !is.na(rows$plus)
  observation <- col(present)[present]
  plus <- rows$plus[present]
  minus <- rows$minus[present]
  offset <- cbind(0, latent$offset)
  shift <- offset[observation + n * plus] - offset[observation + n * minus]
  c(
    list(
      design = channel_design(latent, observation, plus, minus), size = colSums(present),
      lower = rows$lower[present] - shift, upper = rows$upper[present] - shift
    ),
    slot_patterns(rows$plus, rows$minus, loadings), latent$fields
  )
}

#' The design whose rows are channel `plus` less channel `minus` of each `observation`
#' @noRd
channel_design <- function(latent, observation, plus, minus) {
  columns <- latent$fit$columns
  width <- max(unlist(columns))
  check_memory(
    8 * length(plus) * width, latent$fit$settings$max_memory, "Use fewer rows, classes or terms"
  )
  design <- matrix(0, length(plus), width)
  for (k in which(lengths(columns) > 0L)) {
    sign <- (plus == k) - (minus == k)
    rows <- which(sign != 0L)
    design[rows, columns[[k]]] <- design[rows, columns[[k]]] +
      sign[rows] * latent$x[[k]][observation[rows], , drop = FALSE]
  }
  design
}

#' The `pattern` and `patterns` of units whose slots x n matrices of channels are `plus` and `minus`
#' @noRd
slot_patterns <- function(plus, minus, loadings) {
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

#' Add a known `sigma` that differs by row to one unit per observation of `data`
#' @noRd
with_row_sigma <- function(units, fit, data) {
  if (has_row_sigma(fit)) units$scale <- rep_len(known_sigma(data), data$n)
  units
}

#' @export
model_units.sunfit_joint <- function(fit, data) {
  latent <- joint_latent(fit, data)
  slots <- unlist(lapply(unname(fit$responses), observed_slots, latent), recursive = FALSE)
  with_row_sigma(slot_units(latent, slots), fit, data)
}

#' @export
model_data.sunfit_joint <- function(fit, newdata = NULL, response = FALSE) {
  if (is.null(newdata)) {
    return(fit$data)
  }
  new_frames(fit$data, newdata, response, joint_incomplete(fit$layout, keep_unseen = TRUE))
}
