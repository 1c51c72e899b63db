# A posterior as an object. Only this file reads or writes the one that a fit stores.
#
# A posterior is a list with
#   draws       the draws of the coefficients that the user sees, in rows, or NULL
#   effects     for each grouping term, the draws of its effects level after level, or NULL if they
#               are not kept (R/query-effects.R)
#   hyper       the nodes and draws of the other unknowns, as in docs/boundary.md, or NULL
#   summary     what the backend averages over: the `posterior` of docs/boundary.md
#   is_prior    TRUE if the draws are from the prior
# Other files read `draws`, `hyper` and `is_prior`, and reach the rest through these functions.

#' The posterior that a fit stores
#' @noRd
fit_posterior <- function(fit) {
  list(
    draws = fit[["draws"]], hyper = fit_hyper(fit),
    effects = lapply(fit[["effects"]], `[[`, "draws"), summary = fit[["posterior"]],
    is_prior = FALSE
  )
}

#' The `hyper` of that posterior, which is `NULL` if only the coefficients are unknown
#' @noRd
fit_hyper <- function(fit) fit[["hyper"]]

#' The posterior `mean` and `sd` of the effects of the grouping term `j`, level after level
#' @noRd
effect_moments <- function(fit, j) fit$effects[[j]][c("mean", "sd")]

#' The posterior in a `result` of `rs_fit()` for a fit's model, or of `rs_prior_draws()`
#' @noRd
result_posterior <- function(fit, result) {
  list(
    draws = user_draws(fit, result), hyper = result[["hyper"]],
    effects = if (is_grouped(fit)) result_effects(fit$spec, result),
    summary = result[["posterior"]], is_prior = is.null(result[["posterior"]])
  )
}

#' The draws of each term's effects in a `result`, which has those of all terms, of all but the
#' largest, or of none
#' @noRd
result_effects <- function(spec, result) {
  counts <- effect_counts(spec)
  if (NROW(result$draws) > 0L && ncol(result$draws) > spec$view$size) {
    return(split_terms(result$draws, counts, spec$view$size))
  }
  counts[if (is.null(result[["smaller_terms"]])) TRUE else which.max(counts)] <- 0
  split_terms(result[["smaller_terms"]], counts)
}

#' A vector's entries or a matrix's columns after the first `skipped`, in runs of these `counts`
#' @return A list, with `NULL` for a count of 0.
#' @noRd
split_terms <- function(values, counts, skipped = 0) {
  Map(function(count, end) {
    places <- end - count + seq_len(count)
    if (count == 0) {
      return(NULL)
    }
    if (!is.matrix(values)) {
      return(values[places])
    }
    if (count < ncol(values)) values[, places, drop = FALSE] else values
  }, counts, skipped + cumsum(counts))
}

#' The posterior without draws whose `summary` has Gaussians at some weighted nodes
#' @noRd
node_posterior <- function(summary) {
  nodes <- list(values = summary$values, weights = summary$weights, draws = summary$values)
  hyper <- if (!is.null(summary$values)) c(nodes, integration = "mode")
  list(hyper = hyper, summary = summary, is_prior = FALSE)
}

#' A fit that is being made, with the posterior in a `result` of `rs_fit()`
#' @noRd
store_posterior <- function(fit, result) {
  posterior <- result_posterior(fit, result)
  fit[stored_entries] <- posterior[c("draws", "hyper", "summary")]
  if (is_grouped(fit)) {
    size <- fit$spec$view$size
    moments <- lapply(result[c("mean", "sd")], split_terms, effect_counts(fit$spec), size)
    terms <- Map(list, mean = moments$mean, sd = moments$sd, draws = posterior$effects)
    fit$effects <- lapply(terms, function(term) term[lengths(term) > 0L])
  }
  fit
}

stored_entries <- c("draws", "hyper", "posterior")

