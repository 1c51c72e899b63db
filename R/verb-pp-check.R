#' Posterior predictive checks with the package bayesplot
#'
#' Plots a response beside replicates from the fit, which are censored as the data were.
#'
#' A row with weight \eqn{w} is replicated \eqn{w} times. Where that would make over 100,000
#' observations or 20 million replicates, a random sample of the copies is shown, with a message. An
#' outcome of a selection model is replicated in the rows that show it, given that they do.
#'
#' A `Surv` response does not say where an uncensored row would have been censored, so that is drawn
#' from the Kaplan-Meier estimate of the limits. An interval is shown as its midpoint, and so is a
#' replicate that falls in one of the data's intervals, unless the row might have been seen exactly.
#' Where intervals overlap, or every row says only on which side of its own limit it lies, the data
#' do not tell how a replicate would be recorded. Then the replicates are not censored, and each
#' censored response is drawn from the model within its bounds.
#'
#' For a binary response, `"error_binned"` bins each draw's probabilities. The `"loo_"` and `"pit_"`
#' plots leave each observation out as [quantile residuals][residuals.sunfit] do, and randomise the
#' ranks of discrete and censored responses. So they hold under the true model, also in small
#' groups. To use your own weights instead, pass `lw` or `psis_object`.
#'
#' @param object A [sunfit].
#' @param type The name of one of bayesplot's `ppc_` functions, with or without that prefix. `NULL`
#'   is `"bars"` for a binary or categorical response, `"ecdf_overlay"` for a censored one, and
#'   otherwise `"dens_overlay"`.
#' @param ... Passed to that function. `x` and `group` may name a variable of the model.
#' @param response The name of one of several responses. `NULL` is the first, or the first outcome.
#' @param draws A whole number of replicates. `NULL` is 50 for overlays, 8 where each has a panel,
#'   all for the `"loo_"` plots, and otherwise 1,000. It is fewer where that would make over 20
#'   million values, and bars get as few as 100 where it would make over 3 million.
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
  fit <- check_fit(object, "object")
  response <- pick_response(fit, response)
  family <- if (is.null(response)) family_defaults() else family_of(response)
  name <- ppc_name(type %||% family$ppc)
  check_dots_idle(..., .idle = ppc_arguments(name))
  arguments <- list(...)
  query <- new_query(fit, seed = resolve_seed(seed))
  if (!check_flag(prior, "prior") && leaves_out(name, arguments)) {
    if (!is.null(draws)) query <- thin_draws(fit, query, draws)
    check <- left_out_check(fit, query, response, name, arguments)
  } else {
    query <- with_replicate_draws(fit, query, name, draws, prior)
    check <- replicate_response(fit, with_simulated_parents(fit, query), response)
  }
  if (name == "ppc_error_binned" && family$is_binary) {
    means <- binary_means(fit, with_system(fit, query, "observed"), response)
    check$yrep <- means[, check$rows, drop = FALSE]
  }
  if (is.null(type) && name == "ppc_ecdf_overlay") {
    arguments$discrete <- arguments[["discrete"]] %||% TRUE
  }
  for (key in intersect(c("x", "group"), names(arguments))) {
    arguments[[key]] <- row_values(arguments[[key]], key, model_data(fit))[check$rows]
  }
  call_ppc(name, check, arguments, parent.frame())
}

#' Call bayesplot's function `name` on the `y`, `yrep`, `pit` or `intervals` of a `check`
#' @noRd
call_ppc <- function(name, check, arguments, env) {
  arguments <- c(check[intersect(c("y", "yrep", "pit", "intervals"), names(check))], arguments)
  # Passed by name, because bayesplot labels its plots with the arguments' code.
  symbols <- lapply(stats::setNames(nm = names(arguments)), as.name)
  code <- as.call(c(call("::", quote(bayesplot), as.name(name)), symbols))
  withCallingHandlers(eval(code, arguments, env), message = function(said) {
    # It remarks on `pit` and `intervals`, which are not the user's doing.
    if (is.null(check[["yrep"]]) && grepl("specified so ignoring", conditionMessage(said))) {
      invokeRestart("muffleMessage")
    }
  })
}

#' The names of the arguments that bayesplot's function `name` reads, itself or through another
#' @noRd
ppc_arguments <- function(name) {
  names <- intersect(c(name, sub("_grouped$", "", name)), getNamespaceExports("bayesplot"))
  found <- lapply(names, function(name) names(formals(getExportedValue("bayesplot", name))))
  setdiff(unlist(found), c("y", "yrep", "..."))
}

#' A query with a draw for each replicate of the plot `name`, from the posterior or the `prior`
#' @noRd
with_replicate_draws <- function(fit, query, name, draws, prior) {
  usual <- default_replicates(name, model_data(fit)$n)
  if (prior) {
    if (startsWith(name, "ppc_loo_")) stop_input("`", name, "` is for a posterior, not the prior.")
    return(with_prior_draws(fit, query, check_count(draws %||% usual, "draws", 1)))
  }
  query <- if (is.null(draws)) limit_draws(fit, query, usual) else thin_draws(fit, query, draws)
  with_draws(fit, query)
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

default_replicates <- function(name, rows) {
  panels <- "^ppc_(hist|dens|boxplot|freqpoly.*|scatter|error_(hist.*|scatter|binned))$"
  if (startsWith(name, "ppc_loo_")) {
    return(Inf)
  }
  usual <- if (grepl("overlay", name)) 50 else if (grepl(panels, name)) 8 else 1000
  # The bars of many rows have intervals too short to see.
  if (name == "ppc_bars") usual <- min(usual, max(3e6 %/% rows, 100))
  min(usual, max(2e7 %/% rows, 8))
}

#' Draws x observations of the probability that a binary `response` is 1
#' @noRd
binary_means <- function(fit, query, response) {
  type <- if (response$name == "selection" && "selection" %in% fit$types) "selection"
  means <- collect_draws(fit, query, model_data(fit), each_prediction(type %||% "response"))
  columns <- split_columns(means, 2L)
  columns[[if (length(columns) == 1L) 1L else response$name]]
}

#' One value per observation of `data`: `values` themselves, or the variable that they name
#' @noRd
row_values <- function(values, name, data) {
  if (is.character(values) && length(values) == 1L) {
    return(data$variables[[check_choice(values, name, names(data$variables))]])
  }
  check_length(values, name, data$n)
}
