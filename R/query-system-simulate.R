# Simulating a recursive system (R/spec-system.R): all errors at once, then the responses in order.

with_simulated_parents <- function(fit, query) {
  with_system(fit, query, "averaged", predicting = FALSE)
}

#' What `simulated_columns()` gives, where the responses `query$system$averaged` feed later ones
#' @noRd
system_columns <- function(fit, query, data) {
  latent <- spec_latent(fit$spec, data)
  coefficient <- coefficient_draws(fit, query, latent)
  values <- simulated_latents(fit, query, latent, errors_only = TRUE)
  columns <- lapply(fit$spec$responses, function(response) NULL)
  for (response in fit$spec$responses[query$system$order]) {
    design <- simulated_design(fit$spec, query$system, data, response, columns, asked_count(query))
    for (k in free_latents(response)) {
      linear <- design$offset[design$rows]
      for (j in seq_along(fit$spec$columns[[k]])) {
        linear <- linear + design$x[design$rows, j] * coefficient(fit$spec$columns[[k]][j])
      }
      values[[k]] <- values[[k]] + linear
    }
    recorded <- record_response(fit, query, response, latent, values[response$latents])
    columns[[response$index]] <- recorded
    if (is.null(response$unseen)) warn_impossible_parents(fit, query, response, columns)
  }
  columns
}

#' Warn if a response could be simulated under some draws only
#' @noRd
warn_impossible_parents <- function(fit, query, response, columns) {
  lost <- colMeans(is.na(columns[[response$index]]))
  if (any(lost > 0 & lost < 1)) {
    warn_sunreg(
      "system", "Some simulated values of ",
      quote_names(names(fit$spec$responses)[query$system$parents[[response$index]]]),
      " are impossible in the terms of `", response$name, "`, as a negative one is in a ",
      "logarithm. They give NA."
    )
  }
}

#' A function from a coefficient's number to its draws, for a series at each observation's time
#' @noRd
coefficient_draws <- function(fit, query, latent) {
  if (is_regression(fit)) {
    draws <- backend_draws(fit, query$posterior)
    return(function(j) draws[, j])
  }
  size <- length(fit$spec$states)
  rows <- rep(seq_len(size), latent$n)
  units <- c(latent$fields, list(
    design = diag(size)[rows, , drop = FALSE], size = rep(size, latent$n),
    lower = rep(-Inf, length(rows)), upper = rep(Inf, length(rows)),
    pattern = rep(1L, latent$n), patterns = list(list(cov = diag(size)))
  ))
  states <- query_linear(fit, query, units, TRUE)
  function(j) as.vector(states[, rows == j])
}

#' A response's design under each draw of its parents
#' @param columns The responses that have been simulated, as `draws` x observations.
#' @return The distinct rows `x` with their `offset`, and which of those `rows` each cell has.
#' @noRd
simulated_design <- function(spec, system, data, response, columns, draws) {
  view <- response_view(data, response)
  parents <- intersect(system$parents[[response$index]], system$averaged)
  rows <- rep(seq_len(data$n), each = draws)
  values <- replace(vector("list", length(columns)), parents, lapply(columns[parents], as.vector))
  first <- first_equal_row(do.call(cbind, c(list(rows), values)))
  kept <- unique(first)
  repeated <- function(x) plain_frame(lapply(x, take_rows, rows[kept]), length(kept))
  frame <- data$frames[[response$equation]]
  frame <- structure(repeated(frame), terms = attr(frame, "terms"))
  frame <- system_frame(
    spec, system, response$equation, frame, repeated(data$variables),
    lapply(values, `[`, kept)
  )
  x <- unname(equation_design(spec$equations[[response$equation]], frame))
  offset <- rep_len(row_numbers(view, "offset") %||% 0, data$n)[rows[kept]]
  list(x = x, offset = offset + frame_offset(list(), frame), rows = match(first, kept))
}
