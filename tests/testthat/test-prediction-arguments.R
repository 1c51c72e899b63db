# What ggplot2, broom and tidybayes pass to the predictions, and R-squared.

test_that("`se.fit` is that of glm() and survreg(), in their layout", {
  d <- peer_data()[1:10, ]
  d$x[2] <- NA
  probit <- peer_fits()$probit
  for (type in c("link", "response")) {
    ours <- predict(probit$fit, d, type, se.fit = TRUE)
    peer <- predict(probit$peer, d, type, se.fit = TRUE)
    expect_identical(lapply(ours, names), lapply(peer, names))
    expect_identical(is.na(ours$se.fit), is.na(peer$se.fit))
    expect_within(ours$se.fit[-2] / peer$se.fit[-2], 1, 4.5 / sqrt(2000))
    expect_identical(ours$residual.scale, 1)
  }
  tobit <- peer_fits()$tobit
  ours <- predict(tobit$fit, d[-2, ], "link", "confidence", se.fit = TRUE)
  peer <- predict(tobit$peer, d[-2, ], se.fit = TRUE)
  expect_within(ours$se.fit / peer$se.fit, 1, 4.5 / sqrt(2000))
  expect_identical(ours$fit, predict(tobit$fit, d[-2, ], "link", "credible"))
  expect_bad_input(predict(probit$fit, type = "class", se.fit = TRUE), "`se.fit`")
  for (fit in example_fits()) {
    draws <- posterior_epred.sunfit(fit)
    expect_equal(predict(fit, se.fit = TRUE)$se.fit, apply(draws, seq_along(dim(draws))[-1], sd))
  }
  skip_if_not_installed("broom")
  table <- broom::augment(tobit$fit, newdata = d[-2, ], type.predict = "link", se_fit = TRUE)
  expect_equal(table$.se.fit, unname(ours$se.fit))
})

test_that("geom_smooth() draws the band that it does for glm()", {
  skip_if_not_installed("ggplot2")
  plot <- ggplot2::ggplot(peer_data(), ggplot2::aes(x, as.numeric(pass)))
  band <- function(model, ...) {
    layer <- ggplot2::geom_smooth(method = model, formula = y ~ x, method.args = list(...))
    ggplot2::layer_data(plot + layer)[c("y", "ymin", "ymax")]
  }
  peer <- band(glm, family = binomial("probit"))
  expect_within(unlist(band(probit_sun, method = "ep", seed = 1)), unlist(peer),
                0.4 * (peer$ymax - peer$ymin) / 3.92)
})

test_that("`ndraws`, `draw_ids` and `re_formula` choose the draws and the effects", {
  skip_if_not_installed("rstantools")
  fit <- peer_fits()$groups$fit
  d <- peer_data()[1:2, ]
  b <- as.matrix(fit, effects = TRUE)[c(9, 2, 2), ]
  fixed <- unname(b[, 1:2] %*% rbind(1, d$x))
  own <- fixed + unname(b[, paste0("effect[id,", 1:2, ",(Intercept)]")])
  ask <- function(f, ...) unname(f(fit, newdata = d, draw_ids = c(9, 2, 2), ...))
  expect_equal(ask(rstantools::posterior_linpred, allow_new_levels = TRUE), own)
  expect_equal(ask(rstantools::posterior_epred, re_formula = NA), pnorm(fixed))
  expect_equal(ask(rstantools::log_lik, re.form = NA),
               pnorm(sweep(fixed, 2, 2 * d$pass - 1, "*"), log.p = TRUE))
  expect_identical(rstantools::posterior_predict(fit, d, ndraws = 7, seed = 1),
                   rstantools::posterior_predict(fit, d, draws = 7, seed = 1))
  expect_identical(dim(rstantools::predictive_interval(fit, newdata = d["x"], re.form = NA)),
                   c(2L, 2L))
  ordinal <- peer_fits()$ordinal$fit
  expect_equal(rstantools::posterior_epred(ordinal, d, draw_ids = c(5, 3)),
               rstantools::posterior_epred(ordinal, d)[c(5, 3), , ])
  expect_bad_input(rstantools::posterior_epred(fit, draw_ids = 201), "`draw_ids`")
  expect_bad_input(rstantools::posterior_epred(fit, ndraws = 2, draw_ids = 1), "only one")
  expect_bad_input(rstantools::posterior_epred(fit, n_draws = 2), "`n_draws`")
})

test_that("R-squared is near that of lm(), and follows its definition", {
  skip_if_not_installed("rstantools")
  d <- peer_data()
  r2 <- rstantools::bayes_R2(quick(lm_sun, I(z + 1e7) ~ x + g, d, draws = 1000))
  expect_within(mean(r2), summary(lm(z ~ x + g, d))$r.squared, 0.3 * sd(r2))
  by_definition <- function(means, y) {
    apply(means, 1, function(mean) var(mean) / (var(mean) + var(y - mean)))
  }
  small <- small_data()
  copies <- rep(1:60, small$w)
  latent <- latent_draws(example_fits()$tobit, model.matrix(example_fits()$tobit)[copies, ])
  expect_equal(rstantools::bayes_R2(example_fits()$tobit),
               by_definition(censored_mean(latent$mean, latent$sigma), small$y[copies]))
  trials <- quick(probit_sun, cbind(w, pass) ~ x, small)
  rows <- c(copies, which(small$pass))
  expect_equal(rstantools::bayes_R2(trials),
               by_definition(pnorm(latent_draws(trials, model.matrix(trials)[rows, ])$mean),
                             seq_along(rows) <= length(copies)))
  groups <- peer_fits()$groups$fit
  expect_equal(rstantools::bayes_R2(groups, re.form = NA),
               by_definition(pnorm(latent_draws(groups, model.matrix(groups))$mean), d$pass))
  selection <- example_fits()$selection
  expect_equal(rstantools::bayes_R2(selection),
               by_definition(rstantools::posterior_epred(selection)[, small$pass],
                             na.omit(selection$spec$data$variables$wage)))
  expect_identical(colnames(rstantools::bayes_R2(example_fits()$mv)), c("y", "pass"))
  expect_bad_input(rstantools::bayes_R2(peer_fits()$ordinal$fit), "has classes")
})
