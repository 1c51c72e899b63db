pair_cov <- matrix(c(1.3, 0.6, 0.6, 0.9), 2)

pair_data <- function(alpha = 0, n = 18, slope = 0.8) {
  set.seed(4)
  d <- data.frame(x = rnorm(n), w = rnorm(n))
  z <- cbind(0.3 + slope * d$x, -0.6 * d$w) + draw_errors(n, pair_cov, alpha)
  cbind(d, z1 = z[, 1], z2 = z[, 2], b1 = z[, 1] > 0, b2 = z[, 2] > 0)
}

# The likelihood of `first ~ x` and `second ~ 0 + w`, given each row's ranges.
pair_likelihood <- function(d, first, second, alpha = 0) {
  function(b) {
    sum_log_rows(nrow(d), function(i) {
      ranges_prob(b[, 1] + b[, 2] * d$x[i], b[, 3] * d$w[i],
                  first[[i]], second[[i]], pair_cov, alpha)
    })
  }
}

new_row <- data.frame(x = 0.7, w = -0.4)
anywhere <- c(-Inf, Inf)

test_that("the reference likelihood agrees with sn and mvtnorm", {
  alpha <- c(2, -1)
  expect_equal(
    pair_prob(0.2, -0.1, c(-Inf, -Inf), c(0.5, 0.3), pair_cov, alpha),
    c(sn::pmsn(c(0.5, 0.3), c(0.2, -0.1), pair_cov, alpha)),
    tolerance = 1e-6
  )
  expect_equal(
    pair_prob(0.2, -0.1, c(0.5, 0.3), c(0.5, 0.3), pair_cov, alpha),
    sn::dmsn(c(0.5, 0.3), c(0.2, -0.1), pair_cov, alpha),
    tolerance = 1e-6
  )
  expect_equal(
    pair_prob(0.2, -0.1, c(0, -1), c(Inf, 2), pair_cov),
    c(mvtnorm::pmvnorm(c(0, -1), c(Inf, 2), c(0.2, -0.1), sigma = pair_cov))
  )
})

for (alpha in list(0, c(2, -1))) {
  errors <- if (all(alpha == 0)) "normal errors" else "skewed errors"

  test_that(paste("bivariate probit matches quadrature with", errors), {
    # A weak slope keeps clear of separation, where EP's sds are rough.
    d <- pair_data(alpha, n = 40, slope = 0.2)
    d$b1[3] <- NA
    d$b2[c(5, 6)] <- NA
    success <- function(b) {
      m1 <- b[, 1] + 0.7 * b[, 2]
      m2 <- -0.4 * b[, 3]
      cbind(ranges_prob(m1, m2, c(0, Inf), anywhere, pair_cov, alpha),
            ranges_prob(m1, m2, anywhere, c(0, Inf), pair_cov, alpha))
    }
    expect_all_methods(
      function(...) {
        mvprobit_sun(list(b1 ~ x, b2 ~ 0 + w), d, Sigma = pair_cov,
                     skew = alpha, ...)
      },
      pair_likelihood(d, lapply(d$b1, binary_range),
                      lapply(d$b2, binary_range), alpha),
      p = 3,
      list(list(get = function(fit) predict(fit, new_row), value = success))
    )
  })

  test_that(paste("tobit with Gaussian matches quadrature with", errors), {
    d <- pair_data(alpha)
    d$z1 <- pmin(pmax(d$z1, 0), 1.5)
    d$z2[2] <- NA
    expect_all_methods(
      function(...) {
        mv_sun(list(z1 ~ x, z2 ~ 0 + w), d, c("tobit", "gaussian"),
               right = 1.5, Sigma = pair_cov, skew = alpha, ...)
      },
      pair_likelihood(d, lapply(d$z1, censored_range, right = 1.5),
                      lapply(d$z2, exact_range), alpha),
      p = 3,
      list(list(
        get = function(fit) predict(fit, new_row, type = "link"),
        value = function(b) cbind(b[, 1] + 0.7 * b[, 2], -0.4 * b[, 3])
      ))
    )
  })
}

