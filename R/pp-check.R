#' Posterior predictive checks with the package bayesplot
#'
#' Plots a response beside replicates from the fit, which are censored as the data were.
#'
#' A row with weight \eqn{w} is replicated \eqn{w} times. An outcome of a selection model is
#' replicated in the rows that show it, given that they do.
#'
#' A `Surv` response does not say where an uncensored row would have been censored, so that is drawn
#' from the Kaplan-Meier estimate of the limits. An interval is shown as its midpoint, and so is a
#' replicate that falls in one of the data's intervals, in a row that was itself an interval.
#'
#' For a binary response, `"error_binned"` bins each draw's probabilities. The `"loo_"` plots get
#' their importance weights from `loo::psis()`, unless you pass `lw` or `psis_object`.
#'
#' @param object A [sunfit].
#' @param type The name of one of bayesplot's `ppc_` functions, with or without that prefix. `NULL`
#'   is `"bars"` for a binary or categorical response, `"ecdf_overlay"` for a censored one, and
#'   otherwise `"dens_overlay"`.
#' @param ... Passed to that function. `x` and `group` may name a variable of the model.
#' @param response The name of one of several responses. `NULL` is the first, or the first outcome.
#' @param draws A whole number of replicates. `NULL` is 50 for overlays, 8 where each has a panel,
#'   all for the `"loo_"` plots, and otherwise up to 1,000.
#' @param seed A whole number, or `NULL` to use R's generator.
#' @param prior `TRUE` for replicates from the prior, to see what it says of the response. For the
#'   outcome of a selection model, draws under which a row is all but never shown are left out.
#' @return A ggplot.
#' @examples
#' if (requireNamespace("bayesplot", quietly = TRUE)) {
#'   fit <- tobit_sun(pmin(dist, 60) ~ speed, cars, left = -Inf, right = 60)
#'   censored <- function(y) mean(y == 60)
#'   bayesplot::pp_check(fit, "stat", stat = censored, binwidth = 0.02)
#' }
#' @name sunfit-pp-check
#' @exportS3Method bayesplot::pp_check
pp_check.sunfit <- function(object, type = NULL, ..., response = NULL, draws = NULL, seed = NULL,
                            prior = FALSE) {
  check_dots_lack(..., .refused = c(
    "newdata", "ndraws", "nsamples", "nreps", "draw_ids", "resp", "plotfun", "prefix", "offset",
    "re.form", "re_formula"
  ))
  fit <- check_fit(object, "object")
  response <- pick_response(fit, response)
  discrete <- isTRUE(response$kind %in% c("binary", "classes", "ordered"))
  # A density estimate cannot show the pile of values at a limit.
  overlay <- if (identical(response$family, "tobit")) "ecdf_overlay" else "dens_overlay"
  name <- ppc_name(type %||% if (discrete) "bars" else overlay)
  fit <- replicating_fit(fit, name, draws, resolve_seed(seed), check_flag(prior, "prior"))
  check <- replicate_response(with_simulated_parents(fit), response)
  if (name == "ppc_error_binned" && identical(response$kind, "binary")) {
    check$yrep <- binary_means(with_system(fit, "observed"), response)[, check$rows, drop = FALSE]
  }
  arguments <- list(...)
  if (!all(nzchar(given_names(arguments)))) stop_input("The arguments in `...` must be named.")
  if (is.null(type) && name == "ppc_ecdf_overlay") {
    arguments$discrete <- arguments[["discrete"]] %||% TRUE
  }
  for (key in intersect(c("x", "group"), names(arguments))) {
    arguments[[key]] <- row_values(arguments[[key]], key, model_data(fit))[check$rows]
  }
  if (startsWith(name, "ppc_loo_") && !any(c("lw", "psis_object") %in% names(arguments))) {
    arguments <- c(arguments, importance_argument(fit, check$rows, name))
  }
  # Passed by name, because bayesplot labels its plots with the arguments' code.
  symbols <- lapply(stats::setNames(nm = given_names(arguments)), as.name)
  code <- as.call(c(call("::", quote(bayesplot), as.name(name)), quote(y), quote(yrep), symbols))
  eval(code, c(check, arguments), parent.frame())
}

#' A fit with a draw for each replicate of the plot `name`, from its posterior or its `prior`
#' @noRd
replicating_fit <- function(fit, name, draws, seed, prior) {
  if (prior) {
    if (startsWith(name, "ppc_loo_")) stop_input("`", name, "` is for a posterior, not the prior.")
    fit <- prior_fit(fit, check_count(draws %||% default_replicates(name), "draws", 1), seed)
  } else {
    fit <- with_draws(fit)
    fit <- thin_draws(fit, draws %||% min(nrow(fit$draws), default_replicates(name)))
    fit <- with_query_draws(fit)
  }
  fit$query_seed <- seed
  fit
}

#' The entry of `fit_responses()` that is called `name`; `NULL` if the fit has none
#' @noRd
pick_response <- function(fit, name) {
  responses <- fit$spec$responses
  if (length(responses) == 0L) {
    return(NULL)
  }
  names <- vapply(responses, `[[`, "", "name", USE.NAMES = FALSE)
  name <- check_choice(name %||% names[1L + "selection" %in% fit$types], "response", names)
  responses[[match(name, names)]]
}

ppc_name <- function(type) {
  name <- if (is.character(type) && length(type) == 1L) paste0("ppc_", sub("^ppc_", "", type))
  if (!isTRUE(name %in% getNamespaceExports("bayesplot"))) {
    stop_expected(type, "type", "one of `bayesplot::available_ppc()`")
  }
  name
}

