# Predictions in a recursive system (R/spec-system.R). A query's `system` says which parents are
# `averaged` over and which `observed`. The others are set to their values in the data, like any
# predictor. Its `class` names the methods that wrap the spec's.
#
# Both are sums over nodes. A node has `values` for a response's ancestors, the `rows`
# (R/response-latent-rows.R) that say that they were seen so, and the `log_width` that it stands
# for. It may have `held`: the number `k` of a latent variable, which is then that of another
# `latent`.

#' A query that treats a system's parents as the user's `endogenous` says, if the fit has any
#' @param newdata Parents that it lacks are averaged over, if the others are set.
#' @param predicting `FALSE` if the query is only for simulating.
#' @noRd
with_system <- function(fit, query, endogenous, newdata = NULL, predicting = TRUE) {
  endogenous <- check_choice(endogenous, "endogenous", c("set", "observed", "averaged"))
  system <- if (endogenous == "set" && is.null(newdata)) NULL else read_system(fit$spec, FALSE)
  if (is.null(system)) {
    return(query)
  }
  parents <- unique(unlist(lapply(unlist(system$uses, recursive = FALSE), `[[`, "parents")))
  if (endogenous == "set") {
    given <- colnames(newdata) %||% names(newdata)
    parents <- Filter(function(k) !all(parent_variables(system, k) %in% given), parents)
  }
  system <- if (length(parents) > 0L) usable_system(fit$spec)
  if (is.null(system)) {
    return(query)
  }
  role <- if (endogenous == "observed") "observed" else "averaged"
  system[[role]] <- intersect(parents, unlist(system$parents))
  query$system <- c(system, class = "sunquery_recursive")
  numeric <- if (predicting) responses_with(fit$spec$responses[system$averaged], "has_density")
  if (length(numeric) > 0L) {
    query <- with_draws(fit, query)
    query$system$rules <- lapply(numeric, parent_rule, fit = fit, query = query)
  }
  query
}

#' A result of `with_system()` in which `variable` is set, even if it is a parent
#' @noRd
setting_variable <- function(query, variable) {
  if (!is.null(query$system)) {
    is_other <- function(k) {
      source <- query$system$sources[[k]]
      !variable %in% if (is.na(source$variable)) source$variables else source$variable
    }
    query$system$averaged <- Filter(is_other, query$system$averaged)
  }
  query
}

#' A query whose responses stay as recorded when the variables behind them are changed
#' @noRd
with_fixed_responses <- function(query) {
  set <- query$frames
  for (j in if (!is.null(query$system)) which(vapply(set$frames, has_response, NA))) {
    name <- paste0(".recorded", j)
    set$variables[[name]] <- set$frames[[j]][[1L]]
    for (part in c("variables", "predvars")) {
      attr(attr(set$frames[[j]], "terms"), part)[[2L]] <- as.name(name)
    }
    names(set$frames[[j]])[1L] <- name
  }
  replace(query, "frames", list(set))
}

#' The numbers of the responses that reach response `k` by parents that are not set, in order
#' @noRd
open_ancestors <- function(system, k) {
  found <- k
  for (j in rev(system$order)) {
    if (j %in% found) {
      found <- union(found, intersect(system$parents[[j]], c(system$averaged, system$observed)))
    }
  }
  intersect(system$order, found[-1L])
}

#' The responses whose predictions the system changes
#' @noRd
later_responses <- function(spec, system) {
  Filter(function(r) length(open_ancestors(system, r$index)) > 0L, spec$responses)
}

#' A prediction with one of its columns replaced; it may be its only one
#' @param rank As for `split_columns()`.
#' @noRd
replace_column <- function(x, name, value, rank) {
  if (length(dim(x)) <= rank) {
    return(value)
  }
  if (rank == 1L) x[, name] <- value else x[, , name] <- value
  x
}

#' A prediction with all the `columns` of one response replaced
#' @noRd
replace_columns <- function(x, spec, response, columns, each) {
  names <- column_names(columns, response, spec)
  for (j in seq_along(names)) x <- replace_column(x, names[j], columns[[j]], 1L + each)
  x
}

