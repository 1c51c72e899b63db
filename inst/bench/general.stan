// A tobit censored below zero, with t errors, a scale formula or a regularised horseshoe.
data {
  int p;
  int k;
  int n_seen;
  int n_censored;
  // Centred predictors, and those of the log scale if k > 0.
  matrix[n_seen, p] x_seen;
  matrix[n_censored, p] x_censored;
  matrix[n_seen, k] z_seen;
  matrix[n_censored, k] z_censored;
  vector[n_seen] y;
  // The normal priors of the intercept, the slopes and the log scale, and sigma's exponential one.
  vector[2] intercept_prior;
  vector[p] slope_sd;
  vector[k] gamma_mean;
  vector[k] gamma_sd;
  real sigma_rate;
  int is_t;
  // The scales of the global and slab priors, or zeros for none.
  vector[2] horseshoe;
}
transformed data {
  int shrunk = horseshoe[1] > 0;
}
parameters {
  real intercept;
  vector[p] standard;
  vector[k] gamma;
  vector<lower = 0>[k == 0] sigma;
  vector<lower = 1>[is_t] df;
  // A half-Cauchy is a half-normal times the root of an inverse gamma, which mixes better.
  vector<lower = 0>[shrunk * (p + 1)] halves;
  vector<lower = 0>[shrunk * (p + 1)] squares;
  vector<lower = 0>[shrunk] slab;
}
transformed parameters {
  vector[p] beta = standard .* slope_sd;
  if (shrunk) {
    real global = square(horseshoe[1] * halves[p + 1]) * squares[p + 1];
    beta = beta ./ sqrt(inv(global * square(halves[1:p]) .* squares[1:p]) + inv(slab[1]));
  }
}
model {
  vector[n_seen] seen = intercept + x_seen * beta;
  vector[n_censored] censored = intercept + x_censored * beta;
  intercept ~ normal(intercept_prior[1], intercept_prior[2]);
  standard ~ normal(0, 1);
  sigma ~ exponential(sigma_rate);
  if (shrunk) {
    halves ~ normal(0, 1);
    squares ~ inv_gamma(0.5, 0.5);
    slab ~ inv_gamma(2, 2 * square(horseshoe[2]));
  }
  if (k > 0) {
    gamma ~ normal(gamma_mean, gamma_sd);
    y ~ normal(seen, exp(z_seen * gamma));
    target += normal_lcdf(0 | censored, exp(z_censored * gamma));
  } else if (is_t) {
    df ~ gamma(2, 0.1);
    y ~ student_t(df[1], seen, sigma[1]);
    target += student_t_lcdf(0 | df[1], censored, sigma[1]);
  } else {
    y ~ normal(seen, sigma[1]);
    target += normal_lcdf(0 | censored, sigma[1]);
  }
}
