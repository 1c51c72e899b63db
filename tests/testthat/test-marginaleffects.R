skip_if_not_installed("marginaleffects")
skip_if_not_installed("collapse")
withr::local_options(marginaleffects_safe = FALSE)

test_that("slopes, comparisons and predictions are those of glm() and polr()", {
  d <- peer_data()[1:40, ]
  types <- c(probit = "response", ordinal = "probs")
  verbs <- list(
    function(...) marginaleffects::avg_slopes(..., newdata = d, variables = "x"),
    function(...) marginaleffects::avg_comparisons(..., newdata = d, variables = "g"),
    function(...) marginaleffects::avg_predictions(..., newdata = d, by = "g")
  )
  in_order <- function(table) {
    keys <- as.list(table)[intersect(c("group", "contrast", "g"), names(table))]
    as.data.frame(table)[do.call(order, unname(lapply(keys, as.character))), ]
  }
  for (name in names(types)) {
    for (verb in verbs) {
      ours <- in_order(verb(peer_fits()[[name]]$fit))
      peer <- in_order(verb(peer_fits()[[name]]$peer, type = types[[name]]))
      expect_within(ours$estimate, peer$estimate, 0.3 * peer$std.error)
      expect_within((ours$conf.high - ours$conf.low) / (3.92 * peer$std.error), 1, 0.15)
    }
  }
})

test_that("a tobit's latent slopes are the coefficients of survreg()", {
  tobit <- peer_fits()$tobit
  ours <- marginaleffects::avg_slopes(tobit$fit, peer_data()[1:5, ], type = "link")
  terms <- c("gb", "gc", "x")
  expect_like_peer(ours$estimate, ours$conf.low, ours$conf.high, coef(tobit$peer)[terms],
                   sqrt(diag(vcov(tobit$peer)))[terms])
})

test_that("the draws are the fit's own, with the effects that are asked for", {
  fit <- peer_fits()$groups$fit
  b <- as.matrix(fit, effects = TRUE)
  draws <- function(...) {
    grid <- marginaleffects::datagrid(model = fit, x = 1, id = 7)
    c(marginaleffects::get_draws(marginaleffects::predictions(fit, grid, ...), "DxP"))
  }
  expect_equal(draws(), pnorm(b[, 1] + b[, 2] + b[, "effect[id,7,(Intercept)]"]))
  # marginaleffects warns of any argument that is not on its own list.
  expect_equal(suppressWarnings(draws(re_formula = NA, draw_ids = 3:5)),
               pnorm(b[3:5, 1] + b[3:5, 2]))
  expect_identical(marginaleffects::avg_slopes(fit, newdata = peer_data()[1:5, ])$term, "x")
})

test_that("a grid keeps an offset's variable, and a dynamic model's rows are at one time", {
  d <- small_data()
  fit <- quick(probit_sun, pass ~ x, d, offset = u / 2)
  found <- marginaleffects::predictions(fit, marginaleffects::datagrid(x = 1), type = "link")
  expect_equal(found$estimate, median(rowSums(as.matrix(fit))) + mean(d$u) / 2)
  dynamic <- example_fits()$dynamic
  found <- marginaleffects::predictions(dynamic, data.frame(x = c(0, 0)), type = "link")
  states <- posterior_linpred.sunfit(dynamic, newdata = data.frame(x = 0, .time = 60))
  expect_equal(found$estimate, rep(median(states), 2))
})

test_that("hypotheses() uses the posterior's mean and covariance", {
  fit <- peer_fits()$probit$fit
  found <- marginaleffects::hypotheses(fit, "gb - gc = 0")
  contrast <- (names(coef(fit)) == "gb") - (names(coef(fit)) == "gc")
  expect_equal(c(found$estimate), sum(contrast * coef(fit)))
  expect_equal(found$std.error, sqrt(drop(contrast %*% vcov(fit) %*% contrast)), tolerance = 1e-5)
})

test_that("what cannot come from the draws is refused", {
  fit <- example_fits()$tobit
  expect_error(marginaleffects::avg_predictions(fit, vcov = "HC0"), "`vcov` cannot")
  expect_error(marginaleffects::inferences(marginaleffects::avg_predictions(fit), "simulation"),
               "cannot replace")
  expect_error(marginaleffects::avg_predictions(example_fits()$long), "long choice data")
  gaps <- transform(small_data()[1:4, ], g = replace(g, 1:2, NA))
  expect_error(marginaleffects::avg_slopes(fit, gaps, "x"), "lack a predictor")
})
