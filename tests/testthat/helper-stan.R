# Stan as an oracle. A model takes most of a minute to compile, so each is compiled once per run.

stan_models <- new.env()

#' The compiled model of `file` in `folder`. Skips the test on CRAN or without rstan.
compile_stan <- function(file, folder = testthat::test_path("stan")) {
  testthat::skip_on_cran()
  testthat::skip_if_not_installed("rstan")
  if (is.null(stan_models[[file]])) {
    # Debian's BH package is empty, and leaves Boost's headers to the system.
    if (!dir.exists(file.path(rstan::rstan_options("boost_lib"), "boost"))) {
      rstan::rstan_options(boost_lib = "/usr/include")
    }
    flags <- withr::local_tempfile(lines = paste0("CXX", c("", 14, 17), "FLAGS = -O1 -w"))
    withr::local_envvar(R_MAKEVARS_USER = flags)
    stan_models[[file]] <- rstan::stan_model(file.path(folder, file))
  }
  stan_models[[file]]
}

#' Posterior `mean` and `sd` of the parameters `pars`, with their errors `mean_se` and `sd_se`.
#' The arguments in `...` go to `rstan::sampling()`.
stan_summary <- function(model, data, pars, draws = 6000, ...) {
  fit <- rstan::sampling(model, data, pars = pars, chains = 2, warmup = 500, init = 0,
                         iter = 500 + draws / 2, seed = 1, refresh = 0, cores = 1, ...)
  chains <- as.array(fit)
  chains <- chains[, , dimnames(chains)[[3]] != "lp__", drop = FALSE]
  stopifnot("Stan did not converge" = apply(chains, 3, posterior::rhat) < 1.01)
  chain_summary(chains)
}

#' The same summaries of an array of iterations by chains by parameters.
chain_summary <- function(chains) {
  summaries <- list(mean = mean, sd = stats::sd, mean_se = posterior::mcse_mean,
                    sd_se = posterior::mcse_sd)
  # posterior warns when it caps the effective size of draws that alternate about their mean.
  lapply(summaries, function(summary) suppressWarnings(apply(chains, 3, summary)))
}

#' Expect two results of `chain_summary()` to agree within 4.5 of their joint standard errors.
expect_same_summary <- function(actual, expected) {
  for (moment in c("mean", "sd")) {
    se <- paste0(moment, "_se")
    expect_within(actual[[moment]], expected[[moment]],
                  4.5 * sqrt(actual[[se]]^2 + expected[[se]]^2), paste0("the ", moment, "s"))
  }
}
