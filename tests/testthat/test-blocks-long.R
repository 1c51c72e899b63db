skip_if_not(nzchar(Sys.getenv("SUNREG_LONG_TESTS")), "SUNREG_LONG_TESTS is not set")

# Reports how far EP's draws are from a long chain's, and checks the means.
expect_near_chain <- function(fit_with, draws, allowed) {
  chain <- fit_with(method = "gibbs", draws = draws, seed = 1)
  reference <- as.matrix(chain)
  truth <- list(mean = colMeans(reference), sd = apply(reference, 2, sd))
  ours <- as.matrix(fit_with(method = "ep", draws = 20000, seed = 1))
  message(sprintf(
    "Largest error %.3f sds; sd ratios %.2f to %.2f; chain's least ESS %.0f.",
    max(abs(colMeans(ours) - truth$mean) / truth$sd),
    min(apply(ours, 2, sd) / truth$sd), max(apply(ours, 2, sd) / truth$sd),
    min(chain$diagnostics$ess)
  ))
  expect_in_sds(colMeans(ours), truth, allowed)
}

test_that("EP's error does not add up over 2,500 choices among six", {
  set.seed(1)
  n <- 2500
  price <- matrix(rnorm(6 * n), n, dimnames = list(NULL, letters[1:6]))
  d <- data.frame(x = rnorm(n), price)
  cov <- 0.5^abs(outer(1:6, 1:6, "-"))
  utility <- -price + outer(d$x, seq(0, 1, 0.2)) + draw_errors(n, cov)
  d$y <- factor(letters[max.col(utility)])
  varying <- list(price = setNames(letters[1:6], letters[1:6]))
  expect_near_chain(
    function(...) mnprobit_sun(y ~ x, d, varying = varying, Sigma = cov, ...),
    draws = 60000, allowed = 0.15
  )
})

test_that("six strongly correlated binary responses agree with a chain", {
  # With equal slopes most rows have six equal responses, where a block's error is largest.
  set.seed(2)
  x <- rnorm(2500)
  y <- 0.3 + 0.5 * x + draw_errors(2500, correlation_matrix(6, 0.85)) > 0
  expect_near_chain(function(...) mvprobit_sun(y ~ x, ...), draws = 120000, allowed = 0.3)
})

test_that("EP's choice probabilities for detergent agree with a long run of Gibbs", {
  detergent <- suggested_data("detergent", "MNP")
  rows <- detergent[seq(1, 2657, by = 40), ]
  fit <- mnprobit_sun(choice ~ 1, detergent, method = "ep", seed = 1,
                      varying = list(price = detergent_prices(levels(detergent$choice))))
  sds <- apply(posterior_epred.sunfit(fit, newdata = rows, draws = 400), 2:3, sd)
  gibbs <- despite_warnings(
    update(fit, method = "gibbs", draws = 120000, control = sun_control(warmup = 3000))
  )
  thinned <- keep_draws(gibbs, round(seq(1, nrow(gibbs$draws), length.out = 8000)))
  error <- abs(predict(fit, rows) - predict(thinned, rows))
  message(sprintf("Against Gibbs: mean gap %.4f, largest %.4f, or %.2f sds.", mean(error),
                  max(error), max(error / sds)))
  # The chain's least effective size is about 40, and that of EP's nodes is alike.
  expect_within(error, 0, 4.5 * sds * sqrt(2 / 40))
})

test_that("HMC's posterior for detergent agrees with MNP's under the same prior", {
  detergent <- suggested_data("detergent", "MNP")
  brands <- levels(detergent$choice)
  columns <- detergent_prices(brands)
  detergent[columns] <- log(detergent[columns])
  df <- 50
  centre <- diag(5) + 1
  fit <- mnprobit_sun(choice ~ 1, detergent, varying = list(price = columns), method = "hmc",
                      Sigma = prior_wishart(df), prior = prior_normal(sd = 100), seed = 1)
  ours <- as.array(fit)
  pairs <- which(lower.tri(centre), arr.ind = TRUE)

  # MNP rescales an inverse Wishart to a fixed trace where sunreg rescales a Wishart, so our draws
  # are weighted by the ratio of the two densities. A large `df` keeps those weights even. MNP's
  # prior on the coefficients is flat.
  log_weights <- apply(ours, 1:2, function(draw) {
    correlation <- diag(5)
    correlation[pairs] <- correlation[pairs[, 2:1]] <- draw[12:21]
    Sigma <- correlation * tcrossprod(draw[7:11])
    traces <- c(sum(diag(solve(centre, Sigma))), sum(diag(solve(Sigma, centre))))
    -df * log(det(Sigma)) + 2.5 * df * log(traces[1] / traces[2]) + sum(draw[1:6]^2) / 2e4
  })
  weights <- exp(log_weights - max(log_weights))
  weights <- weights / mean(weights)
  expect_gt(length(weights) / mean(weights^2), 400)
  weighted <- apply(ours, 3, function(x) {
    mean <- mean(weights * x)
    sd <- sqrt(mean(weights * (x - mean)^2))
    c(mean = mean, sd = sd, mean_se = posterior::mcse_mean(weights * (x - mean)),
      sd_se = posterior::mcse_mean(weights * ((x - mean)^2 - sd^2)) / (2 * sd))
  })

  set.seed(1)
  chain <- eval(bquote(MNP::mnp(
    choice ~ 1, choiceX = .(as.call(c(quote(list), lapply(columns, as.name)))), cXnames = "price",
    data = detergent, p.df = df, p.scale = centre, n.draws = 60000, burnin = 4000, thin = 9
  )))
  # MNP fixes the trace at 5, and sunreg at 10.
  theirs <- t(apply(chain$param, 1, function(draw) {
    Sigma <- centre
    Sigma[lower.tri(Sigma, TRUE)] <- 2 * draw[-(1:6)]
    c(sqrt(2) * draw[1:6], sqrt(diag(Sigma)), cov2cor(Sigma)[pairs])
  }))
  theirs <- chain_summary(array(theirs, c(nrow(theirs), 1, 21)))
  gaps <- abs(weighted["mean", ] - theirs$mean)
  errors <- sqrt(weighted["mean_se", ]^2 + theirs$mean_se^2)
  message(sprintf(
    "Against MNP: largest gap %.2f sds, or %.1f standard errors; those are at most %.2f sds.",
    max(gaps / theirs$sd), max(gaps / errors), max(errors / theirs$sd)
  ))
  expect_same_summary(asplit(weighted, 1), theirs)
})
