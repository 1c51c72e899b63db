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
stan_summary <- function(model, data, pars, draws = 6000) {
  fit <- rstan::sampling(model, data, pars = pars, chains = 2, warmup = 500, init = 0,
                         iter = 500 + draws / 2, seed = 1, refresh = 0, cores = 1)
  chains <- as.array(fit)
  chains <- chains[, , dimnames(chains)[[3]] != "lp__", drop = FALSE]
  stopifnot("Stan did not converge" = apply(chains, 3, posterior::rhat) < 1.01)
  summaries <- list(mean = mean, sd = stats::sd, mean_se = posterior::mcse_mean,
                    sd_se = posterior::mcse_sd)
  lapply(summaries, function(summary) apply(chains, 3, summary))
}
