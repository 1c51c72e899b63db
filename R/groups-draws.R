# The draws of the random effects, which a fit keeps only if they are few enough.

#' The backend's setting `effects` for a fit with this many `draws`
#'
#' EP and MF predict without them, and they would take longer than the fit.
#' @noRd
keeps_effects <- function(spec, draws, method = "auto") {
  draws * sum(effect_counts(spec)) <= if (method %in% c("ep", "mf")) 5e5 else 2.5e7
}

has_effect_draws <- function(fit) {
  !is.null(fit[["draws"]]) && NCOL(fit$core[["draws"]]) > fit$spec$view$size
}

#' A fit with the draws that a query needs: those of the effects too, if it uses their levels
#' @noRd
with_query_draws <- function(fit) {
  if (any(term_uses(fit$spec) == "levels")) with_effect_draws(fit) else with_draws(fit)
}

#' A grouped fit with its effects' draws, from the same seed if it has to be run again
#' @noRd
with_effect_draws <- function(fit) {
  if (has_effect_draws(fit)) {
    return(fit)
  }
  draws <- if (is.null(fit[["draws"]])) 4000 else fit$settings$draws
  index <- fit[["selected"]]
  each <- 8 * sum(effect_counts(fit$spec))
  # An approximation's draws are independent, so a few new ones serve as well as a few of many.
  if (fit$method %in% c("ep", "mf", "pfm") && draws * each > fit$settings$max_memory / 8) {
    if (length(index) %in% seq_len(draws)) draws <- length(index)
    if (length(index) == draws) index <- NULL
  }
  check_memory(
    draws * each, fit$settings$max_memory, "Use fewer `draws` or `re.form = NA`",
    "The draws of the random effects"
  )
  fit$settings$draws <- draws
  fit$selected <- NULL
  fit <- with_result_draws(fit, refit(fit, effects = TRUE))
  if (is.null(index)) fit else select_draws(fit, index)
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

#' The draws of all the effects of a fit that has them, with their names
#' @noRd
effect_draws_matrix <- function(fit) {
  draws <- fit$core$draws[, -seq_len(fit$spec$view$size), drop = FALSE]
  name_draws(draws, effect_name(fit$spec, seq_len(ncol(draws))))
}

#' A fit with the draws that the user's flag `effects` calls for
#' @noRd
with_asked_draws <- function(fit, effects) {
  if (check_flag(effects, "effects")) with_effect_draws(check_grouped(fit)) else with_draws(fit)
}

check_grouped <- function(fit) {
  if (!is_grouped(fit)) {
    stop_input("The fit has no random effects. Add a term such as `(1 | g)` to its formula.")
  }
  fit
}
