test_that("TravelMode agrees with importance sampling of its likelihood", {
  travel <- suggested_data("TravelMode", "AER")
  travel <- transform(travel, gcost = gcost / 50, wait = wait / 30)
  x <- model.matrix(~ mode + gcost + wait, travel)[, -1]
  chosen <- travel$choice == "yes"
  gaps <- x[rep(which(chosen), each = 3), ] - x[!chosen, ]
  # Given the chosen mode's error, the three comparisons are independent.
  rule <- statmod::gauss.quad.prob(14, "normal")
  truth <- hermite_posterior(with_normal_prior(function(b) {
    gap <- gaps %*% t(b)
    colSums(log(Reduce(`+`, Map(function(error, weight) {
      weight * exp(rowsum(pnorm(gap + error, log.p = TRUE), gl(210, 3)))
    }, rule$nodes, rule$weights))))
  }, 1.5), 5, points = 4)
  for (method in c("ep", "hmc", "gibbs")) {
    fit <- mnprobit_sun(choice ~ 1, travel, varying = ~ gcost + wait,
                        id = "individual", alternative = "mode",
                        Sigma = diag(4), prior = prior_normal(sd = 1.5),
                        method = method, draws = 8000, seed = 1)
    expect_named(coef(fit), c(paste0(c("train", "bus", "car"), ":(Intercept)"),
                              "gcost", "wait"))
    expect_posterior(fit, truth)
  }
})

test_that("a multivariate probit for whisky brands agrees with bayesm", {
  scotch <- suggested_data("Scotch", "bayesm")
  set.seed(1)
  capture.output(run <- bayesm::rmvpGibbs(
    Data = list(p = 3, y = c(t(scotch[1:3])),
                X = rep(1, nrow(scotch)) %x% diag(3)),
    Mcmc = list(R = 6000, nprint = 0)
  ))
  sd <- sqrt(run$sigmadraw[, c(1, 5, 9)])
  draws <- cbind(
    run$betadraw / sd,
    run$sigmadraw[, c(2, 3, 6)] / sd[, c(1, 1, 2)] / sd[, c(2, 3, 3)]
  )[-(1:500), ]
  truth <- list(mean = colMeans(draws), sd = apply(draws, 2, stats::sd))
  brands <- as.matrix(scotch[1:3])
  ours <- as.matrix(mvprobit_sun(brands ~ 1, method = "ep", seed = 1))
  allowed <- 4.5 / sqrt(min(apply(draws, 2, posterior::ess_mean)))
  expect_in_sds(colMeans(ours), truth, allowed)
  expect_lt(max(abs(apply(ours, 2, stats::sd) / truth$sd - 1)), allowed)
})

test_that("twenty alternatives recover their coefficient by EP", {
  set.seed(2)
  long <- data.frame(id = rep(1:300, each = 20), option = gl(20, 1, 6000),
                     price = rnorm(6000))
  utility <- -long$price + rnorm(6000)
  long$chosen <- utility == ave(utility, long$id, FUN = max)
  fit_with <- function(...) {
    mnprobit_sun(chosen ~ 0, long, varying = ~price, id = "id",
                 alternative = "option", method = "ep", seed = 1, ...)
  }
  fit <- fit_with(Sigma = diag(20))
  expect_lt(abs(coef(fit) + 1), 3 * sqrt(vcov(fit)[1]))
  probabilities <- predict(fit, long[1:100, ])
  expect_identical(dim(probabilities), c(5L, 20L))
  expect_gt(min(probabilities), 0)
  expect_equal(unname(rowSums(probabilities)), rep(1, 5))
  expect_error(fit_with(), "Sigma", class = "sunreg_limit_error")
})
