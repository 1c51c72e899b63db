# The draws of the random effects as the user gets them.

#' The draws of all the effects that go with the coefficients' draws in a query, with their names
#' @noRd
effect_draws_matrix <- function(fit, query) {
  count <- sum(effect_counts(fit$spec))
  check_memory(
    2 * 8 * asked_count(query) * count, fit$settings$max_memory, "Use fewer `draws`",
    "The draws of the random effects"
  )
  name_draws(do.call(cbind, all_level_draws(fit, query)), effect_name(fit$spec, seq_len(count)))
}

check_grouped <- function(fit) {
  if (!is_grouped(fit)) {
    stop_input("The fit has no random effects. Add a term such as `(1 | g)` to its formula.")
  }
  fit
}
