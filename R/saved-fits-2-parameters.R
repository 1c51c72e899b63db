# The unknowns besides the coefficients, in the step from format version 2 to version 3.
#
# A row of version 2's `hyper$values` or `hyper$draws` held, without names: the errors' covariance
# by columns if it was estimated, the centred cutpoints, the law's unknowns, and then the prior's.
# `posterior$theta` and `draw_theta` had a column of unconstrained values for each node or draw,
# which also ended with the prior's.

#' A fit of version 2 with the `parameters`, `hyper` and `posterior` of version 3
#' @noRd
version_2_parameters <- function(fit) {
  old <- fit[["hyper"]]
  posterior <- fit$posterior[names(fit$posterior) != "theta"]
  if (!is.null(old)) {
    hyper <- old[intersect(c("integration", "ess"), names(old))]
    hyper$draws <- version_2_values(fit, old$draws, fit[["draws"]])
    # Where the draws described the posterior, `values` repeated them.
    is_repeated <- old$integration == "chain" || identical(old$values, old$draws)
    if (posterior$kind != "draws" || !is_repeated) {
      hyper[c("values", "weights")] <- list(version_2_values(fit, old$values), old$weights)
    }
    if (!is.null(fit[["draws"]])) {
      given <- version_2_given(fit$model$prior, hyper$draws, fit$draw_theta)
      # A chain drew the coefficients at the very values of its other draws.
      if (!is.null(given)) hyper[[if (old$integration == "chain") "draws" else "given"]] <- given
    }
    if (posterior$kind != "draws") posterior <- version_2_nodes(fit, hyper)
    fit$hyper <- hyper
  }
  fit$parameters <- version_2_table(fit)
  fit$posterior <- posterior
  fit[c("draw_theta", "scale_names", "scale_squared")] <- NULL
  fit
}

version_2_keys <- function(kind, ...) {
  paste0(kind, "[", paste(..., sep = ",", recycle0 = TRUE), "]", recycle0 = TRUE)
}

#' Which `scales` of a covariance's prior are free, all its `pairs`, and which of those are `free`
#' @noRd
version_2_free <- function(covariance) {
  size <- length(covariance[["scales"]])
  shapes <- covariance[["shapes"]] %||% diag(0)
  shared <- unlist(lapply(covariance[["groups"]], `[[`, "rows"))
  pairs <- which(lower.tri(shapes), arr.ind = TRUE)
  list(
    scales = which(vapply(covariance[["scales"]], is.list, NA) | seq_len(size) %in% shared),
    pairs = pairs, free = !is.na(shapes[pairs])
  )
}

#' The keys of the prior's unknowns, in the order of their columns
#' @noRd
version_2_prior_keys <- function(prior) {
  unknown <- function(scales) which(vapply(scales, is.list, NA))
  of_term <- function(term, number) {
    free <- version_2_free(term$covariance)
    c(
      version_2_keys("sd", number, free$scales),
      version_2_keys("cor", number, free$pairs[, 2L], free$pairs[, 1L])
    )
  }
  of_kernel <- function(term, number) {
    c(
      if (is.list(term[["sd"]])) version_2_keys("variance", number),
      version_2_keys("lengthscale", number, unknown(term[["lengthscales"]]))
    )
  }
  c(
    if (is.list(prior[["scale"]])) "prior_sd",
    unlist(Map(of_term, prior[["terms"]], seq_along(prior[["terms"]])), use.names = FALSE),
    unlist(Map(of_kernel, prior[["kernel"]], seq_along(prior[["kernel"]])), use.names = FALSE),
    if (is.list(prior[["noise"]])) version_2_keys("state_sd", unknown(prior$noise$scales)),
    if (!is.null((prior[["fixed"]] %||% prior)[["horseshoe"]])) c("global", "slab")
  )
}

#' The keys of the columns after the cutpoints
#' @noRd
version_2_later_keys <- function(model) {
  law <- model[["law"]]
  c(
    version_2_keys("log_sigma", seq_along(law[["log_scale"]]$mean)),
    c("skew", "df")[c(is.list(law[["skew"]]), is.list(law[["df"]]))],
    version_2_prior_keys(model$prior)
  )
}

