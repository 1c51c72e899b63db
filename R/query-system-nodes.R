# The nodes over which R/query-system-predict.R sums: each class of a discrete parent, each limit of
# a censored one, and Gauss-Legendre points for the values in between.

#' The nodes of the responses numbered `ancestors`, for the observations of `data`
#' @param start A node for other responses, which all the nodes extend, or `NULL`.
#' @noRd
system_nodes <- function(fit, query, data, ancestors, start = NULL) {
  spec <- fit$spec
  empty <- list(values = vector("list", length(spec$responses)), rows = list(), log_width = 0)
  nodes <- list(start %||% empty)
  for (k in ancestors) {
    response <- spec$responses[[k]]
    family <- family_of(response)
    view <- response_view(data, response)
    nodes <- unlist(recursive = FALSE, lapply(nodes, function(node) {
      points <- if (k %in% query$system$observed) {
        list(list(value = recorded_parents(spec, query$system, data, k)[[k]], log_width = 0))
      } else if (family$has_density) {
        latent <- node_latent(spec, query$system, data, node)
        numeric_points(fit, query, response, latent, family$limits(view))
      } else {
        lapply(family$codes(response), function(x) list(value = rep(x, data$n), log_width = 0))
      }
      lapply(points, function(point) {
        node$values[[k]] <- point$value
        node$rows <- c(node$rows, family$rows(response, point$value, view))
        node$log_width <- node$log_width + point$log_width
        node
      })
    }))
    if (length(nodes) > 20000L) {
      stop_limit(
        "Too many responses lead to `", names(spec$responses)[k], "` and beyond to average over ",
        "them all. Average the results of `simulate()` instead."
      )
    }
  }
  nodes
}

#' A numeric parent's points, each with a `value` and a `log_width` for every observation
#'
#' They reach six predictive sds to either side, in panels that end where a term has a step.
#' @noRd
numeric_points <- function(fit, query, response, latent, limits) {
  rule <- query$system$rules[[response$name]]
  units <- latent_units(latent, list(latent_row(response$latents)))
  few <- replace(limit_draws(fit, query, 100L), "joint", FALSE)
  link <- linear_columns(fit, few, response, latent, TRUE)[[1L]]
  centre <- colMeans(link)
  variance <- colMeans(sweep(link, 2L, centre)^2) + effect_variances(fit, units, TRUE)
  sd <- rule$sd * (known_row_scales(latent) %||% 1)
  reach <- 6 * sqrt(sd^2 + variance)
  # Under one draw of a new level or a future state, the parent's density is only as wide as its
  # error, wherever in the range it lies. A drawn slope may also be steeper than the fitted ones.
  widening <- max(variance / sd^2, 0, na.rm = TRUE)
  if (query$joint && widening > 1) {
    size <- min(ceiling(14 * sqrt((1 + widening) * (2 + 4 * rule$steepness^2))), 1000)
    if (size > length(rule$at)) rule[c("at", "weights")] <- legendre_rule(size)
  }
  low <- pmin(pmax(centre - reach, limits$left), limits$right)
  high <- pmax(pmin(centre + reach, limits$right), low)
  ends <- c(list(low), lapply(rule$edges, function(edge) pmin(pmax(edge, low), high)), list(high))
  inside <- Map(function(from, to) {
    Map(function(at, weight) {
      list(value = from + at * (to - from), log_width = log(weight * (to - from)))
    }, rule$at, rule$weights)
  }, ends[-length(ends)], ends[-1L])
  at_limits <- lapply(Filter(function(limit) any(is.finite(limit)), limits), function(limit) {
    limit <- rep_len(limit, latent$n)
    list(value = ifelse(is.finite(limit), limit, low), log_width = log(is.finite(limit)))
  })
  c(unlist(inside, recursive = FALSE), unname(at_limits))
}

