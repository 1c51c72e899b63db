# Priors that start from the default: wider or narrower, or with some coefficients named.

#' The default prior, wider or narrower
#'
#' Multiplies every standard deviation of the [default prior][prior_normal] on the coefficients, and
#' the scale of any cutpoints' prior. Use it to see how much a result depends on that prior. The
#' priors of `sigma` and of random effects stay as they are.
#'
#' @param scale A positive number. 1 is the same as `prior = NULL`.
#' @return An object of class `sun_prior`, for a model function's `prior`.
#' @examples
#' fit <- probit_sun(case ~ spontaneous, infert)
#' coef(update(fit, prior = prior_default(scale = 4))) - coef(fit)
#' @export
prior_default <- function(scale = 1) {
  prior <- list(scale = check_positive(scale, "scale"))
  structure(prior, class = c("sun_prior_scaled", "sun_prior"))
}

#' @export
format.sun_prior_scaled <- function(x, ...) {
  paste0("default", if (x$scale != 1) paste0(", ", format_numbers(x$scale), " times as wide"))
}

#' @export
resolve_prior.sun_prior_scaled <- function(prior, names) {
  stop_input("The default prior needs a formula and its data. Give one such as `prior_normal()`.")
}

#' A spec's `default`, a result of `resolve_prior()`, under the user's `prior_default()`
#' @param located Whether the prior covers cutpoints.
#' @noRd
scaled_default <- function(spec, prior, default, located) {
  scale <- prior$scale
  if (is.null(default$prior[["cov"]])) {
    default$prior$sd <- scale * default$prior$sd
  } else {
    default$prior$cov <- scale^2 * default$prior$cov
  }
  if (is.null(default[["source"]])) {
    default$source <- prior
  } else {
    default$source$sd <- scale * default$source$sd
  }
  if (located) {
    default$cutpoints <- lapply(default_cutpoints(spec), function(set) {
      replace(set, "sd", list(scale * set$sd))
    })
  }
  default
}

#' The part of the coefficients called `names` that a user's `prior` names
#' @return `NULL`, unless it is a `prior_normal()` that names only some. Then a list: their `index`
#'   among `names`, their `mean`, their `sd` or `cov`, and a line of `text` for the print.
#' @noRd
named_part <- function(prior, names) {
  if (!inherits(prior, "sun_prior_normal") || is_scale_prior(prior[["sd"]])) {
    return(NULL)
  }
  cov <- prior[["cov"]]
  given <- list(mean = names(prior$mean), sd = names(prior[["sd"]]), cov = rownames(cov))
  named <- lengths(given) > 0L
  in_order <- c(lengths(prior[c("mean", "sd")]) > 1L, !is.null(cov)) & !named
  if (any(in_order) || all(vapply(given[named], function(x) all(names %in% x), NA))) {
    return(NULL)
  }
  for (field in names(given)[named]) {
    coefficient_order(c(given[[field]], setdiff(names, given[[field]])), names, field)
  }
  index <- which(names %in% unlist(given))
  if (named[["mean"]]) prior$mean[setdiff(names[index], given$mean)] <- 0
  part <- resolve_prior(prior, names[index])$prior
  shown <- prior_normal(part$mean, part[["sd"]], part[["cov"]])
  c(part, list(index = index, text = paste(format(shown), "for", quote_names(names[index], 3L))))
}

#' A `default` result of `resolve_prior()` in which a result of `named_part()` replaces its part
#'
#' No column is centred on a named one, so the named priors are for the coefficients as reported.
#' @noRd
with_named_part <- function(default, part) {
  prior <- default$prior
  index <- part$index
  centring <- prior_centring(prior)
  prior[names(centring)] <- lapply(centring, `[`, !centring$anchor %in% index)
  if (length(prior$anchor) == 0L) prior[names(centring)] <- NULL
  prior$mean[index] <- part$mean
  if (is.null(prior[["cov"]]) && is.null(part[["cov"]])) {
    prior$sd[index] <- part$sd
  } else {
    prior$cov <- prior[["cov"]] %||% diag(prior$sd^2, length(prior$sd))
    prior$cov[index, ] <- prior$cov[, index] <- 0
    prior$cov[index, index] <- part[["cov"]] %||% diag(part$sd^2, length(index))
    prior$sd <- NULL
  }
  source <- structure(list(text = part$text), class = c("sun_prior_partial", "sun_prior"))
  list(prior = prior, source = source, free = setdiff(default[["free"]], index))
}

#' @export
format.sun_prior_partial <- function(x, ...) {
  paste0(x$text, "; otherwise the default", format_widening(x))
}

#' The same for a `part` of the slopes and cutpoints of a spec's `view`
#' @noRd
with_named_ordinal_part <- function(spec, default, part, view) {
  cut <- part$index - length(view$kept)
  is_cut <- cut > 0L
  if (!any(is_cut)) {
    return(with_named_part(default, replace(part, "index", list(view$kept[part$index]))))
  }
  intercepts <- view$intercept[cut[is_cut]]
  if (!is.null(part[["cov"]]) || sum(view$intercept %in% intercepts) > sum(is_cut)) {
    stop_input("`prior` must give a `mean` and `sd` to all of a response's cutpoints, or to none.")
  }
  named <- list(
    index = view$kept[part$index[!is_cut]], mean = part$mean[!is_cut], sd = part$sd[!is_cut],
    text = part$text
  )
  sets <- list(cutpoints = default_cutpoints(spec), log_constant = 0)
  for (intercept in unique(intercepts)) {
    normal <- lapply(part[c("mean", "sd")], `[`, which(is_cut)[intercepts == intercept])
    location <- c(list(index = intercept), cutpoint_location(normal$mean, normal$sd))
    named[names(location)] <- Map(c, named[names(location)], location)
    sets <- with_cutpoint_set(sets, intercept, normal$mean, normal$sd)
  }
  c(with_named_part(default, named), sets)
}