version_2_cutpoint_keys <- function(model) {
  counts <- vapply(model[["cutpoints"]], function(set) length(set$mean), 0L)
  version_2_keys("cutpoint", rep(seq_along(counts), counts), sequence(counts))
}

#' The keyed sds and correlations of covariances of `size` variables, which are rows of `cov`
#' @param kinds The kinds of the sds and of the correlations.
#' @param ... The indices that start each key.
#' @noRd
version_2_covariances <- function(cov, size, pairs, kinds, ...) {
  sds <- sqrt(cov[, (size + 1L) * seq_len(size) - size, drop = FALSE])
  i <- pairs[, 1L]
  j <- pairs[, 2L]
  `colnames<-`(
    cbind(sds, cov[, i + size * (j - 1L), drop = FALSE] / c(sds[, i] * sds[, j])),
    c(version_2_keys(kinds[1L], ..., seq_len(size)), version_2_keys(kinds[2L], ..., j, i))
  )
}

#' Rows of version 2's `values` with keyed columns
#' @param draws The coefficients' draws that pair with them, if any.
#' @noRd
version_2_values <- function(fit, values, draws = NULL) {
  model <- fit$model
  size <- length(model$errors[["scales"]])
  pairs <- version_2_free(model$errors)$pairs
  keyed <- values[, seq_len(ncol(values)) > size^2, drop = FALSE]
  cuts <- version_2_cutpoint_keys(model)
  colnames(keyed) <- c(cuts, version_2_later_keys(model))
  squared <- grep("^variance", colnames(keyed))
  keyed[, squared] <- keyed[, squared]^2
  if (length(cuts) > 0L) {
    view <- fit$spec$view
    shift <- c(0, fit$core$mean)[view$intercept[view$cut > 0L] + 1L]
    keyed[, cuts] <- draws[, length(view$kept) + which(view$cut > 0L)] %||%
      (keyed[, cuts] - rep(shift, each = nrow(keyed)))
  }
  known <- unlist(Map(function(term, number) {
    scales <- term$covariance[["scales"]]
    given <- which(!vapply(scales, is.list, NA))
    stats::setNames(as.double(scales[given]), version_2_keys("sd", number, given))
  }, unname(model$prior[["terms"]]), seq_along(model$prior[["terms"]])))
  cbind(
    version_2_covariances(values, size, pairs, c("sigma", "rho")), keyed,
    if (length(known) > 0L) t(known)[rep(1L, nrow(keyed)), , drop = FALSE]
  )
}

#' Keyed `values` whose prior's parameters are those that end each column of `theta`
#' @return `NULL` if the prior has none.
#' @noRd
version_2_given <- function(prior, values, theta) {
  keys <- version_2_prior_keys(prior)
  if (length(keys) == 0L) {
    return(NULL)
  }
  free <- t(utils::tail(theta, length(keys), keepnums = FALSE))
  colnames(free) <- keys
  values[, keys] <- exp(free * rep(1 + startsWith(keys, "variance["), each = nrow(free)))
  found <- if (prior$kind == "states") {
    version_2_drift(prior$noise, free)
  } else {
    do.call(cbind, Map(version_2_term, prior[["terms"]], seq_along(prior[["terms"]]), list(free)))
  }
  cbind(values[, setdiff(colnames(values), colnames(found)), drop = FALSE], found)
}

#' The keyed values of the states' steps under a `map`, from the logs of their unknown scales
#' @noRd
version_2_drift <- function(noise, logs) {
  if (is.null(noise[["map"]])) {
    return(NULL)
  }
  unknown <- vapply(noise$scales, is.list, NA)
  scales <- matrix(unlist(replace(noise$scales, unknown, 0)), nrow(logs), length(unknown), TRUE)
  scales[, unknown] <- exp(logs)
  values <- cbind(sqrt(scales^2 %*% t(noise$map[unknown, , drop = FALSE]^2)), exp(logs))
  `colnames<-`(values, c(colnames(logs), paste0("standard_", colnames(logs))))
}

