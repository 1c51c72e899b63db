# What predictions cost, for choices that must not read the clock.

#' The nominal seconds of one row's prediction under one draw
#' @noRd
prediction_seconds <- function(fit, query) {
  classes <- vapply(fit$spec$responses, function(response) length(response$latents), 0)
  law <- if (is.null(model_law(fit))) 1 else 4
  1e-8 * law * max(sum(classes^4) + 3 * cutpoint_count(fit$spec), 1) * system_cost(fit, query)
}
