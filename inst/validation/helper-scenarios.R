# Models to calibrate. Each draws parameters from their prior and data from the model in plain R,
# and returns the `truth`, named as the fit's draws; a function that `fit`s the data; and `pull`,
# the direction in which the data pull some parameters.

coefficient_prior <- prior_normal(sd = 0.7)
scale_prior <- prior_inverse_gamma(4, 3)
draw_scales <- function(n = 1) 1 / sqrt(rgamma(n, 4, 3))

#' A normal sample in rows.
draw_normal <- function(n, cov) matrix(rnorm(n * nrow(cov)), n) %*% chol(cov)

#' A Wishart matrix of 2 eta + d - 1 degrees of freedom has LKJ(eta) correlations; here eta = 2.
draw_correlations <- function(d) cov2cor(rWishart(1, d + 3, diag(d))[, , 1])

draw_skew_normal <- function(n, shape) (shape * abs(rnorm(n)) + rnorm(n)) / sqrt(1 + shape^2)

#' A line for each of `equations`: the predictor `x`, the `mean` in columns, and the named `beta`.
draw_lines <- function(equations = NULL, n = 20, draw = function(p) rnorm(p, sd = 0.7)) {
  x <- rnorm(n)
  beta <- matrix(draw(2 * max(1, length(equations))), 2)
  prefix <- if (!is.null(equations)) paste0(rep(equations, each = 2), ":")
  list(x = x, mean = cbind(1, x) %*% beta, beta = setNames(c(beta), paste0(prefix, line_terms)))
}
line_terms <- c("(Intercept)", "x")

#' A scenario's result. The arguments in `...` go to `model`.
new_case <- function(truth, pull, model, ...) {
  arguments <- list(...)
  list(truth = truth, pull = pull, fit = function(...) do.call(model, c(arguments, list(...))))
}

#' One line, whose recorded response is `record(latent)`.
line_case <- function(lines, errors, record, others, model, ..., prior = coefficient_prior) {
  d <- data.frame(x = lines$x, y = record(c(lines$mean) + errors))
  pull <- setNames(c(mean(d$y) - mean(record(c(-1, 1))), cov(d$x, d$y)), line_terms)
  new_case(c(lines$beta, others), pull, model, y ~ x, d, prior = prior, ...)
}

#' Tobit on a matrix of `p` predictors with a known sigma. Four coefficients are followed.
matrix_case <- function(n, p, left) {
  x <- matrix(rnorm(n * p), n, dimnames = list(NULL, seq_len(p)))
  beta <- setNames(rnorm(p, sd = 2 / sqrt(p)), paste0("x", seq_len(p)))
  y <- pmax(c(x %*% beta) + rnorm(n), left)
  new_case(beta[1:4], c(x1 = cov(x[, 1], y)), tobit_sun, y ~ 0 + x, list(x = x, y = y),
           left = left, sigma = 1, prior = prior_normal(sd = 2 / sqrt(p)))
}

#' A slope and three cutpoints, with normal priors of these `means` and `sds`. The errors come from
#' `draw_errors`, whose distribution function is `cdf`.
ordinal_case <- function(n, means, sds, draw_errors, cdf, ...) {
  repeat {
    truth <- setNames(rnorm(4, means, sds), c("x", "1|2", "2|3", "3|4"))
    x <- rnorm(n)
    if (is.unsorted(truth[-1])) next
    y <- 1 + findInterval(truth[1] * x + draw_errors(n), truth[-1])
    if (length(unique(y)) == 4) break
  }
  pull <- setNames(c(cov(x, y), cumsum(tabulate(y))[1:3] / n - cdf(means[-1])), names(truth))
  new_case(truth, pull, ordinal_sun, y ~ x, data.frame(x, y), prior = prior_normal(means, sds), ...)
}

