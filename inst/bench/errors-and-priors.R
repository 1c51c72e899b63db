# Logit, t errors, a scale formula and the horseshoe, against samplers of the same posterior.
# Arguments choose among the parts:
#
#   Rscript inst/bench/errors-and-priors.R logit errors horseshoe
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("samplers")
source_helper("rates")
options(sunreg.threads = 2)
peer_draws <- if (quick) 500 else 1000

#' One row of the table. `peers` is a named list of functions of our fit, each of which returns
#' draws of the coefficients called `shared`.
race <- function(work, ours, peers, shared = function(fit) names(coef(fit))) {
  ours <- timed(ours)
  draws <- as.matrix(ours$value)
  ess <- least_ess(draws, 16)
  own <- draws[, shared(ours$value)]
  rates <- vapply(peers, function(peer) {
    run <- suppressWarnings(timed_quietly(function() peer(ours$value)))
    checked_ess(run$value, own, ess, errors = 6) / run$seconds
  }, 0)
  data.frame(work, seconds = ours$seconds, ESS = ess, peer = names(which.max(rates)),
             `its ESS a second` = max(rates), ratio = ess / ours$seconds / max(rates),
             check.names = FALSE)
}

run_rstanarm <- function(formula, data, link, ...) {
  as.matrix(rstanarm::stan_glm(formula, stats::binomial(link), data, ..., chains = 1, seed = 1,
                               warmup = peer_warmup, iter = peer_warmup + peer_draws, refresh = 0))
}

logit_row <- function(name, formula, data) {
  x <- scale(model.matrix(formula, data)[, -1]) / 2
  data <- data.frame(y = as.integer(data[[formula[[2]]]]) - 1, x)
  normal <- rstanarm::normal(0, 5)
  prior <- sunreg::prior_normal(sd = 5)
  race(
    paste(name, "logit"),
    function() sunreg::probit_sun(y ~ ., data, dist = "logistic", prior = prior, seed = 1),
    list(
      rstanarm = function(fit) {
        run_rstanarm(y ~ ., data, "logit", prior = normal, prior_intercept = normal)
      },
      # It shapes its proposal by the likelihood's peak, which Sonar's separated classes lack.
      MCMCpack = function(fit) {
        MCMCpack::MCMClogit(y ~ ., data, 2000, 30000, B0 = 1 / 25, tune = 2.4 / sqrt(ncol(data)))
      }
    )[c(TRUE, name != "Sonar")]
  )
}

#' Draws of the slopes from general.stan, under the priors of our tobit `fit`.
run_general <- function(fit, program) {
  model <- sunreg:::backend_model(fit)
  prior <- model$prior
  log_scale <- model$law$log_scale
  centred <- function(x, prior) sweep(x, 2, prior$centre)
  x <- centred(model$design, prior)[, -1]
  z <- if (is.null(log_scale)) x[, 0] else centred(model$scale_design, log_scale)
  seen <- model$lower == model$upper
  shrinkage <- prior$horseshoe
  data <- list(
    p = ncol(x), k = ncol(z), n_seen = sum(seen), n_censored = sum(!seen), x_seen = x[seen, ],
    x_censored = x[!seen, ], z_seen = z[seen, ], z_censored = z[!seen, ], y = model$lower[seen],
    intercept_prior = c(prior$mean[1], prior$sd[1]), slope_sd = prior$sd[-1],
    gamma_mean = as.numeric(log_scale$mean), gamma_sd = as.numeric(log_scale$sd),
    sigma_rate = c(model$errors$scales[[1]]$rate, 1)[1], is_t = identical(model$law$dist, "t") + 0,
    horseshoe = c(shrinkage$global$scale, sqrt(c(shrinkage$slab$rate, 0)[1] / 2), 0)[1:2]
  )
  as.matrix(rstan::sampling(program, data, pars = "beta", chains = 1, warmup = peer_warmup,
                            iter = peer_warmup + peer_draws, seed = 1, init_r = 0.5, refresh = 0),
            "beta")
}

slopes <- function(fit) names(coef(fit))[-1]

tobit_row <- function(work, program, ...) {
  arguments <- list(..., seed = 1)
  race(work, function() do.call(sunreg::tobit_sun, arguments),
       list(rstan = function(fit) run_general(fit, program)), slopes)
}

horseshoe_probit_row <- function(data) {
  prior <- sunreg::prior_horseshoe(global = 5 / 995 / sqrt(200), slab = 2)
  peer <- function(fit) {
    run_rstanarm(y > 0 ~ x, data, "probit", prior = rstanarm::hs(1, 1, prior$global$scale, 4, 2),
                 prior_intercept = rstanarm::normal(0, 2.5), adapt_delta = 0.9)
  }
  race("Horseshoe probit", function() sunreg::probit_sun(y > 0 ~ x, data, prior = prior, seed = 1),
       list(rstanarm = peer))
}

logit <- function() {
  print_table(rbind(
    logit_row("HMDA", deny ~ ., package_data("HMDA", "AER")),
    logit_row("Sonar", Class ~ ., package_data("Sonar", "mlbench"))
  ))
}

errors <- function() {
  program <- compile_stan("general.stan")
  affairs <- package_data("Affairs", "AER")
  on_affairs <- affairs ~ age + yearsmarried + religiousness + occupation + rating
  print_table(rbind(
    tobit_row("Affairs, t errors", program, on_affairs, affairs, dist = "t"),
    tobit_row("Affairs, scale formula", program, on_affairs, affairs,
              sigma = ~ yearsmarried + rating)
  ))
}

horseshoe <- function() {
  set.seed(1)
  sparse <- data.frame(row.names = 1:200)
  sparse$x <- scale(matrix(rnorm(200 * 1000), 200))
  sparse$y <- pmax(drop(sparse$x[, 1:5] %*% c(1, -1, 0.8, -0.8, 0.6)) + rnorm(200), 0)
  print_table(rbind(
    horseshoe_probit_row(sparse),
    tobit_row("Horseshoe tobit", compile_stan("general.stan"), y ~ x, sparse,
              prior = sunreg::prior_horseshoe())
  ))
}

print_heading("Least effective draws per second: other errors and priors")
stopifnot(has_peer("rstanarm"), has_peer("rstan"), has_peer("MCMCpack"))
run_parts(list(logit = logit, errors = errors, horseshoe = horseshoe))
