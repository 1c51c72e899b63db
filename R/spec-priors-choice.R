# The default prior of a multinomial probit.

#' The classes' own default priors, then that of the attributes
#' @param shrunk As for `block_priors()`.
#' @noRd
choice_prior <- function(spec, shrunk = integer()) {
  blocks <- block_priors(spec, shrunk)
  if (length(spec$attributes) == 0L) {
    return(stack_priors(blocks))
  }
  response <- spec$responses[[1L]]
  intercept <- spec$designs[[1L]]$equation$intercept
  summary <- attribute_summary(spec, intercept)
  size <- length(spec$attributes)
  shared <- length(spec$names) - size + seq_len(size)
  varying <- if (inherits(spec, "sunspec_long")) varying_design(spec)
  shrunk <- intersect(shrunk, shared)
  is_factor <- function(block) {
    !block$is_numeric && nrow(block$cov) > 1L && !shared[block$columns[1L] - 1L] %in% shrunk
  }
  factors <- Filter(is_factor, level_blocks(varying))
  share <- reach_share(size - length(shrunk), factors)
  reach <- 2.5 * share * response_scale(spec, response)$spread
  slopes <- default_resolved(list(mean = numeric(size), sd = reach / summary$spread), integer())
  stacked <- stack_priors(c(blocks, list(slopes)))
  prior <- stacked$prior
  shown <- stacked$source
  if (intercept) {
    # Each intercept has its prior where the attributes are at their classes' means.
    prior <- recentre(prior, shared, list(
      column = rep(shared, length(shown$intercepts)), anchor = rep(shown$intercepts, each = size),
      centre = c(summary$means[, free_latents(response)])
    ))
  }
  products <- attribute_products(spec, spec$designs[[1L]], varying)
  warn_lost_products(spec$names[products$lost])
  prior <- with_products(prior, products, reach)
  prior$sd[shrunk] <- prior$sd[shrunk] / (2.5 * share)
  shown$sd[shared] <- prior$sd[shared]
  shown$anchor <- c(shown$anchor, products$centring$anchor)
  correlate_levels(default_resolved(prior, shown$intercepts, shown), lapply(factors, function(x) {
    list(columns = shared[x$columns - 1L], cov = x$cov * (reach / block_spread(x))^2)
  }))
}

#' The `equation` and `frame` of long data's `varying`. Its intercept has no coefficient.
#' @noRd
varying_design <- function(spec) list(equation = spec$varying, frame = spec$data$frames[[2L]])

#' Centre the products and powers in `varying` on their lower terms, there and in the formula
#' @param design The formula's result of `fit_design()`.
#' @param varying A result of `varying_design()`, or `NULL` for wide data.
#' @return As `centre_products()`, for the attributes only.
#' @noRd
attribute_products <- function(spec, design, varying) {
  if (is.null(varying) || !may_have_products(spec$varying)) {
    return(NULL)
  }
  varying$x <- equation_design(varying$equation, varying$frame)
  shared <- column_products(varying, NULL)
  chooser <- column_products(design, NULL)
  blocks <- length(free_latents(spec$responses[[1L]]))
  # The formula's columns have their own prior. An attribute's spread is that within choices, which
  # its atoms do not tell.
  products <- list(
    atoms = c(rep(chooser$atoms, blocks), shared$atoms[-1L]), spread = numeric(length(spec$names))
  )
  utilities <- utility_design(spec)
  centre_products(
    utilities$x, utilities$weights, products, which(lengths(products$atoms) == 0L),
    among = utils::tail(seq_along(spec$names), length(spec$attributes))
  )
}

#' The design `x` with a row for each choice and class, as it bears on the choice, and its `weights`
#' @noRd
utility_design <- function(spec) {
  data <- spec_data(spec)
  latent <- spec_latent(spec, data)
  x <- do.call(rbind, Map(function(values, columns) {
    block <- matrix(0, data$n, length(spec$names))
    block[, columns] <- values[, ncol(values) - length(columns) + seq_along(columns)]
    block
  }, latent$x, spec$columns))
  offered <- c(latent$available)
  if (!family_of(spec$responses[[1L]])$is_relative) {
    offered <- c(step_kinds(latent) == 1L)
  } else {
    choice <- rep_len(seq_len(data$n), nrow(x))
    x <- x - (rowsum(x * offered, choice) / rowSums(latent$available))[choice, , drop = FALSE]
  }
  list(x = x, weights = offered * (frame_weights(data) %||% 1))
}

#' Each attribute's `spread`, and its `means` (attributes x classes) as they enter the utilities
#' @param intercept Whether intercepts absorb the classes' means.
#' @noRd
attribute_summary <- function(spec, intercept) {
  data <- spec_data(spec)
  alternatives <- choice_alternatives(spec, data)
  offered <- alternatives$available %||% matrix(TRUE, data$n, length(alternatives$values))
  weights <- offered * (frame_weights(data) %||% 1)
  relative <- family_of(spec$responses[[1L]])$is_relative
  parts <- lapply(seq_along(spec$attributes), function(j) {
    x <- matrix(vapply(alternatives$values, function(v) v[, j], numeric(data$n)), data$n)
    if (relative) x <- x - rowSums(x * offered) / rowSums(offered)
    means <- colSums(x * weights) / pmax(colSums(weights), .Machine$double.xmin)
    rms <- function(x) sqrt(sum(weights * x^2) / sum(weights))
    spreads <- c(if (intercept) rms(sweep(x, 2L, means)), rms(x), 1)
    list(
      spread = spreads[spreads > 1e-12 * rms(x) | seq_along(spreads) == length(spreads)][1L],
      means = means - relative * means[spec$responses[[1L]]$reference]
    )
  })
  list(
    spread = vapply(parts, `[[`, 0, "spread"), means = do.call(rbind, lapply(parts, `[[`, "means"))
  )
}