test_that("bivariate tobit matches quadrature, with a limit per response", {
  d <- transform(pair_data(), z1 = pmax(z1, 0), z2 = pmax(z2, -0.3))
  recorded <- function(m, s, left) {
    left + (m - left) * pnorm((m - left) / s) + s * dnorm((m - left) / s)
  }
  expect_all_methods(
    function(...) {
      mv_sun(list(z1 ~ x, z2 ~ 0 + w), d, "tobit", left = c(0, -0.3),
             Sigma = pair_cov, ...)
    },
    pair_likelihood(d, lapply(d$z1, censored_range),
                    lapply(d$z2, censored_range, left = -0.3)),
    p = 3,
    list(
      list(get = function(fit) predict(fit, new_row), value = function(b) {
        cbind(recorded(b[, 1] + 0.7 * b[, 2], sqrt(1.3), 0),
              recorded(-0.4 * b[, 3], sqrt(0.9), -0.3))
      }),
      list(
        get = function(fit) predict(fit, new_row, type = "censored"),
        value = function(b) {
          cbind(pnorm(0, b[, 1] + 0.7 * b[, 2], sqrt(1.3)),
                pnorm(-0.3, -0.4 * b[, 3], sqrt(0.9)))
        }
      )
    )
  )
})

test_that("Gaussian responses give the conjugate posterior and evidence", {
  d <- pair_data()
  fit <- mv_sun(cbind(z1, z2) ~ x, d, "gaussian", Sigma = pair_cov,
                prior = prior_normal(sd = 2), method = "ep")
  x <- diag(2) %x% cbind(1, d$x)
  noise <- pair_cov %x% diag(nrow(d))
  y <- c(d$z1, d$z2)
  cov <- solve(diag(4) / 4 + crossprod(x, solve(noise, x)))
  expect_named(coef(fit), c("z1:(Intercept)", "z1:x", "z2:(Intercept)", "z2:x"))
  expect_equal(unname(coef(fit)), drop(cov %*% crossprod(x, solve(noise, y))))
  expect_equal(unname(vcov(fit)), cov)
  expect_equal(
    as.numeric(logLik(fit)),
    mvtnorm::dmvnorm(y, sigma = noise + 4 * tcrossprod(x), log = TRUE)
  )
})

test_that("a multinomial response beside another matches quadrature", {
  d <- pair_data()
  d$class <- factor(ifelse(d$b2, "b", "a"))
  utilities <- matrix(c(1.3, 0.2, 0.7, 0.2, 1, 0.3, 0.7, 0.3, 1.2), 3)
  map <- rbind(c(1, 0, 0), c(0, -1, 1))
  expect_all_methods(
    function(...) {
      mv_sun(list(z1 ~ x, class ~ 0 + w), d, c("gaussian", "multinomial"),
             Sigma = utilities, ...)
    },
    function(b) {
      sum_log_rows(nrow(d), function(i) {
        ranges_prob(b[, 1] + b[, 2] * d$x[i], b[, 3] * d$w[i],
                    exact_range(d$z1[i]), binary_range(d$b2[i]),
                    utilities, map = map)
      })
    },
    p = 3
  )
})

test_that("near separation, EP on skewed blocks reaches the fixed point of a plain EP", {
  alpha <- c(2, -1)
  d <- pair_data(alpha)
  rule <- statmod::gauss.quad.prob(28, "normal")
  grid <- as.matrix(expand.grid(rule$nodes, rule$nodes))
  # A site holds its precision and its shift side by side.
  natural <- function(mean, cov) solve(cov, cbind(diag(2), mean))
  sites <- rep(list(matrix(0, 3, 4)), nrow(d))
  total <- cbind(diag(3) / 1.5^2, 0)
  for (i in rep(seq_len(nrow(d)), 7)) {
    cavity <- total - sites[[i]]
    x <- rbind(c(1, d$x[i], 0), c(0, 0, d$w[i]))
    mean <- drop(x %*% solve(cavity[, 1:3], cavity[, 4]))
    cov <- x %*% solve(cavity[, 1:3], t(x))
    z <- sweep(grid %*% chol(cov), 2, mean, "+")
    mass <- c(outer(rule$weights, rule$weights)) *
      ranges_prob(z[, 1], z[, 2], binary_range(d$b1[i]), binary_range(d$b2[i]), pair_cov, alpha)
    tilted <- cov.wt(z, pmax(mass, 0), method = "ML")
    site <- crossprod(x, natural(tilted$center, tilted$cov) - natural(mean, cov))
    sites[[i]] <- cbind(site[, 1:2] %*% x, site[, 3])
    total <- cavity + sites[[i]]
  }
  fit <- mvprobit_sun(list(b1 ~ x, b2 ~ 0 + w), d, Sigma = pair_cov, skew = alpha,
                      prior = prior_normal(sd = 1.5), method = "ep")
  expect_equal(unname(coef(fit)), solve(total[, 1:3], total[, 4]), tolerance = 1e-4)
  expect_equal(unname(vcov(fit)), unname(solve(total[, 1:3])), tolerance = 1e-4)
})
