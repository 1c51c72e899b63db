# A response of classes that are reached in turn. At each step a binary response says whether to
# stop. The latent variables are the steps, with the last class in the place of a `reference`.

sequential_family <- function() {
  new_family(
    .like = classes_family(),
    model = "sequential", label = "sequential", joins = FALSE, is_relative = FALSE,
    independent_rows = step_rows,
    predictions = list(
      response = function(margin) {
        normalise_classes(margin$average(step_probabilities), margin$latent)
      },
      link = function(margin) {
        steps <- where_unavailable(margin$linear(), margin$latent, NA)
        stats::setNames(steps, margin$response$levels)[-length(steps)]
      },
      class = predicted_class
    ),
    forms = list(response = sequential_form, link = function(response, latent) {
      link_form(response, latent, free_latents(response))
    }),
    record = simulated_steps
  )
}

#' An n x classes matrix: 1 where a step is taken, 0 where its class is not on offer, and 2 at the
#' last class on offer, where a unit must stop
#' @noRd
step_kinds <- function(latent) {
  kinds <- (latent$available %||% matrix(TRUE, latent$n, length(latent$x))) + 0L
  kinds[cbind(seq_len(latent$n), max.col(kinds, "last"))] <- 2L
  kinds
}

#' One row for each step that an observation takes
#' @noRd
step_rows <- function(response, latent) {
  chosen <- response_values(response, latent$views[[1L]])
  kinds <- step_kinds(latent)
  taken <- which(kinds == 1L & col(kinds) <= chosen, arr.ind = TRUE)
  observation <- taken[, 1L]
  step <- taken[, 2L]
  c(binary_bounds(step == chosen[observation], 0), list(observation = observation, plus = step))
}

#' The latent row that says whether a unit `stops` at a step, given the `step_kinds()`
#' @noRd
step_row <- function(kinds, step, stops) {
  bounded_row(ifelse(kinds[, step] == 1L, step, NA), binary_bounds(stops, 0))
}

#' Each class's probability under each draw
#' @noRd
step_probabilities <- function(margin) {
  kinds <- step_kinds(margin$latent)
  last <- ncol(kinds)
  if (margin$has_new_levels()) {
    # The steps share the effects of a new level, so they are averaged over those together.
    return(normalise_classes(margin$chances(lapply(seq_len(last), function(class) {
      lapply(seq_len(min(class, last - 1L)), function(step) step_row(kinds, step, step == class))
    })), margin$latent))
  }
  reached <- 1
  columns <- vector("list", last)
  for (step in seq_len(last - 1L)) {
    events <- lapply(c(TRUE, FALSE), function(stops) list(step_row(kinds, step, stops)))
    chances <- margin$chances(events)
    columns[[step]] <- reached * chances[[1L]]
    reached <- reached * chances[[2L]]
  }
  normalise_classes(replace(columns, last, list(reached)), margin$latent)
}

#' Draws x observations of the class at which simulated steps first stop
#' @noRd
simulated_steps <- function(margin, latents) {
  kinds <- step_kinds(margin$latent)
  steps <- seq_len(ncol(kinds) - 1L)
  if (margin$has_new_levels()) {
    values <- margin$draw(steps)
    class <- 0 * values[[1L]] + across_draws(max.col(kinds, "first"), values[[1L]])
    for (step in rev(steps)) {
      class[values[[step]] > 0 & across_draws(kinds[, step] == 1L, class)] <- step
    }
    return(class)
  }
  columns <- step_probabilities(margin)
  uniform <- with_seed(margin$seed, stats::runif(length(columns[[1L]])))
  class <- 1
  for (column in columns[steps]) {
    uniform <- uniform - column
    class <- class + (uniform > 0)
  }
  class
}
