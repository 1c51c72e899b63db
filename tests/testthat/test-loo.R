skip_if_not_installed("loo")

#' Each row's log density given the rows of other `folds`, when `y` is N(0, `cov`).
normal_held_out <- function(y, cov, folds = seq_along(y)) {
  vapply(seq_along(y), function(i) {
    rest <- folds != folds[i]
    weights <- solve(cov[rest, rest], cov[rest, i])
    dnorm(y[i], sum(weights * y[rest]), sqrt(cov[i, i] - sum(weights * cov[rest, i])), log = TRUE)
  }, 0)
}

#' The models of a comparison, best first. From version 2.10, loo has them in a column.
ranking <- function(table) if (is.data.frame(table)) table$model else rownames(table)

elpd <- function(result) unname(result$pointwise[, 1])

test_that("both kinds of loo, and kfold, match the closed form of a linear model", {
  d <- small_data()
  fit <- lm_sun(z ~ x, d, sigma = 1, prior = prior_normal(sd = 2), seed = 1)
  cov <- 4 * tcrossprod(cbind(1, d$x)) + diag(60)
  psis <- loo::loo(fit)
  expect_s3_class(psis, "psis_loo")
  expect_within(elpd(psis), normal_held_out(d$z, cov), 4.5 * psis$pointwise[, "mcse_elpd_loo"])
  expect_equal(elpd(loo::loo(fit, method = "cavity")), normal_held_out(d$z, cov))
  folds <- rep_len(1:4, 60)
  kfold <- loo::kfold(update(fit, method = "ep"), folds = letters[folds])
  expect_equal(elpd(kfold), normal_held_out(d$z, cov, folds))
  expect_equal(kfold$estimates["elpd_kfold", "SE"], sqrt(60 * var(elpd(kfold))))
  expect_output(print(kfold), "4-fold")
})

test_that("cavities and folds match the closed forms of a process and of a random walk", {
  d <- small_data(30)
  folds <- rep_len(1:3, 30)
  fits <- list(quick(gp_sun, z ~ x, d, "gaussian", kernel_rbf(1, 2), sigma = 1),
               quick(dynamic_sun, z ~ 1, d, "gaussian", W = 0.1, P0 = 2, sigma = 1))
  covs <- list(2 * exp(-outer(d$x, d$x, "-")^2 / 2), 2 + 0.1 * outer(1:30, 1:30, pmin))
  for (k in 1:2) {
    cov <- covs[[k]] + diag(30)
    expect_equal(elpd(loo::loo(fits[[k]])), normal_held_out(d$z, cov), tolerance = 1e-5)
    expect_equal(elpd(loo::kfold(fits[[k]], folds = folds)), normal_held_out(d$z, cov, folds),
                 tolerance = 1e-5)
  }
})

test_that("with more coefficients than rows, the cavities match exact orthant probabilities", {
  skip_if_not_installed("mvtnorm")
  d <- latent_plane(10, 30, seed = 2)
  fit <- probit_sun(z > 0 ~ 0 + x, d, prior = prior_normal(sd = 1), seed = 1)
  cov <- tcrossprod(sign(d$z) * d$x) + diag(10)
  withr::local_seed(1)
  orthant <- function(rows) {
    log(c(mvtnorm::pmvnorm(lower = rep(0, 10)[rows], sigma = cov[rows, rows], abseps = 1e-7)))
  }
  result <- loo::loo(fit)
  expect_output(print(result), "cavities")
  expect_within(elpd(result), orthant(1:10) - vapply(-(1:10), orthant, 0), 0.02)
  expect_warning(loo::loo(fit, method = "psis"), class = "sunreg_importance_warning")
})

test_that("the cavities of a tobit with unknown sigma match a fit without each row", {
  d <- small_data(25)
  fit_to <- function(rows) {
    quick(tobit_sun, y ~ x, d[rows, ], sigma = prior_exponential(1), prior = prior_normal(sd = 2),
          draws = 0)
  }
  fit <- fit_to(1:25)
  by_evidence <- vapply(1:25, function(i) logLik(fit) - logLik(fit_to(-i)), 0)
  result <- loo::loo(fit, method = "cavity")
  # A cavity keeps the other rows' sites, which were fitted with its row in. That error is of second
  # order in the row's influence, which p_loo measures.
  expect_within(elpd(result), by_evidence, 0.003 + 0.1 * result$pointwise[, "p_loo"])
})