#' How to integrate over a numeric parent. It depends on the fit alone.
#'
#' If one sd of the parent moves a later response by `c` of its own, the error with `m` points is
#' about `exp(-m^2 / (18 (1 + c^2)))`.
#' @return The points `at` and `weights` on (0, 1), the parent's error `sd`, its `edges`, and the
#'   `steepness` of what follows it, per sd.
#' @noRd
parent_rule <- function(fit, query, response) {
  k <- response$index
  cov <- fit$spec$loadings %*% squared_scales(fit) %*% t(fit$spec$loadings)
  sd <- sqrt(diag(cov))[response$latents]
  data <- query_data(fit, query)
  data <- slice_frames(data, unique(round(seq(1, data$n, length.out = 50L))))
  recorded <- recorded_parents(fit$spec, query$system, data, k)
  links <- lapply(c(0, sd), function(shift) {
    values <- replace(recorded, k, list(recorded[[k]] + shift))
    node_latent(fit$spec, query$system, data, list(values = values))
  })
  steepness <- vapply(fit$spec$responses, function(later) {
    if (!k %in% open_ancestors(query$system, later$index) || family_of(later)$is_latent) {
      return(0)
    }
    j <- free_latents(later)[1L]
    at <- lapply(links, function(latent) {
      units <- latent_units(latent, list(latent_row(j)))
      query_linear(fit, query, units, FALSE) + latent$offset[, j]
    })
    rho <- abs(cov[j, response$latents]) / sqrt(cov[j, j]) / sd
    (stats::median(abs(at[[2L]] - at[[1L]])) / sqrt(cov[j, j]) + rho) / sqrt(1 - rho^2)
  }, 0)
  # The effects of a new level widen the range that the nodes must cover.
  own <- latent_units(links[[1L]], list(latent_row(response$latents)))
  widening <- 1 + mean(effect_variances(fit, own, FALSE)) / sd^2
  size <- min(max(ceiling(14 * sqrt(1 + widening * max(steepness)^2)), 20), 200)
  edges <- parent_edges(fit$spec, query$system, k)
  c(legendre_rule(size), list(sd = sd, edges = edges, steepness = max(steepness)))
}

#' The values of parent `k` at which a later equation's terms have a step, if there are few
#' @noRd
parent_edges <- function(spec, system, k) {
  source <- system$sources[[k]]
  uses <- Filter(function(use) identical(use$parents, k), unlist(system$uses, FALSE))
  uses <- Filter(function(use) !is.name(use$code) && length(use$variables) == 1L, uses)
  if (length(uses) == 0L || is.na(source$variable)) {
    return(NULL)
  }
  probe <- term_probe(spec$data$variables, list(variable = source$variable, column = source$column))
  uses <- Filter(function(use) is_flat(use, probe), uses)
  found <- if (length(uses) > 0L && length(source$variables) == 1L) step_groups(uses, probe)
  if (!is.null(found) && sum(diff(found$group) != 0L) %in% seq_len(most_steps)) {
    edges <- step_edges(uses, probe, found)
    sort(probe$at(list(source), edges, seq_along(edges))[, source$column %||% 1L])
  }
}

#' Gauss-Legendre points `at` and `weights` on (0, 1), by Golub and Welsch's method
#' @noRd
legendre_rule <- function(size) {
  k <- seq_len(size - 1L)
  jacobi <- matrix(0, size, size)
  jacobi[cbind(k + 1L, k)] <- k / sqrt(4 * k^2 - 1)
  found <- eigen(jacobi, symmetric = TRUE)
  list(at = (found$values + 1) / 2, weights = found$vectors[1L, ]^2)
}

#' Roughly how many plain predictions one that follows a query's system costs
#' @noRd
system_cost <- function(fit, query) {
  if (is.null(query$system)) {
    return(1)
  }
  data <- slice_frames(query_data(fit, query), 1L)
  counts <- vapply(later_responses(fit$spec, query$system), function(response) {
    length(system_nodes(fit, query, data, open_ancestors(query$system, response$index)))
  }, 0L)
  1 + 9 * sum(counts)
}
