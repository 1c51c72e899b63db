# The default call against samplers of the same posterior. Arguments choose among the parts:
#
#   Rscript inst/bench/default-calls.R probit selection whisky detergent
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))
source_helper("samplers")
source_helper("problems")
source_helper("rates")
kept_draws <- 10000

#' The default prior's sds before any widening, for an intercept and the centred columns of `x`.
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
    # The default prior may be widened in directions that the peers cannot express.
    prior <- sunreg::prior_normal(sd = unname(problem$prior_sd))
    compare(name, function() sunreg::probit_sun(y ~ ., data, prior = prior, seed = 1), peers)
  })
  print_table(table)
  print_best(table)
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
}

whisky <- function() {
  if (!has_peer("bayesm")) return()
  brands <- as.matrix(package_data("Scotch", "bayesm")[1:10])
  gibbs <- function() {
    data <- list(p = 10, y = c(t(brands)), X = rep(1, nrow(brands)) %x% diag(10))
    chain <- bayesm::rmvpGibbs(data, Mcmc = list(R = peer_warmup + kept_draws, nprint = 0))
    t(vapply(peer_warmup + seq_len(kept_draws), function(draw) {
      cov <- matrix(chain$sigmadraw[draw, ], 10)
      c(chain$betadraw[draw, ] / sqrt(diag(cov)), cov2cor(cov)[lower.tri(cov)])
    }, numeric(55)))
  }
  fit <- function() sunreg::mvprobit_sun(brands ~ 1, seed = 1)
  print_table(compare("Scotch", fit, list(bayesm = gibbs), is_same = FALSE))
  cat("Each has its own default prior.\n\n")
}

detergent <- function() {
  if (!has_peer("MNP")) return()
  choices <- log_detergent()
  prices <- as.call(c(quote(list), lapply(choices$columns, as.name)))
  fit <- function() {
    sunreg::mnprobit_sun(choice ~ 1, choices$data, varying = list(price = choices$columns),
                         seed = 1)
  }
  gibbs <- function() {
    eval(bquote(MNP::mnp(choice ~ 1, choiceX = .(prices), cXnames = "price", data = choices$data,
                         n.draws = 5500, burnin = 500)))$param
  }
  print_table(compare("detergent", fit, list(MNP = gibbs), is_same = FALSE))
  cat("Each has its own default prior.\n\n")
}

print_heading("The default call against other samplers")
cat("Each peer runs one chain. Set-up and warm-up count; Stan's compilation does not.\n\n")
run_parts(list(probit = probit, selection = selection, whisky = whisky, detergent = detergent))