test_that("the cavities cover the smaller sigma that the data have without their outlier", {
  d <- small_data(25)
  d$z[3] <- 30
  fit <- quick(lm_sun, z ~ x, d, sigma = prior_exponential(1), prior = prior_normal(sd = 2))
  log_evidence <- function(rows) {
    given <- function(sigma) {
      cov <- 4 * tcrossprod(cbind(1, d$x[rows])) + diag(sigma^2, length(d$z[rows]))
      -(log_det(2 * pi * cov) + sum(d$z[rows] * solve(cov, d$z[rows]))) / 2 - sigma
    }
    logs <- vapply(seq(0.05, 20, 0.01), given, 0)
    max(logs) + log(sum(exp(logs - max(logs))))
  }
  expect_within(elpd(loo::loo(fit, method = "cavity"))[3], log_evidence(1:25) - log_evidence(-3),
                0.01)
})

test_that("a row 30 sds out gets its density by quadrature, from folds and from cavities", {
  withr::local_seed(1)
  d <- data.frame(y = c(30, rnorm(99)))
  folds <- rep_len(1:5, 100)
  log_evidence <- function(y) {
    n <- length(y)
    sigma <- seq(0.3, 8, 0.002)
    logs <- dnorm(mean(y), 0, sqrt(4 + sigma^2 / n), TRUE) - log(n) / 2 - sigma -
      (n - 1) * log(2 * pi * sigma^2) / 2 - sum((y - mean(y))^2) / (2 * sigma^2)
    max(logs) + log(sum(exp(logs - max(logs))))
  }
  given <- function(rest, rows) {
    vapply(rows, function(i) log_evidence(d$y[c(rest, i)]) - log_evidence(d$y[rest]), 0)
  }
  for (method in c("auto", "ep", "hmc")) {
    fit <- lm_sun(y ~ 1, d, sigma = prior_exponential(1), prior = prior_normal(sd = 2),
                  method = method, seed = 1)
    found <- elpd(loo::kfold(fit, folds = folds))[folds == 1]
    expect_within(found, given(which(folds != 1), which(folds == 1)), 0.1)
  }
  expect_within(elpd(suppressMessages(loo::loo(fit)))[1], given(2:100, 1), 0.01)
})

test_that("few draws lower the threshold for Pareto k", {
  d <- small_data()
  fits <- lapply(seq(4, 14, 0.5), function(far) {
    quick(lm_sun, z ~ x, rbind(d, transform(d[1, ], x = far, z = far)), sigma = 1, draws = 100)
  })
  worst <- vapply(fits, function(fit) {
    max(despite_warnings(loo::loo(fit, method = "psis"))$diagnostics$pareto_k)
  }, 0)
  between <- fits[worst > 0.5 & worst < 0.7]
  expect_gt(length(between), 0)
  expect_warning(loo::loo(between[[1]], method = "psis"), "above 0.5 for")
})

test_that("a result from cavities has a plot, and says why it has no Pareto k", {
  result <- loo::loo(example_fits()$tobit, method = "cavity")
  expect_equal(plotted(result)[[1]]$p_loo, unname(result$pointwise[, "p_loo"]))
  expect_bad_input(loo::pareto_k_table(result), "no Pareto k")
  expect_bad_input(loo::pareto_k_ids(result), "no Pareto k")
  expect_null(result$diagnostics[["pareto_k"]])
})

test_that("loo() turns to the cavities when importance sampling fails", {
  d <- rbind(small_data(), transform(small_data()[1, ], x = 40, z = -20))
  fit <- lm_sun(z ~ x, d, sigma = 1, prior = prior_normal(sd = 2), seed = 1, draws = 1000)
  expect_message(result <- loo::loo(fit), "Pareto k", class = "sunreg_message")
  expect_equal(elpd(result), normal_held_out(d$z, 4 * tcrossprod(cbind(1, d$x)) + diag(61)))
})

