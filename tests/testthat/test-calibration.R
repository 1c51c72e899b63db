# A quick simulation-based calibration. inst/validation/calibration.R is the long one.

skip_on_cran()
source(system.file("validation", "helper-calibration.R", package = "sunreg"), local = TRUE)

# One chance in a hundred that some scenario fails by luck, whenever the draws change.
level <- 0.01 / (3 * length(scenarios) + length(law_scenarios))

for (name in names(scenarios)) {
  test_that(paste0(name, ": HMC is calibrated"), {
    expect_gt(uniformity_p_value(method_ranks(scenarios[[name]], "hmc", 40, seed = 4)), level)
  })
}

# Nodes for the covariance of five choices take too long here.
for (name in setdiff(names(scenarios), "five_choices")) {
  test_that(paste0(name, ": exact draws and Gibbs are calibrated, and EP's intervals cover"), {
    expect_gt(uniformity_p_value(method_ranks(scenarios[[name]], "iid", 40)), level)
    expect_gt(uniformity_p_value(method_ranks(scenarios[[name]], "gibbs", 20, seed = 2)), level)
    covered <- coverage(method_ranks(scenarios[[name]], "ep", 30, seed = 3))
    expect_gt(covered[["rate"]], 0.9 - 4 * covered[["se"]])
  })
}

for (name in names(law_scenarios)) {
  test_that(paste0(name, ": HMC is calibrated, and the intervals of any EP cover"), {
    expect_gt(uniformity_p_value(method_ranks(law_scenarios[[name]], "hmc", 40, seed = 4)), level)
    if (name %in% log_concave_scenarios) {
      covered <- coverage(method_ranks(law_scenarios[[name]], "ep", 30, seed = 3))
      expect_gt(covered[["rate"]], 0.9 - 4 * covered[["se"]])
    }
  })
}

test_that("under heavy censoring mean-field VB is rejected, PFM covers more, and EP passes", {
  ranks <- lapply(c(mf = "mf", pfm = "pfm", ep = "ep"), function(method) {
    method_ranks(scenarios$heavy_censoring, method, 150)
  })
  covered <- vapply(ranks, coverage, c(rate = 0, se = 0))
  expect_lt(uniformity_p_value(ranks$mf), 1e-8)
  expect_gt(uniformity_p_value(ranks$ep), level)
  expect_within(covered["rate", "ep"], 0.9, 4 * covered["se", "ep"])
  expect_lt(covered["rate", "mf"], 0.9 - 4 * covered["se", "mf"])
  expect_gt(covered["rate", "pfm"], covered["rate", "mf"])
})

test_that("a sampler that ignores the data is rejected, though its parameters' ranks are uniform", {
  set.seed(1)
  from_prior <- function(case) {
    matrix(rnorm(4 * ranked_draws, sd = 2 / sqrt(10)), ncol = 4,
           dimnames = list(NULL, names(case$truth)))
  }
  ranks <- simulate_ranks(scenarios$heavy_censoring, from_prior, 150)
  expect_gt(uniformity_p_value(ranks[, 1:4]), level)
  expect_lt(uniformity_p_value(ranks), 1e-8)
})
