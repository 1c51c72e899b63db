# The coefficients as the user sees them, where they are not the backend's: without random effects,
# and with cutpoints in place of an ordered response's intercept.
#
# Such a fit has `spec$view`, a list with
#   size       the number of the backend's fixed coefficients
#   kept       those of them that the user sees
#   cut        for each cutpoint after those, its number in the backend's d, or 0 if d is 0 there
#   intercept  for each cutpoint, the coefficient that it subtracts, or 0
#   names      the names of the user's coefficients
# R/posterior.R keeps the backend's coefficients beside the user's.

#' A spec's `view`, or `NULL` if the user sees the backend's coefficients
#' @noRd
coefficient_view <- function(spec) {
  ordered <- ordered_responses(spec)
  if (length(ordered) == 0L && is.null(spec[["groups"]])) {
    return(NULL)
  }
  view <- list(size = length(spec$names), cut = integer(), intercept = integer())
  names <- character()
  for (response in ordered) {
    intercept <- response[["intercept"]] %||% 0L
    if (intercept == 0L && length(response$levels) == 2L) next
    view$cut <- c(view$cut, response$cuts)
    view$intercept <- c(view$intercept, rep(intercept, length(response$cuts)))
    names <- c(names, cutpoint_names(response, is_single(spec)))
  }
  view$kept <- setdiff(seq_len(view$size), view$intercept)
  view$names <- c(spec$names[view$kept], names)
  view
}

#' The user's cutpoints, from rows of the backend's `coefficients` and of its `d`
#' @noRd
user_cutpoints <- function(view, coefficients, d) {
  cuts <- cbind(numeric(nrow(coefficients)), d)[, view$cut + 1L, drop = FALSE]
  located <- view$intercept > 0L
  cuts[, located] <- cuts[, located] - coefficients[, view$intercept[located]]
  cuts
}

#' The columns of d in rows of the backend's `hyper$values` or `hyper$draws`
#' @noRd
centred_cutpoints <- function(fit, values) {
  count <- cutpoint_count(fit$spec)
  if (count > 0L) values[, error_entries(fit) + seq_len(count), drop = FALSE]
}

#' The user's draws in a `result` of `rs_fit()`, or `NULL` if it has none
#' @noRd
user_draws <- function(fit, result) {
  view <- fit$spec[["view"]]
  draws <- result[["draws"]]
  if (is.null(view) || length(draws) == 0L) {
    return(name_draws(draws, names(fit$coefficients)))
  }
  cuts <- user_cutpoints(view, draws, centred_cutpoints(fit, result[["hyper"]]$draws))
  name_draws(cbind(draws[, view$kept, drop = FALSE], cuts), view$names)
}

#' The user's `mean`, `sd` and `cov`, which may be `NULL`, from a `result` of `rs_fit()`
#' @noRd
user_moments <- function(fit, result) {
  view <- fit$spec[["view"]]
  if (is.null(view)) {
    return(list(mean = result$mean, sd = result$sd, cov = result[["cov"]]))
  }
  kept <- view$kept
  moments <- list(
    mean = result$mean[kept], sd = result$sd[kept], cov = result[["cov"]][kept, kept, drop = FALSE]
  )
  if (length(view$cut) == 0L) {
    return(moments)
  }
  d <- centred_moments(fit, result)
  moments$mean <- c(moments$mean, user_cutpoints(view, t(result$mean), t(d$mean)))
  sampled <- !result$method %in% c("ep", "mf", "pfm") && length(d$mean) > 0L
  spread <- if (sampled) sampled_spread(fit, result) else cutpoint_spread(view, result, d$cov)
  list(mean = moments$mean, sd = c(moments$sd, spread$sd), cov = spread[["cov"]])
}

#' The `mean` and `cov` of d over the weighted nodes or the chain
#' @noRd
centred_moments <- function(fit, result) {
  nodes <- if (cutpoint_count(fit$spec) > 0L) hyper_nodes(result$hyper)
  if (is.null(nodes)) {
    return(list(mean = numeric(), cov = matrix(0, 0L, 0L)))
  }
  values <- centred_cutpoints(fit, nodes$values)
  mean <- colSums(values * nodes$weights)
  list(mean = mean, cov = crossprod(sweep(values, 2L, mean) * sqrt(nodes$weights)))
}

#' The cutpoints' `sd`, and all the user's coefficients' `cov` if the backend gave one, by draws
#' @noRd
sampled_spread <- function(fit, result) {
  draws <- unname(user_draws(fit, result))
  cuts <- length(fit$spec$view$kept) + seq_along(fit$spec$view$cut)
  list(
    sd = apply(draws[, cuts, drop = FALSE], 2L, stats::sd),
    cov = if (!is.null(result[["cov"]])) stats::cov(draws)
  )
}

#' The same from moments, with `cov_d` that of d
#' @noRd
cutpoint_spread <- function(view, result, cov_d) {
  cross <- result[["cov_cutpoints"]] %||% matrix(0, view$size, ncol(cov_d))
  # A first row and column of zeros stand for the number 0.
  cross <- rbind(0, cbind(0, cross))[, view$cut + 1L, drop = FALSE]
  own <- rbind(0, cbind(numeric(nrow(cov_d)), cov_d))[view$cut + 1L, view$cut + 1L, drop = FALSE]
  intercept <- view$intercept + 1L
  own <- own - cross[intercept, , drop = FALSE] - t(cross[intercept, , drop = FALSE])
  spread <- list(sd = sqrt(pmax(diag(own) + c(0, result$sd)[intercept]^2, 0)))
  if (!is.null(result[["cov"]])) {
    cov <- rbind(0, cbind(0, result$cov))
    kept <- view$kept + 1L
    between <- cross[kept, , drop = FALSE] - cov[kept, intercept, drop = FALSE]
    spread$cov <- rbind(
      cbind(cov[kept, kept, drop = FALSE], between),
      cbind(t(between), own + cov[intercept, intercept, drop = FALSE])
    )
  }
  spread
}

#' The backend's `chains`, with its diagnostics in the order of the user's parameters
#' @noRd
user_chains <- function(fit, chains) {
  view <- fit$spec[["view"]]
  if (length(view$cut) == 0L) {
    return(chains)
  }
  free <- if (error_entries(fit) > 0L) free_errors(model_errors(fit))
  before <- view$size + length(free$scales) + NROW(free$pairs)
  cuts <- ifelse(view$cut > 0L, before + view$cut, view$intercept)
  order <- c(view$kept, cuts, setdiff(seq_along(chains$rhat), c(seq_len(view$size), cuts)))
  for (name in c("rhat", "ess", "ess_tail")) chains[[name]] <- chains[[name]][order]
  chains
}
