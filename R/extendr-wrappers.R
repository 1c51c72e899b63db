# Generated from the Rust code by tools/document. Do not edit by hand.

#' @useDynLib sunreg, .registration = TRUE
NULL

rs_tmvn_sample <- function(n, lower, upper, cov, settings) {
  .Call(wrap__rs_tmvn_sample, n, lower, upper, cov, settings)
}

rs_mvn_prob <- function(lower, upper, cov, tol, settings) {
  .Call(wrap__rs_mvn_prob, lower, upper, cov, tol, settings)
}

rs_column_summary <- function(x, weights) {
  .Call(wrap__rs_column_summary, x, weights)
}

rs_headroom <- function() {
  .Call(wrap__rs_headroom)
}

rs_first_bad <- function(x) {
  .Call(wrap__rs_first_bad, x)
}

rs_aliased <- function(x) {
  .Call(wrap__rs_aliased, x)
}

rs_covariance_fault <- function(slices, slack, settings) {
  .Call(wrap__rs_covariance_fault, slices, slack, settings)
}

rs_censored_moments <- function(lower, upper, weights, sigma) {
  .Call(wrap__rs_censored_moments, lower, upper, weights, sigma)
}

rs_pareto_smooth <- function(log_weights) {
  .Call(wrap__rs_pareto_smooth, log_weights)
}

rs_changes <- function(model, posterior, draws, query, settings) {
  .Call(wrap__rs_changes, model, posterior, draws, query, settings)
}

rs_fixed_patterns <- function(patterns, cov, skew) {
  .Call(wrap__rs_fixed_patterns, patterns, cov, skew)
}

rs_stacked_design <- function(model, settings) {
  .Call(wrap__rs_stacked_design, model, settings)
}

rs_stacked_prior <- function(model, design, settings) {
  .Call(wrap__rs_stacked_prior, model, design, settings)
}

rs_design <- function(variables, shape) {
  .Call(wrap__rs_design, variables, shape)
}

rs_sweep <- function(x, weights, terms) {
  .Call(wrap__rs_sweep, x, weights, terms)
}

rs_sun_canonical <- function(parameters) {
  .Call(wrap__rs_sun_canonical, parameters)
}

rs_sun_parameters <- function(dist, settings) {
  .Call(wrap__rs_sun_parameters, dist, settings)
}

rs_sun_given <- function(dist, values, settings) {
  .Call(wrap__rs_sun_given, dist, values, settings)
}

rs_sun_evaluate <- function(dist, x, settings) {
  .Call(wrap__rs_sun_evaluate, dist, x, settings)
}

rs_sun_moments <- function(dist, settings) {
  .Call(wrap__rs_sun_moments, dist, settings)
}

rs_families <- function() {
  .Call(wrap__rs_families)
}

rs_fit <- function(model, settings) {
  .Call(wrap__rs_fit, model, settings)
}

rs_allowed <- function(model, settings) {
  .Call(wrap__rs_allowed, model, settings)
}

rs_check_design <- function(rows, columns, settings) {
  .Call(wrap__rs_check_design, rows, columns, settings)
}

rs_prior_draws <- function(model, settings) {
  .Call(wrap__rs_prior_draws, model, settings)
}

rs_filter <- function(model, settings) {
  .Call(wrap__rs_filter, model, settings)
}

rs_draw <- function(model, posterior, hyper, settings) {
  .Call(wrap__rs_draw, model, posterior, hyper, settings)
}

rs_effects <- function(model, posterior, draws, source, settings) {
  .Call(wrap__rs_effects, model, posterior, draws, source, settings)
}

rs_covariance <- function(model, posterior, settings) {
  .Call(wrap__rs_covariance, model, posterior, settings)
}

rs_sites <- function(model, nodes, settings) {
  .Call(wrap__rs_sites, model, nodes, settings)
}

rs_predict <- function(model, posterior, draws, query, settings) {
  .Call(wrap__rs_predict, model, posterior, draws, query, settings)
}

rs_reduce <- function(questions, steps, settings) {
  .Call(wrap__rs_reduce, questions, steps, settings)
}

rs_summarise <- function(draws, settings) {
  .Call(wrap__rs_summarise, draws, settings)
}

rs_widen <- function(model, free, settings) {
  .Call(wrap__rs_widen, model, free, settings)
}
