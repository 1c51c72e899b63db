# Fits beside their maximum-likelihood peers, on enough rows that the two should agree.

#' 600 rows in 30 clusters `id`, with a latent `z` seen as `y`, `pass` and `grade`.
peer_data <- function(n = 600) {
  withr::local_seed(5)
  d <- data.frame(x = rnorm(n), g = factor(sample(c("a", "b", "c"), n, TRUE)),
                  k = sample(c(4, 6, 8), n, TRUE), id = rep_len(1:30, n), w = runif(n, 0.2, 3))
  d$z <- 0.3 + 0.6 * d$x + 0.4 * (d$g == "b") + rnorm(30, sd = 0.5)[d$id] + rnorm(n)
  d$y <- pmax(d$z, 0)
  d$pass <- d$z > 0
  d$grade <- cut(d$z, c(-Inf, 0, 1, Inf), c("low", "middle", "high"), ordered_result = TRUE)
  d
}

#' For each model, our `fit` and, but for groups, its `peer`. They are made once.
peer_fits <- local({
  fits <- NULL
  function() {
    testthat::skip_if_not_installed("survival")
    testthat::skip_if_not_installed("MASS")
    if (is.null(fits)) fits <<- fit_peers(peer_data())
    fits
  }
})

fit_peers <- function(d) {
  censored <- survival::Surv(y, y > 0, type = "left") ~ x + g
  list(
    probit = list(fit = quick(probit_sun, pass ~ x + g + factor(k), d, draws = 1000),
                  peer = glm(as.numeric(pass) ~ x + g + factor(k), binomial("probit"), d)),
    tobit = list(fit = quick(tobit_sun, y ~ x + g, d, draws = 1000),
                 peer = survival::survreg(censored, d, dist = "gaussian")),
    ordinal = list(fit = quick(ordinal_sun, grade ~ x + g, d, draws = 1000),
                   peer = MASS::polr(grade ~ x + g, d, method = "probit", Hess = TRUE)),
    groups = list(fit = quick(probit_sun, pass ~ x + (1 | id), d))
  )
}

#' Expect estimates and 95% limits to be those of a peer, whose estimates have the errors `se`.
#'
#' A posterior mean is within about 0.15 errors of the maximum here. From 1,000 draws, a median has
#' a Monte Carlo error of 0.04, and a limit one of 0.085.
expect_like_peer <- function(estimate, lower, upper, peer, se) {
  expect_within(estimate, peer, 0.3 * se)
  expect_within(c(lower, upper), c(peer - 1.96 * se, peer + 1.96 * se), 0.55 * c(se, se))
}
