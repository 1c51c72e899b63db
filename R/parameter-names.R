# The names of a fit's coefficients and other parameters, where they stand in one list.

# Package posterior gives columns of these names a meaning of their own.
reserved_names <- c(".log_weight", ".chain", ".iteration", ".draw")

#' The names of a fit's coefficients, and then of its other parameters
#'
#' The others keep theirs. A coefficient that has one of those names, as a predictor called `sigma`
#' would, or a reserved one, takes the prefix `b_`.
#' @noRd
parameter_names <- function(fit) {
  names <- names(fit$coefficients)
  others <- if (!is.null(fit_hyper(fit))) hyper_names(fit)
  for (i in which(names %in% c(others, reserved_names))) {
    taken <- c(names, others)
    while (names[i] %in% taken) names[i] <- paste0("b_", names[i])
  }
  c(names, others)
}
