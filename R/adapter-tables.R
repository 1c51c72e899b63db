#' Regression tables with the packages modelsummary and texreg
#'
#' `modelsummary::modelsummary()`, `modelplot()`, and texreg's `screenreg()`, `texreg()` and their
#' kin take fits, alone or beside other models. They show the posterior means of the coefficients
#' and of any estimated scales and correlations. Under each is the posterior sd. For the credible
#' interval, give modelsummary `statistic = "conf.int"`, or texreg `include.ci = TRUE`. There are no
#' p-values, so the absence of stars says nothing.
#'
#' The [log evidence][logLik.sunfit] has a row of its own, apart from other models' log-likelihoods,
#' with which it cannot be compared. Its label says if it is a lower bound or was maximised.
#'
#' For [robust errors][sunfit-sandwich], give modelsummary `vcov = "HC0"` or `vcov = ~ cluster`, or
#' texreg `override.se`.
#'
#' modelsummary hands the arguments that it does not know to the fit's methods. If those cannot use
#' one, it says that it could not extract the estimates. `parameters::model_parameters()` with the
#' same argument gives the reason.
#'
#' For any Bayesian model, modelsummary warns once a session that some statistics may be slow to
#' compute. It computes none of those for a fit. `metrics = "none"` avoids the warning, but also
#' drops some rows of other models in the table, such as the RMSE of a `glm()`.
#'
#' @section Arguments for texreg:
#' * `include.ci`: `TRUE` shows credible intervals in place of any sds, also overridden ones. texreg
#'   stars those that exclude zero, and calls them confidence intervals; `custom.note` changes that.
#' * `level`: a number between 0 and 1, their probability. It is 0.95 by default.
#' * `include.evidence`, `include.nobs`, `include.groups`: `FALSE` leaves those rows out.
#'
#' @param x A [sunfit].
#' @param ... An argument that would change the result is an error.
#' @return The one-row data frame with which modelsummary amends that of [glance()][sunfit-broom].
#' @examples
#' fit <- tobit_sun(pmin(dist, 60) ~ speed, cars, left = -Inf, right = 60)
#' if (requireNamespace("texreg", quietly = TRUE)) texreg::screenreg(fit)
#' @name sunfit-tables
NULL

# modelsummary hands each argument that it does not know to every function that it calls. These are
# for its statistics of fit, or for the packages that draw its tables and plots.
table_arguments <- c(
  "metrics", "gof_map", "coef_rename", "output_format", "booktabs", "caption", "centering",
  "col.names", "colnames", "escape", "format.args", "height", "label", "linesep", "longtable",
  "position", "row.names", "rownames", "table.attr", "table.envir", "theme", "threeparttable",
  "valign", "width", "alpha", "color", "colour", "fatten", "fill", "linetype", "linewidth",
  "show.legend", "size", "stroke"
)

# These are for the function that gives its `vcov`.
sandwich_arguments <- c(
  "cluster", "type", "R", "adjust", "cadjust", "multi0", "fix", "lag", "order.by", "prewhite",
  "kernel", "bw", "cores", "center"
)

# And these, with the first, choose its rows of parameters.
modelsummary_arguments <- c(
  table_arguments, "centrality", "ci_method", "ci_random", "component", "diagnostic", "dispersion",
  "drop", "effects", "exponentiate", "group_level", "keep", "test"
)

#' @rdname sunfit-tables
#' @exportS3Method modelsummary::glance_custom
glance_custom.sunfit <- function(x, ...) {
  check_dots_idle(..., .idle = c(modelsummary_arguments, sandwich_arguments))
  fit <- check_fit(x, "x")
  # modelsummary drops what is missing. It would call `logLik` a log-likelihood.
  dropped <- list(logLik = NA, evidence_method = NA, exact = NA, sigma = NA, method = NA)
  evidence <- lapply(labelled_evidence(fit), sprintf, fmt = "%.2f")
  converged <- list(converged = if (isFALSE(fit$diagnostics$converged)) "no" else NA)
  list2DF(c(dropped, evidence, group_counts(fit), converged))
}

#' A fit's log evidence under the name that a table gives it, or nothing if it has none
#' @noRd
labelled_evidence <- function(fit) {
  evidence <- stats::logLik(fit)
  notes <- c("maximised", "lower bound")[c(attr(evidence, "maximised"), is_lower_bound(evidence))]
  label <- paste0("Log evidence", if (length(notes) > 0L) paste0(" (", toString(notes), ")"))
  stats::setNames(as.vector(evidence), label)[!is.na(as.vector(evidence))]
}

