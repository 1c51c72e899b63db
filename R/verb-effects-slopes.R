# The finite differences of average_effects(). Both kinds take `rows` from effect_rows() and `at`, a
# function from the predictor's values to observations, and give a part of changed_pair()'s result.

#' From the step below each row's to the step above it
#' @noRd
stair_pair <- function(fit, rows, predictor, at) {
  starts <- predictor$stairs$starts
  edges <- c(NA, predictor$stairs$edges)
  x <- as.double(predictor_values(rows$variables, predictor))
  # The lowest step has no known edge, so it takes the slope of the next.
  level <- pmax(findInterval(x, edges[-1L]) + 1L, 2L)
  from <- pmax(level - 1L, 2L)
  to <- pmin(level + 1L, length(starts))
  step <- (edges[to] - edges[from])[observation_rows(fit, rows, predictor)$first]
  list(from = at(starts[from]), to = at(starts[to]), step = replace(step, is.na(step), 1))
}

#' A little below and above each row's value, with no jump in between
#'
#' Each column is tried at one and two steps to either side. Where the first step changes it much
#' more than the second, it jumps, and the other side's slope serves for both.
#' @noRd
slope_pair <- function(fit, rows, predictor, at) {
  check_has_slope(fit$spec, predictor$variable)
  x <- as.double(predictor_values(rows$variables, predictor))
  limits <- range(x, as.double(predictor_values(fit$spec$data$variables, predictor)), finite = TRUE)
  if (limits[1L] == limits[2L]) limits[2L] <- limits[1L] + max(abs(limits[1L]), 1)
  step <- rep(1e-5 * diff(limits), length(x))
  # A logarithm bends quickly near zero.
  if (limits[1L] > 0) step <- pmax(pmin(step, 1e-3 * x), 1e-4 * step)
  index <- observation_rows(fit, rows, predictor)
  try_steps <- function(step) {
    # Outside the data's range a spline or a root may be undefined.
    down <- (x - (x - step)) * (x - 2 * step >= limits[1L])
    up <- ((x + step) - x) * (x + 2 * step <= limits[2L])
    widths <- lapply(list(down, up), function(w) replace(w[index$first], is.na(w[index$first]), 0))
    if (isTRUE(predictor[["plain"]])) {
      return(smooth_pair(at(x - down), at(x + up), widths[[1L]] + widths[[2L]]))
    }
    near <- lapply(list(x - 2 * down, x - down, x + up, x + 2 * up), at)
    without_jumps(rows$data, near, widths[[1L]], widths[[2L]], diff(limits))
  }
  pair <- try_steps(step)
  if (any(pair$bent)) {
    bent <- pair$bent[index$owner] %in% TRUE
    pair <- try_steps(ifelse(bent, pmax(1e-4 * step, 1e-11 * abs(x)), step))
  }
  if (pair$steep) {
    warn_sunreg(
      "effect", "A term has an infinite slope in `", predictor$label, "` at some rows, as a root ",
      "does at zero. It counts as flat there. Choose other rows with `newdata`."
    )
  }
  pair[c("from", "to", "step", "jumps")]
}

#' What `without_jumps()` gives where nothing jumps or bends over the `width` between two ends
#' @noRd
smooth_pair <- function(from, to, width) {
  step <- replace(width, width == 0, 1)
  list(from = from, to = to, step = step, bent = FALSE, jumps = FALSE, steep = FALSE)
}

#' The observations one step `down` and `up` from `data`, as they would be without jumps
#' @param near The observations at two steps and one step down, then at one and two up.
#' @param span The predictor's range.
#' @return A list with `from`, `to` and `step`; which observations are `bent` within their steps;
#'   and whether any `jumps` or is infinitely `steep`.
#' @noRd
without_jumps <- function(data, near, down, up, span) {
  pair <- smooth_pair(near[[2L]], near[[3L]], down + up)
  for (place in column_places(data)) {
    centre <- data[[place$part]][[place$path]]
    values <- lapply(near, function(other) other[[place$part]][[place$path]])
    if (identical(values[[1L]], centre) && identical(values[[4L]], centre)) next
    ends <- if (is_discrete(centre)) {
      smooth_pair(centre, centre, 0)
    } else {
      smooth_ends(centre, values, down, up, span)
    }
    for (end in c("from", "to")) pair[[end]][[place$part]][[place$path]] <- ends[[end]]
    for (flag in c("bent", "jumps", "steep")) pair[[flag]] <- pair[[flag]] | ends[[flag]]
  }
  pair
}

#' Where the predictors and by-row arguments of observations are: a `part`, and a `path` within it
#' @noRd
column_places <- function(data) {
  in_frames <- lapply(seq_along(data$frames), function(j) {
    frame <- data$frames[[j]]
    columns <- setdiff(seq_along(frame), if (has_response(frame)) 1L)
    lapply(columns, function(k) list(part = "frames", path = c(j, k)))
  })
  by_row <- names(Filter(function(x) is_per_row(x, data$n), data$rows))
  c(unlist(in_frames, FALSE), lapply(by_row, function(name) list(part = "rows", path = name)))
}

#' What `without_jumps()` gives, for one numeric column with the values `centre` and `near`
#' @noRd
smooth_ends <- function(centre, near, down, up, span) {
  values <- lapply(c(near[1:2], list(centre), near[3:4]), as.double)
  gaps <- Map(function(a, b) replace(b - a, !is.finite(b - a), 0), values[-5L], values[-1L])
  usual <- diff(range(values[[3L]], finite = TRUE)) / span
  side <- function(inner, outer, width) {
    jumps <- abs(inner) > 1.2 * abs(outer)
    list(
      jumps = jumps, slope = ifelse(jumps | width == 0, NA, inner / width),
      bent = abs(inner - outer) > 1e-3 * (abs(inner) + usual * width),
      steep = jumps & abs(outer) > 0.1 * abs(inner) & abs(outer) > 100 * usual * width
    )
  }
  below <- side(gaps[[2L]], gaps[[1L]], down)
  above <- side(gaps[[3L]], gaps[[4L]], up)
  move <- function(end, own, other, width) {
    slope <- replace(other$slope, is.na(other$slope), 0)
    moved <- ifelse(own$jumps, values[[3L]] + slope * width, as.double(end))
    `attributes<-`(moved, attributes(end))
  }
  list(
    from = move(near[[2L]], below, above, -down), to = move(near[[3L]], above, below, up),
    bent = rowSums(matrix(below$bent | above$bent, length(up))) > 0,
    jumps = any(below$jumps & abs(gaps[[2L]]) > 100 * usual * down) ||
      any(above$jumps & abs(gaps[[3L]]) > 100 * usual * up),
    steep = usual > 0 && any(below$steep | above$steep)
  )
}

#' How a predictor's rows and the observations go together
#' @return A list: each observation's `first` row, or `NA`, and each row's `owner`.
#' @noRd
observation_rows <- function(fit, rows, predictor) {
  id <- names(choice_keys(fit$spec))[1L]
  if (is.null(id) && rows$data$n == nrow(rows$variables)) {
    return(list(first = seq_len(rows$data$n), owner = seq_len(rows$data$n)))
  }
  labels <- if (is.null(id)) row.names(rows$variables) else id_text(rows$variables[[id]])
  labels <- labels[predictor_rows(rows$variables, predictor)]
  observations <- row.names(rows$data$variables)
  list(first = match(observations, labels), owner = match(labels, observations))
}
