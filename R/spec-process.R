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
  # The backend reads a user's kernel from a matrix, which must cover these inputs too.
  covering <- data[["covering"]] %||% covering_kernel(spec, inputs)
  latent$fields$kernel <- covering$kernel
  latent$fields$inputs <- backend_inputs(spec$kernel, inputs, covering$points)
  latent
}

#' A user's kernel over the fitted inputs and these
#' @return `NULL` without such a kernel. Otherwise a list of the distinct `points`, and if some are
#'   new, the backend's `kernel` at them.
#' @noRd
covering_kernel <- function(spec, inputs) {
  if (is.null(spec$points)) {
    return(NULL)
  }
  points <- distinct_rows(rbind(spec$points, inputs))
  is_wider <- nrow(points) > nrow(spec$points)
  list(points = points, kernel = if (is_wider) backend_kernel(spec$kernel, points, spec$max_memory))
}

#' Several `sets` of observations whose draws are joint, in however many calls of the backend
#'
#' Only a user's kernel needs this. Its paths come from its matrix, so every set gets the same one,
#' as its `covering`.
#' @noRd
with_joint_inputs <- function(spec, sets) {
  if (is.null(spec[["points"]])) {
    return(sets)
  }
  inputs <- do.call(rbind, lapply(sets, function(data) process_inputs(spec, data$frames[[1L]])))
  inputs[missing_values(inputs), ] <- 0
  lapply(sets, replace, "covering", list(covering_kernel(spec, inputs)))
}

#' Refuse the slope of a process whose paths have none, in a `variable` that is among its inputs
#' @noRd
check_has_slope <- function(spec, variable) {
  rough <- any(vapply(spec[["kernel"]]$terms, function(term) isTRUE(term[["nu"]] == 0.5), NA))
  if (rough && variable %in% all.vars(stats::delete.response(spec$equations[[1L]]$terms))) {
    stop_input(
      "Under `kernel_matern(nu = 0.5)` the process has no slope in `", variable, "`. Use ",
      "`nu = 1.5`, or compare the draws of `posterior_epred()` at two values."
    )
  }
}

#' The backend's columns for some `inputs`
#'
#' They are the inputs as given; then, if the kernel has a `map`, a constant and the standardised
#' inputs; and last, if there are distinct `points`, each input's number among them.
#' @noRd
backend_inputs <- function(kernel, inputs, points) {
  cbind(
    inputs, if (!is.null(kernel[["map"]])) cbind(1, inputs) %*% kernel$map,
    if (!is.null(points)) first_equal_row(rbind(points, inputs))[-seq_len(nrow(points))]
  )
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
  inputs <- backend_inputs(spec$kernel, anchors$at, spec$points)
  variance <- sum(vapply(terms, typical_variance, 0, inputs))
  c(
    list(
      design = diag(1, outputs, width)[rep(seq_len(outputs), nrow(anchors$at)), , drop = FALSE],
      size = rep(outputs, nrow(anchors$at)), inputs = inputs,
      patterns = list(list(cov = diag(1e-8 * if (variance > 0) variance else 1, outputs)))
    ),
    binary_bounds(each(anchors$sign > 0), each(-anchors$sign * anchors$gamma))
  )
}

#' Roughly the variance of one of the backend's kernel terms at the backend's inputs `at`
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
  own <- at[, term$columns[1L]:term$columns[2L], drop = FALSE]
  sd^2 * if (term$kind == "linear") mean(rowSums(own^2)) else 1
}

#' The process's inputs for a frame of its first formula; `NA` where one is missing
#' @noRd
process_inputs <- function(spec, frame) {
  equation <- spec$equations[[1L]]
  equation_design(equation, frame)[, equation$assign > 0L, drop = FALSE]
}
