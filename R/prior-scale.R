#' Priors for a scale
#'
#' Priors for a positive parameter: the error's scale `sigma`, the `sd` of [prior_normal()], or a
#' kernel's parameter.
#'
#' @param rate A positive number. The exponential prior has mean `1 / rate`.
#' @param df A positive number: the degrees of freedom. 1 gives the half-Cauchy prior.
#' @param scale A positive number: the scale of the t distribution.
#' @param shape A positive number. The inverse-gamma prior is on the *square* of the scale, with
#'   density proportional to \eqn{v^{-shape - 1} \exp(-rate / v)}.
#' @return An object of class `sun_scale_prior`.
#' @examples
#' fit <- lm_sun(dist ~ speed, cars, sigma = prior_half_t(df = 3, scale = 20))
#' sigma(fit)
#' @export
prior_exponential <- function(rate) {
  scale_prior("exponential", rate = if (!missing(rate)) rate)
}

#' @rdname prior_exponential
#' @export
prior_half_t <- function(df, scale) {
  scale_prior("half_t", df = if (!missing(df)) df, scale = if (!missing(scale)) scale)
}

#' @rdname prior_exponential
#' @export
prior_inverse_gamma <- function(shape, rate) {
  scale_prior("inverse_gamma", shape = if (!missing(shape)) shape, rate = if (!missing(rate)) rate)
}

#' A scale prior with positive parameters; without its class it is a scale of docs/boundary.md
#' @noRd
scale_prior <- function(family, ...) {
  parameters <- list(...)
  parameters <- Map(check_positive, parameters, names(parameters))
  structure(c(list(family = family), parameters), class = c("sun_scale_prior", "sun_prior"))
}

is_scale_prior <- function(x) inherits(x, "sun_scale_prior")

#' @export
format.sun_scale_prior <- function(x, ...) format_scale(unclass(x))

#' A scale of docs/boundary.md, known or not, as text
#' @noRd
format_scale <- function(scale) {
  if (!is.list(scale)) {
    return(paste("fixed at", format_numbers(scale)))
  }
  values <- paste(names(scale)[-1L], "=", signif(unlist(scale[-1L]), 3L), collapse = ", ")
  paste0(
    chartr("_", "-", scale$family), "(", values, ")",
    if (scale$family == "inverse_gamma") " on the square"
  )
}

#' A user's number or scale prior as a scale of docs/boundary.md
#' @param default The mean of the exponential prior that `NULL` stands for; evaluated only then.
#' @noRd
resolve_scale <- function(scale, name, default) {
  if (is.null(scale)) {
    return(list(family = "exponential", rate = 1 / default))
  }
  if (is_scale_prior(scale)) {
    return(unclass(scale))
  }
  if (!is.numeric(scale)) {
    stop_expected(scale, name, "a positive number, or a scale prior such as `prior_exponential(1)`")
  }
  check_positive(scale, name)
}
