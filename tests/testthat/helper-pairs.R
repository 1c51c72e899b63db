# Likelihoods of two correlated latent variables, written with pbivnorm and
# without any of the package's code. Means are nodes x rows matrices, so one
# call serves a whole quadrature grid.

# P(lower < x < upper) for standardised bounds and correlation `rho`.
rectangle_prob <- function(lower1, upper1, lower2, upper2, rho) {
  # Mirroring a coordinate that is open above avoids a difference of
  # probabilities near one.
  if (all(upper1 == Inf) && all(lower1 > -Inf)) {
    return(rectangle_prob(-upper1, -lower1, lower2, upper2, -rho))
  }
  if (all(upper2 == Inf) && all(lower2 > -Inf)) {
    return(rectangle_prob(lower1, upper1, -upper2, -lower2, -rho))
  }
  corner <- function(a, b) {
    if (all(a == -Inf) || all(b == -Inf)) return(0)
    pbivnorm::pbivnorm(pmax(pmin(a, 30), -30), pmax(pmin(b, 30), -30), rho)
  }
  corner(upper1, upper2) - corner(lower1, upper2) -
    corner(upper1, lower2) + corner(lower1, lower2)
}

# Probability of one row's bounds under N((m1, m2), s): a density in a
# coordinate whose bounds are equal.
gaussian_pair <- function(m1, m2, lower, upper, s) {
  seen <- lower == upper
  if (seen[2] && !seen[1]) {
    return(gaussian_pair(m2, m1, rev(lower), rev(upper), s[2:1, 2:1]))
  }
  sd <- sqrt(diag(s))
  rho <- s[1, 2] / prod(sd)
  if (!seen[1]) {
    return(rectangle_prob(
      (lower[1] - m1) / sd[1], (upper[1] - m1) / sd[1],
      (lower[2] - m2) / sd[2], (upper[2] - m2) / sd[2], rho
    ))
  }
  centre <- m2 + rho * sd[2] / sd[1] * (lower[1] - m1)
  spread <- sd[2] * sqrt(1 - rho^2)
  second <- if (seen[2]) {
    dnorm(lower[2], centre, spread)
  } else if (upper[2] == Inf) {
    pnorm(lower[2], centre, spread, lower.tail = FALSE)
  } else {
    pnorm(upper[2], centre, spread) - pnorm(lower[2], centre, spread)
  }
  dnorm(lower[1], m1, sd[1]) * second
}

# The same for the error `map %*% eps`, with eps skew-normal as in sn::dmsn().
# Such an error is `shift * |u|` plus a Gaussian, and u is integrated out.
pair_prob <- function(m1, m2, lower, upper, cov, alpha = 0, map = diag(2)) {
  if (all(alpha == 0)) {
    return(gaussian_pair(m1, m2, lower, upper, map %*% cov %*% t(map)))
  }
  tilt <- drop(cov2cor(cov) %*% alpha)
  shift <- drop(map %*% (sqrt(diag(cov)) * tilt)) / sqrt(1 + sum(alpha * tilt))
  rest <- map %*% cov %*% t(map) - tcrossprod(shift)
  rule <- statmod::gauss.quad(20, "legendre")
  u <- 3 * (rule$nodes + 1)
  given_u <- gaussian_pair(
    c(outer(m1, shift[1] * u, "+")), c(outer(m2, shift[2] * u, "+")),
    lower, upper, rest
  )
  drop(matrix(given_u, ncol = length(u)) %*% (6 * rule$weights * dnorm(u)))
}

# Sums the log of `row_prob(i)` over `n` rows.
sum_log_rows <- function(n, row_prob) {
  Reduce(`+`, lapply(seq_len(n), function(i) log(pmax(row_prob(i), 1e-300))))
}

# Bounds on a latent value, given a binary or a left-censored response.
binary_range <- function(y) {
  if (is.na(y)) c(-Inf, Inf) else if (y > 0) c(0, Inf) else c(-Inf, 0)
}
exact_range <- function(y) if (is.na(y)) c(-Inf, Inf) else c(y, y)
censored_range <- function(y, left = 0, right = Inf) {
  if (isTRUE(y <= left)) return(c(-Inf, left))
  if (isTRUE(y >= right)) c(right, Inf) else exact_range(y)
}

ranges_prob <- function(m1, m2, range1, range2, ...) {
  pair_prob(m1, m2, c(range1[1], range2[1]), c(range1[2], range2[2]), ...)
}

# Probability that `chosen` has the largest of three utilities (a nodes x 3
# matrix of means), among the `available` ones.
choice_prob <- function(utility, chosen, cov, alpha = 0, available = 1:3) {
  others <- setdiff(1:3, chosen)
  map <- rbind(diag(3)[chosen, ] - diag(3)[others[1], ],
               diag(3)[chosen, ] - diag(3)[others[2], ])
  pair_prob(
    utility[, chosen] - utility[, others[1]],
    utility[, chosen] - utility[, others[2]],
    ifelse(others %in% available, 0, -Inf), c(Inf, Inf), cov, alpha, map
  )
}

correlation_matrix <- function(d, rho) rho + (1 - rho) * diag(d)

draw_errors <- function(n, cov, alpha = 0) {
  alpha <- rep_len(alpha, nrow(cov))
  matrix(sn::rmsn(n, rep(0, nrow(cov)), cov, alpha), n)
}