default_replicates <- function(name) {
  panels <- "^ppc_(hist|dens|boxplot|freqpoly.*|scatter|error_(hist.*|scatter|binned))$"
  if (startsWith(name, "ppc_loo_")) {
    return(Inf)
  }
  if (grepl("overlay", name)) 50 else if (grepl(panels, name)) 8 else 1000
}

#' Draws x observations of the probability that a binary `response` is 1
#' @noRd
binary_means <- function(fit, response) {
  type <- if (response$name == "selection" && "selection" %in% fit$types) "selection"
  each_draw <- function(fit, data) model_predict(fit, data, type %||% "response", TRUE)
  columns <- split_columns(collect_draws(fit, model_data(fit), each_draw), 2L)
  columns[[if (length(columns) == 1L) 1L else response$name]]
}

#' The leave-one-out weights of `rows`, as a list of the one argument that the plot `name` takes
#' @noRd
importance_argument <- function(fit, rows, name) {
  if (!requireNamespace("loo", quietly = TRUE)) stop_input("`", name, "` needs the package loo.")
  log_lik <- pointwise_log_lik(fit)[, rows, drop = FALSE]
  smoothed <- loo::psis(-log_lik, r_eff = rep(1, length(rows)))
  if (grepl("_pit", name)) list(lw = stats::weights(smoothed)) else list(psis_object = smoothed)
}

#' One value per observation of `data`: `values` themselves, or the variable that they name
#' @noRd
row_values <- function(values, name, data) {
  if (is.character(values) && length(values) == 1L) {
    return(data$variables[[check_choice(values, name, names(data$variables))]])
  }
  check_length(values, name, data$n)
}

#' A response's values `y`, their replicates `yrep`, and the observations' numbers `rows`
#' @noRd
replicate_response <- function(fit, response) {
  data <- model_data(fit)
  column <- response$index %||% 1L
  y <- as.matrix(spec_response(fit$spec, data))[, column]
  rows <- rep(seq_len(data$n), observation_weights(data) * !is.na(y))
  replicates <- shown_replicates(fit, data, rows, column)
  if (isTRUE(fit[["from_prior"]])) replicates <- complete_replicates(replicates)
  if (identical(response$kind, "surv")) {
    bounds <- lapply(scalar_bounds(response, response_view(data, response)), `[`, rows)
    replicates <- with_seed(fit$query_seed, censor_replicates(replicates, y[rows], bounds))
  }
  kept <- which(!is.na(colSums(replicates)))
  list(y = as.double(y[rows[kept]]), yrep = replicates[, kept, drop = FALSE], rows = rows[kept])
}

#' The prior's `replicates` that show every row. Nearly every row is hidden under some draw.
#' @noRd
complete_replicates <- function(replicates) {
  complete <- !is.na(rowSums(replicates))
  if (!any(complete)) stop_input("No draw from the prior shows every row. Raise `draws`.")
  replicates[complete, , drop = FALSE]
}

#' Draws x `rows` simulations of one response, each repeated under its own draw until it is seen
#'
#' Rows that the model all but never shows keep an `NA`.
#' @noRd
shown_replicates <- function(fit, data, rows, column) {
  values <- matrix(NA_real_, nrow(fit$draws), length(rows))
  open <- seq_along(rows)
  for (attempt in seq_len(500L)) {
    whole <- identical(rows[open], seq_len(data$n))
    part <- if (whole) data else spec_slice(fit$spec, data, rows[open])
    simulated <- split_columns(collect_draws(fit, part, model_simulate), 2L)[[column]]
    values[, open] <- ifelse(is.na(values[, open]), simulated, values[, open])
    open <- which(is.na(colSums(values)))
    if (length(open) == 0L) break
    fit$query_seed <- (fit$query_seed + 104729) %% 2^52
  }
  values
}

#' Record draws x n latent `replicates` as the response `y` with latent `bounds` was recorded
#' @noRd
censor_replicates <- function(replicates, y, bounds) {
  right <- draw_limits(y, bounds$upper == Inf, nrow(replicates))
  left <- -draw_limits(-y, bounds$lower == -Inf, nrow(replicates))
  recorded <- pmin(pmax(replicates, left), right)
  grouped <- is.finite(bounds$upper - bounds$lower) & bounds$lower < bounds$upper
  cells <- which(grouped[col(recorded)] & recorded == replicates)
  sorted <- which(grouped)[order(bounds$lower[grouped], bounds$upper[grouped])]
  nearest <- sorted[pmax(findInterval(recorded[cells], bounds$lower[sorted]), 1L)]
  inside <- recorded[cells] >= bounds$lower[nearest] & recorded[cells] <= bounds$upper[nearest]
  replace(recorded, cells[inside], y[nearest[inside]])
}

#' Upper limits, `draws` x n: `y` where it is `censored`, and otherwise drawn from those above it
#' @noRd
draw_limits <- function(y, censored, draws) {
  limits <- sort(unique(y[censored]))
  events <- tabulate(match(y[censored], limits), length(limits))
  beyond <- cumprod(1 - events / (events + length(y) - findInterval(limits, sort(y))))
  reached <- c(1, beyond)[findInterval(y, limits, left.open = TRUE) + 1L]
  uniform <- stats::runif(draws * length(y)) * rep(reached, each = draws)
  drawn <- matrix(c(limits, Inf)[findInterval(-uniform, -beyond) + 1L], draws)
  drawn[, censored] <- rep(y[censored], each = draws)
  drawn
}