#' The keyed values of one grouping term, from the `free` values of the whole prior
#'
#' They were the logs of the sds and the atanh of the partial correlations, before the term's `map`.
#' @noRd
version_2_term <- function(term, number, free) {
  scales <- term$covariance[["scales"]]
  size <- length(scales)
  if (size == 0L) {
    return(NULL)
  }
  pairs <- version_2_free(term$covariance)$pairs
  # Each draw's lower triangular root is a row, by columns.
  root <- matrix(0, nrow(free), size^2)
  for (i in seq_len(size)) {
    left <- if (is.list(scales[[i]])) exp(free[, version_2_keys("sd", number, i)]) else scales[[i]]
    for (j in pairs[pairs[, 1L] == i, 2L]) {
      partial <- free[, version_2_keys("cor", number, j, i)]
      root[, i + size * (j - 1L)] <- left * tanh(partial)
      left <- left / cosh(partial)
    }
    root[, i + size * (i - 1L)] <- left
  }
  cells <- expand.grid(i = seq_len(size), j = seq_len(size))
  describe <- function(root, kinds) {
    cov <- Reduce(`+`, lapply(size * (seq_len(size) - 1L), function(before) {
      root[, before + cells$i, drop = FALSE] * root[, before + cells$j, drop = FALSE]
    }))
    version_2_covariances(cov, size, pairs, kinds, number)
  }
  cbind(
    describe(root %*% (diag(size) %x% t(term[["map"]] %||% diag(size))), c("sd", "cor")),
    if (!is.null(term[["map"]])) describe(root, c("standard_sd", "standard_cor"))
  )
}

#' The `posterior` of a fit by nodes, with their keyed `values`
#'
#' It had the nodes of `hyper` in their order, but of those with a weight under 1e-7 only any that a
#' draw fell on. Those are left out.
#' @noRd
version_2_nodes <- function(fit, hyper) {
  old <- fit$posterior
  values <- hyper$values[hyper$weights > 1e-7, , drop = FALSE]
  kept <- sort(order(-old$weights)[seq_len(nrow(values))])
  list(
    kind = old$kind,
    values = version_2_given(fit$model$prior, values, old$theta[, kept, drop = FALSE]) %||% values,
    weights = old$weights[kept] / sum(old$weights[kept]),
    first = old$first[, kept, drop = FALSE], second = old$second[, kept, drop = FALSE]
  )
}

#' The table `fit$parameters`, with the names that version 2 gave
#' @noRd
version_2_table <- function(fit) {
  free <- version_2_free(fit$model$errors)
  pairs <- free$pairs[free$free, , drop = FALSE]
  labels <- fit[["error_names"]] %||% seq_along(fit$model$errors[["scales"]])
  named <- function(kind, ...) if (length(..1) == 1L) kind else version_2_keys(kind, ...)
  later <- version_2_later_keys(fit$model)
  keys <- c(
    version_2_keys("sigma", free$scales), version_2_keys("rho", pairs[, 2L], pairs[, 1L]), later
  )
  others <- c(
    named("sigma", labels[free$scales]), named("rho", labels[pairs[, 2L]], labels[pairs[, 1L]]),
    if (length(later) > 0L) fit[["scale_names"]] %||% "prior_sd"
  )
  names <- names(fit$coefficients)
  for (i in which(names %in% c(others, ".log_weight", ".chain", ".iteration", ".draw"))) {
    taken <- c(names, others)
    while (names[i] %in% taken) names[i] <- paste0("b_", names[i])
  }
  cut <- fit$spec[["view"]]$cut
  plain <- length(names) - length(cut)
  kind <- c(rep(c("coefficient", "cutpoint"), c(plain, length(cut))), sub("\\[.*", "", keys))
  support <- rep("positive", length(kind))
  support[kind %in% c("coefficient", "cutpoint", "log_sigma", "skew")] <- "real"
  support[kind %in% c("rho", "cor")] <- "correlation"
  cuts <- c(NA_character_, version_2_cutpoint_keys(fit$model))[cut + 1L]
  list2DF(list(
    name = c(names, others), kind = kind, support = support,
    key = c(rep(NA_character_, plain), cuts, keys)
  ))
}
