# The protocol of R/model-protocol.R for "sunfit_scalar".

#' The observations of `data` as a margin (R/margin.R)
#'
#' A model whose units have `inputs` or `time` replaces this, passing them to `scalar_margin()`.
#' @param link Whether only the linear predictor is wanted, which needs no limits or scales.
#' @noRd
model_margin <- function(fit, data, link = FALSE) UseMethod("model_margin")

#' @export
model_margin.sunfit_scalar <- function(fit, data, link = FALSE) {
  design <- equation_design(fit$equations[[1L]], data$frames[[1L]])
  scalar_margin(fit, data, list(design = design), link)
}

#' The margin of a fit with a `response`, for one-row `units` without bounds or scale
#' @noRd
scalar_margin <- function(fit, data, units, link = FALSE) {
  response <- fit$response
  margin <- list(
    units = units, n = data$n, offset = frame_offset(data), levels = response$levels,
    family = if (response$kind == "surv") "gaussian" else response$family
  )
  if (link) {
    return(margin)
  }
  if (response$family == "probit") {
    return(c(margin, list(threshold = row_numbers(data, "threshold") %||% 0)))
  }
  if (has_row_sigma(fit)) margin$units$scale <- rep_len(known_sigma(data), data$n)
  c(margin, scalar_limits(response, data))
}

has_row_sigma <- function(fit) {
  sigma <- fit$data$rows[["sigma"]]
  is.numeric(sigma) && length(sigma) > 1L
}

#' @export
model_units.sunfit_scalar <- function(fit, data) {
  if (!is.null(fit$row_cov)) {
    stop_input("With a correlated `Sigma` the likelihood has no factor for each row.")
  }
  units <- model_margin(fit, data)$units
  units <- utils::modifyList(units, scalar_units(fit$response, data, units$design))
  if (fit$response$kind != "binomial") {
    return(units)
  }
  seen <- which(units$count > 0)
  units$design <- design_matrix(units$design)
  for (name in c("design", "lower", "upper", "count", "observation")) {
    units[[name]] <- take_rows(units[[name]], seen)
  }
  units
}

#' @export
model_predict.sunfit_scalar <- function(fit, data, type, each = FALSE) {
  plain_mean <- fit$response$kind == "surv" || fit$response$family == "gaussian"
  link <- type == "link" || (plain_mean && is.null(fit$model$skew))
  margin_predict(fit, model_margin(fit, data, link), type, each)
}

#' @export
model_simulate.sunfit_scalar <- function(fit, data) {
  margin <- model_margin(fit, data)
  if (fit$response$kind == "binomial") {
    return(simulate_successes(fit, data, margin))
  }
  if (is.null(fit$row_cov)) {
    return(margin_record(margin, query_fit(fit, margin_units(margin), "latent")$values))
  }
  if (is.null(data$sources)) {
    stop_input("`Sigma` is known only for the fitted rows, not for `newdata`.")
  }
  rows <- match(row.names(data$variables), row.names(fit$data$variables))
  units <- correlate_rows(margin_units(margin), fit$row_cov[rows, rows, drop = FALSE])
  latent <- query_fit(fit, units, "latent")$values
  if (!is.null(units$order)) latent <- latent[, order(units$order), drop = FALSE]
  margin_record(margin, latent)
}

#' The share of successes in each row's trials, under each draw
#' @noRd
simulate_successes <- function(fit, data, margin) {
  prob <- margin_predict(fit, margin, "response", each = TRUE)
  trials <- across_draws(row_trials(data), prob)
  seed <- fit[["query_seed"]] %||% fit$seed
  prob[] <- with_seed(seed, stats::rbinom(length(prob), trials, prob)) / trials
  prob
}

#' The number of trials in each row: one where the data have no response
#' @noRd
row_trials <- function(data) {
  frame <- data$frames[[1L]]
  if (attr(attr(frame, "terms"), "response") == 1L) rowSums(frame_response(frame)) else 1
}

#' Evaluate `expr` with R's generator seeded, and leave the generator as it was
#' @noRd
with_seed <- function(seed, expr) {
  global <- globalenv()
  state <- ".Random.seed"
  old <- global[[state]]
  on.exit(if (is.null(old)) rm(list = state, envir = global) else global[[state]] <- old)
  set.seed(seed %% 2147483647)
  expr
}

#' @export
model_response.sunfit_scalar <- function(fit, data) {
  if (fit$response$kind == "binomial") {
    return(unname(frame_response(data$frames[[1L]])[, 1L] / row_trials(data)))
  }
  bounds <- scalar_bounds(fit$response, data)
  below <- is.finite(bounds$lower)
  above <- is.finite(bounds$upper)
  recorded <- if (fit$response$family == "probit") {
    as.double(below)
  } else {
    (ifelse(below, bounds$lower, bounds$upper) + ifelse(above, bounds$upper, bounds$lower)) / 2
  }
  replace(recorded, !below & !above, NA)
}

#' @export
model_decode.sunfit_scalar <- function(fit, values, data) {
  response <- fit$response
  if (isTRUE(response[["shares"]])) {
    return(replace(values, is.na(values), 0))
  }
  if (response$kind == "binomial") {
    successes <- round(replace(values, is.na(values), 0) * row_trials(data))
    return(cbind(successes, failures = row_trials(data) - successes))
  }
  if (response$kind != "binary") {
    return(values)
  }
  values <- response$levels[values + 1]
  if (response$as_factor) factor(values, response$levels) else values
}

#' @export
model_quantiles.sunfit_scalar <- function(fit, data, type, probs) {
  if (fit$response$kind == "binomial") {
    return(NextMethod())
  }
  margin_quantiles(fit, model_margin(fit, data), type, probs)
}

#' @export
model_cdf.sunfit_scalar <- function(fit, data) {
  if (fit$response$kind == "binomial") {
    return(NextMethod())
  }
  margin_cdf(fit, model_margin(fit, data), scalar_bounds(fit$response, data))
}
