# What the guide and the error messages tell a user of mlogit to write.

skip_on_cran()
skip_if_not_installed("mlogit")
skip_if_not_installed("dfidx")

test_that("a formula of three parts, on dfidx data, gives mlogit's probit", {
  set.seed(1)
  n <- 600
  long <- data.frame(id = rep(seq_len(n), each = 3), alt = gl(3, 1, 3 * n, c("a", "b", "c")),
                     price = rnorm(3 * n), time = rnorm(3 * n), income = rep(rnorm(n), each = 3))
  errors <- matrix(rnorm(3 * n), n) %*% chol(matrix(c(1, 0, 0, 0, 1, 0.6, 0, 0.6, 1), 3))
  utility <- c(t(errors)) + with(long, {
    c(0, 0.3, 0.1)[alt] - 0.8 * price + c(0, 0.4, -0.3)[alt] * income +
      c(0.5, 0.2, -0.4)[alt] * time
  })
  long$chosen <- utility == ave(utility, long$id, FUN = max)
  indexed <- dfidx::dfidx(long, idx = c("id", "alt"))

  capture.output(peer <- mlogit::mlogit(chosen ~ price | income | time, indexed, probit = TRUE,
                                        R = 100))
  fit <- mnprobit_sun(chosen ~ income, dfidx::unfold_idx(indexed), varying = ~ price + time:alt,
                      id = "id", alternative = "alt", seed = 1)

  # mlogit fixes the first difference's sd at 1, and ends with the rest of a Cholesky factor.
  draws <- as.matrix(fit)
  scaled <- draws / draws[, "sigma[b]"]
  columns <- c("b:(Intercept)", "c:(Intercept)", "price", "b:income", "c:income",
               paste0("time:alt", c("a", "b", "c")))
  root <- scaled[, "sigma[c]"] * cbind(draws[, "rho"], sqrt(1 - draws[, "rho"]^2))
  expect_near_mle(cbind(scaled[, columns], root), coef(peer), sqrt(diag(vcov(peer))), sds = 0.5)
})

test_that("dfidx data whose index is still folded are told to unfold it", {
  long <- data.frame(person = rep(1:4, each = 2), mode = c("a", "b"), chosen = c(TRUE, FALSE))
  fit <- function(data) mnprobit_sun(chosen ~ 1, data, id = "person", alternative = "mode")
  expect_bad_input(fit(dfidx::dfidx(long, idx = c("person", "mode"))), "dfidx::unfold_idx(data)")
  expect_error(fit(long[-1]), "`person`, which `data` does not have.$")
})
