#' A general likelihood that is conjugate to the SUN
#'
#' Describes the likelihood of coefficients \eqn{\beta},
#' \deqn{e^c \, \phi_{n_1}(y_1 - X_1\beta; \Sigma_1) \, \Phi_{n_0}(y_0 + X_0\beta; \Sigma_0),}{
#'   exp(c) phi_n1(y1 - X1 beta; Sigma1) Phi_n0(y0 + X0 beta; Sigma0),}
#' where \eqn{\phi_n(\cdot; \Sigma)}{phi_n(.; Sigma)} and
#' \eqn{\Phi_n(\cdot; \Sigma)}{Phi_n(.; Sigma)} are the density and the
#' distribution function of a centred normal vector. Either half may be left out. `c()` multiplies
#' likelihoods that share their coefficients, and [sun_fit()] fits one.
#'
#' @section Writing models in this form:
#' * **Probit:** `y0 = 0`, `X0 = (2 * y - 1) * X` and `Sigma0 = 1`.
#' * **Tobit**, censored at zero: the rows seen go in the first half, and the others in the second
#'   with `y0 = 0` and `X0 = -X`. Both covariances are \eqn{\sigma^2}.
#' * **Extended skew-normal errors** have the density
#'   \eqn{\phi(e; \sigma^2) \Phi(\tau \sqrt{1 + \alpha^2} + \alpha e / \sigma) / \Phi(\tau)}{phi(e;
#'   sigma^2) Phi(tau sqrt(1 + alpha^2) + alpha e / sigma) / Phi(tau)}.
#'   Each row enters both halves, as in the example.
#' * **SUN errors**, \eqn{y - X\beta \sim SUN(0, \Omega, \Delta, \gamma, \Gamma)}{y - X beta ~
#'   SUN(0, Omega, Delta, gamma, Gamma)}. With
#'   \eqn{\Omega = \omega \bar\Omega \omega}{Omega = omega Omegabar omega} and
#'   \eqn{B = \Delta' \bar\Omega^{-1} \omega^{-1}}{B = Delta' Omegabar^-1 omega^-1}, take
#'   `y1 = y`, `X1 = X`, `Sigma1` \eqn{= \Omega}, `y0` \eqn{= \gamma + B y}, `X0` \eqn{= -B X},
#'   `Sigma0` \eqn{= \Gamma - \Delta' \bar\Omega^{-1} \Delta}{= Gamma - Delta' Omegabar^-1 Delta}
#'   and `log_constant` \eqn{= -\log \Phi(\gamma; \Gamma)}{= -log Phi(gamma; Gamma)},
#'   which [mvn_prob()] gives.
#'
#' @param y1,y0 Numeric vectors with one value per row of `X1` and `X0`. One value is recycled.
#' @param X1,X0 Numeric matrices with one column per coefficient. Column names, if any, name the
#'   coefficients, and match them between halves and between likelihoods.
#' @param Sigma1,Sigma0 Covariances: one variance, a vector of variances, a list of the matrices
#'   along a block diagonal, or a matrix. A matrix is split into its independent blocks.
#' @param log_constant The number \eqn{c}. It changes only the evidence.
#' @return An object of class `sun_likelihood`.
#' @examples
#' X <- cbind(intercept = 1, speed = cars$speed)
#' y <- cars$dist
#' sigma <- 20
#' alpha <- 3
#' tau <- 0.5
#' skewed <- sun_likelihood(
#'   y1 = y, X1 = X, Sigma1 = sigma^2,
#'   y0 = tau * sqrt(1 + alpha^2) + alpha * y / sigma, X0 = -alpha * X / sigma, Sigma0 = 1,
#'   log_constant = -length(y) * pnorm(tau, log.p = TRUE)
#' )
#' sun_fit(skewed, prior_normal(sd = 50))
#'
#' # One more car, known only to have needed over 100 feet from 25 mph
#' c(skewed, sun_likelihood(y0 = -100, X0 = cbind(intercept = 1, speed = 25), Sigma0 = sigma^2))
#' @export
sun_likelihood <- function(y1 = NULL, X1 = NULL, Sigma1 = NULL, y0 = NULL, X0 = NULL,
                           Sigma0 = NULL, log_constant = 0) {
  if (!missing(log_constant)) log_constant <- check_number(log_constant, "log_constant")
  seen <- likelihood_half(y1, X1, Sigma1, c("y1", "X1", "Sigma1"), TRUE)
  censored <- likelihood_half(y0, X0, Sigma0, c("y0", "X0", "Sigma0"), FALSE)
  if (is.null(seen) && is.null(censored)) {
    stop_input("Give `y1`, `X1` and `Sigma1`, or `y0`, `X0` and `Sigma0`, or all six.")
  }
  parts <- list(seen, censored)[c(!is.null(seen), !is.null(censored))]
  multiply_likelihoods(parts, log_constant, "`X1` and `X0`")
}

