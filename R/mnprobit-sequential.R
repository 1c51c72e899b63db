# The sequential model, "sunspec_sequential": one probit unit for each step that a row reaches. The
# latent variables are the steps, with the last class in the place of a reference.

check_sequential <- function(covariance, reference) {
  if (!is.null(covariance)) {
    stop_input("The steps of a sequential model are independent. Leave out `Sigma`.")
  }
  if (!is.null(reference)) {
    stop_input("In a sequential model the last class has no coefficients. Leave out `reference`.")
  }
}

#' What `add_errors()` does, for steps whose errors are independent with scale 1
#' @noRd
add_step_errors <- function(spec, skew) {
  size <- length(spec$columns)
  spec$model <- list(errors = list(cov = matrix(1)))
  if (check_number(check_known_skew(skew), "skew") != 0) {
    spec$model$skew <- as.double(skew)
    spec$priors <- list(skew = format_scale(skew))
  }
  spec$loadings <- matrix(1, size)
  spec$error_scale <- rep(1, size)
  spec
}

#' An n x classes matrix: 1 where a step is taken, 0 where its class is not on offer, and 2 at the
#' last class on offer, where a unit must stop
#' @noRd
step_kinds <- function(latent) {
  kinds <- (latent$available %||% matrix(TRUE, latent$n, length(latent$x))) + 0L
  kinds[cbind(seq_len(latent$n), max.col(kinds, "last"))] <- 2L
  kinds
}

#' @export
spec_units.sunspec_sequential <- function(spec, data) {
  latent <- spec_latent(spec, data)
  chosen <- observed_classes(spec$responses[[1L]], latent$views[[1L]])
  kinds <- step_kinds(latent)
  taken <- which(kinds == 1L & col(kinds) <= chosen, arr.ind = TRUE)
  row <- taken[, 1L]
  step <- taken[, 2L]
  c(
    list(design = latent_design(latent, row, step, 0L), observation = row),
    binary_bounds(step == chosen[row], -latent$offset[taken]),
    group_units(latent, row, row, step, 0L)
  )
}

#' @export
model_predict.sunspec_sequential <- function(fit, query, data, type, each = FALSE) {
  predicted <- NextMethod()
  if (type != "link") {
    return(predicted)
  }
  last <- length(fit$spec$columns)
  if (each) predicted[, , -last, drop = FALSE] else predicted[, -last, drop = FALSE]
}

#' @export
class_probabilities.sunspec_sequential <- function(fit, query, response, latent, each) {
  if (!each) {
    each_draw <- function(fit, query, part) {
      bind_columns(class_probabilities(fit, query, response, part, TRUE), drop = FALSE)
    }
    means <- row_summaries(fit, query, latent, each_draw, slice = slice_latent)$mean
    return(normalise_classes(unname(split_columns(means)), latent))
  }
  kinds <- step_kinds(latent)
  if (has_new_levels(latent)) {
    return(normalise_classes(joint_step_chances(fit, query, latent, kinds), latent))
  }
  query <- with_draws(fit, query)
  reached <- matrix(0, asked_count(query), latent$n)
  logs <- vector("list", ncol(kinds))
  for (step in seq_along(logs)) {
    log_prob <- function(lower, upper) {
      row <- latent_row(ifelse(kinds[, step] == 1L, step, NA), 0L, lower, upper)
      query_units(fit, query, latent_units(latent, list(row)), TRUE)$log_prob
    }
    logs[[step]] <- if (step < length(logs)) reached + log_prob(0, Inf) else reached
    if (step < length(logs)) reached <- reached + log_prob(-Inf, 0)
  }
  normalise_logs(logs, latent)
}

#' One unit for all of an observation's steps, which share the effects of a new level
#' @noRd
joint_step_units <- function(fit, latent, rows) {
  check_unskewed(fit)
  units <- latent_units(latent, rows)
  units$patterns <- lapply(units$patterns, function(pattern) list(cov = diag(nrow(pattern$map))))
  units
}

#' Each class's probability under each draw, averaged over the effects of new levels
#' @noRd
joint_step_chances <- function(fit, query, latent, kinds) {
  lapply(seq_len(ncol(kinds)), function(class) {
    rows <- lapply(seq_len(min(class, ncol(kinds) - 1L)), function(step) {
      bounded_row(ifelse(kinds[, step] == 1L, step, NA), binary_bounds(step == class, 0))
    })
    query_chances(fit, query, joint_step_units(fit, latent, rows), TRUE)$prob
  })
}

#' Draws x observations of the class at which simulated steps first stop
#' @noRd
simulated_steps <- function(fit, query, latent) {
  kinds <- step_kinds(latent)
  steps <- seq_len(ncol(kinds) - 1L)
  units <- joint_step_units(fit, latent, lapply(steps, latent_row))
  values <- split_latents(query_fit(fit, query, units, "latent")$values, latent, steps)
  class <- 0 * values[[1L]] + across_draws(max.col(kinds, "first"), values[[1L]])
  for (step in rev(steps)) {
    class[values[[step]] > 0 & across_draws(kinds[, step] == 1L, class)] <- step
  }
  class
}

#' The rows numbered `rows` of the latent variables of a multinomial probit
#' @noRd
slice_latent <- function(spec, latent, rows) {
  latent$x <- lapply(latent$x, take_rows, rows)
  latent$offset <- take_rows(latent$offset, rows)
  latent$available <- take_rows(latent$available, rows)
  for (key in names(latent[["groups"]])) {
    latent$groups[[key]]$level <- latent$groups[[key]]$level[rows]
    latent$groups[[key]]$x <- lapply(latent$groups[[key]]$x, take_rows, rows)
  }
  latent$n <- length(rows)
  latent
}

#' @export
model_simulate.sunspec_sequential <- function(fit, query, data) {
  latent <- spec_latent(fit$spec, data)
  if (has_new_levels(latent)) {
    return(simulated_steps(fit, query, latent))
  }
  columns <- class_probabilities(fit, query, fit$spec$responses[[1L]], latent, TRUE)
  uniform <- with_seed(query$seed, stats::runif(length(columns[[1L]])))
  class <- 1
  for (column in columns[-length(columns)]) {
    uniform <- uniform - column
    class <- class + (uniform > 0)
  }
  class
}
