# The prior of cutpoints. The backend holds their location as minus an intercept, and the rest as a
# set of centred cutpoints (docs/boundary.md).

#' The default sets of a spec's ordered responses of three or more classes, or `NULL`
#' @noRd
default_cutpoints <- function(spec) {
  if (cutpoint_count(spec) == 0L) {
    return(NULL)
  }
  lapply(unname(Filter(has_cutpoint_set, spec$responses)), function(response) {
    spread <- spec$error_scale[[response$latents]]
    counts <- spec$observed[[response$index]]$counts[seq_along(response$levels)] + 0.5
    start <- spread * stats::qnorm(unname(cumsum(counts) / sum(counts))[-length(counts)])
    set <- list(mean = 0 * start, sd = rep(2.5 * spread, length(start)), start = start, df = 3)
    set$intercept <- response[["intercept"]]
    set
  })
}

has_cutpoint_set <- function(response) length(response[["cuts"]]) > 1L

#' The print's line on those of a spec's `sets` of cutpoints that have their default, if any
#' @noRd
cutpoint_prior_text <- function(sets) {
  sets <- sets[vapply(sets, function(set) !is.null(set[["df"]]), NA)]
  if (length(sets) > 0L) {
    scales <- format_numbers(vapply(sets, function(set) set$sd[1L], 0))
    paste0(
      "default, ordered t(df = 3, scale = ", scales, ") about their mean",
      if (!is.null(sets[[1L]][["intercept"]])) ", which is minus the intercept"
    )
  }
}

#' A user's `prior` on the slopes and cutpoints, in the form that `resolve_prior()` gives
#' @return That form, with the `cutpoints` and the `log_constant` that it adds to the model.
#' @noRd
ordinal_prior <- function(spec, prior, view) {
  if (inherits(prior, c("sun", "sun_prior_skew_normal"))) {
    stop_input("With an ordered response, `prior` cannot be skewed. Use `prior_normal()`.")
  }
  given <- resolve_prior(prior, view$names)$prior
  if (!is.null(given[["scale"]])) {
    stop_input("With an ordered response, the `sd` of `prior` must be numbers, not a scale prior.")
  }
  slopes <- seq_along(view$kept)
  cuts <- length(slopes) + seq_along(view$cut)
  cov <- given[["cov"]]
  if (sum(cov[cuts, ] != 0) > length(cuts)) {
    stop_input("The prior's `cov` must leave each cutpoint independent of all other parameters.")
  }
  sd <- given[["sd"]] %||% sqrt(diag(cov, names = FALSE))
  normal <- list(kind = "regression", mean = numeric(view$size), sd = numeric(view$size))
  normal$mean[view$kept] <- given$mean[slopes]
  normal$sd[view$kept] <- sd[slopes]
  resolved <- list(source = prior, cutpoints = default_cutpoints(spec), log_constant = 0)
  for (intercept in unique(view$intercept)) {
    index <- cuts[view$intercept == intercept]
    location <- cutpoint_location(given$mean[index], sd[index])
    normal$mean[intercept] <- location$mean
    normal$sd[intercept] <- location$sd
    resolved <- with_cutpoint_set(resolved, intercept, given$mean[index], sd[index])
  }
  if (!is.null(cov)) {
    normal$cov <- diag(normal$sd^2, view$size)
    normal$cov[view$kept, view$kept] <- cov[slopes, slopes]
    normal$sd <- NULL
  }
  c(resolved, list(prior = normal))
}

#' The `mean` and `sd` of the intercept that stands for cutpoints with independent normal priors
#' @noRd
cutpoint_location <- function(mean, sd) {
  list(mean = -stats::weighted.mean(mean, 1 / sd^2), sd = 1 / sqrt(sum(1 / sd^2)))
}

#' Give the set of the coefficient `intercept`, if it has one, a normal prior
#' @noRd
with_cutpoint_set <- function(resolved, intercept, mean, sd) {
  for (j in which(vapply(resolved$cutpoints, `[[`, 0L, "intercept") == intercept)) {
    resolved$cutpoints[[j]][c("mean", "sd")] <- list(mean, sd)
    resolved$cutpoints[[j]]$df <- NULL
    resolved$log_constant <- resolved$log_constant - rising_excess(mean, sd)
  }
  resolved
}

#' The log of the chance that independent normals rise, over that chance for exchangeable ones
#' @noRd
rising_excess <- function(mean, sd) {
  if (all(mean == mean[1L]) && all(sd == sd[1L])) {
    return(0)
  }
  gaps <- diff(diag(sd))
  chance <- mvn_prob(0, Inf, diff(mean), tcrossprod(gaps), log = TRUE, seed = 1)
  as.vector(chance) + lfactorial(length(mean))
}
