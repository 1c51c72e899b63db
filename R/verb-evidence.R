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
#'     whose nodes it weights. If bridge sampling fails on a model that `"ep"` refuses, as it can
#'     with t errors and hundreds of levels, the method is `"none"` and the number is `NA`. That
#'     also holds where rows repeat in a wide design or in small levels, as EP is then far off.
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
  if (attr(evidence, "method") == "none") {
    warn_sunreg("evidence", "This fit has ", no_evidence_text)
  } else if (is_rough(evidence)) {
    warn_sunreg(
      "evidence", "Bridge sampling gives the log evidence only roughly (standard error ",
      signif(attr(evidence, "se"), 2L), "), and its true error may be larger. Compare models with ",
      "`loo::loo()` or `loo::kfold()`."
    )
  }
  evidence
}

no_evidence_text <- paste(
  "no estimate of its evidence: bridge sampling failed, and expectation propagation does not hold",
  "for its errors. Compare models with `loo::loo()` or `loo::kfold()`."
)

#' What `logLik()` gives, without its warning
#' @noRd
fit_evidence <- function(fit) {
  evidence <- fit$evidence
  structure(
    evidence$log %||% NA_real_,
    method = evidence$method, se = evidence$se %||% NA_real_, nobs = fit$nobs, df = NA_real_,
    maximised = identical(fit_hyper(fit)$integration, "mode"), class = c("sun_evidence", "logLik")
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
  if (attr(x, "method") == "none") {
    return("Log evidence: not available (bridge sampling failed; compare fits with `loo::loo()`)")
  }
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
    format_fixed(c(x), 2L), " (", source, if (is_rough(x)) "; unreliable", ")"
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

#' @importFrom stats add1 drop1 extractAIC
#' @export
drop1.sunfit <- function(object, scope, ...) stop_no_criterion("drop1")

#' @export
add1.sunfit <- function(object, scope, ...) stop_no_criterion("add1")

#' @export
extractAIC.sunfit <- function(fit, scale, k = 2, ...) stop_no_criterion("step")

#' @exportS3Method lmtest::lrtest
lrtest.sunfit <- function(object, ...) stop_no_criterion("lrtest")

#' @export
AIC.sun_evidence <- AIC.sunfit

#' @export
BIC.sun_evidence <- BIC.sunfit
