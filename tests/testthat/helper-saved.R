#' What a saved fit must go on giving, in every later release. The summary's intervals are left
#' out: with so few saved draws, an approximation makes new ones for them.
saved_values <- function(fit, newdata) {
  values <- list(
    coef = coef(fit), summary = summary(fit)$coefficients[, c("mean", "sd")],
    draws = as.matrix(fit), log_evidence = c(logLik(fit))
  )
  if (!is.null(newdata)) {
    values$response <- predict(fit, newdata)
    values$link <- predict(fit, newdata, type = "link")
  }
  values
}

plotted <- function(...) withr::with_pdf(NULL, plot(...))

# Everything that takes a fit, as code in `fit` and its `new` data. A name starts with the verb's.
every_verb <- alist(
  print = utils::capture.output(print(fit)), summary = summary(fit), coef = coef(fit),
  vcov = vcov(fit), confint = confint(fit), sigma = sigma(fit), error_cov = error_cov(fit),
  as.matrix = as.matrix(fit), as.array = as.array(fit), nobs = nobs(fit), logLik = logLik(fit),
  terms = terms(fit), formula = formula(fit), weights = weights(fit), na.action = na.action(fit),
  model.frame = model.frame(fit), model.frame_new = model.frame(fit, data = new),
  model.matrix = model.matrix(fit), model.matrix_new = model.matrix(fit, data = new),
  fitted = fitted(fit), predict = lapply(fit$types, predict, object = fit, newdata = new),
  predict_credible = predict(fit, new, interval = "credible"),
  predict_prediction = predict(fit, new, interval = "prediction"),
  residuals = residuals(fit), residuals_quantile = residuals(fit, "quantile"),
  simulate = simulate(fit, 2), simulate_new = simulate(fit, newdata = new),
  update = update(fit, draws = 0, evaluate = FALSE),
  update_formula = update(fit, . ~ . + u, evaluate = FALSE),
  average_effects = average_effects(fit), check_approximation = check_approximation(fit, 100),
  as_sun = as_sun(fit), as_sun_likelihood = as_sun_likelihood(fit),
  sun_bayes_factor = sun_bayes_factor(fit, fit),
  plot = plotted(fit), plot_effect = plotted(fit, "effect"), plot_trace = plotted(fit, "trace"),
  plot_compare = plotted(fit, against = fit),
  as_draws = posterior::as_draws(fit), bayes_factor = bridgesampling::bayes_factor(fit, fit),
  as_draws_array = posterior::as_draws_array(fit), as_draws_df = posterior::as_draws_df(fit),
  as_draws_list = posterior::as_draws_list(fit), as_draws_matrix = posterior::as_draws_matrix(fit),
  as_draws_rvars = posterior::as_draws_rvars(fit),
  summarise_draws = posterior::summarise_draws(fit, "mean"),
  pp_check = bayesplot::pp_check(fit, draws = 3)$data,
  recover_data = emmeans::recover_data(fit),
  emm_basis = summary(emmeans::ref_grid(fit, mode = "response")),
  tidy = generics::tidy(fit), glance = generics::glance(fit), augment = generics::augment(fit),
  augment_new = generics::augment(fit, newdata = new),
  loo = loo::loo(fit), waic = loo::waic(fit), kfold = loo::kfold(fit, K = 2),
  loo_compare = loo::loo_compare(fit, b = fit, criterion = "waic"),
  log_lik = rstantools::log_lik(fit, new), posterior_epred = rstantools::posterior_epred(fit, new),
  posterior_linpred = rstantools::posterior_linpred(fit),
  posterior_predict = rstantools::posterior_predict(fit),
  posterior_interval = rstantools::posterior_interval(fit),
  predictive_interval = rstantools::predictive_interval(fit),
  prior_summary = rstantools::prior_summary(fit),
  bayes_R2 = rstantools::bayes_R2(fit), loo_model_weights = loo::loo_model_weights(fit, b = fit),
  estfun = sandwich::estfun(fit), bread = sandwich::bread(fit), vcovHC = sandwich::vcovHC(fit),
  model_info = insight::model_info(fit), find_formula = insight::find_formula(fit),
  get_data = insight::get_data(fit), get_datagrid = insight::get_datagrid(fit),
  find_parameters = insight::find_parameters(fit), get_parameters = insight::get_parameters(fit),
  get_predicted = insight::get_predicted(fit, new), get_df = insight::get_df(fit, "model"),
  link_function = insight::link_function(fit), link_inverse = insight::link_inverse(fit),
  model_parameters = parameters::model_parameters(fit), ci = parameters::ci(fit),
  standard_error = parameters::standard_error(fit), as.character = as.character(fit),
  find_terms = insight::find_terms(fit), get_varcov = insight::get_varcov(fit),
  n_parameters = insight::n_parameters(fit), vcovBS = sandwich::vcovBS(fit, R = 2),
  # These generics' packages may be absent.
  r2 = (if (nzchar(system.file(package = "performance"))) r2.sunfit else bayes_R2.sunfit)(fit),
  r2_posterior = r2_posterior.sunfit(fit), r2_efron = r2_efron.sunfit(fit),
  performance_mae = performance_mae.sunfit(fit),
  get_predict = get_predict.sunfit(fit, new), get_coef = get_coef.sunfit(fit),
  set_coef = coef(set_coef.sunfit(fit, 2 * fit$coefficients)), get_vcov = get_vcov.sunfit(fit),
  glance_custom = glance_custom.sunfit(fit),
  fixef = fixef(fit), ranef = ranef(fit), VarCorr = VarCorr(fit)
)

skip_without_verb_packages <- function() {
  packages <- c("bayesplot", "bridgesampling", "emmeans", "generics", "insight", "loo",
                "parameters", "rstantools", "sandwich")
  for (package in packages) testthat::skip_if_not_installed(package)
}

#' The value of one of `every_verb`, or the error with which it refuses the fit.
verb_result <- function(code, fit, new) {
  withr::local_seed(1)
  tryCatch(suppressMessages(suppressWarnings(eval(code))), error = identity)
}

#' The files of fixtures/write.R, by name.
read_saved <- function() {
  paths <- list.files(testthat::test_path("fixtures"), "\\.rds$", full.names = TRUE)
  stats::setNames(lapply(paths, readRDS), sub("\\.rds$", "", basename(paths)))
}
