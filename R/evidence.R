#' The log marginal likelihood of a fitted model
#'
#' `logLik()` gives the log evidence: the likelihood averaged over the prior, with all its
#' constants. It is not a maximised likelihood, so `AIC()`, `BIC()`, `anova()` and
#' `lmtest::lrtest()` refuse it. Compare models with [sun_bayes_factor()] or `loo::loo()`.
#'
#' @param object A [sunfit].
#' @param ... An argument that would change the result is an error.
#' @return A number of class `logLik`, with the attributes
#'   * `method`: `"exact"`; `"iid"`, the exact sampler's estimate; `"bridge"`, bridge sampling
#'     from `"hmc"`'s draws; `"nodes"`, a normal model's closed form summed over several unknown
#'     scales; `"mf"` or `"pfm"`, which are lower bounds; or `"ep"`, an approximation. That is what
#'     `"ep"` and `"gibbs"` fits report, `"hmc"` fits where bridge sampling fails, and `"iid"` fits
#'     whose nodes it weights.
#'   * `se`: its Monte Carlo standard error, or `NA` where the error is unknown. From 0.4, bridge
#'     sampling is unreliable, and there is a warning. That is usual under [prior_horseshoe()] with
#'     many slopes.
#' @examples
#' logLik(probit_sun(case ~ spontaneous, infert))
#' logLik(probit_sun(case ~ spontaneous, infert, method = "mf"))
#' @export
logLik.sunfit <- function(object, ...) {
  check_dots_idle(..., .usual = list(REML = FALSE))
  evidence <- fit_evidence(check_fit(object, "object"))
  if (is_rough(evidence)) {
    warn_sunreg(
      "evidence", "Bridge sampling gives the log evidence only roughly (standard error ",
      signif(attr(evidence, "se"), 2L), "), and its true error may be larger. Compare models with ",
      "`loo::loo()` or `loo::kfold()`."
    )
  }
  evidence
}

#' What `logLik()` gives, without its warning
#' @noRd
fit_evidence <- function(fit) {
  evidence <- fit$evidence
  structure(
    evidence$log %||% NA_real_,
    method = evidence$method, se = evidence$se %||% NA_real_, nobs = fit$nobs, df = NA_real_,
    maximised = identical(fit$hyper$integration, "mode"), class = c("sun_evidence", "logLik")
  )
}

#' Is an evidence from bridge sampling between distributions that hardly overlap?
#' @noRd
is_rough <- function(evidence) {
  identical(attr(evidence, "method"), "bridge") && !isTRUE(attr(evidence, "se") < 0.4)
}

is_lower_bound <- function(evidence) attr(evidence, "method") %in% c("mf", "pfm")

#' @export
format.sun_evidence <- function(x, ...) {
  source <- switch(attr(x, "method"),
    exact = "exact",
    iid = paste("standard error", signif(attr(x, "se"), 2L)),
    bridge = paste("bridge sampling, standard error", signif(attr(x, "se"), 2L)),
    nodes = "integrated numerically",
    ep = "approximated by expectation propagation",
    "variational lower bound"
  )
  paste0(
    "Log evidence", if (attr(x, "maximised")) ", maximised", ": ",
    if (is_lower_bound(x)) "at least ",
    sprintf("%.2f", c(x)), " (", source, if (is_rough(x)) "; unreliable", ")"
  )
}

#' @export
print.sun_evidence <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}

# A sum or difference of evidences is a plain number: the method and the error no longer apply.
#' @export
Ops.sun_evidence <- function(e1, e2) {
  plain <- function(x) if (inherits(x, "logLik")) as.vector(x) else x
  e1 <- plain(e1)
  if (!missing(e2)) e2 <- plain(e2)
  as.vector(NextMethod())
}

stop_no_criterion <- function(name) {
  stop_input(
    "`", name, "()` needs a maximised likelihood, which a Bayesian fit does not have. ",
    "Compare models with `loo::loo()` or `sun_bayes_factor()`."
  )
}

#' @export
AIC.sunfit <- function(object, ..., k = 2) stop_no_criterion("AIC")

#' @export
BIC.sunfit <- function(object, ...) stop_no_criterion("BIC")

#' @export
anova.sunfit <- function(object, ...) stop_no_criterion("anova")

#' @exportS3Method lmtest::lrtest
lrtest.sunfit <- function(object, ...) stop_no_criterion("lrtest")

#' @export
AIC.sun_evidence <- AIC.sunfit

#' @export
BIC.sun_evidence <- BIC.sunfit

#' Bayes factor between two fitted models
#'
#' The ratio of the models' marginal likelihoods, for the same responses. It depends on the priors
#' far more than the coefficients do, so choose them with care. `bridgesampling::bayes_factor()`
#' works on fits too.
#'
#' Both likelihoods must be on one measure, or their ratio would depend on the response's units. It
#' is an error if one fit has a mass where the other has a density, as a tobit and a linear model of
#' censored data do, or if one's response is a transformation of the other's. Any other difference
#' between the responses gets a warning.
#'
#' @param a,b Two [sunfit]s. A value above 1 favours `a`.
#' @return A list of class `sun_bayes_factor`, with the factor `bf`, its logarithm `log_bf`, and
#'   `se`, the standard error of `log_bf`. That is `NA` if either evidence is an approximation.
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
      methods = vapply(evidences, attr, "", "method"), models = models
    ),
    class = "sun_bayes_factor"
  )
}

check_same_responses <- function(a, b) {
  if (a$nobs != b$nobs) {
    stop_input(
      "The fits have ", format_count(a$nobs), " and ", format_count(b$nobs),
      " observations, but a ",
      "Bayes factor needs the same responses. Check `subset` and missing values."
    )
  }
  measures <- lapply(list(a, b), likelihood_measure)
  check_same_measure(measures[[1L]], measures[[2L]])
  if (!is_same_data(measures[[1L]], measures[[2L]])) {
    warn_sunreg(
      "evidence", "The fits have different responses, so their evidences cannot be compared."
    )
  }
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
    paste0("Its logarithm: ", sprintf("%.2f", x$log_bf), " (", error, ")")
  ))
  invisible(x)
}