#' What a refit needs of a fit: all but its posterior, which is costly to send to a worker
#' @noRd
without_posterior <- function(fit) {
  `class<-`(fit[setdiff(names(fit), c(stored_entries, "effects", "cov"))], oldClass(fit))
}

draw_count <- function(posterior) NROW(posterior$draws)

#' Does the backend average over a posterior by its draws, and not by nodes?
#' @noRd
is_sampled <- function(posterior) posterior$is_prior || posterior$summary$kind == "draws"

#' The number of unknown scales, correlations, cutpoints and the like
#' @noRd
unknown_count <- function(fit) sum(!is.na(fit$parameters$key))

#' A posterior with only the draws numbered `index`, which may repeat
#' @noRd
take_draws <- function(posterior, index) {
  posterior$draws <- posterior$draws[index, , drop = FALSE]
  posterior$effects <- lapply(posterior$effects, function(draws) draws[index, , drop = FALSE])
  if (!is.null(posterior$hyper)) {
    posterior$hyper$draws <- posterior$hyper$draws[index, , drop = FALSE]
    posterior$hyper$given <- posterior$hyper[["given"]][index, , drop = FALSE]
  }
  posterior
}

#' A posterior of nodes reduced to its heaviest one, or `NULL` if it has no other
#' @noRd
heaviest_node <- function(posterior) {
  nodes <- posterior$summary
  if (length(nodes$weights) < 2L) {
    return(NULL)
  }
  parts <- intersect(c("mean", "root", "shift", "precision"), names(nodes))
  heaviest <- which.max(nodes$weights)
  posterior$summary[parts] <- lapply(nodes[parts], function(x) x[, heaviest, drop = FALSE])
  posterior$summary$values <- nodes$values[heaviest, , drop = FALSE]
  posterior$summary$weights <- 1
  posterior
}

#' The arguments `posterior` and `draws` of `rs_predict()`
#' @param by_draw Whether the question is about each draw.
#' @noRd
backend_posterior <- function(fit, posterior, by_draw) {
  if (!by_draw && !is_sampled(posterior)) {
    return(list(posterior = posterior$summary, draws = NULL))
  }
  values <- posterior$hyper[["given"]] %||% posterior$hyper$draws
  list(
    posterior = list(kind = "draws", values = values, effects = kept_terms(posterior, fit)),
    draws = backend_draws(fit, posterior)
  )
}

#' The draws of the backend's fixed coefficients
#' @noRd
backend_draws <- function(fit, posterior) backend_coefficients(fit$spec, posterior$draws)

#' The draws of the backend's cutpoints plus their intercepts, which its latent values include too
#' @noRd
latent_cutpoints <- function(fit, posterior) {
  view <- fit$spec[["view"]]
  intercepts <- view$intercept[view$cut > 0L]
  if (length(intercepts) == 0L) {
    return(NULL)
  }
  cuts <- unname(values_of_kind(posterior$hyper$draws, "cutpoint"))
  located <- intercepts > 0L
  cuts[, located] <- cuts[, located] + backend_draws(fit, posterior)[, intercepts[located]]
  cuts
}

#' The draws of every unknown but the levels' effects, on scales without bounds
#' @noRd
free_draws <- function(fit, posterior) {
  free <- function(key, support) unbounded(posterior$hyper$draws[, key], support)
  others <- Map(free, other_parameters(fit, "key"), other_parameters(fit, "support"))
  do.call(cbind, c(list(posterior$draws), unname(others)))
}

#' For each of a fit's terms, a list with the `draws` of its effects if the posterior keeps them
#' @noRd
kept_terms <- function(posterior, fit) {
  lapply(seq_along(fit$spec[["groups"]]), function(j) list(draws = posterior$effects[[j]]))
}

#' Does a posterior keep the draws of every term's effects?
#' @noRd
has_effect_draws <- function(posterior) all(lengths(posterior$effects) > 0L)

without_term <- function(posterior, j) {
  posterior$effects[j] <- list(NULL)
  posterior
}
