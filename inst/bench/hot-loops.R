# The rate of arithmetic in whole calls, against that of one large matrix product in R's BLAS.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))

print_heading("The hot loops against the matrix-product rate")
square <- matrix(rnorm(4e6), 2000)
peak <- 2 * 2000^3 / timed(function() (square %*% square)[1])$seconds
cat("A product of two 2,000 x 2,000 matrices runs at", signif(peak / 1e9, 3), "GFLOP/s. Below,",
    "only the products and factorisations are counted, but the whole call is timed.\n\n")

#' One row of the table. `flops(result)` counts the operations of `run()`.
rate_row <- function(work, run, flops) {
  ours <- timed_by_threads(run)
  rate <- flops(ours$value) / ours$seconds
  data.frame(work, `GFLOP/s, 1 thread` = rate[1] / 1e9, `2 threads` = rate[2] / 1e9,
             `share of that rate` = rate[2] / peak, check.names = FALSE)
}

regression_row <- function(work, n, p, method, draws, flops) {
  data <- simulate_probit(n, p)
  likelihood <- sunreg::sun_likelihood(y0 = 0, X0 = (2 * data$y - 1) * data$x, Sigma0 = 1)
  prior <- sunreg::prior_normal(sd = 1 / sqrt(p))
  rate_row(work, function() {
    sunreg::sun_fit(likelihood, prior, method = method, draws = draws, seed = 1)
  }, flops)
}

#' A gradient is two products with the design.
gradient_row <- function(n, p) {
  flops <- function(fit) 16000 * fit$diagnostics$thinning * fit$diagnostics$steps * 4 * n * p
  regression_row(sprintf("HMC, %s x %d", format(n, big.mark = ","), p), n, p, "hmc", 16000, flops)
}

passes <- function(fit) fit$diagnostics$iterations + 1
set.seed(1)
points <- data.frame(x = runif(3000, -3, 3))
points$y <- sin(points$x) + rnorm(3000) > 0
nearly_free <- diag(500) + 0.001

print_table(rbind(
  regression_row("EP, 20,000 x 300", 2e4, 300, "ep", 0,
                 function(fit) passes(fit) * 2 * 2e4 * 300^2),
  regression_row("EP, 500,000 x 20", 5e5, 20, "ep", 0, function(fit) passes(fit) * 2 * 5e5 * 20^2),
  gradient_row(3000, 20), gradient_row(3000, 200),
  rate_row("EP, a process on 3,000 points", function() {
    sunreg::gp_sun(y ~ x, points, kernel = sunreg::kernel_matern(1, 1), method = "ep", draws = 0)
  }, function(fit) (passes(fit) * 2 / 3 + 1) * 3000^3),
  regression_row("4,000 exact draws, 300 x 5,000", 300, 5000, "iid", 4000,
                 function(fit) 4000 * 4 * 300 * 5000),
  rate_row("Tilting, 10,000 draws in 500 dimensions", function() {
    sunreg::tmvn_sample(1e4, numeric(500), nearly_free, lower = 0)
  }, function(draws) 1e4 * 500^2)
))
