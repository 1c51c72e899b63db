# The law of a scalar model's errors: from the user's `dist`, `df` and `skew` to the `law` of
# docs/boundary.md. Its scale is in R/spec-scale.R, its limits in R/family-truncated.R, what the
# verbs ask of it in R/fit-law.R, and its help in R/help-errors.R.

#' The user's `dist`, `df` and `skew`, checked, as a law of docs/boundary.md
#' @noRd
read_law <- function(dist, df, skew) {
  on_logs <- c(weibull = "extreme", lognormal = "gaussian", loglogistic = "logistic")
  if (is.character(dist) && isTRUE(dist %in% names(on_logs))) {
    stop_input(
      "`dist` is the law of the errors. For \"", dist, "\" times, fit their logarithms, as in ",
      "`tobit_sun(Surv(log(time), status) ~ x, dist = \"", on_logs[[dist]], "\")`."
    )
  }
  law <- list(dist = check_choice(dist, "dist", names(error_laws)))
  kind <- describe_law(law$dist)
  if (kind$has_df) {
    law$df <- if (is.null(df)) list(shape = 2, rate = 0.1) else check_positive(df, "df")
  } else if (!is.null(df)) {
    stop_input("`df` is for `dist = \"t\"`, not for ", kind$label, " errors.")
  }
  law$skew <- read_skew(skew)
  if (!is.null(law[["skew"]]) && !"skew" %in% kind$shapes) {
    stop_input("There is no `skew` for ", kind$label, " errors. Use `dist = \"t\"` for a skew-t.")
  }
  law
}

#' The user's `skew` as a law's: `NULL` for none, a number, or `list(mean, sd)`
#' @noRd
read_skew <- function(skew) {
  if (is.null(skew)) {
    return(list(mean = 0, sd = 4))
  }
  if (is_number(skew)) {
    return(if (check_number(skew, "skew") != 0) as.double(skew))
  }
  if (!inherits(skew, "sun_prior_normal")) {
    stop_expected(skew, "skew", "one finite number, `prior_normal(mean, sd)` or NULL")
  }
  if (!is_number(skew$mean) || !is_number(skew[["sd"]])) {
    stop_input("The prior of `skew` must have one number as its `mean`, and one as its `sd`.")
  }
  list(mean = as.vector(skew$mean), sd = as.vector(skew$sd))
}

#' Is a law normal, or skew-normal with a known shape?
#' @noRd
is_plain_law <- function(law) {
  law$dist == "gaussian" && !is.list(law[["skew"]]) && is.null(law[["log_scale"]])
}

#' Give a scalar spec its errors
#'
#' Plain errors without limits get no `law` in the model, so that every method takes them. A known
#' skew then adds a latent row to each unit. Under a horseshoe it stays a law, of one row.
#' @param law A result of `read_law()`.
#' @param contrasts,prior The user's.
#' @noRd
add_law <- function(spec, law, contrasts, prior) {
  known_skew <- if (is.numeric(law[["skew"]])) law$skew else 0
  spec <- add_errors(spec, NULL, known_skew, needs_prior = is.null(prior))
  spec$error_scale <- spec$error_scale * describe_law(law$dist)$spread
  if (has_scale_frame(spec$data)) {
    scale <- scale_model(spec, contrasts, prior)
    spec$log_sigma <- scale$equation
    spec$scale_prior <- scale$resolved
    spec$priors$`log sigma` <- scale$resolved$source
    spec$notes <- c(spec$notes, scale$note)
    law$log_scale <- scale$resolved$prior
  }
  needs_law <- is_truncated(spec) || has_predictor_groups(spec$data) ||
    (known_skew != 0 && is_horseshoe(prior))
  if (is_plain_law(law) && !needs_law) {
    return(spec)
  }
  spec$skew <- NULL
  spec$law <- law
  spec$priors[names(law_priors(law))] <- law_priors(law)
  spec
}

#' The lines of the print for a law's `skew` and `df`
#' @noRd
law_priors <- function(law) {
  line <- function(value, template) {
    if (is.list(value)) {
      sprintf(template, format_numbers(value[[1L]]), format_numbers(value[[2L]]))
    } else if (!is.null(value)) {
      format_scale(value)
    }
  }
  lines <- list(
    skew = line(law[["skew"]], "normal(mean = %s, sd = %s)"),
    df = line(law[["df"]], "gamma(shape = %s, rate = %s) above 1")
  )
  lines[lengths(lines) > 0L]
}

#' The title of a scalar spec with its errors
#' @noRd
scalar_title <- function(spec) {
  response <- spec$responses[[1L]]
  family <- family_of(response)
  law <- spec[["law"]]
  kind <- describe_law(law$dist)
  skewed <- !is.null(law[["skew"]])
  # The name of a link, or of a family without an error, says all there is to say.
  implied <- kind$label == "normal" || (!kind$has_df && !family$has_scale)
  paste0(
    "Bayesian ", if (!is.null(spec[["log_sigma"]])) "heteroscedastic ",
    family$title(law_link(kind, response)),
    " regression",
    if (skewed || !implied) paste0(" with ", if (skewed) "skew-", kind$label, " errors")
  )
}

#' Refuse a feature of the errors in a model that lacks it
#' @param what The feature, as the subject of a sentence.
#' @noRd
stop_scalar_only <- function(what) {
  stop_input(
    what, " is not available in this model. `tobit_sun()`, `probit_sun()`, `lm_sun()` and ",
    "`ordinal_sun()` take it, with one response."
  )
}

#' Refuse a `skew` that asks to be estimated, in a model that needs it known
#' @noRd
check_known_skew <- function(skew) {
  if (is.null(skew) || inherits(skew, "sun_prior")) stop_one_error("skew")
  skew
}