#' One half of a likelihood, as `list(units, names, p)`, or `NULL` if it was left out
#' @param names The names of the three arguments.
#' @param seen Whether it is the density's half.
#' @noRd
likelihood_half <- function(y, x, cov, names, seen) {
  absent <- c(is.null(y), is.null(x), is.null(cov))
  if (any(absent)) {
    if (all(absent)) {
      return(NULL)
    }
    stop_input(
      quote_names(names[absent]), " must be given along with ", quote_names(names[!absent]), "."
    )
  }
  if (is.numeric(x) && is.null(dim(x))) x <- as.matrix(x)
  x <- check_matrix(x, names[2L])
  size <- dim(x)
  if (size[2L] == 0L) stop_input("`", names[2L], "` has no columns.")
  y <- check_length(c(check_numbers(y, names[1L]), use.names = FALSE), names[1L], size[1L])
  units <- if (size[1L] == 0L) {
    list(design = x, lower = y, upper = y)
  } else if (seen) {
    covariance_units(x, y, y, cov, names[3L])
  } else {
    covariance_units(x, -y, rep(Inf, size[1L]), cov, names[3L])
  }
  list(units = units, names = dimnames(x)[[2L]], p = size[2L])
}

#' The product of likelihoods
#'
#' @param parts A list of `list(units, names, p)`. The units are those of a model with
#'   `errors = list(cov = matrix(1))`, and `names` may be `NULL`.
#' @param what The parts' description, for errors.
#' @noRd
multiply_likelihoods <- function(parts, log_constant, what = "The likelihoods") {
  names <- NULL
  p <- parts[[1L]]$p
  units <- vector("list", length(parts))
  for (i in seq_along(parts)) {
    part <- parts[[i]]
    if (part$p != p) {
      stop_input(what, " must have as many columns as each other, not ", p, " and ", part$p, ".")
    }
    if (is.null(names)) names <- part$names
    aligned <- is.null(part$names) || identical(part$names, names)
    units[[i]] <- if (aligned) part$units else align_columns(part, names, what)
  }
  likelihood <- list(units = bind_units(units), names = names, p = p, log_constant = log_constant)
  class(likelihood) <- "sun_likelihood"
  likelihood
}

#' A likelihood's units with their columns in the order of `names`
#' @noRd
align_columns <- function(part, names, what) {
  if (!setequal(part$names, names) || anyDuplicated(names)) {
    stop_input(
      what, " name different coefficients: ", quote_names(names), " and ", quote_names(part$names),
      ". Make the column names agree, or remove them."
    )
  }
  order <- match(names, part$names)
  units <- part$units
  units$design <- lapply(design_parts(units$design), function(x) x[, order, drop = FALSE])
  units
}

#' @rdname sun_likelihood
#' @param ... Likelihoods to multiply.
#' @export
c.sun_likelihood <- function(...) {
  parts <- lapply(Filter(Negate(is.null), unname(list(...))), check_likelihood, "...")
  multiply_likelihoods(parts, sum(vapply(parts, `[[`, 0, "log_constant")))
}

check_likelihood <- function(x, name = "likelihood") {
  if (!inherits(x, "sun_likelihood")) stop_expected(x, name, "a result of `sun_likelihood()`")
  x
}

#' @export
print.sun_likelihood <- function(x, ...) {
  counts <- likelihood_counts(x$units)
  cat(
    "Likelihood of ", count_of(x$p, "coefficient"), ": ", count_of(counts[[1L]], "row"),
    " in the normal density, ", format_count(counts[[2L]]), " in the distribution function\n",
    sep = ""
  )
  invisible(x)
}

#' The numbers of rows seen exactly and of the others
#' @noRd
likelihood_counts <- function(units) {
  seen <- units$lower == units$upper
  if (is.null(units$count)) {
    return(c(uncensored = sum(seen), censored = length(seen) - sum(seen)))
  }
  copies <- rep(units$count, units$size %||% 1L)
  c(uncensored = sum(seen * copies), censored = sum((!seen) * copies))
}

#' `p` distinct names, from column names that may be `NULL`, empty or repeated
#' @noRd
coefficient_names <- function(names, p) {
  if (is.null(names)) {
    if (p <= length(numbered_names)) {
      return(numbered_names[seq_len(p)])
    }
    return(sprintf("beta[%d]", seq_len(p)))
  }
  blank <- which(is.na(names) | !nzchar(names))
  if (length(blank) > 0L) names[blank] <- sprintf("beta[%d]", blank)
  if (anyDuplicated.default(names)) make.unique(names) else names
}

# Made once: on small problems, formatting names takes as long as a sweep of EP.
numbered_names <- sprintf("beta[%d]", 1:2000)
