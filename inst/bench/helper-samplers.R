# Four real data sets, and samplers of the same posterior from sunreg and its peers. A sampler maps
# a problem to a matrix of draws: the coefficients, then sigma if it is unknown.

kept_draws <- if (quick) 10000 else 20000
peer_warmup <- 500

#' Each problem is `list(data, x, tobit, prior_sd)`, with the response `y` first in `data`.
#' `prior_sd` is one number, or one for each coefficient.
#' Probit predictors are centred and scaled to sd 0.5. Affairs has sigma^2 ~ inverse gamma(1, 1).
real_problems <- function() {
  problem <- function(formula, data, tobit = FALSE) {
    x <- model.matrix(formula, data)
    y <- data[[formula[[2]]]]
    if (!tobit) {
      x[, -1] <- scale(x[, -1]) / 2
      y <- as.integer(y) - 1
    }
    list(data = data.frame(y, x[, -1]), x = x, tobit = tobit, prior_sd = if (tobit) 10 else 5)
  }
  pima <- rbind(package_data("Pima.tr", "MASS"), package_data("Pima.te", "MASS"))
  list(
    Pima = problem(type ~ ., pima),
    HMDA = problem(deny ~ ., package_data("HMDA", "AER")),
    SmokeBan = problem(smoker ~ ., package_data("SmokeBan", "AER")),
    Affairs = problem(affairs ~ age + yearsmarried + religiousness + occupation + rating,
                      package_data("Affairs", "AER"), tobit = TRUE)
  )
}

sample_sunreg <- function(problem, method) {
  arguments <- list(y ~ ., quote(problem$data), prior = sunreg::prior_normal(sd = problem$prior_sd),
                    method = method, draws = kept_draws, seed = 1)
  if (problem$tobit) arguments$sigma <- sunreg::prior_inverse_gamma(1, 1)
  as.matrix(do.call(if (problem$tobit) sunreg::tobit_sun else sunreg::probit_sun, arguments))
}

sample_mcmcpack <- function(problem) {
  precision <- diag(problem$prior_sd^-2, ncol(problem$x))
  if (!problem$tobit) {
    # By default it starts at the maximum of the likelihood, which separated data lack.
    return(MCMCpack::MCMCprobit(y ~ ., problem$data, peer_warmup, kept_draws, B0 = precision,
                                beta.start = 0))
  }
  draws <- MCMCpack::MCMCtobit(y ~ ., problem$data, burnin = peer_warmup, mcmc = kept_draws,
                               B0 = precision, c0 = 2, d0 = 2)
  draws[, "sigma2"] <- sqrt(draws[, "sigma2"])
  draws
}

#' `NULL` for tobit, which bayesm lacks.
sample_bayesm <- function(problem) {
  if (problem$tobit) {
    return(NULL)
  }
  p <- ncol(problem$x)
  utils::capture.output(result <- bayesm::rbprobitGibbs(
    list(y = problem$data$y, X = problem$x),
    list(betabar = numeric(p), A = diag(problem$prior_sd^-2, p)),
    list(R = peer_warmup + kept_draws, nprint = 0)
  ))
  result$betadraw[-seq_len(peer_warmup), ]
}

#' The compiled Stan program in this folder's `file`.
compile_stan <- function(file) {
  # Debian's BH package is empty, and leaves Boost's headers to the system.
  if (!dir.exists(file.path(rstan::rstan_options("boost_lib"), "boost"))) {
    rstan::rstan_options(boost_lib = "/usr/include")
  }
  rstan::stan_model(system.file("bench", file, package = "sunreg"))
}

#' A matrix of one chain's draws from a compiled `model`.
run_stan <- function(model, data, draws) {
  fit <- rstan::sampling(model, data, chains = 1, warmup = peer_warmup, init = 0, seed = 1,
                         iter = peer_warmup + draws, refresh = 0)
  draws <- as.matrix(fit)
  draws[, colnames(draws) != "lp__"]
}

#' Compile the Stan program, and return its sampler.
stan_sampler <- function(draws = if (quick) 1500 else 10000) {
  model <- compile_stan("censored.stan")
  function(problem) {
    y <- problem$data$y
    seen <- problem$tobit & y > 0
    data <- list(p = ncol(problem$x), n_seen = sum(seen), n_censored = sum(!seen),
                 x_seen = problem$x[seen, ], y = y[seen],
                 x_positive = (problem$x * ifelse(y > 0, 1, -1))[!seen, ],
                 prior_sd = rep_len(problem$prior_sd, ncol(problem$x)),
                 known_sigma = as.numeric(!problem$tobit), sigma_prior = c(3, 0, 1))
    run_stan(model, data, draws)
  }
}

#' The least effective size of a peer's `draws`. It stops unless their means are within so many
#' Monte Carlo `errors` of those of `ours`, whose effective size is `ess`.
checked_ess <- function(draws, ours, ess, errors = 5) {
  peer_ess <- least_ess(draws)
  gaps <- (colMeans(draws) - colMeans(ours)) / apply(ours, 2, sd)
  stopifnot("the posteriors differ" = abs(gaps) < errors * sqrt(1 / ess + 1 / peer_ess))
  peer_ess
}

#' Compare a method of sunreg with the best of `peers`, a named list of samplers, on each problem.
compare_samplers <- function(method, peers) {
  problems <- real_problems()
  stack_rows(names(problems), function(name) {
    ours <- timed_by_threads(function() sample_sunreg(problems[[name]], method))
    ess <- least_ess(ours$value)
    rates <- vapply(peers, function(sampler) {
      peer <- timed_quietly(function() sampler(problems[[name]]))
      if (is.null(peer$value)) NA_real_ else checked_ess(peer$value, ours$value, ess) / peer$seconds
    }, 0)
    best <- if (all(is.na(rates))) NA_real_ else max(rates, na.rm = TRUE)
    ours <- ess / ours$seconds
    data.frame(c(list(data = name), rates), `1 thread` = ours[1], `2 threads` = ours[2],
               `ratio, 1 thread` = ours[1] / best, `ratio, 2 threads` = ours[2] / best,
               check.names = FALSE)
  })
}