test_that("weights count as repeated rows", {
  d <- transform(small_data(), w = w - 1)
  weighted <- quick(probit_sun, pass ~ x, d, weights = w)
  repeated <- quick(probit_sun, pass ~ x, d[rep(1:60, d$w), ])
  folds <- rep_len(1:3, sum(d$w))
  expect_equal(loo::loo(weighted, method = "cavity")$pointwise,
               loo::loo(repeated, method = "cavity")$pointwise, tolerance = 1e-4)
  expect_equal(loo::kfold(weighted, folds = folds)$pointwise,
               loo::kfold(repeated, folds = folds)$pointwise, tolerance = 1e-4)
})

test_that("waic and loo_compare work on Gibbs chains of unequal length", {
  d <- small_data()
  large <- probit_sun(pass ~ x, d, method = "gibbs", draws = 2002, seed = 1)
  small <- update(large, . ~ 1)
  index <- latent_draws(large, model.matrix(large))$mean
  log_lik <- pnorm(sweep(index, 2, 2 * d$pass - 1, "*"), log.p = TRUE)
  expect_equal(elpd(suppressWarnings(loo::waic(large))),
               log(colMeans(exp(log_lik))) - apply(log_lik, 2, var))
  expect_identical(ranking(loo::loo_compare(small, large)), c("large", "small"))
  mixed <- loo::loo_compare(loo::loo(small), loo::loo(large, method = "cavity"))
  expect_identical(ranking(mixed), c("large", "small"))
  other <- quick(probit_sun, u > 2 ~ x, d)
  expect_bad_input(loo::loo_compare(large, other), "different responses")
})

test_that("folds of models with several factors to a row match fits that never saw them", {
  d <- small_data()
  d$class <- cut(d$z, c(-Inf, 0, 1, Inf))
  prior <- prior_normal(sd = 1)
  models <- list(
    function(d) quick(mnprobit_sun, class ~ x, d, type = "sequential", prior = prior, draws = 4000),
    function(d) quick(probit_sun, cbind(w, pass) ~ x, d, prior = prior, draws = 4000),
    function(d) quick(mvprobit_sun, cbind(pass, u > 2) ~ x, d, diag(2), prior = prior, draws = 4000)
  )
  for (model in models) {
    half <- model(d[31:60, ])
    likelihood <- exp(unname(log_lik.sunfit(half, d[1:30, ])))
    actual <- exp(elpd(loo::kfold(model(d), folds = rep(1:2, each = 30)))[1:30])
    expect_within(actual, colMeans(likelihood), 4.5 * apply(likelihood, 2, sd) * sqrt(2 / 4000))
  }
})

test_that("leaving data out never looks better than keeping them, in any model", {
  withr::local_seed(1)
  for (fit in example_fits()) {
    results <- list(suppressMessages(despite_warnings(loo::loo(fit))), loo::kfold(fit, K = 5))
    for (result in results) {
      expect_equal(nrow(result$pointwise), nobs(fit))
      expect_gt(result$estimates[2, "Estimate"], 0)
    }
  }
})

test_that("folds run on the workers of a future plan, with the same result", {
  skip_if_not_installed("future")
  fit <- tobit_sun(y ~ x, small_data(), sigma = 1, method = "iid", draws = 200, seed = 1)
  folds <- rep_len(1:3, 60)
  here <- loo::kfold(fit, folds = folds)
  cluster <- parallel::makePSOCKcluster(2)
  withr::defer(parallel::stopCluster(cluster))
  old <- future::plan(future::cluster, workers = cluster)
  withr::defer(future::plan(old))
  used <- function() unlist(parallel::clusterEvalQ(cluster, isNamespaceLoaded("sunreg")))
  expect_identical(used(), c(FALSE, FALSE))
  expect_identical(loo::kfold(fit, folds = folds), here)
  expect_true(any(used()))
})

test_that("cross-validation refuses bad input by name", {
  fit <- example_fits()$tobit
  expect_bad_input(loo::kfold(fit, K = 1), "`K`")
  expect_bad_input(loo::kfold(fit, K = 1000), "`K`")
  expect_bad_input(loo::kfold(fit, folds = 1:3), "`folds`")
  expect_bad_input(loo::kfold(fit, folds = rep(1, 60)), "`folds`")
  expect_bad_input(loo::loo(example_fits()$sequential, method = "cavity"), "one factor")
  expect_bad_input(loo::loo(quick(lm_sun, z ~ x, small_data(), Sigma = diag(60) + 1)), "correlated")
})
