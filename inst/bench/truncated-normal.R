# tmvn_sample() and mvn_prob() against TruncatedNormal, on the positive orthant of d normals with
# correlation 1/2. Its probability is 1 / (d + 1), so errors are measured, not taken on trust.
source(system.file("bench", "helpers.R", package = "sunreg", mustWork = TRUE))

print_heading("Truncated normal draws and probabilities")
with_peer <- has_peer("TruncatedNormal")
dimensions <- c(10L, 100L, 500L)
covariance <- function(d) (diag(d) + 1) / 2
set.seed(1)

table <- stack_rows(dimensions, function(d) {
  n <- if (d == 500) 1000L else 5000L
  Sigma <- covariance(d)
  ours <- timed_by_threads(function() sunreg::tmvn_sample(n, numeric(d), Sigma, lower = 0))
  peer <- list(seconds = NA_real_)
  if (with_peer) {
    peer <- timed(function() TruncatedNormal::rtmvnorm(n, numeric(d), Sigma, lb = numeric(d)))
    stopifnot(t.test(rowMeans(peer$value), rowMeans(ours$value))$p.value > 1e-5)
  }
  cbind(d, draws = n, comparison(peer$seconds, ours$seconds))
})
print_table(table)
print_ratios(table, "tmvn_sample()")

#' The root mean square relative error of `estimate()` over repeated calls.
measured_error <- function(estimate, d) {
  calls <- (if (quick) 1 else 4) * (if (d == 500) 8 else 25)
  sqrt(mean((replicate(calls, as.numeric(estimate())) * (d + 1) - 1)^2))
}

cat("The peer takes its default 10,000 points, by Monte Carlo or quasi-Monte Carlo. sunreg's `tol`",
    "starts at the peer's measured error, and is tightened until its own is no larger.\n\n")
# The peer takes its quasi-random points from spacefillr.
types <- if (with_peer) c("mc", if (has_peer("spacefillr")) "qmc") else NA
table <- stack_rows(dimensions, function(d) {
  Sigma <- covariance(d)
  stack_rows(types, function(type) {
    peer <- list(seconds = NA_real_, error = NA_real_)
    if (with_peer) {
      estimate <- function() TruncatedNormal::pmvnorm(numeric(d), Sigma, numeric(d), type = type)
      peer <- list(seconds = timed(estimate)$seconds, error = measured_error(estimate, d))
    }
    tol <- if (with_peer) peer$error else 0.01
    estimate <- function() sunreg::mvn_prob(lower = 0, Sigma = Sigma, tol = tol)
    for (attempt in 1:10) {
      if (attempt > 1) tol <- tol * 0.8
      error <- measured_error(estimate, d)
      if (!isTRUE(error > peer$error)) break
    }
    ours <- timed_by_threads(estimate)
    # An error that was not matched gives no ratio.
    cbind(d, peer = type, comparison(if (isTRUE(error <= peer$error)) peer$seconds else NA_real_,
                                     ours$seconds),
          `peer's error` = peer$error, `our error` = error)
  })
})
print_table(table)
print_ratios(table, "mvn_prob()")
