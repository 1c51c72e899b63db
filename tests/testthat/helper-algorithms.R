# Running a model by each algorithm, and comparing the fits with a known posterior.

every_method <- c("iid", "hmc", "gibbs", "ep", "pfm", "mf")

# What selects each algorithm: the method, then arguments of sun_control().
algorithms <- list(
  iid = list("iid"),
  tilting = list("iid", sampler = "tilting"),
  envelope = list("iid", sampler = "envelope"),
  hmc = list("hmc"),
  albert_chib = list("gibbs", gibbs = "albert-chib"),
  holmes_held = list("gibbs", gibbs = "holmes-held"),
  ep = list("ep"), pfm = list("pfm"), mf = list("mf")
)
every_algorithm <- setdiff(names(algorithms), "iid")
any_exact_sampler <- setdiff(names(algorithms), c("tilting", "envelope"))

#' Fit by a named entry of `algorithms`. `model(...)` passes its arguments to a model function.
fit_by <- function(model, algorithm, draws = 20000, seed = 1, ...) {
  choice <- algorithms[[algorithm]]
  suppressMessages(model(method = choice[[1]], control = do.call(sun_control, choice[-1]),
                         draws = draws, seed = seed, ...))
}

#' Evaluate `code` without sunreg's own warnings, for data where one is expected and tested apart.
despite_warnings <- function(code) suppressWarnings(code, classes = "sunreg_warning")

#' The error allowed in a mean or an sd, in posterior sds.
#'
#' Samplers get 4.5 standard errors, plus the documented 0.005 of a grid over `sigma`. An
#' approximation gets the accuracy that it is known to have on small models; the tests against
#' `plain_ep()` and its kin hold each to its own fixed point far more tightly.
sds_allowed <- function(fit) {
  draws <- function() as.matrix(fit)
  switch(fit$method,
    iid = 4.5 / sqrt(nrow(draws())) + 0.005 * ("sigma" %in% colnames(draws())),
    # posterior warns when it caps the size of an overrelaxed column, which is never the least.
    gibbs = 4.5 / sqrt(min(suppressWarnings(apply(draws(), 2, posterior::ess_basic)))),
    # Its draws can alternate about the mean, which helps the mean but not the sd.
    hmc = 4.5 / sqrt(min(fit$diagnostics$ess, fit$diagnostics$ess_tail, na.rm = TRUE)),
    ep = 0.03, pfm = 0.3, mf = 0.5
  )
}

#' Expect `|actual - expected| <= allowed` in every element, and report the worst ratio if not.
expect_within <- function(actual, expected, allowed, label = deparse1(substitute(actual))) {
  stopifnot(length(actual) > 0, length(expected) %in% c(1, length(actual)))
  worst <- max(abs(as.numeric(actual) - as.numeric(expected)) / allowed)
  testthat::expect_lte(worst, 1, label = paste0("The error of ", label, ", over that allowed,"))
}

#' Compare a fit with `truth`, which has the fields of `censored_posterior()`'s result.
expect_posterior <- function(fit, truth, label = fit$method) {
  allowed <- sds_allowed(fit)
  sds <- summary(fit)$coefficients[names(coef(fit)), "sd"]
  evidence <- logLik(fit)
  testthat::expect_false(isFALSE(fit$diagnostics$converged), label = paste(label, "diverged"))
  expect_within(coef(fit), truth$mean, allowed * truth$sd, paste(label, "means"))
  if (!is.null(truth$sigma_mean)) {
    expect_within(sigma(fit), truth$sigma_mean, allowed * truth$sigma_sd, paste(label, "sigma"))
  }
  if (fit$method %in% c("mf", "pfm")) {
    # A factorised approximation understates the spread, and its evidence is a lower bound.
    expect_within(sds / truth$sd, 0.7, 0.35, paste(label, "sds"))
    testthat::expect_lte(as.numeric(evidence), truth$log_evidence + 1e-3, label = label)
  } else {
    expect_within(sds, truth$sd, allowed * truth$sd, paste(label, "sds"))
    error <- if (fit$method %in% c("iid", "hmc")) 4.5 * attr(evidence, "se") + 1e-3 else 0.03
    expect_within(evidence, truth$log_evidence, error, paste(label, "log evidence"))
  }
}

#' Fit `model` by each of `using`, compare it with `truth`, and pass the fit to `also`.
expect_every_algorithm <- function(model, truth, using = every_algorithm, also = identity) {
  for (algorithm in using) {
    fit <- fit_by(model, algorithm)
    testthat::expect_identical(fit$method, algorithms[[algorithm]][[1]])
    expect_posterior(fit, truth, algorithm)
    also(fit)
  }
}

#' Compare predictions at the rows of `newdata`, whose design is `x`, with quadrature.
#'
#' A mean moves at most as fast as the linear predictor and `sigma`, and a probability at most
#' 0.4 / sigma times as fast. That turns the error allowed in posterior sds into each type's units.
#'
#' @param types Names are predict()'s types, values are entries of `oracle_predictions()`.
expect_predictions <- function(fit, truth, newdata, x, types, left = 0, right = Inf, offset = 0) {
  expected <- mapply(function(i, left, right, offset) {
    oracle_predictions(oracle_latent(truth, x[i, ], offset), left, right)
  }, seq_len(nrow(x)), left, right, offset)
  allowed <- sds_allowed(fit) * (sqrt(rowSums(x * x %*% truth$cov)) + sum(truth$sigma_sd))
  steepest <- 0.4 / sum(truth$weights * truth$sigma)
  for (type in names(types)) {
    slope <- if (types[[type]] %in% c("censored", "above")) steepest else 1
    expect_within(predict(fit, newdata, type = type), expected[types[[type]], ], allowed * slope,
                  paste(fit$method, type))
  }
}

tobit_types <- c(link = "link", response = "response", censored = "censored",
                 uncensored = "uncensored")
probit_types <- c(link = "link", response = "above")

#' Simulated rows with one predictor `x`, an offset `shift`, a frequency `count` and a latent `z`.
latent_line <- function(n, seed, sigma = 1) {
  set.seed(seed)
  d <- data.frame(x = stats::rnorm(n), shift = stats::runif(n, -1, 1),
                  count = rep_len(c(1, 3, 0, 2), n))
  d$z <- 0.3 + 0.8 * d$x + sigma * stats::rnorm(n)
  d
}

#' Simulated rows with a matrix `x` of `p` columns, a latent `z`, and `y`, which is `z` censored
#' at 0. A higher `censored` lowers `z`.
latent_plane <- function(n, p, seed, censored = 0.5) {
  set.seed(seed)
  d <- data.frame(row.names = seq_len(n))
  d$x <- matrix(stats::rnorm(n * p), n)
  d$z <- drop(d$x %*% stats::rnorm(p, sd = 1 / sqrt(p))) + stats::rnorm(n) - stats::qnorm(censored)
  d$y <- pmax(d$z, 0)
  d
}

#' Expect two samples of independent draws, in rows, to have the same mean, sd and law by column.
expect_same_law <- function(a, b) {
  allowed <- 4.5 * apply(b, 2, stats::sd) * sqrt(1 / nrow(a) + 1 / nrow(b))
  expect_within(colMeans(a), colMeans(b), allowed, "the means")
  expect_within(apply(a, 2, stats::sd), apply(b, 2, stats::sd), allowed * sqrt(2), "the sds")
  p_values <- vapply(seq_len(ncol(a)), function(j) stats::ks.test(a[, j], b[, j])$p.value, 0)
  testthat::expect_gt(min(p_values), 1e-4 / ncol(a))
}
