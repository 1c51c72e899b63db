# Real data from suggested packages, and a posterior for it that does not come from sunreg.

#' A data set of a suggested package. Skips the test if the package is absent.
suggested_data <- function(name, package) {
  testthat::skip_if_not_installed(package)
  found <- new.env()
  utils::data(list = name, package = package, envir = found)
  found[[name]]
}

affairs_formula <- affairs ~ age + yearsmarried + religiousness + occupation + rating

#' Both halves of MASS's Pima data, with the predictors centred and scaled to sd 0.5.
scaled_pima <- function() {
  pima <- rbind(suggested_data("Pima.tr", "MASS"), suggested_data("Pima.te", "MASS"))
  data.frame(scale(pima[names(pima) != "type"]) / 2, type = pima$type)
}

#' A probit posterior under N(0, prior_sd^2) priors, by importance sampling from a t at its mode.
#'
#' @return A list: `mean`, `sd`, `log_evidence`, its `se`, and the weights' effective number `ess`.
importance_probit <- function(x, success, prior_sd, draws = 6000, df = 40) {
  signed <- x * ifelse(success, 1, -1)
  key <- drop(signed %*% stats::rnorm(ncol(x)))
  count <- tabulate(match(key, unique(key)))
  signed <- signed[!duplicated(key), ]
  mode <- numeric(ncol(x))
  for (step in 1:25) {
    linear <- drop(signed %*% mode)
    mills <- exp(stats::dnorm(linear, log = TRUE) - stats::pnorm(linear, log.p = TRUE))
    curvature <- crossprod(signed, count * mills * (mills + linear) * signed) +
      diag(prior_sd^-2, ncol(x))
    mode <- mode + drop(solve(curvature, crossprod(signed, count * mills) - mode / prior_sd^2))
  }
  spread <- chol2inv(chol(curvature))
  beta <- mvtnorm::rmvt(draws, spread, df, mode, method = "chol")
  log_weights <- apply(beta, 1, function(b) sum(count * stats::pnorm(signed %*% b, log.p = TRUE))) +
    rowSums(stats::dnorm(beta, 0, prior_sd, log = TRUE)) - mvtnorm::dmvt(beta, mode, spread, df)
  weights <- exp(log_weights - max(log_weights))
  moments <- stats::cov.wt(beta, weights)
  list(mean = moments$center, sd = sqrt(diag(moments$cov)),
       log_evidence = max(log_weights) + log(mean(weights)),
       se = stats::sd(weights) / mean(weights) / sqrt(draws), ess = sum(weights)^2 / sum(weights^2))
}

#' The columns of MNP's detergent data that hold the prices of the `brands`.
detergent_prices <- function(brands) stats::setNames(paste0(brands, "Price"), brands)
