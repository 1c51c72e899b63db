#' Kernels for Gaussian processes
#'
#' Covariance functions for [gp_sun()]. Add them with `+`.
#'
#' With \eqn{r} the distance between two inputs in units of `lengthscale`:
#'
#' | Kernel | Covariance, divided by `variance` |
#' | --- | --- |
#' | `kernel_rbf()` | \eqn{\exp(-r^2 / 2)} |
#' | `kernel_matern(nu = 0.5)` | \eqn{\exp(-r)} |
#' | `kernel_matern(nu = 1.5)` | \eqn{(1 + \sqrt{3} r) \exp(-\sqrt{3} r)} |
#' | `kernel_matern(nu = 2.5)` | \eqn{(1 + \sqrt{5} r + 5 r^2 / 3) \exp(-\sqrt{5} r)} |
#' | `kernel_linear()` | The inner product of the two inputs |
#'
#' A kernel may also be a function of your own, alone or in a sum. It takes two matrices of inputs,
#' one input per row, and returns the matrix of their covariances. A function of two single inputs
#' that returns one number works too, more slowly.
#'
#' `kernel_skew()` makes a skew Gaussian process: the process of `kernel`, given that
#' `sign * f(at) + gamma > 0` at each anchor. With several responses or classes, the conditions hold
#' for each of their processes.
#'
#' @section Units:
#' A `lengthscale`, or a linear kernel's `variance`, that you give as a number or a prior is in the
#' data's own units. Without one, the fit depends on no input's unit or origin:
#'
#' * One length scale serves the [standardised][sunfit-groups] inputs, and is reported in their sds.
#'   Any two levels of a factor are one sd apart, whatever its contrasts. A lone input keeps its
#'   unit.
#' * With `per_input = TRUE`, each column has its own length scale, in its own unit. Use it where
#'   the process varies much faster along some inputs than along others.
#' * With `same_unit = TRUE`, one length scale serves the inputs as given. Use it for coordinates,
#'   such as those of a map, whose distances mean something.
#' * The linear kernel is the inner product of the standardised inputs, plus 1 for an intercept.
#'
#' @section Default priors:
#' They do not depend on the data's units, and are log-normal. A length scale has its median at the
#' inputs' spread, the root of the sum of their variances, and a log sd of 1.5. With one per input,
#' the median is that input's sd times the root of the number of inputs. The process's sd has a log
#' sd of 1. Its median is the latent response's spread, or 2.5 for a binary or multinomial response,
#' shared between the terms of a sum.
#'
#' @param lengthscale Positive numbers: one, or one per input, in order or by name. `NULL` estimates
#'   it under the default prior, and a [scale prior][prior_exponential] under that prior. A list
#'   gives any of these for each input.
#' @param variance A positive number. `NULL` estimates it under the default prior. A
#'   [scale prior][prior_exponential] is for its square root.
#' @param per_input `TRUE` to estimate a length scale for each input.
#' @param same_unit `TRUE` if the inputs share a unit, and so should not be standardised.
#' @param nu The smoothness: 0.5, 1.5 or 2.5.
#' @param kernel The kernel to condition.
#' @param at The anchors: a data frame of the formula's variables, a matrix with a column per input,
#'   or a vector.
#' @param sign 1 or -1: one value, or one per anchor.
#' @param gamma One number, or one per anchor.
#' @return An object of class `sun_kernel`.
#' @examples
#' kernel_matern(nu = 1.5) + kernel_linear(variance = 2)
#'
#' # A function that is known to be negative at a weight of 6
#' heavy <- kernel_skew(kernel_rbf(lengthscale = 1, variance = 4), at = 6, sign = -1)
#' predict(gp_sun(am ~ wt, mtcars, kernel = heavy), data.frame(wt = c(2, 6)))
#' @export
kernel_rbf <- function(lengthscale = NULL, variance = NULL, per_input = FALSE, same_unit = FALSE) {
  stationary_kernel(list(kind = "rbf"), lengthscale, variance, per_input, same_unit)
}

#' @rdname kernel_rbf
#' @export
kernel_matern <- function(lengthscale = NULL, variance = NULL, nu = 2.5, per_input = FALSE,
                          same_unit = FALSE) {
  if (!is_number(nu) || !nu %in% c(0.5, 1.5, 2.5)) stop_expected(nu, "nu", "0.5, 1.5 or 2.5")
  stationary_kernel(list(kind = "matern", nu = nu), lengthscale, variance, per_input, same_unit)
}

