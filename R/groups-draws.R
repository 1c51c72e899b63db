# The draws of the random effects, which a fit keeps only if they are few enough.

#' The backend's setting `effects` for a fit with this many `draws`
#'
#' EP and MF predict without them, and they would take longer than the fit.
#' @noRd
keeps_effects <- function(spec, draws, method = "auto") {
  draws * sum(effect_counts(spec)) <= if (method %in% c("ep", "mf")) 5e5 else 2.5e7
}

#' A grouped fit's posterior with its effects' draws, from the same seed if it has to be run again
#' @param numbers Those of the draws that are wanted, or `NULL` for all.
#' @noRd
effect_posterior <- function(fit, numbers = NULL) {
  posterior <- fit_posterior(fit)
  if (!has_effect_draws(fit, posterior)) {
    draws <- if (draw_count(posterior) == 0L) 4000 else fit$settings$draws
    each <- 8 * sum(effect_counts(fit$spec))
    # An approximation's draws are independent, so a few new ones serve as well as a few of many.
    is_large <- fit$method %in% c("ep", "mf", "pfm") && draws * each > fit$settings$max_memory / 8
    if (is_large && length(numbers) %in% seq_len(draws)) {
      draws <- length(numbers)
      numbers <- NULL
    }
    check_memory(
      draws * each, fit$settings$max_memory, "Use fewer `draws` or `re.form = NA`",
      "The draws of the random effects"
    )
    posterior <- result_posterior(fit, refit(fit, draws = draws, effects = TRUE))
  }
  if (is.null(numbers)) posterior else take_draws(posterior, numbers)
}

#' The names of the effects with these rising numbers, which count through all the terms
#' @noRd
effect_name <- function(spec, index) {
  counts <- effect_counts(spec)
  names <- Map(function(term, given, before, count) {
    own <- index[index > before & index <= before + count] - before - 1L
    size <- length(term$names)
    levels <- level_labels(given$known)[own %/% size + 1L]
    paste0("effect[", term$label, ",", levels, ",", term$names[own %% size + 1L], "]",
           recycle0 = TRUE)
  }, spec$groups, spec$data$groups, cumsum(counts) - counts, counts)
  unlist(names, use.names = FALSE)
}

#' The draws of all the effects in a posterior that has them, with their names
#' @noRd
effect_draws_matrix <- function(fit, posterior) {
  effects <- seq_len(sum(effect_counts(fit$spec)))
  name_draws(level_draws(posterior, fit$spec$view$size + effects), effect_name(fit$spec, effects))
}

#' A fit's posterior with the draws that the user's flag `effects` calls for
#' @noRd
asked_posterior <- function(fit, effects) {
  if (check_flag(effects, "effects")) effect_posterior(check_grouped(fit)) else drawn_posterior(fit)
}

check_grouped <- function(fit) {
  if (!is_grouped(fit)) {
    stop_input("The fit has no random effects. Add a term such as `(1 | g)` to its formula.")
  }
  fit
}
