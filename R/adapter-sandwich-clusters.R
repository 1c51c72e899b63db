# How sandwich finds a fit's clusters, and resamples them. The help is in R/adapter-sandwich.R.

#' @rdname sunfit-sandwich
#' @exportS3Method sandwich::vcovBS
vcovBS.sunfit <- function(x, cluster = NULL, R = 250, ..., type = "xy") {
  settings <- c("fix", "use", "applyfun", "cores", "center")
  check_dots_idle(..., .idle = c(settings, "start", modelsummary_arguments))
  fit <- check_independent_rows(check_fit(x, "x"))
  if (inherits(fit$spec, "sunspec_correlated")) {
    stop_input("The rows of a fit with a correlated `Sigma` cannot be resampled.")
  }
  default <- utils::getS3method("vcovBS", "default", envir = asNamespace("sandwich"))
  typed <- has_formals(default, "type")
  check_choice(type, "type", c("xy", if (typed) "jackknife"))
  cluster <- cluster %||% attr(x, "cluster")
  given <- c(list(...)[intersect(...names(), settings)], if (typed) list(type = type))
  resample <- function(...) default(resampled_rows(fit), cluster, check_count(R, "R", 2), ...)
  do.call(resample, given)
}

#' What sandwich's own bootstrap reads of a model. It draws rows, and asks `update()` to fit them.
#' @noRd
resampled_rows <- function(fit) {
  rows <- list(
    fit = fit, call = fit$call, coefficients = fit$coefficients, nobs = model_data(fit)$n,
    na.action = fit$na.action, terms = stats::as.formula("~1", baseenv())
  )
  structure(rows, class = "sun_resampled")
}

#' @export
formula.sun_resampled <- function(x, ...) {
  cluster_formula(x$fit, stats::expand.model.frame) %||% stats::formula(x$fit)
}

#' The coefficients of a fit to the observations numbered `subset`, under the same priors
#' @noRd
#' @export
update.sun_resampled <- function(object, subset, ...) {
  fit <- object$fit
  data <- model_data(fit)
  copies <- tabulate(subset, data$n)[unit_owners(fit, data)]
  partial_fit(fit, copies, draws = refit_draws(fit), show_progress = FALSE)["coefficients"]
}
