# The draws of the levels' effects that a query needs.
#
# A posterior keeps the draws of a term only if they are few enough. The backend makes those of the
# other terms when they are asked for, from their distribution given each of the posterior's draws.
# An effect depends only on its level and on the draw's number, so every query gets the same one.
# `query$drawn` is an environment that remembers the last that were made, which saves time alone.

#' The `effects` of `backend_posterior()`, with those of the levels that `groups` has
#' @param groups For each term, a list with the `level` of some units or observations, or `NULL`.
#' @noRd
term_draws <- function(fit, query, groups) {
  if (is.null(groups)) {
    return(NULL)
  }
  terms <- kept_terms(with_smaller_terms(fit, query, query$posterior, query$numbers), fit)
  redrawn <- which(lengths(query$redrawn_effects) > 0L)
  terms[redrawn] <- lapply(query$redrawn_effects[redrawn], function(draws) list(draws = draws))
  wanted <- lacking_levels(fit, query, groups)
  lacking <- lengths(wanted) > 0L
  if (any(lacking)) {
    remember_levels(fit, query, wanted)
    rows <- match(draw_numbers(query), query$drawn$numbers)
    terms[lacking] <- Map(take_levels, query$drawn$terms[lacking], wanted[lacking], list(rows))
  }
  terms
}

#' For each term, the fitted levels in its entry of `groups` whose draws a query's posterior lacks
#' @noRd
lacking_levels <- function(fit, query, groups) {
  smaller <- smaller_terms(fit, query$posterior)
  lapply(seq_along(groups), function(j) {
    if (j %in% smaller || !is.null(query$redrawn_effects[[j]] %||% query$posterior$effects[[j]])) {
      return(integer())
    }
    level <- groups[[j]]$level
    as.integer(sort(unique(level[level > 0L & level <= fit$spec$groups[[j]]$levels])))
  })
}

#' The numbers of the terms that a sampler's posterior needs whole, which are all but the largest
#' @noRd
smaller_terms <- function(fit, posterior) {
  counts <- effect_counts(fit$spec)
  if (is_sampled(posterior)) seq_along(counts)[-which.max(counts)]
}

#' A `posterior` with the fit's draws of these `numbers`, and with all of `smaller_terms()`
#'
#' Any that the fit lacks are drawn given each draw, from the Gaussian of `site_posterior()`.
#' @noRd
with_smaller_terms <- function(fit, query, posterior, numbers) {
  absent <- Filter(function(j) is.null(posterior$effects[[j]]), smaller_terms(fit, posterior))
  drawn <- query$drawn
  if (length(absent) > 0L && is.null(drawn$smaller)) {
    whole <- with_posterior(query, fit_posterior(fit), lazy_models(fit))
    whole$posterior$summary <- site_posterior(fit, whole)$summary
    drawn$smaller <- all_level_draws(fit, whole, absent)
  }
  made <- drawn$smaller[seq_along(absent)]
  posterior$effects[absent] <- lapply(made, take_rows, numbers %||% TRUE)
  posterior
}

#' The numbers of a query's draws among those of its whole posterior
#' @noRd
draw_numbers <- function(query) query$numbers %||% seq_len(draw_count(query$posterior))

#' Make sure that `query$drawn` has the `wanted` levels of each term, under the query's draws
#' @noRd
remember_levels <- function(fit, query, wanted) {
  drawn <- query$drawn
  numbers <- draw_numbers(query)
  has_levels <- function(j) all(wanted[[j]] %in% drawn$terms[[j]]$levels)
  if (all(numbers %in% drawn$numbers) && all(vapply(seq_along(wanted), has_levels, NA))) {
    return(invisible())
  }
  drawn$terms <- NULL
  draws <- split_terms(draw_levels(fit, query, wanted), lengths(wanted) * term_sizes(fit$spec))
  drawn$terms <- Map(function(levels, draws) list(levels = levels, draws = draws), wanted, draws)
  drawn$numbers <- numbers
}

