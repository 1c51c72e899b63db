#' Tables of parameters with the package parameters
#'
#' `parameters::model_parameters()` gives the numbers of [summary()][summary.sunfit] in that
#' package's layout, which it can print, plot and export. There are no p-values: `pd` is the
#' posterior probability of the more probable sign.
#'
#' @param model,x A [sunfit].
#' @param ci A number between 0 and 1: the central intervals' probability. `NULL` gives none.
#' @param effects `"fixed"` for the coefficients, `"random"` for estimated scales and correlations,
#'   or `"all"`.
#' @param exponentiate `TRUE` to exponentiate the coefficients and their limits. Their `SE` then
#'   follows by the delta method.
#' @param keep,drop Regular expressions for the parameters to keep and to leave out, or `NULL`.
#' @param vcov,vcov_args As in `insight::get_varcov()`, for [robust errors][sunfit-sandwich]. The
#'   coefficients' `SE` and intervals are then frequentist, and there is no `pd`.
#' @param ... An argument that would change the result is an error.
#' @return A data frame with the columns `Parameter`, `Coefficient` (the posterior mean), `SE` (the
#'   posterior sd), `CI`, `CI_low`, `CI_high` and `pd`. Scales and correlations beside the
#'   coefficients have the `Component` `"dispersion"`. `standard_error()` and `ci()` give some of
#'   those columns, for the coefficients.
#' @examples
#' if (requireNamespace("parameters", quietly = TRUE)) {
#'   parameters::model_parameters(lm_sun(dist ~ speed, cars), ci = 0.9)
#' }
#' @name sunfit-parameters
NULL

#' @rdname sunfit-parameters
#' @exportS3Method parameters::model_parameters
model_parameters.sunfit <- function(model, ci = 0.95, ..., effects = c("all", "fixed", "random"),
                                    exponentiate = FALSE, keep = NULL, drop = NULL, vcov = NULL,
                                    vcov_args = NULL) {
  check_dots_lack(..., .refused = c(choosing_arguments, "standardize", "bootstrap", "p_adjust"))
  asked <- list(...)
  check_choice(asked[["centrality"]] %||% "mean", "centrality", "mean")
  if (is.null(vcov)) check_choice(tolower(asked[["ci_method"]] %||% "eti"), "ci_method", "eti")
  fit <- check_fit(model, "model")
  effects <- check_choice(effects, "effects", c("all", "fixed", "random"))
  level <- check_fraction(ci %||% 0.95, "ci")
  rows <- tidy_rows(fit, "all", level)
  own <- seq_len(nrow(rows$table)) %in% rows$linear
  values <- as.data.frame(`rownames<-`(rows$table, NULL))
  table <- data.frame(
    Parameter = rows$labels$term, Coefficient = values$mean, SE = values$sd,
    CI = rep(level, length(own)), CI_low = values$lower, CI_high = values$upper,
    pd = ifelse(own, pmax(values$prob_positive, 1 - values$prob_positive), NA)
  )
  if (!is.null(vcov)) {
    cov <- insight::get_varcov(fit, vcov = vcov, vcov_args = vcov_args)
    table <- with_wald_errors(table, own, cov)
  }
  if (check_flag(exponentiate, "exponentiate")) {
    columns <- c("Coefficient", "CI_low", "CI_high")
    table[own, columns] <- exp(table[own, columns])
    table$SE[own] <- table$SE[own] * table$Coefficient[own]
  }
  # By this column modelsummary knows what not to exponentiate.
  if (effects == "all" && !all(own)) table$Component <- ifelse(own, "conditional", "dispersion")
  if (is.null(ci)) table[c("CI", "CI_low", "CI_high")] <- NULL
  matches <- function(patterns) grepl(paste(patterns, collapse = "|"), table$Parameter)
  shown <- switch(effects, all = TRUE, fixed = own, random = !own) & matches(keep) &
    (is.null(drop) | !matches(drop))
  structure(
    `row.names<-`(table[shown, , drop = FALSE], NULL),
    class = c("parameters_model", "see_parameters_model", "data.frame"), ci = ci,
    exponentiate = exponentiate, model_class = class(fit), digits = asked[["digits"]] %||% 2,
    pretty_names = stats::setNames(nm = table$Parameter[shown]),
    pretty_labels = stats::setNames(nm = table$Parameter[shown]),
    coefficient_name = if (exponentiate) "exp(Mean)" else "Mean", no_caption = TRUE, title = ""
  )
}

#' A `table` of parameters whose rows `own` take their errors and normal intervals from `cov`
#' @noRd
with_wald_errors <- function(table, own, cov) {
  if (!identical(dim(cov), rep(sum(own), 2L))) {
    stop_expected(cov, "vcov", paste("a covariance matrix of", count_of(sum(own), "coefficient")))
  }
  errors <- sqrt(diag(cov))
  if (setequal(names(errors), table$Parameter[own])) errors <- errors[table$Parameter[own]]
  table[!own, c("SE", "CI_low", "CI_high")] <- NA_real_
  table$SE[own] <- errors
  table[own, c("CI_low", "CI_high")] <- table$Coefficient[own] +
    outer(errors, stats::qnorm(interval_probs(table$CI[1L])))
  table[names(table) != "pd"]
}

#' @rdname sunfit-parameters
#' @exportS3Method parameters::standard_error
standard_error.sunfit <- function(model, ..., effects = "fixed") {
  list2DF(unclass(model_parameters.sunfit(model, ..., effects = effects))[c("Parameter", "SE")])
}

#' @rdname sunfit-parameters
#' @exportS3Method parameters::ci
ci.sunfit <- function(x, ci = 0.95, ..., effects = "fixed") {
  table <- model_parameters.sunfit(x, check_fraction(ci, "ci"), ..., effects = effects)
  list2DF(unclass(table)[c("Parameter", "CI", "CI_low", "CI_high")])
}

#' @rdname sunfit-parameters
#' @exportS3Method parameters::p_value
p_value.sunfit <- function(model, ...) {
  stop_input("A posterior has no p-values. See `pd` in `parameters::model_parameters()`.")
}
