#' Robust and clustered errors with the package sandwich
#'
#' With these methods `sandwich::sandwich()`, `vcovHC()`, `vcovCL()`, `vcovHAC()` and `vcovBS()`
#' take a fit, and `lmtest::coeftest()` takes their result.
#'
#' @section What they mean beside a posterior:
#' `vcov()` says how uncertain the coefficients are if the model is right. A sandwich estimates how
#' far their posterior *mean* would vary over new samples, even if the errors' variance or
#' independence is wrong. It is a frequentist standard error, and changes no draw, interval,
#' prediction or evidence. With a weak prior and many rows it agrees with that of `glm()` or
#' `survival::survreg()`. Under a strong prior it is small, and leaves out the prior's bias. A large
#' gap between the two says that the model needs changing, for example by a term `(1 | cluster)`.
#'
#' The bread is the posterior covariance. An observation's score is the slope of its log-likelihood
#' on the coefficients, by least squares over the draws. Scales and correlations move with the
#' coefficients in those draws, so they are allowed for and have no columns. The product is the sum
#' of squares of each observation's posterior covariance with the coefficients, which is the
#' derivative of their mean in its weight: the infinitesimal jackknife.
#'
#' Errors from a sampled fit have a Monte Carlo error of about `sqrt(2 / ess)`, or 4% at an
#' effective sample size of 1,000. Under `method = "ep"` they have far less.
#'
#' @section Weights:
#' As for `lm()` and `glm()`, a row's score is multiplied by its weight, and the row is one
#' independent unit. That is right for precisions, and for frequencies within clusters. If a
#' frequency counts independent observations, repeat the rows instead.
#'
#' For survey weights `w`, give `weights = w / mean(w)` and `weight_type = "frequency"`. The
#' estimates are then the weighted ones, and a sandwich gives their standard errors. The fit's own
#' sds, intervals and evidence do not allow for the design: do not report them. Strata and finite
#' populations are not allowed for. Do not use such weights with grouping terms, where they bias the
#' groups' sds.
#'
#' @section Limits:
#' Fits with random effects, processes, states or correlated rows have no independent scores, and
#' variational fits understate the bread. They give an error. So do the types `"HC2"` to `"HC5"`,
#' which need hat values.
#'
#' @section Clusters and resampling:
#' `cluster` is a formula such as `~ id`, or has a value for each row of the data, with or without
#' the incomplete rows. For long choice data it may have one for each choice; otherwise a choice is
#' in the cluster of its first row. A formula needs the fitted data to be unchanged, in the
#' workspace or in a function that is running.
#'
#' `vcovBS()` and `vcovJK()` fit again to rows or clusters that are resampled with their weights,
#' under the fit's own priors and method. They also take variational fits.
#'
#' @param x A [sunfit].
#' @param type For `vcovHC()`, `"HC0"`, or `"HC1"` to multiply by \eqn{n / (n - p)}. For `vcovBS()`,
#'   `"xy"` or `"jackknife"`.
#' @param cluster,R As in `sandwich::vcovBS()`, which also has `fix`, `cores` and `applyfun`.
#' @param ... An argument that would change the result is an error.
#' @return `estfun()`: a matrix with a row for each of the \eqn{n} fitted rows or choices, and a
#'   column for each coefficient. `bread()`: \eqn{n} times `vcov()`. `vcovHC()`: the sandwich.
#' @examples
#' if (requireNamespace("sandwich", quietly = TRUE)) {
#'   fit <- probit_sun(case ~ spontaneous + induced, infert, method = "ep")
#'   clustered <- sandwich::vcovCL(fit, cluster = infert$stratum)
#'   sqrt(cbind(posterior = diag(vcov(fit)), clustered = diag(clustered)))
#' }
#' @name sunfit-sandwich
NULL

#' @rdname sunfit-sandwich
#' @exportS3Method sandwich::estfun
estfun.sunfit <- function(x, ...) {
  check_dots_idle(..., .idle = modelsummary_arguments)
  fit <- check_bread(check_fit(x, "x"))
  query <- with_draws(fit, new_query(fit))
  check_score_draws(fit, query)
  data <- model_data(fit)
  centred <- sweep(query$posterior$draws, 2L, colMeans(query$posterior$draws))
  # No column is dropped: the powers of a calendar year are nearly collinear, but not aliased.
  decomposition <- qr(centred, tol = 0)
  slopes <- backsolve(qr.R(decomposition), t(qr.Q(decomposition)))
  scores <- bind_rows(by_chunks(fit, query, data, function(fit, query, data) {
    log_lik <- pointwise_log_lik(fit, query, data)
    t(slopes %*% sweep(log_lik, 2L, colMeans(log_lik)))
  }))
  data$omitted <- NULL
  `colnames<-`(pad_rows(scores * observation_weights(data), data), names(fit$coefficients))
}

#' @rdname sunfit-sandwich
#' @exportS3Method sandwich::bread
bread.sunfit <- function(x, ...) {
  check_dots_idle(...)
  fit <- check_bread(check_fit(x, "x"))
  model_data(fit)$n * stats::vcov(fit)
}

# The default would divide the scores by the design, to get residuals that they do not have.
#' @rdname sunfit-sandwich
#' @exportS3Method sandwich::vcovHC
vcovHC.sunfit <- function(x, type = c("HC0", "HC1"), ...) {
  check_dots_idle(..., .idle = modelsummary_arguments, .usual = list(sandwich = TRUE))
  if (identical(type, "HC")) type <- "HC0"
  sandwich::sandwich(x, adjust = check_choice(type, "type", c("HC0", "HC1")) == "HC1")
}

#' A fit whose log-likelihood is a sum over rows
#' @noRd
check_independent_rows <- function(fit) {
  if (is_grouped(fit)) {
    stop_input(
      "With random effects the rows have no independent scores, and the posterior already allows ",
      "for the groups. For clustered errors, fit without the grouping terms and use ",
      "`sandwich::vcovCL()`."
    )
  }
  if (!is_regression(fit)) {
    stop_input("A sandwich is for a regression's coefficients, not for a process or for states.")
  }
  fit
}

#' A fit with independent rows, whose covariance can serve as the bread
#' @noRd
check_bread <- function(fit) {
  check_independent_rows(fit)
  if (fit$method %in% c("mf", "pfm")) {
    stop_input(
      "Variational Bayes understates the covariance, and a sandwich would do so twice. Fit with ",
      "`method = \"ep\"` or `\"hmc\"`."
    )
  }
  fit
}

#' Least squares over m draws inflates a variance by about p / m, and fails unless m exceeds p
#' @noRd
check_score_draws <- function(fit, query) {
  size <- length(fit$coefficients)
  draws <- min(asked_count(query), fit$diagnostics[["ess"]][seq_len(size)], na.rm = TRUE)
  problem <- paste0(
    "The scores of ", count_of(size, "coefficient"), " need ", format_count(20 * size),
    " effective draws, but the fit has ", format_count(floor(draws)), ". Raise `draws`."
  )
  if (asked_count(query) <= 2 * size) stop_input(problem)
  if (draws < 20 * size) warn_sunreg("draws", problem)
}
