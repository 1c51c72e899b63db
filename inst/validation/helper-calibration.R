# Simulation-based calibration. If parameters come from the prior and data from the model, the true
# value's rank among exact posterior draws is uniform, for any function of parameters and data.

for (file in c("helper-scenarios.R", "helper-law-scenarios.R")) {
  source(system.file("validation", file, package = "sunreg", mustWork = TRUE), local = TRUE)
}

ranked_draws <- 99

#' `ranked_draws` nearly independent draws. Chains are run longer until they are worth that many.
#' @param fit A function of `method`, `draws` and `control`.
posterior_sample <- function(fit, method) {
  draws <- ranked_draws * switch(method, gibbs = 6, hmc = 8, 1)
  repeat {
    control <- if (method == "gibbs") list(chains = 1, warmup = draws %/% 4) else list()
    result <- suppressMessages(suppressWarnings(
      fit(method = method, draws = draws, threads = 1, control = control), "sunreg_warning"
    ))
    if (draws == ranked_draws || min(result$diagnostics$ess) >= ranked_draws || draws > 3e4) break
    draws <- 4 * draws
  }
  as.matrix(result)[seq_len(ranked_draws) * (draws / ranked_draws), , drop = FALSE]
}

#' Ranks from 0 to `ranked_draws`: a row for each simulated data set, a column for each quantity.
#'
#' The last quantity, `fit_to_data`, involves the data. Without it the prior itself would pass.
#' @param sample A function of a simulated case, which returns draws in named columns.
simulate_ranks <- function(scenario, sample, replicates) {
  do.call(rbind, lapply(seq_len(replicates), function(i) {
    case <- scenario()
    values <- rbind(case$truth, sample(case)[, names(case$truth)])
    values <- cbind(values, fit_to_data = c(values[, names(case$pull), drop = FALSE] %*% case$pull))
    gaps <- sweep(values[-1, ], 2, values[1, ])
    # Data that pull nowhere make `fit_to_data` zero in every draw. Ties are broken at random.
    ties <- vapply(colSums(gaps == 0), function(n) if (n > 0) sample.int(n + 1, 1) - 1 else 0, 0)
    colSums(gaps < 0) + ties
  }))
}

#' The ranks of one scenario under one method, from a seed.
method_ranks <- function(scenario, method, replicates, seed = 1) {
  set.seed(seed)
  simulate_ranks(scenario, function(case) posterior_sample(case$fit, method), replicates)
}

#' A p-value for uniform ranks: Bonferroni's, over three tests of each quantity.
#'
#' Uniform ranks have standard normal scores, whose mean shows bias and whose mean square shows a
#' wrong spread. Kolmogorov and Smirnov's test is for any other shape.
uniformity_p_value <- function(ranks) {
  n <- nrow(ranks)
  uniform <- (ranks + runif(length(ranks))) / (ranked_draws + 1)
  scores <- qnorm(uniform)
  two_sided <- function(p) 2 * pmin(p, 1 - p)
  p_values <- c(
    two_sided(pnorm(colSums(scores) / sqrt(n))), two_sided(pchisq(colSums(scores^2), n)),
    apply(uniform, 2, function(u) ks.test(u, "punif")$p.value)
  )
  min(1, length(p_values) * min(p_values))
}

#' How often the central 90% interval holds the truth, over all parameters.
#' @return The `rate`, and its standard error `se` between data sets.
coverage <- function(ranks) {
  ranks <- ranks[, colnames(ranks) != "fit_to_data", drop = FALSE]
  tail <- (ranked_draws + 1) / 20
  inside <- rowMeans(ranks >= tail & ranks <= ranked_draws - tail)
  c(rate = mean(inside), se = sd(inside) / sqrt(length(inside)))
}
