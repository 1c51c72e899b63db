# The default prior, whose formulas are in the help of `prior_normal()`.

#' The default prior's s: the latent sd, or without an intercept the root mean square
#' @param scale A result of `response_scale()`.
#' @noRd
default_spread <- function(scale, intercept) {
  if (intercept) scale$spread else sqrt(scale$location^2 + scale$spread^2)
}

#' The default prior of one equation, before `guard_prior()`, in the form of `resolve_prior()`
#' @param design The equation's result of `fit_design()`, without `NA`.
#' @param scale A result of `response_scale()`.
#' @param shrunk As for `base_prior()`.
#' @noRd
default_prior <- function(design, weights, scale, shrunk = integer()) {
  blocks <- Filter(function(block) !block$columns[1L] %in% shrunk, level_blocks(design))
  constant <- constant_columns(design, blocks)
  reach <- 2.5 * default_spread(scale, length(constant) > 0L)
  centre <- list(mean = scale$location, sd = 2.5 * scale$spread)
  base_prior(design, weights, blocks, reach, centre, shrunk)
}

#' A prior for each term of a design that depends on no origin, unit or coding
#'
#' @param blocks The design's `level_blocks()`.
#' @param reach The sd of a coefficient times its column's spread, in a model of up to ten terms.
#' @param centre The `mean` and `sd` of the predictor where the columns are at their means.
#' @param shrunk The columns that a horseshoe shrinks, which are in no block and count as no term.
#'   Each gets the sd that its scales multiply: the response's spread over the column's sd.
#' @return As `resolve_prior()`.
#' @noRd
base_prior <- function(design, weights, blocks, reach, centre, shrunk = integer()) {
  constant <- constant_columns(design, blocks)
  columns <- from_rust(rs_column_summary(design$x, weights))
  # Dummies that stand in for an intercept count as that and a factor.
  share <- reach_share(ncol(design$x) - length(shrunk) + (length(constant) > 1L), blocks)
  reach <- reach * share
  # A shrunk column of two values has its sd as its spread, like any other.
  columns$levels[shrunk[columns$levels[shrunk] == 2]] <- 3
  spreads <- column_spreads(columns, length(constant) > 0L)
  products <- prior_products(design, weights, constant)
  warn_lost_products(design$equation$names[products$lost])
  prior <- with_products(centred_prior(columns, reach / spreads, constant, centre), products, reach)
  prior$sd[shrunk] <- prior$sd[shrunk] / (2.5 * share)
  blocks <- lapply(blocks, function(block) {
    own <- block$columns
    spread <- block_spread(
      block, centred_values(design, weights, prior, own), max(0, products$expected[own])
    )
    cov <- block$cov * (reach / spread)^2
    if (identical(own, constant)) cov <- about_mean(cov, columns$mean[own]) + centre$sd^2
    list(columns = own, cov = cov)
  })
  correlate_levels(default_resolved(prior, which(design$equation$intercept)), blocks)
}

#' A result of `default_resolved()` in which each of the `blocks` of `columns` has its `cov`
#' @noRd
correlate_levels <- function(resolved, blocks) {
  for (block in blocks) {
    resolved$source$sd[block$columns] <- sqrt(diag(block$cov))
    resolved$prior <- correlate_columns(resolved$prior, block$columns, block$cov)
  }
  resolved
}

#' The share of its reach that each term keeps among this many `columns`. A block counts as one.
#' @noRd
reach_share <- function(columns, blocks) {
  terms <- columns - sum(vapply(blocks, function(block) nrow(block$cov) - 1L, 0L))
  min(1, sqrt(10 / terms))
}

#' The covariance of levels' values, from their `cov`, less their mean under these `shares`
#' @noRd
about_mean <- function(cov, shares) {
  with_mean <- drop(cov %*% shares)
  cov - outer(with_mean, with_mean, `+`) + sum(shares * with_mean)
}

#' Some `columns` of a design as a prior centres them, scaled so that squares sum to their mean
#' @noRd
centred_values <- function(design, weights, prior, columns) {
  taken <- centring_matrix(prior, columns)
  shares <- if (is.null(weights)) 1 / nrow(design$x) else weights / sum(weights)
  given <- design$x[, columns, drop = FALSE]
  (given - design$x[, taken$anchors, drop = FALSE] %*% taken$centres) * sqrt(shares)
}

#' A regression prior whose slopes have this `sd`, and are centred on the `constant` columns
#' @param columns A result of `rs_column_summary()`.
#' @param centre As for `base_prior()`.
#' @noRd
centred_prior <- function(columns, sd, constant, centre) {
  prior <- list(kind = "regression", mean = numeric(length(sd)), sd = sd)
  if (length(constant) > 0L) {
    prior$mean[constant] <- centre$mean
    prior$sd[constant] <- centre$sd
    slopes <- seq_along(sd)[-constant]
    prior$column <- rep(slopes, each = length(constant))
    prior$anchor <- rep(constant, length(slopes))
    prior$centre <- columns$mean[prior$column]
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
#'
#' Its further entry `free` numbers the coefficients that `guard_prior()` may widen.
#' @param intercepts The numbers of the coefficients that are intercepts.
#' @param shown The prior as its print gives it, in which each level has its own mean and sd.
#' @noRd
default_resolved <- function(prior, intercepts, shown = prior) {
  source <- list(
    mean = shown$mean, sd = shown$sd, anchor = unique(shown[["anchor"]]), intercepts = intercepts
  )
  class(source) <- c("sun_prior_default", "sun_prior")
  list(prior = prior, source = source, free = seq_along(prior$mean))
}

#' Join the default priors of equations whose coefficients follow one another
#' @param parts A list of results of `default_prior()`.
#' @noRd
stack_priors <- function(parts) {
  priors <- lapply(unname(parts), `[[`, "prior")
  sources <- lapply(unname(parts), `[[`, "source")
  sizes <- vapply(priors, function(prior) length(prior$mean), 0L)
  centrings <- lapply(priors, prior_centring)
  joined <- function(lists, name, shift = 0L) unlist(Map(`+`, lapply(lists, `[[`, name), shift))
  starts <- cumsum(sizes) - sizes
  prior <- list(
    kind = "regression", mean = joined(priors, "mean"), sd = joined(priors, "sd"),
    column = joined(centrings, "column", starts), anchor = joined(centrings, "anchor", starts),
    centre = joined(centrings, "centre")
  )
  shown <- list(
    mean = joined(sources, "mean"), sd = joined(sources, "sd"),
    anchor = joined(sources, "anchor", starts)
  )
  default_resolved(prior, joined(sources, "intercepts", starts), shown)
}

#' @export
format.sun_prior_default <- function(x, ...) {
  normal <- function(i) {
    paste0("normal(mean = ", format_numbers(x$mean[i]), ", sd = ", format_numbers(x$sd[i]), ")")
  }
  intercepts <- x$intercepts
  name <- if (all(x$anchor %in% c(0, intercepts))) "default" else "default for centred terms"
  name <- paste0(name, format_widening(x))
  if (length(intercepts) == 0L) {
    return(paste0(name, ", ", normal(TRUE)))
  }
  slopes <- if (length(intercepts) < length(x$mean)) paste(", slopes in order", normal(-intercepts))
  paste0(name, ", centred intercept ", normal(intercepts), slopes)
}

#' What the print of a prior's `source` adds for its widened axes
#' @noRd
format_widening <- function(source) {
  count <- source[["widened"]]
  if (!is.null(count)) paste0(" (widened in ", count_of(count, "direction"), " for the data)")
}
