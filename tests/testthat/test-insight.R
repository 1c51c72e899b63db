skip_if_not_installed("insight")

test_that("insight reads a fit as it reads glm()", {
  d <- small_data()
  d$b <- as.numeric(d$pass)
  d$x[3] <- NA
  formula <- b ~ x * g + log(u)
  fit <- quick(probit_sun, formula, d, weights = w)
  peer <- glm(formula, binomial("probit"), d, weights = w)
  readers <- list(insight::find_predictors, insight::find_response, insight::find_terms,
                  insight::find_parameters, insight::find_weights, insight::find_interactions,
                  insight::n_parameters, function(x) insight::link_inverse(x)(-1:1),
                  function(x) insight::link_function(x)(0.3))
  for (read in readers) expect_equal(read(fit), read(peer))
  columns <- c("b", "x", "g", "u", "w")
  expect_equal(insight::get_data(fit)[columns], d[-3, columns])
  expect_equal(insight::get_response(fit), d$b[-3])
  flags <- c("is_binomial", "is_probit", "is_linear", "is_mixed", "link_function", "family")
  expect_identical(insight::model_info(fit)[flags], insight::model_info(peer)[flags])
  expect_identical(insight::get_parameters(fit)$Parameter, names(coef(peer)))
  expect_identical(dim(insight::get_parameters(fit, summary = FALSE)), c(200L, 7L))
  expect_bad_input(insight::get_loglikelihood(fit), "maximised likelihood")
})

test_that("predictions are those of glm() and survreg(), and the link gives them", {
  d <- peer_data()[1:10, ]
  for (name in c("probit", "tobit")) {
    pair <- peer_fits()[[name]]
    ours <- as.data.frame(insight::get_predicted(pair$fit, d, "link", ci = 0.95))
    peer <- predict(pair$peer, d, se.fit = TRUE)
    expect_like_peer(ours$Predicted, ours$CI_low, ours$CI_high, peer$fit, peer$se.fit)
  }
  fit <- peer_fits()$probit$fit
  means <- colMeans(insight::link_inverse(fit)(posterior_linpred.sunfit(fit, newdata = d)))
  expect_equal(as.vector(insight::get_predicted(fit, d)), unname(means))
  shifted <- quick(probit_sun, pass ~ x, small_data(), threshold = 1)
  expect_bad_input(insight::link_inverse(shifted)(0), "no one link")

  ordinal <- peer_fits()$ordinal
  ours <- as.data.frame(insight::get_predicted(ordinal$fit, d, ci = 0.9))
  peer <- predict(ordinal$peer, d, "probs")
  expect_within(ours$Predicted, peer[cbind(ours$Row, as.integer(ours$Response))], 0.3 * ours$SE)
})

test_that("groups and several equations have their variables", {
  fit <- peer_fits()$groups$fit
  expect_identical(insight::find_random(fit), list(random = "id"))
  expect_identical(insight::find_predictors(fit), list(conditional = "x"))
  expect_true(insight::model_info(fit)$is_mixed)
  fixed <- insight::get_predicted(fit, data.frame(x = 0), "link", include_random = FALSE)
  expect_equal(as.vector(fixed), mean(as.matrix(fit)[, 1]))
  expect_identical(insight::get_datagrid(peer_fits()$probit$fit, "g")$k, rep(4, 3))
  selection <- example_fits()$selection
  expect_identical(insight::find_predictors(selection, flatten = TRUE), c("x", "u"))
  expect_identical(insight::find_response(selection, combine = FALSE), c("pass", "wage"))
  expect_identical(insight::find_predictors(example_fits()$long, flatten = TRUE), c("age", "price"))
  expect_bad_input(insight::get_data(example_fits()$general), "no formula")
})

test_that("other columns come from the workspace only while it has the fitted data", {
  global <- globalenv()
  global$insight_rows <- small_data()
  withr::defer(rm("insight_rows", envir = global))
  fit <- quick(lm_sun, z ~ x, insight_rows, subset = g != "a")
  expect_identical(insight::get_data(fit, additional_variables = TRUE)$u,
                   with(small_data(), u[g != "a"]))
  global$insight_rows$x <- rev(small_data()$x)
  expect_named(insight::get_data(fit, additional_variables = TRUE), c("z", "x"))
})
