#' Truncated multivariate normal draws and probabilities
#'
#' `tmvn_sample()` gives exact, independent draws of a normal vector within a box. `mvn_prob()`
#' gives the box's probability, also far in the tails. Both use minimax tilting (Botev, 2017), and
#' work up to about a thousand dimensions.
#'
#' @param n A whole number of draws.
#' @param mean A numeric vector with one value, or one per coordinate.
#' @param Sigma A positive-definite covariance matrix, or one variance.
#' @param lower,upper Numeric vectors with one value, or one per coordinate. They may be infinite.
#' @param log `TRUE` for the probability's logarithm.
#' @param tol A positive number: the relative error to work toward, within a bounded effort.
#' @param control A result of [sun_control()], for its `max_time` and `max_memory`.
#' @inheritParams tobit_sun
#' @return `tmvn_sample()`: an `n` by d matrix. `mvn_prob()`: a number, with the relative standard
#'   error that it reached as the attribute `rel_error`.
#' @references Botev, Z. I. (2017). The normal law under linear restrictions: simulation and
#'   estimation via minimax tilting. *Journal of the Royal Statistical Society B*, 79, 125-148.
#' @examples
#' Sigma <- 0.5 + diag(0.5, 3)
#' tmvn_sample(4, mean = c(0, 1, 2), Sigma, lower = 0)
#' mvn_prob(lower = 0, Sigma = Sigma) # exactly 1 / 4
#' mvn_prob(lower = 30, Sigma = Sigma, log = TRUE)
#' @export
tmvn_sample <- function(n, mean, Sigma, lower = -Inf, upper = Inf, ..., seed = NULL,
                        threads = getOption("sunreg.threads"), control = sun_control()) {
  check_dots_empty(...)
  n <- check_count(if (!missing(n)) n, "n")
  box <- normal_box(lower, upper, if (!missing(mean)) mean, if (!missing(Sigma)) Sigma)
  if (any(box$lower == box$upper)) {
    stop_input(
      "`lower` must be below `upper`, but they are equal in coordinate ",
      which(box$lower == box$upper)[1L], "."
    )
  }
  settings <- fit_settings("iid", 2, seed, threads, control)
  d <- length(box$mean)
  draws <- if (n == 0) {
    matrix(0, 0L, d)
  } else {
    from_rust(
      rs_tmvn_sample(n, box$lower - box$mean, box$upper - box$mean, box$cov, settings)
    )$draws
  }
  # Adding the mean back can round a draw to just outside its bounds.
  for (j in which(box$mean != 0)) {
    draws[, j] <- pmin.int(pmax.int(draws[, j] + box$mean[j], box$lower[j]), box$upper[j])
  }
  if (!is.null(box$names)) colnames(draws) <- box$names
  draws
}

#' @rdname tmvn_sample
#' @export
mvn_prob <- function(lower = -Inf, upper = Inf, mean = 0, Sigma, log = FALSE, tol = 1e-3, ...,
                     seed = NULL, threads = getOption("sunreg.threads")) {
  check_dots_empty(...)
  box <- normal_box(lower, upper, mean, if (!missing(Sigma)) Sigma)
  log <- check_flag(log, "log")
  tol <- check_positive(tol, "tol")
  settings <- list(seed = resolve_seed(seed), threads = resolve_threads(threads))
  result <- if (any(box$lower == box$upper)) {
    list(log_prob = -Inf, rel_error = 0)
  } else {
    from_rust(rs_mvn_prob(box$lower - box$mean, box$upper - box$mean, box$cov, tol, settings))
  }
  `attr<-`(if (log) result$log_prob else exp(result$log_prob), "rel_error", result$rel_error)
}

#' Check a normal distribution and a box: `list(lower, upper, mean, cov, names)`, all of one size
#' @noRd
normal_box <- function(lower, upper, mean, cov) {
  cov <- check_covariance(cov, "Sigma")
  d <- nrow(cov)
  coordinates <- function(x, name, infinite) {
    as.vector(check_length(check_numbers(x, name, infinite), name, d))
  }
  box <- list(
    lower = coordinates(lower, "lower", TRUE), upper = coordinates(upper, "upper", TRUE),
    mean = coordinates(mean, "mean", FALSE), cov = cov,
    names = (if (length(mean) == d) names(mean)) %||% dimnames(cov)[[2L]]
  )
  if (any(box$lower > box$upper)) {
    stop_input("`lower` is above `upper` in coordinate ", which(box$lower > box$upper)[1L], ".")
  }
  box
}
