# An argument from another package is honoured, known to be harmless, or an error.

test_that("every method for a fit refuses an argument that it does not know", {
  fit <- peer_fits()$groups$fit
  methods <- getNamespaceInfo("sunreg", "S3methods")
  methods <- unique(unlist(methods[methods[, 2] == "sunfit", 1]))
  # These always stop, pass their arguments to a function that checks them, or are tested below.
  others <- c("AIC", "BIC", "anova", "lrtest", "p_value", "get_deviance", "get_loglikelihood",
              "as.character", "summarise_draws", "update", "plot", "pp_check", "loo_compare",
              "loo_model_weights", "bayes_factor", "recover_data", "emm_basis", "r2_efron",
              "add1", "drop1", "extractAIC", "ellipsis_info")
  needs <- c(get_predict = "marginaleffects", get_coef = "marginaleffects", r2 = "performance",
             set_coef = "marginaleffects", get_vcov = "marginaleffects", get_datagrid = "insight")
  absent <- names(needs)[!vapply(needs, requireNamespace, NA, quietly = TRUE)]
  for (name in setdiff(methods, c(others, absent))) {
    method <- get(paste0(name, ".sunfit"), asNamespace("sunreg"))
    expect_error(method(fit, unheard_of = 1), "`unheard_of`", info = name)
  }
})

test_that("emmeans refuses other models' arguments, unless they ask for what is done anyway", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("coda")
  fit <- peer_fits()$groups$fit
  means <- function(...) summary(emmeans::emmeans(fit, "x", at = list(x = 0:1), ...))
  refused <- list(dpar = "zero", component = "zi", epred = TRUE, marginal = TRUE, re.form = NULL,
                  re_formula = ~ (1 | id), rescale = c(1, 2), nlpar = "a", resp = "pass")
  for (i in seq_along(refused)) {
    expect_bad_input(do.call(means, refused[i]), paste0("`", names(refused)[i], "`"))
  }
  expect_equal(means(dpar = "mu", component = "cond", epred = FALSE, re_formula = NA, adj = "none"),
               means())
  probit <- peer_fits()$probit$fit
  expect_length(emmeans::emmeans(probit, trt.vs.ctrl ~ g, ref = 2, level = 0.9), 2)
  expect_s4_class(emmeans::emtrends(probit, "g", "x", weights = "proportional"), "emmGrid")
  expect_s3_class(emmeans::emmip(probit, k ~ g, xlab = "Group", plotit = FALSE), "data.frame")
  expect_s3_class(emmeans::joint_tests(probit), "data.frame")
})

test_that("emmeans rescales an ordered response as for polr()", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("coda")
  d <- peer_data()
  fit <- quick(ordinal_sun, grade ~ g + x + offset(w / 4), d, draws = 1000)
  peer <- MASS::polr(grade ~ g + x + offset(w / 4), d, method = "probit", Hess = TRUE)
  means <- function(model) summary(emmeans::emmeans(model, "g", rescale = c(50, 10), data = d))
  expect_within(means(fit)$emmean, means(peer)$emmean, 0.3 * means(peer)$SE)
  expect_bad_input(emmeans::emmeans(fit, "g", mode = "prob", rescale = 1:2), "`rescale`")
})

test_that("emmeans adjusts for bias with the errors' sd, or not at all", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("coda")
  d <- transform(peer_data(), y = exp(z / 2))
  means <- function(fit, ...) summary(emmeans::emmeans(fit, "g", type = "response", ...))[[2]]
  # To second order, the mean of exp(m + e) is exp(m) times 1 + var(e) / 2.
  for (dist in c("gaussian", "logistic")) {
    fit <- quick(lm_sun, log(y) ~ g, d, dist = dist)
    variance <- sigma(fit)[[1]]^2 * if (dist == "logistic") pi^2 / 3 else 1
    expect_equal(means(fit, bias.adjust = TRUE), means(fit) * (1 + variance / 2), tolerance = 1e-5)
  }
  scaled <- quick(lm_sun, log(y) ~ g, d, sigma = ~x)
  expect_equal(means(scaled, bias.adjust = TRUE, sigma = 0.2), 1.02 * means(scaled),
               tolerance = 1e-5)
  unadjusted <- list(scaled, peer_fits()$probit$fit, quick(lm_sun, log(y) ~ g, d, skew = 3),
                     quick(probit_sun, pass ~ g, d, dist = "logistic"))
  for (fit in unadjusted) {
    if (is_emmeans_2()) {
      expect_warning(found <- means(fit, bias.adjust = TRUE), "skipped")
      expect_equal(found, means(fit))
    } else {
      expect_error(means(fit, bias.adjust = TRUE), "sigma")
      expect_error(means(fit, bias.adjust = TRUE, regrid = "response"), "sigma")
    }
  }
})

