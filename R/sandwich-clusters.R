# How sandwich finds a fit's clusters, and resamples them. The help is in R/sandwich.R.

#' A fit's element `na.action`: the rows that sandwich drops from a variable of the whole data
#'
#' In long choice data those are all but the first row of each fitted choice.
#' @noRd
unscored_rows <- function(spec) {
  omitted <- spec[["data"]]$omitted
  keys <- choice_keys(spec)
  if (is.null(keys)) {
    return(omitted)
  }
  rows <- seq_len(spec$data$n + length(omitted))
  first <- setdiff(rows, omitted)[!duplicated(keys[[1L]])]
  structure(setdiff(rows, first), class = "omit")
}

#' What `formula()` must give if sandwich is looking up a formula's clusters, and otherwise `NULL`
#'
#' sandwich adds them to one formula, whose environment must have the data, and then drops the rows
#' of `unscored_rows()`. So this formula has a value in every row, whatever the model's equations.
#' @param caller The function that called `formula()`.
#' @noRd
cluster_formula <- function(fit, caller) {
  is_clustering <- function(f) has_formals(f, "cluster")
  if (!identical(caller, stats::expand.model.frame) || length(fit$spec$data$variables) == 0L ||
        is.null(running_frame("sandwich", is_clustering))) {
    return(NULL)
  }
  complete <- call("~", call("complete.cases", as.name(names(fit$spec$data$variables)[1L])), 1)
  scope <- list2env(list(complete.cases = stats::complete.cases), parent = data_scope(fit))
  stats::as.formula(complete, scope)
}

#' The environment in which a fit's `data` is the data that was fitted
#'
#' A fit does not keep the environment that it was made in. So the candidates are the frames of the
#' user's running functions, and then the workspace.
#' @noRd
data_scope <- function(fit) {
  code <- fit$call[["data"]]
  set <- fit$spec$data
  read <- function(scope) {
    if (!is.null(code)) eval(code, scope) else mget(names(set$variables), scope, inherits = TRUE)
  }
  is_users <- function(i) !isNamespace(environment(sys.function(i)))
  frames <- lapply(Filter(is_users, rev(seq_len(sys.nframe()))), sys.frame)
  for (scope in c(frames, globalenv())) {
    if (has_fitted_rows(null_on_error(read(scope)), set)) {
      return(scope)
    }
  }
  stop_input(
    "The clusters cannot be looked up, because the fitted data is out of sight or has changed. ",
    "Give `cluster` as a value for each row."
  )
}

#' Has `data` the values of the frame `set`, in the places where they were fitted?
#' @noRd
has_fitted_rows <- function(data, set) {
  if (!is.list(data) && !is.environment(data) && !is.matrix(data)) {
    return(FALSE)
  }
  data <- plain_data(data, "data", set[["labelled"]])
  shared <- intersect(names(set$variables), names(data))
  is_same <- function(name) {
    NROW(data[[name]]) == set$n_given &&
      same_column(set$variables[[name]], data[[name]], set$position %||% seq_len(set$n))
  }
  length(shared) > 0L && all(vapply(shared, is_same, NA))
}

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
