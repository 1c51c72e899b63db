# Several responses with groups or ordered classes: two samplers against each other, and against the
# values that made the data.

skip_on_cran()

joint_data <- function(levels, each) {
  withr::local_seed(8)
  n <- levels * each
  pair <- function(n, rho) matrix(rnorm(2 * n), n) %*% chol(matrix(c(1, rho, rho, 1), 2))
  d <- data.frame(g = rep(seq_len(levels), each = each), x = rnorm(n), w = rnorm(n))
  errors <- pair(n, 0.5)
  effects <- (pair(levels, -0.6) %*% diag(c(0.5, 0.9)))[d$g, ]
  d$a <- 0.3 + 0.8 * d$x + effects[, 1] + errors[, 1] > 0
  d$b <- -0.2 - 0.5 * d$x + effects[, 2] + errors[, 2] > 0
  d$seen <- 0.3 + 0.8 * d$w + effects[, 1] + errors[, 1] > 0
  d$y <- ifelse(d$seen, 1 - 0.5 * d$x + effects[, 2] + 1.5 * errors[, 2], NA)
  d$low <- 1 + findInterval(0.8 * d$x + errors[, 1], c(-0.5, 0.7))
  d$high <- 1 + findInterval(-0.5 * d$x + errors[, 2], c(-1, 0, 0.6))
  d
}

effect_truth <- function(responses) {
  effects <- paste0(responses, ":(Intercept)")
  setNames(c(0.5, 0.9, -0.6), c(paste0("sd[g,", effects, "]"),
                                paste0("cor[g,", effects[1], ",", effects[2], "]")))
}

joint_models <- list(
  `a bivariate probit with groups` = list(
    fit = function(d, ...) mvprobit_sun(cbind(a, b) ~ x + (1 | g), d, ...),
    truth = c(`a:(Intercept)` = 0.3, `a:x` = 0.8, `b:(Intercept)` = -0.2, `b:x` = -0.5, rho = 0.5,
              effect_truth(c("a", "b")))
  ),
  `a selection model with groups` = list(
    fit = function(d, ...) selection_sun(seen ~ w + (1 | g), y ~ x + (1 | g), d, ...),
    truth = c(`selection:(Intercept)` = 0.3, `selection:w` = 0.8, `outcome:(Intercept)` = 1,
              `outcome:x` = -0.5, sigma = 1.5, rho = 0.5, effect_truth(c("selection", "outcome")))
  ),
  `a pair of ordered responses` = list(
    fit = function(d, ...) mv_sun(cbind(low, high) ~ x, d, family = "ordinal", ...),
    truth = c(`low:x` = 0.8, `high:x` = -0.5, `low:1|2` = -0.5, `low:2|3` = 0.7, `high:1|2` = -1,
              `high:2|3` = 0, `high:3|4` = 0.6, rho = 0.5)
  )
)

for (name in names(joint_models)) {
  model <- joint_models[[name]]

  test_that(paste(name, "has the same posterior by HMC and by Gibbs"), {
    d <- joint_data(10, 6)
    summaries <- lapply(c("hmc", "gibbs"), function(method) {
      fit <- model$fit(d, method = method, draws = if (method == "hmc") 4000 else 12000, seed = 1,
                       threads = 1)
      chain_summary(as.array(fit))
    })
    expect_lt(max(summaries[[2]]$mean_se / summaries[[2]]$sd), 0.1)
    expect_same_summary(summaries[[1]], summaries[[2]])
  })

  test_that(paste(name, "recovers the values that made a large sample"), {
    draws <- as.matrix(model$fit(joint_data(200, 10), method = "hmc", draws = 1000, seed = 1,
                                 threads = 1))
    expect_setequal(colnames(draws), names(model$truth))
    sds <- apply(draws, 2, sd)
    expect_lt(max(sds), 0.15)
    expect_within(colMeans(draws), model$truth[colnames(draws)], 4 * sds)
  })
}
