#' Horseshoe prior on the slopes
#'
#' The regularised horseshoe, for many predictors of which few matter. It pulls small slopes to
#' nearly zero and leaves large ones nearly alone. Every model function takes it, with or
#' without groups, apart from [gp_sun()] and [dynamic_sun()].
#'
#' Slope \eqn{j} is normal with mean 0 and standard deviation
#' \deqn{\frac{s}{s_j} \left(\frac{1}{\tau^2 \lambda_j^2} + \frac{1}{c^2}\right)^{-1/2},}{
#'   (s / s_j) (1 / (tau^2 lambda_j^2) + 1 / c^2)^(-1/2),}
#' where \eqn{s} is the latent response's spread, as in [prior_normal()], and \eqn{s_j} the column's
#' standard deviation. A product or power is first centred on its lower terms, as it is there. A
#' slope that is clearly many times the errors' sd, and that a normal prior would still hold back,
#' gets the widened normal prior of that page.
#' Each \eqn{\lambda_j} is standard half-Cauchy. The draws of \eqn{\tau} and
#' \eqn{c} are named `global` and `slab`.
#'
#' The intercept of the centred columns and any cutpoints keep their default priors. Without an
#' intercept, \eqn{s} and \eqn{s_j} are root mean squares about zero.
#'
#' With several responses, or a selection equation, each slope has the \eqn{s} of its own response,
#' so no response's units matter. All slopes share \eqn{\tau} and \eqn{c}. In a choice model the
#' coefficients of the alternatives' attributes are shrunk too. The other slopes are shrunk towards
#' the reference class, as a factor's are towards its reference level.
#'
#' Only `method = "hmc"`, which `"auto"` picks, takes this prior. Its [evidence][logLik.sunfit] is
#' by bridge sampling, and with many slopes has a large error. Compare such fits by
#' [cross-validation][sunfit-loo].
#'
#' @param global A positive number, the scale of a half-Cauchy prior on \eqn{\tau}, or a
#'   [scale prior][prior_exponential]. To expect about \eqn{p_0} of \eqn{p} slopes to matter in
#'   \eqn{n} observations with errors of sd \eqn{\sigma}, give
#'   \eqn{p_0 / (p - p_0) \cdot \sigma / (s \sqrt{n})}{p_0 / (p - p_0) * sigma / (s sqrt(n))}.
#'   `NULL` is that with \eqn{p_0 = \min(5, p / 2)}{p_0 = min(5, p / 2)}. It takes an unknown
#'   \eqn{\sigma} from a regression on the few columns that clearly matter. With several
#'   responses it is the geometric mean of their values.
#' @param slab A positive number \eqn{a}, or a scale prior on \eqn{c}. A number makes \eqn{c^2}
#'   inverse gamma with shape 2 and rate \eqn{2 a^2}, so that a large standardised slope is t with 4
#'   degrees of freedom and scale \eqn{a}. `NULL` is 2.5.
#' @param except A one-sided formula, such as `~ treatment + age`. Its terms are not shrunk, in any
#'   equation that has them. They keep the [default prior][prior_normal], in which the shrunk
#'   slopes do not count towards \eqn{p}. Name an attribute of a choice as `varying` does.
#' @return An object of class `sun_prior`, for a model function's `prior`.
#' @references Piironen, J. and Vehtari, A. (2017). Sparsity information and regularization in the
#'   horseshoe and other shrinkage priors. *Electronic Journal of Statistics*, 11.
#' @examples
#' lm_sun(mpg ~ ., mtcars, prior = prior_horseshoe())
#' lm_sun(mpg ~ ., mtcars, prior = prior_horseshoe(except = ~ wt))
#' prior_horseshoe(global = 0.01, slab = prior_half_t(4, 1))
#' @export
prior_horseshoe <- function(global = NULL, slab = NULL, except = NULL) {
  if (!is.null(global)) global <- resolve_scale(global, "global")
  if (is.numeric(global)) global <- half_cauchy(global)
  slab <- resolve_scale(slab %||% slab_scale, "slab")
  if (is.numeric(slab)) slab <- list(family = "inverse_gamma", shape = 2, rate = 2 * slab^2)
  prior <- list(global = global, slab = slab)
  if (!is.null(except)) prior$except <- excepted_terms(except)
  structure(prior, class = c("sun_prior_horseshoe", "sun_prior"))
}

#' The `unordered_terms()` of the user's `except`
#' @noRd
excepted_terms <- function(except) {
  if (!inherits(except, "formula") || length(except) != 2L) {
    stop_expected(except, "except", "a one-sided formula, such as `~ treatment`")
  }
  keys <- unordered_terms(stats::terms(except, allowDotAsName = TRUE))
  if (length(keys) == 0L) stop_input("`except` must name a term, as in `except = ~ treatment`.")
  keys
}

#' Each of some `terms` as text in which the order of its variables does not matter, named by label
#' @noRd
unordered_terms <- function(terms) {
  codes <- attr(terms, "factors")
  variables <- gsub("`", "", rownames(codes), fixed = TRUE)
  keys <- vapply(seq_along(attr(terms, "term.labels")), function(term) {
    paste(sort(variables[codes[, term] > 0L]), collapse = ":")
  }, "")
  stats::setNames(keys, attr(terms, "term.labels"))
}

# The default scale of a large standardised slope.
slab_scale <- 2.5

half_cauchy <- function(scale) list(family = "half_t", df = 1, scale = scale)

is_horseshoe <- function(prior) inherits(prior, "sun_prior_horseshoe")

#' @export
format.sun_prior_horseshoe <- function(x, ...) {
  global <- if (is.null(x$global)) "default" else format_scale(x$global)
  paste0(
    "horseshoe on standardised slopes",
    if (!is.null(x[["except"]])) paste(" except", quote_names(names(x$except), 3L)),
    format_widening(x), ", global ", global, ", slab ", format_scale(x$slab)
  )
}
