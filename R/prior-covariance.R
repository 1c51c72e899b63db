#' Priors for an error covariance
#'
#' Give one of these as `Sigma` to estimate the covariance of the errors.
#'
#' `prior_lkj()` gives the correlation matrix \eqn{R} a density proportional to
#' \eqn{\det(R)^{\eta - 1}}, and each scale that the data identify a prior of its own. It is the
#' default for several responses and for selection models.
#'
#' `prior_wishart()` is for the differences of a multinomial model's \eqn{L} utilities from the
#' reference. Their covariance is Wishart, centred on independent utilities, and then rescaled to
#' the trace \eqn{2 (L - 1)}. No class is special under that centre. `prior_lkj(eta)` on such a
#' model is the same prior with `df = 2 * eta + L - 2`.
#'
#' @param eta A positive number. 1 is uniform over correlation matrices, and larger values favour
#'   weaker correlations.
#' @param scale For the scales of the Gaussian and censored responses: a
#'   [scale prior][prior_exponential], a positive number if they are known, or a list with one of
#'   these for each such response. `NULL` is exponential, with the response's spread as its mean.
#' @param df A number above \eqn{L - 2}: the degrees of freedom. Larger values keep closer to
#'   independent utilities. `NULL` is \eqn{L + 1}.
#' @return An object of class `sun_covariance_prior`.
#' @references Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random correlation
#'   matrices based on vines and extended onion method. *Journal of Multivariate Analysis*, 100.
#' @examples
#' fit <- mv_sun(cbind(Sepal.Length, Sepal.Width) ~ Species, iris, "gaussian",
#'               Sigma = prior_lkj(eta = 4, scale = prior_half_t(3, 1)))
#' error_cov(fit)
#' prior_wishart(df = 10)
#' @export
prior_lkj <- function(eta = 2, scale = NULL) {
  if (!is.null(scale)) {
    scales <- if (is.object(scale)) list(scale) else as.list(scale)
    if (length(scales) == 0L) stop_expected(scale, "scale", "a scale prior or a positive number")
    scale <- lapply(scales, function(x) if (!is.null(x)) resolve_scale(x, "scale"))
  }
  covariance_prior("lkj", eta = check_positive(eta, "eta"), scales = scale)
}

#' @rdname prior_lkj
#' @export
prior_wishart <- function(df = NULL) {
  covariance_prior("wishart", df = if (!is.null(df)) check_positive(df, "df"))
}

covariance_prior <- function(family, ...) {
  structure(list(family = family, ...), class = c("sun_covariance_prior", "sun_prior"))
}

is_covariance_prior <- function(x) inherits(x, "sun_covariance_prior")

#' @export
format.sun_covariance_prior <- function(x, ...) {
  if (x$family == "wishart") {
    return(paste0("Wishart(df = ", x$df %||% "L + 1", "), rescaled to a fixed trace"))
  }
  scales <- vapply(
    x$scales, function(scale) if (is.null(scale)) "default" else format_scale(scale), ""
  )
  paste0(
    "LKJ(eta = ", signif(x$eta, 3L), ")", if (length(scales) > 0L) "; scales ",
    enumerate(scales, 3L)
  )
}
