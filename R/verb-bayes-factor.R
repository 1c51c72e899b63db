#' Bayes factor between two fitted models
#'
#' The ratio of the models' marginal likelihoods, for the same responses. It depends on the priors
#' far more than the coefficients do, so choose them with care. `bridgesampling::bayes_factor()`
#' works on fits too.
#'
#' Both likelihoods must be on one measure, or their ratio would depend on the response's units. It
#' is an error if one fit has a mass where the other has a density, as a tobit and a linear model of
#' censored data do, or if one's response is a transformation of the other's. It is also an error
#' if the fits have different responses or different rows. The rows may come in any order, or be
#' tabulated with `weights`. A fit whose [evidence][logLik.sunfit] is `NA` gives no Bayes factor.
#'
#' @param a,b Two [sunfit]s. A value above 1 favours `a`.
#' @return A list of class `sun_bayes_factor`, with the factor `bf`, its logarithm `log_bf`, and
#'   `se`, the standard error of `log_bf`. That is `NA` if either evidence is an approximation.
#'   `default_priors` is `TRUE`, and the print says so, if either fit has the
#'   [default prior][prior_normal], which depends on the response.
#' @examples
#' small <- probit_sun(case ~ spontaneous, infert, prior = prior_normal(sd = 1))
#' large <- update(small, . ~ . + induced)
#' sun_bayes_factor(large, small)
#' @export
sun_bayes_factor <- function(a, b) {
  new_bayes_factor(check_fit(a, "a"), check_fit(b, "b"), list(substitute(a), substitute(b)))
}

#' @exportS3Method bridgesampling::bayes_factor
bayes_factor.sunfit <- function(x1, x2, log = FALSE, ...) {
  check_dots_idle(...)
  result <- new_bayes_factor(
    check_fit(x1, "x1"), check_fit(x2, "x2"), list(substitute(x1), substitute(x2))
  )
  result$log <- check_flag(log, "log")
  if (log) result$bf <- result$log_bf
  result
}

#' @param labels The two expressions that gave the fits.
#' @noRd
new_bayes_factor <- function(a, b, labels) {
  check_same_responses(a, b)
  lacking <- c(first = a$evidence$method, second = b$evidence$method) == "none"
  if (any(lacking)) stop_input("The ", names(which(lacking))[1L], " fit has ", no_evidence_text)
  evidences <- list(stats::logLik(a), stats::logLik(b))
  if (any(vapply(evidences, is_lower_bound, NA))) {
    warn_sunreg(
      "evidence", "Variational Bayes gives only a lower bound on the evidence, and a ratio of ",
      "bounds can be far from the Bayes factor. Fit with `method = \"hmc\"` or `\"ep\"`."
    )
  }
  if (any(vapply(evidences, attr, NA, "maximised"))) {
    warn_sunreg(
      "evidence", "An evidence maximised by `hyper = \"optimize\"` overstates the marginal ",
      "likelihood. Fit with `hyper = \"integrate\"`."
    )
  }
  log_bf <- evidences[[1L]] - evidences[[2L]]
  named <- vapply(labels, is.name, NA)
  models <- replace(c("the first model", "the second"), named, as.character(labels[named]))
  structure(
    list(
      bf = exp(log_bf), log_bf = log_bf, se = sqrt(sum(vapply(evidences, attr, 0, "se")^2)),
      methods = vapply(evidences, attr, "", "method"), models = models,
      default_priors = has_default_prior(a) || has_default_prior(b)
    ),
    class = "sun_bayes_factor"
  )
}

#' Do some of a fit's coefficients have the default prior, or one that is scaled as it is?
#' @noRd
has_default_prior <- function(fit) {
  kinds <- paste0("sun_prior_", c("default", "partial", "scaled", "horseshoe"))
  inherits(fit$priors[["coefficients"]], kinds)
}

check_same_responses <- function(a, b) {
  if (a$nobs != b$nobs) {
    stop_input(
      "The fits have ", format_count(a$nobs), " and ", format_count(b$nobs),
      " observations, but a ",
      "Bayes factor needs the same responses. Check `subset` and missing values."
    )
  }
  check_same_data(likelihood_measure(a), likelihood_measure(b))
}

#' @export
print.sun_bayes_factor <- function(x, ...) {
  factor <- if (abs(x$log_bf) < 700) {
    format(exp(x$log_bf), digits = 3L)
  } else {
    sprintf("10^%.0f", x$log_bf / log(10))
  }
  error <- if (is.na(x$se)) {
    "approximate, with unknown error"
  } else {
    paste("standard error", signif(x$se, 2L))
  }
  writeLines(c(
    paste0("Bayes factor for ", x$models[1L], " against ", x$models[2L], ": ", factor),
    paste0("Its logarithm: ", format_fixed(x$log_bf, 2L), " (", error, ")"),
    if (isTRUE(x[["default_priors"]])) {
      "It rests on default priors, whose scales come from the response. Compare with your own."
    }
  ))
  invisible(x)
}
