# Some packages keep from a model's methods the arguments that change what those must give. These
# functions read them from the call that is running.

#' The frame of the innermost running function of `package` for which `test(f)` is true, or `NULL`
#' @noRd
running_frame <- function(package, test) {
  if (!isNamespaceLoaded(package)) {
    return(NULL)
  }
  for (i in rev(seq_len(sys.nframe()))) {
    f <- sys.function(i)
    if (identical(environment(f), asNamespace(package)) && test(f)) {
      return(sys.frame(i))
    }
  }
  NULL
}

has_formals <- function(f, names) all(names %in% names(formals(f)))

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
