# Predictions in a recursive system (R/system.R). For the length of a call, a fit's spec has the
# class "sunspec_recursive", and its `system` says which parents are `averaged` over and which
# `observed`. The others are set to their values in the data, like any predictor.
#
# Both are sums over nodes. A node has `values` for a response's ancestors, the `rows`
# (R/spec-units.R) that say that they were seen so, and the `log_width` that it stands for. It
# may have `held`: the number `k` of a latent variable, which is then that of another `latent`.

#' A fit that treats its parents as the user's `endogenous` says; any other fit as it is
#' @param newdata Parents that it lacks are averaged over, if the others are set.
#' @param predicting `FALSE` if the fit is only for simulating.
#' @noRd
with_system <- function(fit, endogenous, newdata = NULL, predicting = TRUE) {
  endogenous <- check_choice(endogenous, "endogenous", c("set", "observed", "averaged"))
  system <- if (endogenous == "set" && is.null(newdata)) NULL else read_system(fit$spec, FALSE)
  if (is.null(system)) {
    return(fit)
  }
  parents <- unique(unlist(lapply(unlist(system$uses, recursive = FALSE), `[[`, "parents")))
  if (endogenous == "set") {
    given <- colnames(newdata) %||% names(newdata)
    parents <- Filter(function(k) !all(parent_variables(system, k) %in% given), parents)
  }
  system <- if (length(parents) > 0L) usable_system(fit$spec)
  if (is.null(system)) {
    return(fit)
  }
  role <- if (endogenous == "observed") "observed" else "averaged"
  system[[role]] <- intersect(parents, unlist(system$parents))
  fit$spec$system <- system
  class(fit$spec) <- union("sunspec_recursive", class(fit$spec))
  numeric <- if (predicting) Filter(has_free_scale, fit$spec$responses[system$averaged])
  if (length(numeric) > 0L) {
    fit <- with_draws(fit)
    fit$spec$system$rules <- lapply(numeric, parent_rule, fit = fit)
  }
  fit
}

#' A result of `with_system()` in which `variable` is set, even if it is a parent
#' @noRd
setting_variable <- function(fit, variable) {
  if (!is.null(fit$spec$system)) {
    is_other <- function(k) {
      source <- fit$spec$system$sources[[k]]
      !variable %in% if (is.na(source$variable)) source$variables else source$variable
    }
    fit$spec$system$averaged <- Filter(is_other, fit$spec$system$averaged)
  }
  fit
}

#' A fit whose responses stay as recorded when the variables behind them are changed
#' @noRd
with_fixed_responses <- function(fit) {
  frames <- if (!is.null(fit$spec$system)) which(vapply(fit$spec$data$frames, has_response, NA))
  for (j in frames) {
    name <- paste0(".recorded", j)
    fit$spec$data$variables[[name]] <- fit$spec$data$frames[[j]][[1L]]
    for (part in c("variables", "predvars")) {
      attr(attr(fit$spec$data$frames[[j]], "terms"), part)[[2L]] <- as.name(name)
    }
    names(fit$spec$data$frames[[j]])[1L] <- name
  }
  fit
}

