# Scenarios as in helper-scenarios.R, for other errors and for the horseshoe. Their posteriors are
# no SUN, so HMC alone takes them all.

#' The prior of an estimated `df`: a gamma cut off below 1.
draw_df <- function() qgamma(runif(1, pgamma(1, 2, 0.1), 1), 2, 0.1)

draw_skew_t <- function(n, shape, df) draw_skew_normal(n, shape) / sqrt(rchisq(n, df) / df)

#' Bowley's skewness, and the tails' length against the middle's, about a least-squares line.
residual_shape <- function(x, y) {
  q <- quantile(lm.fit(cbind(1, x), y)$residuals, c(0, 0.1, 0.5, 0.9, 1), names = FALSE)
  c(skew = q[2] + q[4] - 2 * q[3], tails = (q[5] - q[1]) / 1.7 - (q[4] - q[2])) / (q[5] - q[1] + 1)
}

#' A `line_case()` of 40 rows, censored at -1, whose `shapes` are some of `skew` and `df`.
shape_case <- function(shapes, draw_errors, ...) {
  lines <- draw_lines(n = 40)
  sigma <- draw_scales()
  errors <- sigma * draw_errors(40)
  record <- function(z) pmax(z, -1)
  case <- line_case(lines, errors, record, c(sigma = sigma, shapes), tobit_sun, left = -1,
                    sigma = scale_prior, ...)
  seen <- residual_shape(lines$x, record(c(lines$mean) + errors))
  case$pull <- c(case$pull, c(skew = 5 * seen[["skew"]], df = -seen[["tails"]] / 5)[names(shapes)])
  case
}

#' A regularised horseshoe on `p` columns of root mean square 1. Four slopes are followed.
#' It is a probit, whose latent spread, and so whose prior, does not depend on the responses.
horseshoe_case <- function(n, p, global) {
  x <- matrix(rnorm(n * p), n, dimnames = list(NULL, seq_len(p)))
  x <- sweep(x, 2, sqrt(colMeans(x^2)), "/")
  scales <- c(global = global * abs(rcauchy(1)), slab = 1 / sqrt(rgamma(1, 2, 2)))
  beta <- rnorm(p) / sqrt(1 / (scales[["global"]] * rcauchy(p))^2 + 1 / scales[["slab"]]^2)
  names(beta) <- paste0("x", seq_len(p))
  y <- c(x %*% beta) + rnorm(n) > 0
  new_case(c(beta[1:4], scales), setNames(c(cov(x[, 1:4], y)), names(beta)[1:4]), probit_sun,
           y ~ 0 + x, list(x = x, y = y), prior = prior_horseshoe(global, slab = 1))
}

law_scenarios <- list(
  scale_formula = function() {
    lines <- draw_lines(n = 30)
    gamma <- c(`log_sigma:(Intercept)` = rnorm(1, sd = 0.5), `log_sigma:u` = rnorm(1, sd = 0.5))
    d <- data.frame(x = lines$x, u = rnorm(30))
    d$y <- pmax(c(lines$mean) + exp(gamma[[1]] + gamma[[2]] * d$u) * rnorm(30), -0.5)
    pull <- c(x = cov(d$x, d$y), `log_sigma:u` = cov(d$u, abs(d$y - mean(d$y))))
    new_case(c(lines$beta, gamma), pull, tobit_sun, y ~ x, d, left = -0.5,
             sigma = prior_log_linear(~u, sd = 0.5), prior = coefficient_prior)
  },
  estimated_skew = function() {
    skew <- rnorm(1, sd = 4)
    shape_case(c(skew = skew), function(n) draw_skew_normal(n, skew), skew = prior_normal(0, 4))
  },
  estimated_df = function() {
    df <- draw_df()
    shape_case(c(df = df), function(n) rt(n, df), dist = "t")
  },
  skew_t = function() {
    shapes <- c(skew = rnorm(1, sd = 4), df = draw_df())
    shape_case(shapes, function(n) draw_skew_t(n, shapes[["skew"]], shapes[["df"]]), dist = "t",
               skew = prior_normal(0, 4))
  },
  logit = function() {
    line_case(draw_lines(n = 40), rlogis(40), function(z) z > 0, NULL, probit_sun,
              dist = "logistic")
  },
  ordered_logit = function() {
    ordinal_case(30, c(0, -1.2, 0, 1.5), c(1, 0.7, 1, 1.2), rlogis, plogis, dist = "logistic")
  },
  truncation = function() {
    lines <- draw_lines(n = 30)
    sigma <- draw_scales()
    # The predictors are fixed, and each row's error is drawn given that the row is recorded.
    log_chance <- pnorm(-0.5, c(lines$mean), sigma, lower.tail = FALSE, log.p = TRUE)
    errors <- qnorm(log(runif(30)) + log_chance, sd = sigma, lower.tail = FALSE, log.p = TRUE)
    line_case(lines, errors, identity, c(sigma = sigma), tobit_sun, left = -0.5, truncated = TRUE,
              sigma = scale_prior)
  },
  grouped_logit_with_a_scale = function() {
    truth <- c(`sd[g,(Intercept)]` = rexp(1), `log_sigma:u` = rnorm(1, sd = 0.5))
    groups <- draw_groups(matrix(truth[[1]]^2), each = 5)
    d <- cbind(groups$d, u = rnorm(40))
    d$y <- groups$mean + exp(truth[[2]] * d$u) * rlogis(40) > 0
    pull <- c(x = cov(d$x, d$y), `sd[g,(Intercept)]` = excess_spread(d$y, d$g))
    new_case(c(groups$beta, truth), pull, probit_sun, y ~ x + (1 | g), d, dist = "logistic",
             sigma = prior_log_linear(~u, sd = 0.5), random = prior_exponential(1),
             prior = coefficient_prior)
  },
  horseshoe = function() horseshoe_case(40, 6, global = 0.3),
  wide_horseshoe = function() horseshoe_case(20, 40, global = 0.05)
)

# Those that EP takes too.
log_concave_scenarios <- c(
  "scale_formula", "logit", "ordered_logit", "truncation", "grouped_logit_with_a_scale"
)
