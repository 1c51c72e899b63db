# insight, parameters, performance and ggeffects give the same parts of a fit as of one by lme4.

skip_if_not_installed("insight")
skip_if_not_installed("lme4")

sleep_formula <- Reaction ~ Days + (Days || Subject)
sleep_fit <- quick(lm_sun, sleep_formula, lme4::sleepstudy, draws = 1000)
sleep_peer <- lme4::lmer(sleep_formula, lme4::sleepstudy)
herd_fit <- quick(probit_sun, cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp)

test_that("insight finds the parts that it finds for lmer()", {
  readers <- list(
    insight::find_random, insight::find_random_slopes, insight::find_parameters,
    function(x) insight::find_parameters(x, effects = "random"),
    function(x) insight::find_parameters(x, effects = "fixed", component = "conditional"),
    function(x) insight::find_predictors(x, effects = "all"),
    function(x) insight::n_parameters(x, effects = "random"),
    function(x) names(insight::get_data(x, effects = "fixed")),
    function(x) names(insight::get_random(x)),
    function(x) insight::get_datagrid(x, "Subject")$Subject,
    function(x) dimnames(insight::get_parameters(x, effects = "random")$Subject)
  )
  for (read in readers) expect_equal(read(sleep_fit), read(sleep_peer))
  expect_named(insight::get_data(sleep_fit, effects = "random"), "Subject")
  levels <- insight::get_parameters(sleep_fit, effects = "random")$Subject
  expect_within(levels$Days, lme4::ranef(sleep_peer)$Subject$Days, 0.5)
  draws <- insight::get_parameters(sleep_fit, effects = "fixed", component = "conditional",
                                   summary = FALSE)
  expect_named(draws, c("(Intercept)", "Days"))
  expect_identical(insight::get_parameters(sleep_fit, component = "dispersion")$Parameter, "sigma")
  expect_bad_input(insight::find_parameters(sleep_fit, component = "zi"), "`component`")
  expect_bad_input(insight::get_varcov(sleep_fit, effects = "random"), "`effects`")
  nested <- quick(lm_sun, strength ~ (1 | batch / cask), lme4::Pastes)
  expect_identical(insight::find_random(nested), list(random = c("cask:batch", "batch")))
  scaled <- quick(lm_sun, z ~ x, small_data(), sigma = ~u)
  expect_identical(insight::find_predictors(scaled, component = "dispersion"),
                   list(dispersion = "u"))
})

test_that("insight predicts for `newdata`, and for a grid of numbered levels", {
  new <- lme4::sleepstudy[c(1, 15), ]
  predicted <- function(x, ...) as.vector(insight::get_predicted(x, ...))
  expect_within(predicted(sleep_fit, newdata = new), predict(sleep_peer, new), 2)
  expect_equal(predicted(herd_fit, type = "link"), predicted(herd_fit, predict = "link"))
  expect_bad_input(predicted(sleep_fit, new, level = 0.5), "`level`")
  grid <- insight::get_datagrid(peer_fits()$groups$fit, "id")
  expect_equal(grid$id, 1:30)
})

test_that("parameters gives each level's effects and their errors", {
  skip_if_not_installed("parameters")
  table <- function(x) parameters::model_parameters(x, effects = "random", group_level = TRUE)
  ours <- table(sleep_fit)
  theirs <- table(sleep_peer)
  key <- function(x) paste(x$Group, x$Level, x$Parameter)
  expect_setequal(key(ours), key(theirs))
  theirs <- theirs[match(key(ours), key(theirs)), ]
  expect_within(ours$Coefficient, theirs$Coefficient, 0.25 * theirs$SE)
  expect_output(print(ours), "308")
  errors <- parameters::standard_error(sleep_fit, effects = "random")$Subject
  expect_identical(dimnames(errors), dimnames(lme4::ranef(sleep_peer)$Subject))
  expect_equal(c(errors), ours$SE)
  expect_identical(nrow(parameters::model_parameters(sleep_fit, group_level = TRUE)), 38L)
  names <- function(...) parameters::model_parameters(sleep_fit, ...)$Parameter
  expect_identical(names(component = "dispersion"), "sigma")
  expect_identical(names(component = "conditional"), setdiff(names(), "sigma"))
  expect_bad_input(names(effects = "total"), "`effects`")
})

test_that("performance's R-squared is that of bayes_R2()", {
  skip_if_not_installed("performance")
  # Each of a herd's animals is one binary response.
  p <- posterior_epred.sunfit(herd_fit)
  herds <- lme4::cbpp
  rows <- rep(seq_len(nrow(herds)), herds$size)
  ill <- sequence(herds$size) <= herds$incidence[rows]
  shares <- apply(p[, rows], 1, function(p) var(p) / (var(p) + var(ill - p)))
  found <- performance::r2(herd_fit, ci = 0.9)
  expect_equal(found$R2_Bayes, median(shares))
  expect_lt(found$R2_Bayes_marginal, found$R2_Bayes)
  expect_output(print(found), "90% CI")
  joint <- example_fits()$mv
  expect_equal(unname(unlist(performance::r2(joint, robust = FALSE))),
               unname(colMeans(bayes_R2.sunfit(joint))), ignore_attr = TRUE)
})

test_that("performance's errors of prediction are on the scale that was fitted", {
  skip_if_not_installed("performance")
  peer <- lm(log(dist) ~ speed, cars)
  fit <- quick(lm_sun, log(dist) ~ speed, cars, sigma = 1, prior = prior_normal(sd = 1e4))
  expect_equal(performance::mae(fit), mean(abs(residuals(peer))), tolerance = 1e-5)
  expect_equal(performance::r2_efron(fit), summary(peer)$r.squared, tolerance = 1e-5)
  shares <- with(lme4::cbpp, incidence / size)
  expect_equal(performance::mae(herd_fit), mean(abs(shares - predict(herd_fit))))
  expect_bad_input(performance::mae(example_fits()$mv), "one response")
})

test_that("ggeffects names no level whose effect it did not use", {
  skip_if_not_installed("ggeffects")
  adjusted <- function(...) suppressMessages(ggeffects::ggpredict(herd_fit, ...))
  expect_identical(attr(adjusted("period"), "constant.values"), list(herd = "0 (population-level)"))
  expect_identical(attr(adjusted("period", type = "random"), "constant.values"),
                   list(herd = "NA (population-level)"))
  expect_error(adjusted(c("period", "herd [1]")), "random")
  expect_error(adjusted("period", condition = c(herd = "2")), "random")
})
