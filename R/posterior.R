# A posterior as an object. Only this file reads or writes the one that a fit stores.
#
# A posterior is a list with
#   draws       the draws of the coefficients that the user sees, in rows, or NULL
#   core_draws  with a view (R/view.R), the draws of the backend's coefficients: all of them with
#               groups, and otherwise those that the user does not see
#   hyper       the nodes and draws of the other unknowns, as in docs/boundary.md, or NULL
#   summary     what the backend averages over: the `posterior` of docs/boundary.md
#   is_prior    TRUE if the draws are from the prior
# Other files read `draws`, `hyper` and `is_prior`, and reach the rest through these functions.

#' The posterior that a fit stores
#' @noRd
fit_posterior <- function(fit) {
  list(
    draws = fit[["draws"]], core_draws = fit[["core"]]$draws, hyper = fit_hyper(fit),
    summary = fit[["posterior"]], is_prior = FALSE
  )
}

#' The `hyper` of that posterior, which is `NULL` if only the coefficients are unknown
#' @noRd
fit_hyper <- function(fit) fit[["hyper"]]

#' The posterior `mean` and `sd` of the backend's coefficients, with any levels' effects
#' @noRd
backend_moments <- function(fit) {
  fit[["core"]][c("mean", "sd")] %||% list(mean = fit$coefficients, sd = fit$sd)
}

#' The posterior in a `result` of `rs_fit()` for a fit's model, or of `rs_prior_draws()`
#' @noRd
result_posterior <- function(fit, result) {
  draws <- user_draws(fit, result)
  view <- fit$spec[["view"]]
  core <- if (!is.null(view) && !is.null(draws)) result$draws
  if (!is_grouped(fit)) core <- core[, !seq_len(NCOL(core)) %in% view$kept, drop = FALSE]
  list(
    draws = draws, core_draws = core, hyper = result[["hyper"]],
    summary = result[["posterior"]], is_prior = is.null(result[["posterior"]])
  )
}

#' A fit that is being made, with the posterior in a `result` of `rs_fit()`
#' @noRd
store_posterior <- function(fit, result) {
  posterior <- result_posterior(fit, result)
  fit[stored_entries] <- posterior[c("draws", "hyper", "summary")]
  if (!is.null(fit$spec[["view"]])) {
    fit$core <- result[c("mean", "sd")]
    fit$core$draws <- posterior$core_draws
  }
  fit
}

stored_entries <- c("draws", "hyper", "posterior")

#' What a refit needs of a fit: all but its posterior, which is costly to send to a worker
#' @noRd
without_posterior <- function(fit) {
  `class<-`(fit[setdiff(names(fit), c(stored_entries, "core", "cov"))], oldClass(fit))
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
  posterior$core_draws <- posterior$core_draws[index, , drop = FALSE]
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
  list(posterior = list(kind = "draws", values = values), draws = backend_draws(fit, posterior))
}

#' The draws of the backend's coefficients, with the levels' effects if the posterior has them
#' @noRd
backend_draws <- function(fit, posterior) {
  view <- fit$spec[["view"]]
  if (is.null(view) || is_grouped(fit)) {
    return(posterior$core_draws %||% posterior$draws)
  }
  draws <- matrix(0, draw_count(posterior), view$size)
  draws[, view$kept] <- posterior$draws[, seq_along(view$kept)]
  draws[, setdiff(seq_len(view$size), view$kept)] <- posterior$core_draws
  draws
}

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

has_effect_draws <- function(fit, posterior) NCOL(posterior$core_draws) > fit$spec$view$size

#' The draws of the levels' effects that are the backend's coefficients numbered `columns`
#' @noRd
level_draws <- function(posterior, columns) posterior$core_draws[, columns, drop = FALSE]

`level_draws<-` <- function(posterior, columns, value) {
  posterior$core_draws[, columns] <- value
  posterior
}