test_that("marginaleffects and ggeffects refuse other models' arguments", {
  skip_if_not_installed("ggeffects")
  fit <- quick(lm_sun, z ~ x, small_data(), sigma = ~u)
  expect_error(ggeffects::ggpredict(fit, "x [0]", dpar = "zero"), "`dpar`")
  expect_error(ggeffects::ggpredict(fit, "x [0]", level = 0.5), "`level`")
  skip_if_not_installed("marginaleffects")
  skip_if_not_installed("collapse")
  for (verb in c(marginaleffects::predictions, marginaleffects::avg_slopes)) {
    expect_error(suppressWarnings(verb(fit, dpar = "zero")), "`dpar`")
    expect_error(suppressWarnings(verb(fit, vcov = FALSE, part = "outcome")), "`part`")
  }
  expect_setequal(marginaleffects::avg_slopes(fit)$term, c("x", "u"))
})

test_that("modelsummary's own arguments reach no result", {
  skip_if_not_installed("modelsummary")
  table_of <- function(...) suppressWarnings(modelsummary::modelsummary(..., output = "data.frame"))
  fit <- peer_fits()$probit$fit
  id <- peer_data()$id
  errors <- function(...) {
    table <- table_of(fit, ..., fmt = 6)
    expect_true("Num.Obs." %in% table$term)
    as.numeric(gsub("[()]", "", table[[4]][table$statistic == "std.error"]))
  }
  expect_within(errors(vcov = "HC0", metrics = "none", booktabs = TRUE),
                sqrt(diag(sandwich::sandwich(fit))), 1e-6)
  expect_within(errors(vcov = sandwich::vcovCL, cluster = id, metrics = "none", effects = "fixed"),
                sqrt(diag(sandwich::vcovCL(fit, id))), 1e-6)
  for (metrics in c("none", "all")) {
    table <- table_of(average_effects(fit, terms = "x"), metrics = metrics)
    expect_identical(table[[4]][table$term == "Num.Obs."], "600")
  }
  effects <- average_effects(fit, terms = "x", by = "g")
  table <- expect_silent(
    table_of(effects, shape = term + g ~ model, estimate = "conf.low", statistic = NULL, fmt = 6)
  )
  expect_within(as.numeric(table[table$part == "estimates", "(1)"]), effects$lower, 1e-6)
  expect_error(table_of(fit, standardize = "refit"), "could not extract")
  skip_if_not_installed("ggplot2")
  expect_s3_class(suppressWarnings(modelsummary::modelplot(fit, color = "red")), "ggplot")
})

test_that("emmeans takes its own `covnest`, and `ggemmeans()` explains a refused interval", {
  skip_if_not_installed("emmeans")
  fit <- peer_fits()$probit$fit
  expect_equal(emmeans::ref_grid(fit, covnest = TRUE)@linfct, emmeans::ref_grid(fit)@linfct)
  skip_if_not_installed("ggeffects")
  # ggeffects prints an error of emmeans, and does not raise it.
  expect_output(ggeffects::ggemmeans(fit, "g", interval = "prediction"), "no prediction intervals")
})

test_that("texreg passes other models' choices of statistics, and nothing else", {
  skip_if_not_installed("texreg")
  fit <- peer_fits()$probit$fit
  expect_identical(texreg::screenreg(fit, include.aic = FALSE), texreg::screenreg(fit))
  expect_bad_input(texreg::screenreg(fit, robust = TRUE), "`robust`")
  # Its S4 classes must not hide the methods for emmeans.
  skip_if_not_installed("emmeans")
  expect_s4_class(emmeans::emmeans(fit, "g", counterfactuals = "g"), "emmGrid")
})
