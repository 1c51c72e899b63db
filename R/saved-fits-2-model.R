# Part of the step from format version 2 to version 3: the list that crossed the boundary, which
# version 2 kept as `fit$model`, gives way to the errors and the priors in the spec.

#' A `spec` with what version 3 keeps of the `model` of version 2
#' @noRd
with_version_2_priors <- function(spec, model) {
  for (name in c("errors", "skew", "law", "cutpoints")) spec[[name]] <- model[[name]]
  if (!is.null(spec[["law"]][["log_scale"]])) {
    spec$law$log_scale <- version_2_normal(spec$law$log_scale)
  }
  prior <- model$prior
  normal <- switch(prior$kind,
    regression = prior, groups = prior$fixed, process = prior[["mean"]],
    states = list(mean = prior$initial_mean, cov = prior$initial_cov)
  )
  if (prior$kind == "states") spec$dynamics <- prior[c("transition", "noise")]
  spec$horizons <- NULL
  if (!is.null(normal)) {
    spec$coefficient_prior <- list(normal = version_2_normal(normal))
    spec$coefficient_prior$conditions <- version_2_conditions(model)
    # With cutpoints the likelihood has no constant, and the prior is no SUN.
    spec$coefficient_prior$log_constant <- if (!is.null(model[["cutpoints"]])) {
      model[["log_constant"]]
    } else if (!is.null(model[["log_prior_constant"]])) {
      -model$log_prior_constant
    }
  }
  spec
}

#' A regression prior of version 2, whose centring might leave out its `column`
#' @noRd
version_2_normal <- function(prior) {
  prior$kind <- NULL
  if (!is.null(prior[["anchor"]])) prior$column <- prior[["column"]] %||% seq_along(prior$anchor)
  prior
}

#' The units of a SUN prior in a `model` of version 2, which follow the data's; or `NULL`
#' @noRd
version_2_conditions <- function(model) {
  count <- model[["pseudo_units"]] %||% 0L
  if (count == 0L) {
    return(NULL)
  }
  size <- model[["size"]] %||% rep(1L, length(model$lower))
  units <- length(size) - sum(model$prior[["anchors"]]) - count + seq_len(count)
  rows <- which(rep(seq_along(size), size) %in% units)
  design <- if (is.list(model$design)) do.call(rbind, model$design) else model$design
  # A process's loadings came before the columns of its mean.
  columns <- seq_len(ncol(design)) > sum(model$prior[["outputs"]])
  by_unit <- function(name) rep_len(model[[name]] %||% 1, length(size))[units]
  used <- unique(by_unit("pattern"))
  list(
    design = unname(design[rows, columns, drop = FALSE]), lower = model$lower[rows],
    upper = model$upper[rows], size = size[units], count = by_unit("count"),
    scale = by_unit("scale"), pattern = match(by_unit("pattern"), used),
    patterns = model$patterns[used]
  )
}