#' @export
spec_data.sunspec_recursive <- function(spec, newdata = NULL, response = FALSE) {
  if (!is.null(newdata)) newdata <- fill_parents(spec, spec$system, newdata, spec$system$averaged)
  class(spec) <- class(spec)[-1L]
  spec_data(spec, newdata, response)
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
later_responses <- function(spec) {
  Filter(function(r) length(open_ancestors(spec$system, r$index)) > 0L, spec$responses)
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
  names <- if (length(columns) > 1L) column_names(response, spec) else response$name
  for (j in seq_along(names)) x <- replace_column(x, names[j], columns[[j]], 1L + each)
  x
}

#' @export
model_predict.sunspec_recursive <- function(fit, data, type, each = FALSE) {
  predicted <- NextMethod()
  if (inherits(fit, "sunfit_selection")) {
    type <- switch(type, response = , uncensored = "response", link = "link", "of the selection")
  }
  for (response in Filter(function(r) type %in% response_types(r), later_responses(fit$spec))) {
    if (type == "class") {
      predicted[[response$name]] <- system_class(fit, data, response)
      next
    }
    columns <- system_mean(fit, data, response, type, each)
    predicted <- replace_columns(predicted, fit$spec, response, columns, each)
  }
  predicted
}

system_class <- function(fit, data, response) {
  probs <- system_mean(fit, data, response, "response", FALSE)
  as_class(if (length(probs) > 1L) largest_column(probs) else 1 + (probs[[1L]] > 0.5), response)
}

#' The columns of one response's prediction, summed over the nodes of its ancestors
#' @param start As for `system_nodes()`.
#' @noRd
system_mean <- function(fit, data, response, type, each, start = NULL) {
  ancestors <- open_ancestors(fit$spec$system, response$index)
  nodes <- system_nodes(fit, data, ancestors, start)
  total <- 0
  sums <- list(0)
  for (node in nodes) {
    latent <- node_latent(fit$spec, data, node)
    unknown <- Reduce(`|`, latent$unknown[c(ancestors, response$index)])
    if (inherits(fit, "sunfit_selection") && type != "link") {
      unknown <- unknown | !(node$values[[1L]] > 0) %in% needs_positive(response)
    }
    width <- replace(rep_len(node$log_width, data$n), unknown, -Inf)
    if (all(width == -Inf) && !identical(total, 0)) next
    given <- given_ancestors(fit, response, latent, node$rows, type, each)
    # One node needs no weight, which could underflow.
    weight <- exp(given$log_weight * (length(nodes) > 1L) + across_draws(width, given$log_weight))
    weight[is.na(weight)] <- 0
    total <- total + weight
    sums <- Map(function(sum, x) sum + replace(weight * x, weight == 0, 0), sums, given$columns)
  }
  lapply(sums, function(sum) replace(sum / total, total == 0, NA))
}

#' The latent variables of `data` where the ancestors have the values of a `node`
#' @noRd
node_latent <- function(spec, data, node) {
  for (j in seq_along(spec$system$uses)) {
    data$frames[[j]] <- system_frame(
      spec, spec$system, j, data$frames[[j]], data$variables, node$values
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

#' `log_prob` of the `rows` with a response between two bounds, and its `mean` there
#' @noRd
given_range <- function(fit, response, latent, rows, each, lower = -Inf, upper = Inf) {
  empty <- rep_len(!(lower < upper) %in% TRUE, latent$n)
  own <- latent_row(response$latents, 0L, ifelse(empty, -Inf, lower), ifelse(empty, Inf, upper))
  result <- query_units(fit, latent_units(latent, c(list(own), rows)), each, with_mean = TRUE)
  list(
    log_prob = result$log_prob + across_draws(log(!empty), result$log_prob),
    mean = result[["mean"]] + across_draws(latent$offset[, response$latents], result$log_prob)
  )
}

#' A response's prediction given the `rows`, as `columns`, and the `log_weight` of what is given
#' @noRd
given_ancestors <- function(fit, response, latent, rows, type, each) {
  log_prob <- function(rows) query_units(fit, latent_units(latent, rows), each)$log_prob
  if (type == "link") {
    columns <- if (is_multinomial(response)) {
      class_utilities(fit, response, latent, each)
    } else {
      own <- without_location(response, latent)
      list(margin_predict(fit, latent_margin(response, own, TRUE), type, each))
    }
    return(list(log_weight = log_prob(rows), columns = columns))
  }
  if (has_classes(response)) {
    logs <- lapply(seq_along(response$levels), function(l) {
      log_prob(c(value_rows(response, l), rows))
    })
    columns <- normalise_logs(logs, latent)
    if (type == "cumulative") columns <- cumulative_columns(columns)
    return(list(log_weight = log_prob(rows), columns = columns))
  }
  range <- function(...) given_range(fit, response, latent, rows, each, ...)
  if (response$family == "probit") {
    all <- log_prob(rows)
    return(list(log_weight = all, columns = list(pmin(exp(range(0, Inf)$log_prob - all), 1))))
  }
  limits <- scalar_limits(response, latent$views[[response$index]])
  given_censored(range, limits, type, log_prob(rows))
}

#' The same for a numeric response with `limits`
#' @param range `given_range()` as a function of the two bounds.
#' @param all The log probability of the latent rows; evaluated only if needed.
#' @noRd
given_censored <- function(range, limits, type, all) {
  inside <- range(limits$left, limits$right)
  if (type == "uncensored" || !any(is.finite(unlist(limits))) && type == "response") {
    return(list(log_weight = inside$log_prob, columns = list(inside$mean)))
  }
  at_limit <- function(limit, lower, upper) {
    size <- ifelse(is.finite(limit), if (type == "response") limit else 1, 0)
    if (any(size != 0)) across_draws(size, all) * exp(range(lower, upper)$log_prob - all) else 0
  }
  share <- if (type == "response") inside$mean else 0
  value <- exp(inside$log_prob - all) * share + at_limit(limits$left, -Inf, limits$left) +
    at_limit(limits$right, limits$right, Inf)
  list(log_weight = all, columns = list(value))
}

#' @export
model_quantiles.sunspec_recursive <- function(fit, data, type, probs) {
  if (!is.null(fit$spec$system$observed)) {
    stop_input("With `endogenous = \"observed\"` there is no prediction interval.")
  }
  limits <- simulated_quantiles(fit, data, type, probs)
  if (inherits(fit, "sunfit_selection")) limits[, -1L, , drop = FALSE] else limits
}

#' @export
model_cdf.sunspec_recursive <- function(fit, data) {
  cdf <- NextMethod()
  for (response in later_responses(fit$spec)) {
    node <- system_nodes(fit, data, open_ancestors(fit$spec$system, response$index))[[1L]]
    latent <- node_latent(fit$spec, data, node)
    view <- latent$views[[response$index]]
    y <- response_values(response, view)
    sides <- if (has_classes(response)) {
      given <- given_ancestors(fit, response, latent, node$rows, "response", FALSE)
      probs <- do.call(cbind, given$columns)
      list(rowSums(probs * (col(probs) < y)), rowSums(probs * (col(probs) <= y)))
    } else {
      up_to <- function(y) given_range(fit, response, latent, node$rows, FALSE, -Inf, y)$log_prob
      lapply(scalar_bounds(response, view), function(bound) pmin(exp(up_to(bound) - up_to(Inf)), 1))
    }
    cdf[] <- Map(function(x, side) {
      replace_column(x, response$name, replace(side, is.na(y), NA), 1L)
    }, cdf, sides)
  }
  cdf
}
