# The default call against samplers of the same posterior. Arguments choose among the parts:
#
#   Rscript inst/bench/default-calls.R probit selection whisky detergent
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("samplers")
source_helper("problems")

#' Time `fit()` on two threads, and describe it as a row beside its `draws`.
our_run <- function(fit) {
  before <- options(sunreg.threads = 2)
  on.exit(options(before))
  run <- suppressMessages(suppressWarnings(timed(fit), classes = "sunreg_warning"))
  draws <- as.matrix(run$value)
  chains <- posterior::nchains(posterior::as_draws(run$value))
  c(rates(run$value$method, run$seconds, draws, chains), list(draws = draws))
}

rates <- function(sampler, seconds, draws, chains = 1) {
  bulk <- least_ess(draws, chains)
  list(row = data.frame(sampler, seconds, `bulk ESS` = bulk,
                        `tail ESS` = least_ess(draws, chains, posterior::ess_tail),
                        `bulk ESS a second` = bulk / seconds, check.names = FALSE))
}

#' The rows of one problem, with our ratio to each of `peers`, a named list of samplers.
#' The gap is the greatest distance between two posterior means, in Monte Carlo errors.
compare <- function(data, fit, peers) {
  ours <- our_run(fit)
  theirs <- stack_rows(names(peers), function(name) {
    run <- suppressWarnings(timed_quietly(peers[[name]]))
    row <- rates(name, run$seconds, run$value)$row
    errors <- apply(ours$draws, 2, sd) * sqrt(1 / row$`bulk ESS` + 1 / ours$row$`bulk ESS`)
    gap <- max(abs(colMeans(run$value) - colMeans(ours$draws)) / errors)
    stopifnot("the posteriors differ" = gap < 5 || row$`bulk ESS` < 50)
    cbind(row, gap, ratio = ours$row$`bulk ESS a second` / row$`bulk ESS a second`)
  })
  cbind(data, rbind(cbind(ours$row, gap = NA, ratio = NA), theirs))
}

#' The sds of the default prior, for an intercept and the other, centred, columns of `x`.
default_sds <- function(x) {
  spread <- function(values) {
    if (length(unique(values)) == 2) diff(range(values)) / 2 else sd(values)
  }
  2.5 * c(1, min(1, sqrt(10 / ncol(x))) / apply(x[, -1], 2, spread))
}

probit <- function() {
  samplers <- c(if (has_peer("MCMCpack")) list(MCMCpack = sample_mcmcpack),
                if (has_peer("bayesm")) list(bayesm = sample_bayesm),
                if (has_peer("rstan")) list(rstan = stan_sampler(1000)))
  problems <- middle_sized()
  table <- stack_rows(names(problems), function(name) {
    data <- problems[[name]]
    x <- model.matrix(y ~ ., data)
    problem <- list(data = data, x = x, tobit = FALSE, prior_sd = default_sds(x))
    peers <- lapply(samplers, function(sampler) function() sampler(problem))
    compare(name, function() sunreg::probit_sun(y ~ ., data, seed = 1), peers)
  })
  print_table(table)
  best <- tapply(table$ratio, table$data, min, na.rm = TRUE)
  cat(sprintf("Against the best peer: geometric mean %.3g, least %.3g. Target: 200 and 50.\n\n",
              exp(mean(log(best))), min(best)))
}

selection <- function() {
  if (!has_peer("rstan")) return()
  psid <- package_data("PSID1976", "AER")
  works <- psid$participation == "yes"
  columns <- c("age", "youngkids", "education", "experience")
  psid[columns] <- scale(psid[columns])
  first <- reformulate(columns, "participation")
  outcome <- log(wage) ~ education + experience
  x <- model.matrix(first, psid)
  data <- list(n_seen = sum(works), n_unseen = sum(!works), p_first = 5, p_outcome = 3,
               x_seen = x[works, ], x_unseen = x[!works, ], y = log(psid$wage[works]),
               x_outcome = model.matrix(outcome, psid[works, ]), prior_mean = numeric(8),
               prior_sd = rep(2.5, 8), sigma_rate = 1)
  model <- compile_stan("selection.stan")
  fit <- function() {
    sunreg::selection_sun(first, outcome, psid, prior = sunreg::prior_normal(sd = 2.5), seed = 1,
                          Sigma = sunreg::prior_lkj(2, sunreg::prior_exponential(1)))
  }
  print_table(compare("PSID1976", fit, list(rstan = function() run_stan(model, data, 4000))))
  cat("Target: 100.\n\n")
}

whisky <- function() {
  if (!has_peer("bayesm")) return()
  brands <- as.matrix(package_data("Scotch", "bayesm")[1:10])
  gibbs <- function() {
    chain <- bayesm::rmvpGibbs(list(p = 10, y = c(t(brands)), X = rep(1, nrow(brands)) %x% diag(10)),
                               Mcmc = list(R = peer_warmup + kept_draws, nprint = 0))
    t(vapply(peer_warmup + seq_len(kept_draws), function(draw) {
      cov <- matrix(chain$sigmadraw[draw, ], 10)
      c(chain$betadraw[draw, ] / sqrt(diag(cov)), cov2cor(cov)[lower.tri(cov)])
    }, numeric(55)))
  }
  ours <- our_run(function() sunreg::mvprobit_sun(brands ~ 1, seed = 1))$row
  run <- timed_quietly(gibbs)
  table <- rbind(ours, rates("bayesm", run$seconds, run$value)$row)
  print_table(cbind(data = "Scotch", table, ratio = c(NA, table[1, 5] / table[2, 5])))
  cat("Each has its own default prior. Target: 30.\n\n")
}

detergent <- function() {
  if (!has_peer("MNP")) return()
  choices <- log_detergent()
  prices <- as.call(c(quote(list), lapply(choices$columns, as.name)))
  ours <- our_run(function() {
    sunreg::mnprobit_sun(choice ~ 1, choices$data, varying = list(price = choices$columns), seed = 1)
  })$row
  run <- timed_quietly(function() {
    eval(bquote(MNP::mnp(choice ~ 1, choiceX = .(prices), cXnames = "price", data = choices$data,
                         n.draws = 5500, burnin = 500)))
  })
  table <- rbind(ours, rates("MNP", run$seconds, run$value$param)$row)
  print_table(cbind(data = "detergent", table, ratio = c(NA, table[1, 5] / table[2, 5])))
  cat("Each has its own default prior. Target: a bulk ESS of 1,000 in less time than MNP's.\n\n")
}

print_heading("The default call against other samplers")
cat("Each peer runs one chain. Set-up and warm-up count; Stan's compilation does not.\n\n")
parts <- commandArgs(TRUE)
if (length(parts) == 0) parts <- c("probit", "selection", "whisky", "detergent")
for (part in parts) match.fun(part)()
