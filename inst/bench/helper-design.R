# The simulated tobit data of Section 5 of Anceschi, Fasano, Durante and Zanella (2023), and the
# authors' code for it.

#' The 24 cells, each `list(censored, p)`.
paper_cells <- function() {
  grid <- expand.grid(p = c(10L, 20L, 50L, 100L, 200L, 400L, 800L, 1200L),
                      censored = c(0.15, 0.5, 0.85))
  lapply(seq_len(nrow(grid)), function(i) as.list(grid[i, c("censored", "p")]))
}

#' Simulate one cell.
#'
#' Predictors have mean 0 and sd 0.5, coefficients are uniform on (-5, 5), and errors have sd 1. The
#' latent values are censored at the quantile that gives the share `censored`, and shifted to put
#' that threshold at zero, which moves the intercept's prior mean.
#'
#' @return A list: `x` and `y`; the same split into `x_seen`, `y_seen` and `x_censored`; the
#'   `threshold`; and `prior_mean` and `prior_sd`.
simulate_cell <- function(censored, p, n = 200, seed = 1) {
  set.seed(seed)
  x <- cbind(1, scale(matrix(rnorm(n * (p - 1)), n)) / 2)
  latent <- drop(x %*% runif(p, -5, 5)) + rnorm(n)
  threshold <- unname(quantile(latent, censored))
  y <- pmax(latent - threshold, 0)
  list(x = x, y = y, x_seen = x[y > 0, ], y_seen = y[y > 0], x_censored = x[y == 0, ],
       threshold = threshold, prior_mean = c(-threshold, numeric(p - 1)), prior_sd = sqrt(250 / p))
}

#' Fit a cell through `sun_fit()`, building the likelihood and the prior as part of the work.
fit_cell <- function(data, seed = 1, ...) {
  likelihood <- sunreg::sun_likelihood(data$y_seen, data$x_seen, 1,
                                       numeric(nrow(data$x_censored)), -data$x_censored, 1)
  sunreg::sun_fit(likelihood, sunreg::prior_normal(data$prior_mean, data$prior_sd), seed = seed,
                  ...)
}

posterior_sds <- function(fit) summary(fit)$coefficients[, "sd"]

#' The authors' code, as `function(name, data, ...)`, or `NULL` after saying that it is missing.
load_tobitsun <- function(draws = FALSE) {
  file <- Sys.getenv("TOBITSUN_FILE")
  if (!file.exists(file)) {
    cat("Missing, and left out: TobitSUN. Set TOBITSUN_FILE to its functionsTobit.R.\n\n")
    return(NULL)
  }
  if (draws && !has_peer("TruncatedNormal")) {
    return(NULL)
  }
  code <- new.env()
  sys.source(file, code)
  code$print <- invisible
  if (draws) code$rtmvnorm <- getExportedValue("TruncatedNormal", "rtmvnorm")
  function(name, data, ...) {
    # Its PFM reads the censored responses from a global `y`.
    code$y <- numeric(nrow(data$x_censored))
    code[[name]](data$x_seen, data$y_seen, data$x_censored, code$y, data$prior_sd^2,
                 data$threshold, ...)
  }
}

# TobitSUN's function for each approximation, and where its result keeps the means and variances.
tobitsun_schemes <- list(
  mf = c("getParamsMF", "meanBeta", "diagV"),
  pfm = c("getParamsPFM", "postMoments.meanBeta", "postMoments.varBeta"),
  ep = c("getParamsEP", "meanBeta", "diagOmega")
)

#' Time an approximation against TobitSUN's at its default tolerance, and at least as converged.
#'
#' An error is the largest distance of a mean or an sd from the fixed point, in its sds. sunreg's
#' tolerance is tightened from the default until its error is no larger than the peer's.
#'
#' @param fit_with Function of `control` that fits `data` by `method`.
#' @param confirm Whether to check that the peer, run for longer, comes to the same fixed point.
compare_approximation <- function(fit_with, method, data, tobitsun, confirm = TRUE) {
  moments_at <- function(...) {
    fit <- suppressWarnings(fit_with(sunreg::sun_control(...)), classes = "sunreg_warning")
    stopifnot(fit$diagnostics$converged)
    cbind(coef(fit), posterior_sds(fit))
  }
  limit <- moments_at(tol = 1e-11, max_iter = 1e5)
  error_of <- function(moments) max(abs(moments - limit) / limit[, 2])
  scheme <- tobitsun_schemes[[method]]
  peer_error <- function(result) error_of(cbind(result[[scheme[2]]], sqrt(result[[scheme[3]]])))
  peer <- list(seconds = NA_real_, error = NA_real_)
  if (!is.null(tobitsun)) {
    peer <- timed(function() tobitsun(scheme[1], data))
    peer$error <- peer_error(peer$value)
    if (confirm && peer$error > 0.01) {
      stopifnot(peer_error(tobitsun(scheme[1], data, tolerance = 1e-8, maxIter = 1e5)) < 0.01)
    }
  }
  tol <- sunreg::sun_control()$tol
  while (isTRUE(error_of(moments_at(tol = tol)) > peer$error) && tol > 1e-11) tol <- tol / 10
  ours <- timed_by_threads(function() fit_with(sunreg::sun_control(tol = tol)))
  cbind(comparison(peer$seconds, ours$seconds), tol = tol, `peer's error` = peer$error,
        `our error` = error_of(moments_at(tol = tol)))
}
