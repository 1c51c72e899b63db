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

test_that("detergent's choice probabilities agree with long runs of Gibbs and of MNP", {
  detergent <- suggested_data("detergent", "MNP")
  brands <- levels(detergent$choice)
  columns <- setNames(paste0(brands, "Price"), brands)
  rows <- detergent[seq(1, 2657, by = 40), ]
  fit <- mnprobit_sun(choice ~ 1, detergent, varying = list(price = columns), method = "ep",
                      seed = 1)
  ours <- predict(fit, rows)
  sds <- apply(posterior_epred.sunfit(fit, newdata = rows, draws = 400), 2:3, sd)
  gaps <- function(name, theirs) {
    error <- abs(ours - theirs)
    message(sprintf("Against %s: mean gap %.4f, largest %.4f, or %.2f sds.", name, mean(error),
                    max(error), max(error / sds)))
    error
  }
  gibbs <- despite_warnings(
    update(fit, method = "gibbs", draws = 120000, control = sun_control(warmup = 3000))
  )
  # The chain's least effective size is about 40, and that of EP's nodes is alike.
  expect_within(gaps("Gibbs", predict(thin_draws(gibbs, 8000), rows)), 0, 4.5 * sds * sqrt(2 / 40))

  set.seed(1)
  chain <- eval(bquote(MNP::mnp(
    choice ~ 1, choiceX = .(as.call(c(quote(list), lapply(columns, as.name)))),
    cXnames = "price", data = detergent, n.draws = 60000, burnin = 20000, thin = 19
  )))
  theirs <- predict(chain, newdata = rows, type = "prob", n.draws = 200)$p
  error <- gaps("MNP", apply(theirs, 1:2, mean)[, brands])
  # MNP has an inverse Wishart prior, which moves this weakly identified covariance by about one sd.
  expect_lt(mean(error), 0.005)
  expect_lt(max(error / sds), 2)
})
