# The draws of the random effects as the user gets them.

#' Does a fit keep the draws of all its effects? If not, R/query-effects.R makes the rest on demand.
#'
#' EP and MF predict without them, and they would take longer than the fit. PFM has no other way to
#' give them. A sampler's are slow to make again where each level has three or more.
#' @noRd
keeps_effects <- function(spec, settings) {
  counts <- effect_counts(spec)
  is_wide <- term_sizes(spec)[which.max(counts)] > 2L
  most <- switch(settings$method,
    ep = 5e5, mf = 5e5, pfm = Inf, max(2.5e7, if (is_wide) settings$max_memory / 32)
  )
  settings$draws * sum(counts) <= most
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
