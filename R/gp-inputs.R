# Where a "sunspec_gp" is evaluated: at rows of data, and at a skew kernel's anchors.

#' @export
spec_latent.sunspec_gp <- function(spec, data) {
  inputs <- process_inputs(spec, data$frames[[1L]])
  x <- cbind(1, equation_design(spec$mean_equation, data$frames$mean))
  unknown <- missing_values(inputs)
  x[unknown, ] <- NA
  inputs[unknown, ] <- 0
  latent <- latent_from_designs(spec, data, rep(list(x), length(spec$equations)))
  free <- lengths(spec$columns) > 0L
  latent$offset[, free] <- latent$offset[, free] + frame_offset(list(), data$frames$mean)
  if (!is.null(spec$points)) {
    # The backend reads a user's kernel from a matrix, which must cover these inputs too.
    points <- distinct_rows(rbind(spec$points, inputs))
    if (nrow(points) > nrow(spec$points)) {
      latent$fields$kernel <- backend_kernel(spec$kernel, points, spec$max_memory)
    }
    inputs <- index_inputs(inputs, points)
  }
  latent$fields$inputs <- inputs
  latent
}

# A user's kernel is evaluated for at most this many new rows at once.
new_rows_at_once <- 1000L

#' @export
model_predict.sunspec_gp <- function(fit, data, type, each = FALSE) {
  if (each || is.null(fit$spec$points) || data$n <= max(new_rows_at_once, fit$spec$data$n)) {
    return(NextMethod())
  }
  runs <- split(seq_len(data$n), (seq_len(data$n) - 1L) %/% new_rows_at_once)
  parts <- lapply(unname(runs), function(rows) {
    model_predict(fit, spec_slice(fit$spec, data, rows), type)
  })
  if (is.data.frame(parts[[1L]])) do.call(rbind, parts) else bind_rows(parts)
}

#' For each row of a matrix, the number of the first row equal to it
#' @noRd
first_equal_row <- function(x) {
  first <- numeric(nrow(x))
  for (j in seq_len(ncol(x))) {
    key <- first * nrow(x) + match(x[, j], x[, j])
    first <- match(key, key) + 0
  }
  first
}

distinct_rows <- function(x) x[first_equal_row(x) == seq_len(nrow(x)), , drop = FALSE]

#' `inputs` with a last column that numbers each among the distinct `points`, if there are any
#' @noRd
index_inputs <- function(inputs, points) {
  if (is.null(points)) {
    return(inputs)
  }
  cbind(inputs, first_equal_row(rbind(points, inputs))[-seq_len(nrow(points))])
}

#' A skew kernel's anchors with `at` as a matrix like `inputs`, and one `sign` and `gamma` for each
#' @noRd
resolve_anchors <- function(spec, anchors, inputs) {
  at <- anchors$at
  names <- colnames(inputs)
  if (is.data.frame(at)) {
    frame <- spec$data$frames[[1L]]
    terms <- stats::delete.response(attr(frame, "terms"))
    needed <- intersect(needed_variables(terms), names(spec$data$variables))
    absent <- setdiff(needed, names(at))
    if (length(absent) > 0L) stop_input("`at` has no column ", quote_names(absent), ".")
    at <- process_inputs(
      spec, new_frame(terms, frame, new_variables(at, spec$data$variables, needed), spec$data)
    )
  }
  if (!is.matrix(at)) at <- if (length(names) == 1L) as.matrix(at) else t(at)
  if (ncol(at) != length(names)) {
    stop_input("`at` must have a column for each input: ", quote_names(names), ".")
  }
  if (setequal(colnames(at), names)) at <- at[, names, drop = FALSE]
  list(
    at = check_numbers(`dimnames<-`(at, list(NULL, names)), "at"),
    sign = check_length(anchors$sign, "sign", nrow(at)),
    gamma = check_length(anchors$gamma, "gamma", nrow(at))
  )
}

#' The units that hold each process to a skew kernel's conditions
#'
#' Their error has 1e-8 of the process's variance, so that they are ordinary units.
#' @param terms The backend's kernel.
#' @param width The number of columns of the design.
#' @noRd
anchor_units <- function(spec, terms, width) {
  anchors <- spec$kernel$anchors
  outputs <- length(spec$processes)
  each <- function(x) rep(x, each = outputs)
  variance <- sum(vapply(terms, typical_variance, 0, anchors$at))
  c(
    list(
      design = diag(1, outputs, width)[rep(seq_len(outputs), nrow(anchors$at)), , drop = FALSE],
      size = rep(outputs, nrow(anchors$at)), inputs = index_inputs(anchors$at, spec$points),
      patterns = list(list(cov = diag(1e-8 * if (variance > 0) variance else 1, outputs)))
    ),
    binary_bounds(each(anchors$sign > 0), each(-anchors$sign * anchors$gamma))
  )
}

#' Roughly the variance of one of the backend's kernel terms at the inputs `at`
#' @noRd
typical_variance <- function(term, at) {
  if (term$kind == "matrix") {
    return(mean(diag(term$matrix)))
  }
  sd <- term[["sd"]]
  if (is.list(sd)) {
    sd <- switch(sd$family,
      exponential = 1 / sd$rate, half_t = sd$scale, inverse_gamma = sqrt(sd$rate / sd$shape),
      log_normal = exp(sd$meanlog)
    )
  }
  sd^2 * if (term$kind == "linear") mean(rowSums(at^2)) else 1
}
