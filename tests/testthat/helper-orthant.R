# Exact answers for Gaussian latent variables known only by their signs, as
# ratios of mvtnorm's orthant probabilities.

# log P(signs * z + shift > 0) for z ~ N(0, cov).
log_orthant <- function(cov, signs, shift = 0) {
  withr::local_seed(1)
  log(c(mvtnorm::pmvnorm(
    upper = rep_len(shift, length(signs)), sigma = cov * tcrossprod(signs),
    algorithm = mvtnorm::GenzBretz(2e5, abseps = 0, releps = 5e-4)
  )))
}

# The probability that the last variable is positive, given the others' signs.
next_positive <- function(cov, signs, shift = 0) {
  seen <- seq_along(signs)
  exp(log_orthant(cov, c(signs, 1), c(rep_len(shift, length(signs)), 0)) -
        log_orthant(cov[seen, seen], signs, shift))
}

# The error allowed in a predicted probability.
probability_error <- function(fit) 0.002 + 0.3 * sds_allowed(fit)