#' @rdname kernel_rbf
#' @export
kernel_linear <- function(variance = NULL) {
  new_kernel(list(list(kind = "linear", sd = kernel_sd(variance))))
}

#' @rdname kernel_rbf
#' @export
kernel_skew <- function(kernel, at, sign, gamma = 0) {
  if (missing(kernel) || missing(at) || missing(sign)) {
    stop_input("`kernel_skew()` needs `kernel`, `at` and `sign`.")
  }
  kernel <- plain_kernel(kernel)
  if (!is.data.frame(at)) at <- check_numbers(at, "at")
  if (NROW(at) == 0L) stop_input("`at` has no anchors.")
  sign <- check_numbers(sign, "sign")
  if (!all(abs(sign) == 1)) stop_expected(sign[abs(sign) != 1][1L], "sign", "1 or -1")
  kernel$anchors <- list(at = at, sign = sign, gamma = check_numbers(gamma, "gamma"))
  kernel
}

#' A kernel from its `terms`, which are those of docs/boundary.md with `NULL` for a default prior
#' @noRd
new_kernel <- function(terms) structure(list(terms = terms), class = "sun_kernel")

stationary_kernel <- function(term, lengthscale, variance, per_input, same_unit) {
  given <- if (is.null(lengthscale) || is.object(lengthscale)) {
    list(lengthscale)
  } else {
    as.list(lengthscale)
  }
  if (length(given) == 0L) stop_expected(lengthscale, "lengthscale", "a positive number")
  term$sd <- kernel_sd(variance)
  term$lengthscales <- lapply(given, function(x) if (!is.null(x)) resolve_scale(x, "lengthscale"))
  term$per_input <- check_flag(per_input, "per_input")
  term$same_unit <- check_flag(same_unit, "same_unit")
  new_kernel(list(term))
}

#' A kernel's `variance` as the scale of its square root, or `NULL`
#' @noRd
kernel_sd <- function(variance) {
  if (is.null(variance)) {
    return(NULL)
  }
  scale <- resolve_scale(variance, "variance")
  if (is.list(scale)) scale else sqrt(scale)
}

#' A kernel or a user's function as a `sun_kernel`
#' @noRd
as_kernel <- function(kernel) {
  if (inherits(kernel, "sun_kernel")) {
    return(kernel)
  }
  if (!is.function(kernel)) {
    stop_expected(kernel, "kernel", "a kernel such as `kernel_rbf()`, or a function")
  }
  if (any(vapply(list(kernel_rbf, kernel_matern, kernel_linear), identical, NA, kernel))) {
    return(kernel())
  }
  new_kernel(list(list(kind = "matrix", f = detach_function(kernel))))
}

plain_kernel <- function(kernel) {
  kernel <- as_kernel(kernel)
  if (!is.null(kernel$anchors)) {
    stop_input("Apply `kernel_skew()` once and last, to the whole sum, with all its anchors.")
  }
  kernel
}

#' @export
`+.sun_kernel` <- function(e1, e2) {
  if (missing(e2)) e1 else new_kernel(c(plain_kernel(e1)$terms, plain_kernel(e2)$terms))
}

#' @export
format.sun_kernel <- function(x, ...) {
  terms <- paste(vapply(x$terms, format_kernel_term, ""), collapse = " + ")
  if (is.null(x$anchors)) {
    terms
  } else {
    paste0(terms, ", skewed at ", count_of(NROW(x$anchors$at), "anchor"))
  }
}

format_kernel_term <- function(term) {
  if (term$kind == "matrix") {
    return("a function")
  }
  value <- function(scale) if (is.null(scale)) "estimated" else format_scale(scale)
  sd <- term[["sd"]]
  lengthscales <- vapply(term$lengthscales, value, "")
  parts <- c(
    if (!is.null(term$nu)) paste("nu =", term$nu),
    if (term$kind != "linear") paste("lengthscale", enumerate(lengthscales, 2L)),
    if (is.list(sd)) paste("sd", value(sd)) else paste("variance", value(if (!is.null(sd)) sd^2)),
    if (isTRUE(term[["standardised"]])) "on standardised inputs"
  )
  paste0(term$kind, "(", paste(parts, collapse = ", "), ")")
}

#' @export
print.sun_kernel <- function(x, ...) {
  cat("Kernel: ", format(x), "\n", sep = "")
  invisible(x)
}
