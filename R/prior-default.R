# The default prior, whose formulas are in the help of `prior_normal()`.

#' The mean `location` and sd `spread` of a latent response, from an intercept-only censored fit
#'
#' @param bounds `list(lower, upper)`, with the offset subtracted.
#' @param weights Frequencies, or `NULL`.
#' @param name The response's name.
#' @param sigma The error's known scale, which stands in when the data cannot give a spread.
#' @param defaults The arguments that rely on this, such as `c("sigma", "prior")`.
#' @noRd
latent_scale <- function(bounds, weights, name, sigma = NULL, defaults = "prior") {
  fit <- function(sigma) from_rust(rs_censored_moments(bounds$lower, bounds$upper, weights, sigma))
  moments <- fit(NULL)
  if (isTRUE(moments$sd > 0)) {
    return(list(location = moments$mean, spread = moments$sd))
  }
  cause <- if (any(bounds$lower == bounds$upper)) "does not vary" else "is censored in every row"
  location <- if (!is.null(sigma)) fit(sigma)$mean
  if (!isTRUE(is.finite(location))) {
    stop_input(
      "The response `", name, "` ", cause, ", so the data cannot set a default prior. Give ",
      paste0("`", defaults, "`", collapse = " and "), "."
    )
  }
  inform(
    "`", name, "` ", cause,
    " and `prior` is missing, so the default prior takes its scale from `sigma`."
  )
  list(location = location, spread = sigma)
}

#' The mean of `x`, one number or one per row, under frequencies that may be `NULL`
#' @noRd
mean_over_rows <- function(x, weights) {
  if (length(x) > 1L && !is.null(weights)) stats::weighted.mean(x, weights) else mean(x)
}

#' The default prior's s: the latent sd, or without an intercept the root mean square
#' @param scale A result of `response_scale()`.
#' @noRd
default_spread <- function(scale, intercept) {
  if (intercept) scale$spread else sqrt(scale$location^2 + scale$spread^2)
}

#' The default prior of one equation, in the form that `resolve_prior()` gives
#' @param design The equation's result of `fit_design()`, without `NA`.
#' @noRd
default_prior <- function(design, weights, scale) {
  x <- design$x
  intercept <- design$equation$intercept
  p <- ncol(x)
  columns <- from_rust(rs_column_summary(x, weights))
  spread <- default_spread(scale, intercept)
  reach <- 2.5 * min(1, sqrt(10 / p)) * spread
  prior <- centred_prior(columns, reach / column_spreads(columns, intercept), scale, intercept)
  products <- design_products(design, weights)
  warn_lost_products(design$equation$names[products$lost])
  default_resolved(with_products(prior, products, reach), which(intercept))
}

#' A regression prior whose slopes have this `sd`, and whose `intercept`, if any, has its default
#' @param columns A result of `rs_column_summary()`.
#' @param scale A result of `response_scale()`.
#' @noRd
centred_prior <- function(columns, sd, scale, intercept) {
  prior <- list(kind = "regression", mean = numeric(length(sd)), sd = sd)
  if (intercept) {
    prior$mean[1L] <- scale$location
    prior$sd[1L] <- 2.5 * scale$spread
    prior$anchor <- c(0L, rep(1L, length(sd) - 1L))
    prior$centre <- c(0, columns$mean[-1L])
  }
  prior
}

#' A default prior with some columns centred on their lower terms
#' @param products A result of `centre_products()`.
#' @param reach The prior sd of a coefficient times its column's spread.
#' @noRd
with_products <- function(prior, products, reach) {
  if (length(products$changed) == 0L) {
    return(prior)
  }
  known <- products$spread > 0
  prior$sd[products$changed[known]] <- reach / products$spread[known]
  recentre(prior, products$changed, products$centring)
}

#' The default prior's s_j from a result of `rs_column_summary()`; 1 for a column of zeros
#' @noRd
column_spreads <- function(columns, intercept) {
  spreads <- columns$rms
  if (intercept) {
    two <- columns$levels == 2
    spreads[two] <- (columns$max[two] - columns$min[two]) / 2
    spreads[columns$levels > 2] <- columns$sd[columns$levels > 2]
  }
  replace(spreads, spreads == 0, 1)
}

#' A default prior in the form that `resolve_prior()` gives
#' @param intercepts The numbers of the coefficients that are intercepts.
#' @noRd
default_resolved <- function(prior, intercepts) {
  source <- c(prior, list(intercepts = intercepts))
  list(prior = prior, source = structure(source, class = c("sun_prior_default", "sun_prior")))
}

#' Join the default priors of equations whose coefficients follow one another
#' @param parts A list of results of `default_prior()`.
#' @noRd
stack_priors <- function(parts) {
  priors <- lapply(unname(parts), `[[`, "prior")
  sizes <- vapply(priors, function(prior) length(prior$mean), 0L)
  centrings <- lapply(priors, prior_centring)
  joined <- function(lists, name, shift = 0L) unlist(Map(`+`, lapply(lists, `[[`, name), shift))
  starts <- cumsum(sizes) - sizes
  prior <- list(
    kind = "regression", mean = joined(priors, "mean"), sd = joined(priors, "sd"),
    column = joined(centrings, "column", starts), anchor = joined(centrings, "anchor", starts),
    centre = joined(centrings, "centre")
  )
  default_resolved(prior, joined(lapply(unname(parts), `[[`, "source"), "intercepts", starts))
}

#' The numbers of a default prior's intercepts. A fit saved without them centres on nothing else.
#' @noRd
prior_intercepts <- function(source) source[["intercepts"]] %||% setdiff(source$anchor, 0)

#' @export
format.sun_prior_default <- function(x, ...) {
  normal <- function(i) {
    paste0("normal(mean = ", format_numbers(x$mean[i]), ", sd = ", format_numbers(x$sd[i]), ")")
  }
  intercepts <- prior_intercepts(x)
  name <- if (all(x$anchor %in% c(0, intercepts))) "default" else "default for centred terms"
  if (length(intercepts) == 0L) {
    return(paste0(name, ", ", normal(TRUE)))
  }
  slopes <- if (length(intercepts) < length(x$mean)) paste(", slopes in order", normal(-intercepts))
  paste0(name, ", centred intercept ", normal(intercepts), slopes)
}
