# Predictions of a distributional parameter, such as the errors' scale: the user's `dpar`.
#
# A family's record names its predictors and their links (R/family.R), and the backend evaluates any
# of them by that name. So nothing here knows one parameter from another.

#' Does the user's `dpar` stand for the response itself?
#' @noRd
means_response <- function(dpar) is.null(dpar) || identical(dpar, "mu")

#' A query for the parameter that the user's `dpar` names
#' @noRd
with_dpar <- function(fit, query, dpar) {
  if (is.null(dpar) || check_choice(dpar, "dpar", union("mu", names(fit_links(fit)))) == "mu") {
    return(query)
  }
  predictors <- term_predictors(fit$spec[["groups"]])
  query <- with_term_use(query, "none", names(predictors)[predictors != dpar])
  replace(query, c("dpar", "types"), list(dpar, c("response", "link")))
}

#' The responses that `type = "response"` predicts: all but a selection
#' @noRd
outcome_responses <- function(fit) {
  if ("selection" %in% fit$types) fit$spec$responses[-1L] else fit$spec$responses
}

#' The links of those responses' predictors, by the predictors' names
#' @noRd
fit_links <- function(fit) {
  unlist(lapply(unname(outcome_responses(fit)), function(response) family_of(response)$predictors))
}

#' What a query's predictions of `type` are, in words
#' @param ... Passed to `scale_label()`.
#' @noRd
query_label <- function(fit, query, type, ...) {
  if (is.null(query$dpar)) {
    return(scale_label(fit, type, ...))
  }
  paste(if (type == "link") fit_links(fit)[[query$dpar]] else "value", "of", query$dpar)
}

# There is a column for each response that has the parameter.
#' @export
model_predict.sunquery_dpar <- function(fit, query, data, type, each = FALSE) {
  outcomes <- outcome_responses(fit)
  owners <- Filter(function(r) query$dpar %in% names(family_of(r)$predictors), outcomes)
  columns <- response_columns(fit$spec, data, responses = owners, function(response, latent) {
    units <- error_units(latent, list(latent_row(response$latents)))
    what <- if (!each) "average" else if (type == "link") "linear" else "parameter"
    found <- query_fit(fit, query, units, what, with_mean = !each, predictor = query$dpar)
    list(found[[if (each) "values" else if (type == "link") "linear" else "mean"]])
  })
  bind_columns(columns, drop = length(outcomes) == 1L)
}

#' @export
model_quantiles.sunquery_dpar <- function(fit, query, data, type, probs) stop_no_new_value(query)

stop_no_new_value <- function(query) {
  stop_input(
    "`dpar = \"", query$dpar, "\"` is a parameter and not a response, so it has no new values and ",
    "no prediction interval. Ask for a credible interval."
  )
}