#' A line with the effects of `levels` groups `g`, whose covariance is `cov`: one for an intercept,
#' or two for a slope as well. Gives the data frame `d`, the latent `mean` and the named `beta`.
draw_groups <- function(cov, levels = 8, each = 4) {
  lines <- draw_lines(n = levels * each)
  g <- rep(seq_len(levels), each = each)
  design <- cbind(1, lines$x)[, seq_len(nrow(cov)), drop = FALSE]
  effects <- draw_normal(levels, cov)[g, , drop = FALSE]
  list(d = data.frame(x = lines$x, g = g), mean = c(lines$mean) + rowSums(design * effects),
       beta = lines$beta)
}

#' How much more the means of `y` vary between the levels of `g` than chance would make them.
excess_spread <- function(y, g) var(tapply(y, g, mean)) - var(y) / mean(table(g))

# The package refuses some data, such as an outcome that is never seen. Drawing again when the data
# alone say so leaves every posterior as it is.
scenarios <- list(
  linear = function() {
    sigma <- abs(rt(1, 4))
    line_case(draw_lines(), sigma * rnorm(20), identity, c(sigma = sigma), lm_sun,
              sigma = prior_half_t(4, 1))
  },
  tobit = function() {
    sigma <- rexp(1)
    line_case(draw_lines(), sigma * rnorm(20), function(z) pmin(pmax(z, -0.5), 1),
              c(sigma = sigma), tobit_sun, left = -0.5, right = 1, sigma = prior_exponential(1))
  },
  heavy_censoring = function() matrix_case(60, 10, left = 2.3),
  wide_tobit = function() matrix_case(15, 30, left = 0),
  skewed_tobit = function() {
    sigma <- draw_scales()
    line_case(draw_lines(), sigma * draw_skew_normal(20, -3), function(z) pmax(z, -1),
              c(sigma = sigma), tobit_sun, left = -1, skew = -3, sigma = scale_prior)
  },
  probit = function() {
    spread <- draw_scales()
    line_case(draw_lines(draw = function(p) rnorm(p, sd = spread)), rnorm(20), function(z) z > 0,
              c(prior_sd = spread), probit_sun, prior = prior_normal(sd = scale_prior))
  },
  skewed_prior = function() {
    line_case(draw_lines(draw = function(p) draw_skew_normal(p, 4) - 0.5), rnorm(20),
              function(z) z > 0, NULL, probit_sun, prior = prior_skew_normal(-0.5, 1, 4))
  },
  mvprobit = function() {
    lines <- draw_lines(c("a", "b"))
    cov <- draw_correlations(2)
    y <- lines$mean + draw_normal(20, cov) > 0
    d <- data.frame(x = lines$x, a = y[, 1], b = y[, 2])
    new_case(c(lines$beta, rho = cov[1, 2]), c(rho = cov(d$a, d$b)), mvprobit_sun,
             cbind(a, b) ~ x, d, prior = coefficient_prior)
  },
  mixed = function() {
    lines <- draw_lines(c("a", "b"))
    cov <- draw_correlations(2)
    sigma <- draw_scales()
    z <- lines$mean + draw_normal(20, cov) %*% diag(c(sigma, 1))
    d <- data.frame(x = lines$x, a = pmax(z[, 1], 0), b = replace(z[, 2] > 0, 1:3, NA))
    new_case(c(lines$beta, sigma = sigma, rho = cov[1, 2]), c(`a:x` = cov(d$x, d$a)), mv_sun,
             cbind(a, b) ~ x, d, c("tobit", "probit"), Sigma = prior_lkj(2, scale_prior),
             prior = coefficient_prior)
  },
  choice = function() {
    lines <- draw_lines(c("b", "c"))
    cov <- rWishart(1, 4, diag(2) + 1)[, , 1]
    cov <- 4 * cov / sum(diag(cov))
    price <- matrix(rnorm(60), 20, dimnames = list(NULL, c("a", "b", "c")))
    effect <- rnorm(1, sd = 0.7)
    chosen <- max.col(cbind(0, lines$mean + draw_normal(20, cov)) + effect * price, "first")
    d <- data.frame(x = lines$x, y = factor(chosen, 1:3, colnames(price)), price)
    new_case(c(lines$beta, price = effect, `sigma[b]` = sqrt(cov[1, 1]), rho = cov2cor(cov)[1, 2]),
             c(price = mean(price[cbind(1:20, chosen)])), mnprobit_sun, y ~ x, d,
             varying = list(price = c(a = "a", b = "b", c = "c")), prior = coefficient_prior)
  },
  sequential = function() {
    lines <- draw_lines(c("1", "2"))
    y <- max.col(cbind(lines$mean + rnorm(40) > 0, TRUE), "first")
    if (length(unique(y)) < 3) return(Recall())
    new_case(lines$beta, c(`1:x` = cov(lines$x, y == 1)), mnprobit_sun, y ~ x,
             data.frame(x = lines$x, y = factor(y)), type = "sequential", prior = coefficient_prior)
  },
  selection = function() {
    lines <- draw_lines(c("selection", "outcome"))
    cov <- draw_correlations(2)
    sigma <- draw_scales()
    z <- lines$mean + draw_normal(20, cov) %*% diag(c(1, sigma))
    d <- data.frame(x = lines$x, seen = z[, 1] > 0, y = ifelse(z[, 1] > 0, z[, 2], NA))
    if (!any(d$seen)) return(Recall())
    new_case(c(lines$beta, sigma = sigma, rho = cov[1, 2]),
             c(`outcome:(Intercept)` = mean(d$y, na.rm = TRUE)), selection_sun, seen ~ x, y ~ x, d,
             Sigma = prior_lkj(2, scale_prior), prior = coefficient_prior)
  },
  switching = function() {
    equations <- c("selection", "outcome0", "outcome1")
    lines <- draw_lines(equations)
    sigma <- setNames(draw_scales(3), paste0("sigma[", equations, "]"))
    rho <- setNames(2 * rbeta(2, 2, 2) - 1, paste0("rho[selection,", equations[-1], "]"))
    cov <- tcrossprod(c(1, rho))
    diag(cov) <- 1
    z <- lines$mean + draw_normal(20, cov) %*% diag(sigma)
    d <- data.frame(x = lines$x, s = pmax(z[, 1], 0), y = ifelse(z[, 1] > 0, z[, 3], z[, 2]))
    if (!sum(d$s > 0) %in% 2:19) return(Recall())
    new_case(c(lines$beta, sigma, rho), c(`selection:x` = cov(d$x, d$s)), selection_sun, s ~ x,
             list(y ~ x, y ~ x), d, Sigma = prior_lkj(2, scale_prior), prior = coefficient_prior)
  },
  process = function() {
    x <- seq(0, 6, length.out = 20)
    scales <- draw_scales(2)
    f <- c(draw_normal(1, scales[1]^2 * exp(-abs(outer(x, x, "-")) / scales[2])))
    d <- data.frame(x = x, y = f + rnorm(20) > 0)
    new_case(c(`f[1]` = f[1], `f[10]` = f[10], variance = scales[1]^2, lengthscale = scales[2]),
             c(`f[1]` = d$y[1] - 0.5, `f[10]` = d$y[10] - 0.5), gp_sun, y ~ x, d,
             kernel = kernel_matern(scale_prior, scale_prior, nu = 0.5))
  },
  dynamic = function() {
    scales <- draw_scales(2)
    level <- c(stats::filter(rnorm(20, sd = scales[1]), 0.8, "recursive", init = rnorm(1)))
    d <- data.frame(y = replace(pmax(level + scales[2] * rnorm(20), 0), 10, NA))
    truth <- c(level[c(1, 10, 20)], scales)
    names(truth) <- c(paste0("(Intercept)[", c(1, 10, 20), "]"), "state_sd[(Intercept)]", "sigma")
    new_case(truth, c(`(Intercept)[20]` = d$y[20] - 0.5), dynamic_sun, y ~ 1, d, "tobit", G = 0.8,
             W = scale_prior, P0 = 1, sigma = scale_prior)
  },
  five_choices = function() {
    classes <- setNames(nm = letters[1:5])
    cov <- rWishart(1, 6, diag(4) + 1)[, , 1]
    cov <- 8 * cov / sum(diag(cov))
    price <- matrix(rnorm(200, sd = 2), 40, dimnames = list(NULL, classes))
    effect <- rnorm(1, sd = 0.7)
    chosen <- max.col(cbind(0, draw_normal(40, cov)) + effect * price, "first")
    if (length(unique(chosen)) < 5) return(Recall())
    pairs <- combn(classes[-1], 2, paste, collapse = ",")
    truth <- c(effect, sqrt(diag(cov)), cov2cor(cov)[lower.tri(cov)])
    names(truth) <- c("price", paste0("sigma[", classes[-1], "]"), paste0("rho[", pairs, "]"))
    # An alternative whose error is wide is chosen more often.
    pull <- setNames(tabulate(chosen)[-1] - 8, names(truth)[2:5])
    new_case(truth, c(price = sum(price[cbind(1:40, chosen)]), pull), mnprobit_sun, y ~ 0,
             data.frame(y = factor(classes[chosen]), price), varying = list(price = classes),
             prior = coefficient_prior)
  },
  random_intercept = function() {
    truth <- c(`sd[g,(Intercept)]` = rexp(1))
    groups <- draw_groups(matrix(truth^2))
    d <- cbind(groups$d, y = groups$mean + rnorm(32) > 0)
    new_case(c(groups$beta, truth), setNames(excess_spread(d$y, d$g), names(truth)), probit_sun,
             y ~ x + (1 | g), d, random = prior_exponential(1), prior = coefficient_prior)
  },
  correlated_slope = function() {
    scales <- draw_scales(3)
    cov <- draw_correlations(2)
    groups <- draw_groups(cov * tcrossprod(scales[1:2]), each = 5)
    d <- cbind(groups$d, y = pmax(groups$mean + scales[3] * rnorm(40), -0.5))
    truth <- setNames(c(scales, cov[1, 2]),
                      c("sd[g,(Intercept)]", "sd[g,x]", "sigma", "cor[g,(Intercept),x]"))
    slopes <- vapply(split(d, d$g), function(level) cov(level$x, level$y), 0)
    new_case(c(groups$beta, truth), setNames(cov(tapply(d$y, d$g, mean), slopes), names(truth)[4]),
             tobit_sun, y ~ x + (1 + x | g), d, left = -0.5, sigma = scale_prior,
             random = prior_lkj(2, scale_prior), prior = coefficient_prior)
  },
  crossed = function() {
    truth <- c(`sd[g,(Intercept)]` = rexp(1), `sd[h,(Intercept)]` = draw_scales())
    groups <- draw_groups(matrix(truth[1]^2), levels = 6, each = 5)
    d <- cbind(groups$d, h = 1:5)
    d$y <- groups$mean + rnorm(5, sd = truth[2])[d$h] + rnorm(30) > 0
    pull <- setNames(c(excess_spread(d$y, d$g), excess_spread(d$y, d$h)), names(truth))
    new_case(c(groups$beta, truth), pull, probit_sun, y ~ x + (1 | g) + (1 | h), d,
             random = list(g = prior_exponential(1), h = scale_prior), prior = coefficient_prior)
  },
  cutpoints = function() ordinal_case(25, c(0, -0.8, 0, 1), c(0.7, 0.5, 0.8, 1), rnorm, pnorm),
  mixed_probit = function() {
    classes <- setNames(nm = letters[1:3])
    truth <- c(price = rnorm(1, sd = 0.7), `sd[g,price]` = rexp(1))
    g <- rep(1:8, each = 4)
    price <- matrix(rnorm(96), 32, dimnames = list(NULL, classes))
    chosen <- max.col(rnorm(8, truth[1], truth[2])[g] * price + rnorm(96), "first")
    if (length(unique(chosen)) < 3) return(Recall())
    paid <- price[cbind(1:32, chosen)] - rowMeans(price)
    new_case(truth, setNames(c(mean(paid), excess_spread(paid, g)), names(truth)), mnprobit_sun,
             y ~ 0 + (0 + price | g), data.frame(y = factor(classes[chosen]), g, price),
             varying = list(price = classes), Sigma = diag(3), random = prior_exponential(1),
             prior = coefficient_prior)
  }
)
