skip_if_not_installed("ggeffects")

is_current <- utils::packageVersion("ggeffects") >= "2"

adjusted <- function(model, terms, level = 0.95, ...) {
  arguments <- stats::setNames(list(level), if (is_current) "ci_level" else "ci.lvl")
  found <- suppressMessages(do.call(ggeffects::ggpredict, c(list(model, terms, ...), arguments)))
  as.data.frame(found)
}

test_that("adjusted predictions are those of glm(), at the level that was asked for", {
  probit <- peer_fits()$probit
  ours <- adjusted(probit$fit, c("x [-1,1]", "g"), 0.8)
  peer <- adjusted(probit$peer, c("x [-1,1]", "g"), 0.8)
  expect_identical(ours[c("x", "group")], peer[c("x", "group")])
  columns <- c("predicted", "conf.low", "conf.high")
  errors <- (peer$conf.high - peer$conf.low) / (2 * qnorm(0.9))
  expect_within(unlist(ours[columns]), unlist(peer[columns]), 0.35 * errors)
})

test_that("a response in logs comes back on its own scale, as for lm()", {
  peer <- lm(log(dist) ~ speed, cars)
  fit <- quick(lm_sun, log(dist) ~ speed, cars, sigma = sigma(peer), prior = prior_normal(sd = 1e3),
               draws = 4000)
  expected <- predict(peer, data.frame(speed = c(10, 20)), se.fit = TRUE)
  ours <- log(adjusted(fit, "speed [10,20]")[c("predicted", "conf.low", "conf.high")])
  expect_like_peer(ours[[1]], ours[[2]], ours[[3]], expected$fit, expected$se.fit)
  new <- adjusted(fit, "speed [10,20]", interval = "prediction")
  spread <- sqrt(expected$se.fit^2 + sigma(peer)^2)
  expect_within(log(new$conf.high), expected$fit + 1.96 * spread, 4.5 * 0.043 * spread)
})

test_that("an offset's variable is at its mean, or where `condition` puts it", {
  d <- small_data()
  fit <- quick(probit_sun, pass ~ x, d, offset = u / 2)
  intercept <- as.matrix(fit)[, 1]
  expect_equal(adjusted(fit, "x [0]")$predicted, mean(pnorm(intercept + mean(d$u) / 2)))
  expect_equal(adjusted(fit, "x [0]", condition = c(u = 1))$predicted, mean(pnorm(intercept + 0.5)))
})

test_that("random effects are zero, or a level's own, or averaged over", {
  fit <- peer_fits()$groups$fit
  b <- as.matrix(fit, effects = TRUE)
  averaged <- mean(pnorm(b[, 1] / sqrt(1 + b[, "sd[id,(Intercept)]"]^2)))
  expect_equal(adjusted(fit, "x [0]")$predicted, mean(pnorm(b[, 1])))
  # Under EP, a prediction takes the sd at the node that a draw of it is spread around.
  expect_within(adjusted(fit, "x [0]", type = "random")$predicted, averaged, 5e-4)
  expect_equal(adjusted(fit, c("x [0]", "id [7]"), type = "random")$predicted,
               mean(pnorm(b[, 1] + b[, "effect[id,7,(Intercept)]"])))
  if (is_current) {
    corrected <- suppressWarnings(adjusted(fit, "x [0]", bias_correction = TRUE))
    expect_within(corrected$predicted, averaged, 5e-4)
  }
})

test_that("classes have the probabilities of polr(), or a clear error under ggeffects 1", {
  ordinal <- peer_fits()$ordinal
  if (is_current) {
    ours <- adjusted(ordinal$fit, "x [-1,1]")
    peer <- predict(ordinal$peer, data.frame(x = c(-1, 1), g = "a"), "probs")
    cells <- cbind(match(ours$x, c(-1, 1)), match(ours$response.level, colnames(peer)))
    expect_within(ours$predicted, peer[cells], 0.3 * ours$std.error)
    averages <- ggeffects::ggaverage(example_fits()$choice, "x [0]")
    expect_equal(sum(averages$predicted), 1, tolerance = 0.03)
  } else {
    expect_bad_input(adjusted(ordinal$fit, "x [-1,1]"), "ggeffects 2")
  }
  expect_error(adjusted(example_fits()$long, "age"), "long choice data")
})