#' The number of levels of each grouping factor, under the name that a table gives it
#' @noRd
group_counts <- function(fit) {
  counts <- vapply(fit$spec[["groups"]], function(term) as.double(term$levels), 0)
  names(counts) <- sprintf("Num. groups: %s", vapply(fit$spec[["groups"]], `[[`, "", "label"))
  counts[!duplicated(names(counts))]
}

#' The method of `texreg::extract()`
#' @noRd
texreg_table <- function(model, level = 0.95, include.ci = FALSE, include.evidence = TRUE,
                         include.nobs = TRUE, include.groups = TRUE, ...) {
  # texreg hands on its own arguments, and those that choose other models' statistics of fit.
  tables <- c(texreg::texreg, texreg::htmlreg, texreg::screenreg)
  layout <- unlist(lapply(tables, methods::formalArgs))
  check_dots_idle(..., .idle = c(layout, grep("^include\\.", ...names(), value = TRUE)))
  fit <- check_fit(model, "model")
  rows <- tidy_rows(fit, "all", level)
  if (nrow(rows$table) == 0L) stop_input("The fit has no coefficients or scales to put in a table.")
  column <- function(name) unname(rows$table[, name])
  evidence <- if (check_flag(include.evidence, "include.evidence")) labelled_evidence(fit)
  summaries <- c(
    numeric(), evidence, if (check_flag(include.nobs, "include.nobs")) c(`Num. obs.` = fit$nobs),
    if (check_flag(include.groups, "include.groups")) group_counts(fit)
  )
  limits <- if (check_flag(include.ci, "include.ci")) {
    list(ci.low = column("lower"), ci.up = column("upper"))
  }
  do.call(texreg::createTexreg, c(limits, list(
    coef.names = rows$labels$term, coef = column("mean"), se = column("sd"),
    gof.names = as.character(names(summaries)), gof = unname(summaries),
    gof.decimal = seq_along(summaries) <= length(evidence)
  )))
}

#' texreg's generic is an S4 one. Its record of the method needs an environment that is not sealed.
#' @noRd
register_texreg <- function() {
  home <- new.env()
  methods::setPackageName("sunreg", home)
  # S4 dispatch sees only the first of an S3 object's classes.
  for (class in paste0("sunfit_", model_kinds())) {
    # emmeans 2 looks for its methods among the classes that are declared here.
    methods::setOldClass(c(class, "sunfit"), where = home)
    methods::setMethod(texreg::extract, class, texreg_table, where = home)
  }
}

model_kinds <- function() {
  c(unique(unlist(eapply(families, `[[`, "model"))), "mv", "long", "selection", "gp", "dynamic",
    "general")
}

#' @rdname sun_effects
#' @exportS3Method generics::tidy
tidy.sun_effects <- function(x, conf.int = TRUE, conf.level = NULL, ...) {
  check_dots_idle(..., .idle = table_arguments, .usual = list(exponentiate = FALSE))
  level <- attr(x, "level")
  if (!is.null(conf.level) && !identical(check_fraction(conf.level, "conf.level"), level)) {
    stop_input("`conf.level` is not the level of these intervals. Give it to `average_effects()`.")
  }
  columns <- as.list(x)[check_flag(conf.int, "conf.int") | !names(x) %in% c("lower", "upper")]
  renamed <- c(sd = "std.error", lower = "conf.low", upper = "conf.high")[names(columns)]
  tidy_table(stats::setNames(columns, ifelse(is.na(renamed), names(columns), renamed)))
}

#' @rdname sun_effects
#' @exportS3Method parameters::model_parameters
model_parameters.sun_effects <- function(model, ci = attr(model, "level"), ...) {
  check_dots_idle(
    ..., .idle = c(table_arguments, "ci_random", "pretty_names"),
    .usual = list(effects = list("all", "fixed"), exponentiate = FALSE)
  )
  table <- as.data.frame(tidy.sun_effects(model, !is.null(ci), ci))
  renamed <- c(
    term = "Parameter", estimate = "Coefficient", std.error = "SE", conf.low = "CI_low",
    conf.high = "CI_high"
  )[names(table)]
  names(table)[!is.na(renamed)] <- renamed[!is.na(renamed)]
  structure(table, pretty_labels = stats::setNames(nm = table$Parameter))
}

#' @rdname sun_effects
#' @exportS3Method generics::glance
glance.sun_effects <- function(x, ...) {
  check_dots_idle(..., .idle = table_arguments)
  tidy_table(list(nobs = stats::nobs(x)))
}