#' The draws of the `wanted` levels' effects, term after term
#'
#' A posterior of Gaussians gives them from those. A sampler's gives them from the likelihood, which
#' needs the draws of all the other terms, and a pilot run that is the same for every query.
#' @noRd
draw_levels <- function(fit, query, wanted, seed = fit$seed) {
  source <- query$posterior$summary
  if (is_sampled(query$posterior)) {
    term <- which(lengths(wanted) > 0L)[1L]
    others <- function(...) without_term(with_smaller_terms(fit, query, ...), term)
    numbers <- round(seq(1, draw_count(fit_posterior(fit)), length.out = 150L))
    pilot <- others(take_draws(fit_posterior(fit), numbers), numbers)
    query$posterior <- others(query$posterior, query$numbers)
    source <- c(effect_moments(fit, term), list(pilot = backend_posterior(fit, pilot, TRUE)))
  }
  given <- backend_posterior(fit, query$posterior, TRUE)
  settings <- list(
    levels = wanted, numbers = draw_numbers(query), seed = seed, threads = query$threads,
    max_memory = fit$settings$max_memory
  )
  from_rust(rs_effects(query$models$whole, given$posterior, given$draws, source, settings))$draws
}

#' A term's remembered `levels` and `draws`, for only some of the levels and `rows` of the draws
#' @noRd
take_levels <- function(term, levels, rows) {
  if (identical(levels, term$levels) && identical(rows, seq_len(nrow(term$draws)))) {
    return(term)
  }
  columns <- level_columns(match(levels, term$levels), ncol(term$draws) / length(term$levels))
  list(levels = levels, draws = term$draws[rows, columns, drop = FALSE])
}

#' The columns of some `levels` in a term's draws, which have `size` effects for each level in turn
#' @noRd
level_columns <- function(levels, size) c(outer(seq_len(size), size * (levels - 1L), "+"))

#' The draws of the effects of all the levels of the terms numbered `terms`, as a list of matrices
#' @noRd
all_level_draws <- function(fit, query, terms = seq_along(fit$spec$groups)) {
  groups <- lapply(seq_along(fit$spec$groups), function(j) {
    if (j %in% terms) list(level = seq_len(fit$spec$groups[[j]]$levels))
  })
  lapply(term_draws(fit, query, groups)[terms], `[[`, "draws")
}

#' The most effects that a query draws at once, if it can choose
#' @noRd
most_drawn <- function(fit, query) fit$settings$max_memory / (32 * draw_count(query$posterior))

#' Draw the effects of as many observations of `data` as memory allows, from the `first` on
#'
#' Otherwise each run of them would set the model up, and draw the levels that it shares, again.
#' @param least The observations in one run.
#' @return The number of the last observation whose effects are ready.
#' @noRd
draw_ahead <- function(fit, query, data, first, least) {
  groups <- unname((data[["from"]] %||% data)[["groups"]][names(fit$spec$groups)])
  sizes <- term_sizes(fit$spec)
  wanted <- lacking_levels(fit, query, groups)
  last <- data$n
  if (sum(lengths(wanted) * sizes) > most_drawn(fit, query)) {
    runs <- max(most_drawn(fit, query) %/% (sum(sizes) * least), 1)
    last <- min(first + runs * least - 1, last)
    levels <- lapply(groups, function(term) list(level = term$level[first:last]))
    wanted <- lacking_levels(fit, query, levels)
  }
  if (any(lengths(wanted) > 0L)) remember_levels(fit, query, wanted)
  last
}

#' The numbers of some `units` as a list of parts, each of which needs at most `most_drawn()`
#' effects of a sampler's largest term. No level is in two parts.
#' @noRd
level_parts <- function(fit, query, units) {
  if (has_effect_draws(query$posterior)) {
    return(list())
  }
  wanted <- lacking_levels(fit, query, units[["groups"]])
  term <- which.max(lengths(wanted))
  most <- max(most_drawn(fit, query) %/% term_sizes(fit$spec)[term], 1)
  if (length(unlist(wanted[term])) <= most) {
    return(list())
  }
  place <- match(units$groups[[term]]$level, wanted[[term]], nomatch = 1L)
  unname(split(seq_along(place), (place - 1L) %/% most))
}
