#' Tables of parameters with the package parameters
#'
#' `parameters::model_parameters()` gives the numbers of [summary()][summary.sunfit] in that
#' package's layout, which it can print, plot and export. There are no p-values: `pd` is the
#' posterior probability of the more probable sign.
#'
#' @param model,x A [sunfit].
#' @param ci A number between 0 and 1: the central intervals' probability. `NULL` gives none.
#' @param effects `"fixed"` for the coefficients, `"random"` for estimated scales and correlations,
#'   or `"all"`. `"grouplevel"` is `"random"` with `group_level = TRUE`.
#' @param component `"conditional"` for the coefficients and random effects, `"dispersion"` for the
#'   other unknowns, such as the errors' scale, or `"all"`.
#' @param group_level `TRUE` for each level's random effects in place of the scales and
#'   correlations. That adds the columns `Level`, `Effects` and `Group`.
#' @param exponentiate `TRUE` to exponentiate the coefficients and their limits. Their `SE` then
#'   follows by the delta method.
#' @param keep,drop Regular expressions for the parameters to keep and to leave out, or `NULL`.
#' @param vcov,vcov_args As in `insight::get_varcov()`, for [robust errors][sunfit-sandwich]. The
#'   coefficients' `SE` and intervals are then frequentist, and there is no `pd`.
#' @param ... An argument that would change the result is an error.
#' @return A data frame with the columns `Parameter`, `Coefficient` (the posterior mean), `SE` (the
#'   posterior sd), `CI`, `CI_low`, `CI_high` and `pd`. Scales and correlations beside the
#'   coefficients have the `Component` `"dispersion"`. `standard_error()` and `ci()` give some of
#'   those columns, for the coefficients. With random effects, `standard_error(effects = "random")`
#'   is a list with a matrix of the levels' posterior sds for each grouping factor.
#' @examples
#' if (requireNamespace("parameters", quietly = TRUE)) {
#'   parameters::model_parameters(lm_sun(dist ~ speed, cars), ci = 0.9)
#' }
#' @section Several fits:
#' `parameters::compare_parameters()` drops any model whose class insight does not list. Give it
#' each fit's table, as in `compare_parameters(model_parameters(a), model_parameters(b))`.
#' It cannot print tables that were made with `exponentiate = TRUE`.
#' @name sunfit-parameters
NULL

#' @rdname sunfit-parameters
#' @exportS3Method parameters::model_parameters
model_parameters.sunfit <- function(model, ci = 0.95, ..., effects = c("all", "fixed", "random"),
                                    exponentiate = FALSE, keep = NULL, drop = NULL, vcov = NULL,
                                    vcov_args = NULL, component = "all", group_level = FALSE) {
  check_parameters_arguments(..., .robust = !is.null(vcov))
  fit <- check_fit(model, "model")
  if (identical(effects, "grouplevel")) {
    effects <- "random"
    group_level <- TRUE
  }
  effects <- check_choice(effects, "effects", c("all", "fixed", "random"))
  component <- check_component(component)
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
  in_part <- ifelse(own, component != "dispersion", in_component(table$Parameter, fit, component))
  shown <- switch(effects, all = TRUE, fixed = own, random = !own) & in_part
  if (check_flag(group_level, "group_level") && effects != "fixed" && is_grouped(fit)) {
    table <- with_level_rows(table[own, , drop = FALSE], fit, level)
    shown <- ifelse(
      table$Effects == "random", table$Parameter %in% unlist(component_effects(fit, component)),
      effects == "all" & component != "dispersion"
    )
    own <- rep(TRUE, nrow(table))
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
  shown <- shown & matches(keep) & (is.null(drop) | !matches(drop))
  structure(
    `row.names<-`(table[shown, , drop = FALSE], NULL),
    class = c("parameters_model", "see_parameters_model", "data.frame"), ci = ci,
    exponentiate = exponentiate, model_class = class(fit), digits = list(...)[["digits"]] %||% 2,
    pretty_names = stats::setNames(nm = table$Parameter[shown]),
    pretty_labels = stats::setNames(nm = table$Parameter[shown]),
    coefficient_name = if (exponentiate) "exp(Mean)" else "Coefficient", no_caption = TRUE,
    title = ""
  )
}

#' Refuse the arguments of `model_parameters()` that ask for other numbers than a fit's summary has
#' @param .robust Whether a `vcov` gives the errors. modelsummary then passes its arguments too.
#' @noRd
check_parameters_arguments <- function(..., .robust) {
  central <- list("eti", "ETI", "quantile")
  methods <- if (.robust) c(central, "wald", "normal") else central
  layout <- c("dispersion", "ci_random", "pretty_names", "ci_digits", "p_digits", "zap_small")
  check_dots_idle(
    ..., .idle = c(layout, table_arguments, if (.robust) sandwich_arguments),
    .usual = list(
      centrality = "mean", ci_method = methods, method = methods, test = list("pd", "p_direction"),
      bootstrap = FALSE, priors = FALSE, standardize = FALSE, p_adjust = "none", summary = FALSE,
      include_info = FALSE, include_sigma = FALSE, include_reference = FALSE, wb_component = FALSE
    )
  )
}

#' A `table` of coefficients, followed by a row for each effect of each level
#' @noRd
with_level_rows <- function(table, fit, level) {
  found <- as.data.frame(ranef.sunfit(fit, FALSE, level))
  levels <- data.frame(
    Parameter = found$term, Level = found$grp, Coefficient = found$condval, SE = found$condsd,
    CI = level, CI_low = found$lower, CI_high = found$upper, Effects = "random",
    Group = found$grpvar
  )
  rbind(data.frame(table, Level = NA, Effects = "fixed", Group = "")[names(levels)], levels)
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
  if (identical(effects, "random") && is_grouped(check_fit(model, "model"))) {
    whole <- c("all", if (!has_predictor_groups(model$spec$data)) "conditional")
    check_dots_idle(..., .usual = list(component = as.list(whole)))
    return(lapply(ranef.sunfit(model, FALSE), attr, "sd"))
  }
  parameter_columns(model_parameters.sunfit(model, ..., effects = effects), "SE")
}

#' @rdname sunfit-parameters
#' @exportS3Method parameters::ci
ci.sunfit <- function(x, ci = 0.95, ..., effects = "fixed") {
  table <- model_parameters.sunfit(x, check_fraction(ci, "ci"), ..., effects = effects)
  parameter_columns(table, c("CI", "CI_low", "CI_high"))
}

parameter_columns <- function(table, names) {
  list2DF(unclass(table)[intersect(c("Parameter", "Level", names, "Group"), names(table))])
}

#' @rdname sunfit-parameters
#' @exportS3Method parameters::p_value
p_value.sunfit <- function(model, ...) {
  stop_input("A posterior has no p-values. See `pd` in `parameters::model_parameters()`.")
}