#' @export
model_predict.sunquery_recursive <- function(fit, query, data, type, each = FALSE) {
  predicted <- NextMethod()
  if (inherits(fit, "sunfit_selection")) {
    type <- switch(type, response = , uncensored = "response", link = "link", "of the selection")
  }
  later <- later_responses(fit$spec, query$system)
  for (response in Filter(function(r) type %in% response_types(r), later)) {
    if (type == "class") {
      chances <- system_mean(fit, query, data, response, "response", FALSE)
      predicted[[response$name]] <- most_likely_class(chances, response)
      next
    }
    columns <- system_mean(fit, query, data, response, type, each)
    predicted <- replace_columns(predicted, fit$spec, response, columns, each)
  }
  predicted
}

#' The columns of one response's prediction, summed over the nodes of its ancestors
#' @param start As for `system_nodes()`.
#' @noRd
system_mean <- function(fit, query, data, response, type, each, start = NULL) {
  ancestors <- open_ancestors(query$system, response$index)
  nodes <- system_nodes(fit, query, data, ancestors, start)
  total <- 0
  sums <- list(0)
  for (node in nodes) {
    latent <- node_latent(fit$spec, query$system, data, node)
    unknown <- Reduce(`|`, latent$unknown[c(ancestors, response$index)])
    if (inherits(fit, "sunfit_selection") && type != "link") {
      unknown <- unknown | !(node$values[[1L]] > 0) %in% needs_positive(response)
    }
    width <- replace(rep_len(node$log_width, data$n), unknown, -Inf)
    if (all(width == -Inf) && !identical(total, 0)) next
    margin <- given_margin(fit, query, response, latent, each, node$rows)
    columns <- predict_margin(margin, type)
    log_weight <- margin$log_given()
    # One node needs no weight, which could underflow.
    weight <- exp(log_weight * (length(nodes) > 1L) + across_draws(width, log_weight))
    weight[is.na(weight)] <- 0
    total <- total + weight
    sums <- Map(function(sum, x) sum + replace(weight * x, weight == 0, 0), sums, columns)
  }
  lapply(sums, function(sum) replace(sum / total, total == 0, NA))
}

#' The latent variables of `data` where the ancestors have the values of a `node`
#' @noRd
node_latent <- function(spec, system, data, node) {
  for (j in seq_along(system$uses)) {
    data$frames[[j]] <- system_frame(
      spec, system, j, data$frames[[j]], data$variables, node$values
    )
  }
  latent <- spec_latent(spec, data)
  for (k in node[["held"]]$k) {
    from <- node$held$latent
    latent$x[[k]] <- from$x[[k]]
    latent$offset[, k] <- from$offset[, k]
    for (key in names(from[["groups"]])) latent$groups[[key]]$x[[k]] <- from$groups[[key]]$x[[k]]
  }
  latent
}

#' @export
model_quantiles.sunquery_recursive <- function(fit, query, data, type, probs) {
  if (!is.null(query$system$observed)) {
    stop_input("With `endogenous = \"observed\"` there is no prediction interval.")
  }
  limits <- simulated_quantiles(fit, query, data, type, probs)
  if (inherits(fit, "sunfit_selection")) limits[, -1L, , drop = FALSE] else limits
}

#' @export
model_cdf.sunquery_recursive <- function(fit, query, data) {
  cdf <- NextMethod()
  for (response in later_responses(fit$spec, query$system)) {
    node <- system_nodes(fit, query, data, open_ancestors(query$system, response$index))[[1L]]
    latent <- node_latent(fit$spec, query$system, data, node)
    sides <- margin_cdf(given_margin(fit, query, response, latent, FALSE, node$rows))
    for (k in 1:2) cdf[[k]] <- replace_column(cdf[[k]], response$name, sides[k, ], 1L)
  }
  cdf
}

#' Is this the outcome that a positive selection shows?
#' @noRd
needs_positive <- function(outcome) outcome$name != "outcome0"
