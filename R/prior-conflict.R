# Noticing that the default prior has moved an estimate which the data determine well.
#
# In units in which the prior is standard normal, let the posterior have the mean m and the
# covariance V. Dividing it by the prior leaves the likelihood's normal approximation, whose mean is
# (I - V)^-1 m and whose covariance is (I - V)^-1 V. Intercepts keep their prior and are left out.

#' Warn of the coefficients of a new fit that the default prior moves by over a standard error
#' @noRd
warn_prior_conflict <- function(fit) {
  prior <- fit$priors[["coefficients"]]
  if (!inherits(prior, "sun_prior_default")) {
    return(invisible())
  }
  prior <- unclass(prior)
  index <- checked_coefficients(fit, prior)
  shifts <- if (length(index) > 0L) prior_shifts(fit, prior, index)
  if (any(shifts > 1)) {
    moved <- utils::head(order(-shifts), sum(shifts > 1))
    warn_sunreg(
      "prior", "The default prior moves ", quote_names(names(fit$coefficients)[index[moved]]),
      " by ", if (length(moved) > 1L) "up to " else "about ", signif(max(shifts), 2L),
      " standard errors from what the data alone say. If a column is a product or a power made by ",
      "hand, write it in the formula, as `x * z` or `I(x^2)`. Otherwise centre the ",
      "predictors, or compare with a wider `prior`."
    )
  }
}

#' The numbers of the coefficients to check: none if there are too few rows to determine them
#'
#' Besides intercepts and those with the user's own prior, it leaves out a lower term whose variance
#' is lost in rounding beside that of its products.
#' @noRd
checked_coefficients <- function(fit, prior) {
  p <- length(prior$mean)
  if (max(length(fit$model$lower), sum(fit$model[["count"]])) <= p) {
    return(integer())
  }
  centring <- prior_centring(prior)
  lost <- centring$anchor[centring_reach(prior, centring) > 1e6]
  setdiff(seq_len(p), c(prior_intercepts(prior), prior[["named"]], lost))
}

#' How many standard errors the prior moves each coefficient numbered `index`; 0 if ill determined
#'
#' Most fits are cleared by their own moments. Those of draws, of VB or of a mixture over scales
#' are too rough to divide by a prior that is nearly as narrow, so EP then runs once more.
#' @noRd
prior_shifts <- function(fit, prior, index) {
  own <- standard_moments(fit$coefficients, fit$sd, fit[["cov"]], prior, index)
  if (is_cleared(own, fit)) {
    return(0)
  }
  result <- if (has_own_moments(fit, own)) {
    list(mean = fit$coefficients, sd = fit$sd, cov = fit$cov, converged = fit$diagnostics$converged)
  } else if (takes_ep(fit)) {
    conditional_ep(fit)
  }
  if (!isTRUE(result$converged)) {
    return(0)
  }
  moments <- standard_moments(result$mean, result$sd, result[["cov"]], prior, index)
  alone <- from_rust(rs_unshrink(moments$mean, moments$cov()))
  beyond <- function(sd, least, chance) {
    abs(alone$mean) > max(least, stats::qnorm(1 - chance / 2 / length(index))) * sd
  }
  shifts <- beyond(alone$sd, 3, 0.01) * abs(alone$mean - moments$mean) / alone$sd
  shifts[names(fit$coefficients)[index] %in% fit$diagnostics$separated] <- 0
  # Near separation the likelihood overstates every slope, and the prior is right to shrink them. So
  # one of the estimates must also be further out than the prior expects.
  shifts * any(shifts > 1 & beyond(sqrt(1 + alone$sd^2), 2.5, 0.05))
}

#' Can a fit's own `standard_moments()` be divided by the prior?
#'
#' Where EP cannot stand in, those of draws serve if the data outweigh the prior in every direction.
#' @noRd
has_own_moments <- function(fit, moments) {
  if (is.null(fit[["cov"]])) {
    return(FALSE)
  }
  if (takes_ep(fit)) {
    return(fit$method == "ep" && is.null(fit[["hyper"]]))
  }
  isTRUE(min(norm(moments$cov(), "F"), norm(moments$cov(), "I")) < 0.75)
}

#' The posterior of the centred coefficients numbered `index`, in units of their prior
#' @return A list: `mean`; `variances`, `NA` where they need a `cov` that is `NULL`; and `cov`, a
#'   function that gives the matrix or `NULL`.
#' @noRd
standard_moments <- function(mean, sd, cov, prior, index) {
  own <- seq_along(prior$mean)
  centring <- prior_centring(prior)
  centring <- lapply(centring, `[`, !centring$anchor %in% prior_intercepts(prior))
  standard_cov <- function() {
    if (!is.null(cov)) {
      centred <- centre_coefficients(t(centre_coefficients(cov[own, own], centring)), centring)
      centred[index, index, drop = FALSE] / tcrossprod(prior$sd[index])
    }
  }
  variances <- if (length(centring$anchor) == 0L) {
    (sd[index] / prior$sd[index])^2
  } else if (!is.null(cov)) {
    diag(standard_cov())
  }
  list(
    mean = ((centre_coefficients(mean[own], centring) - prior$mean) / prior$sd)[index],
    variances = variances %||% NA, cov = standard_cov
  )
}

#' Whether a fit's own `moments` rule out a shift of one standard error
#'
#' No shift exceeds the root of m'Vm / (1 - v), where v is at least V's largest eigenvalue.
#' @noRd
is_cleared <- function(moments, fit) {
  # Mean-field variances are too small, most of all where the data are weak.
  slack <- if (fit$method == "mf") 4 else 1.5
  clears <- function(pull, v) isTRUE(v < 0.75 && slack * pull < 1 - v)
  total <- sum(moments$variances)
  if (clears(sum(moments$mean^2) * total, total)) {
    return(TRUE)
  }
  cov <- moments$cov()
  !is.null(cov) &&
    clears(sum(cov * outer(moments$mean, moments$mean)), min(norm(cov, "F"), norm(cov, "I")))
}

#' EP's result for a fit's model with the unknown scales held fixed, or `NULL` if it fails
#' @noRd
conditional_ep <- function(fit) {
  if (is.null(fit$model$errors[["cov"]])) {
    d <- error_dimension(fit$model$errors)
    fit$model$errors <- list(cov = matrix(error_mean(fit, function(x, diagonal) x), d))
  }
  tryCatch(
    refit(fit, method = "ep", draws = 0, hyper = "optimize", covariance = TRUE),
    sunreg_numerical_error = function(error) NULL, sunreg_limit_error = function(error) NULL
  )
}
