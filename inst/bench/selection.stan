// A probit equation, and a normal outcome that is seen only where the first is 1.
data {
  int n_seen;
  int n_unseen;
  int p_first;
  int p_outcome;
  matrix[n_seen, p_first] x_seen;
  matrix[n_unseen, p_first] x_unseen;
  matrix[n_seen, p_outcome] x_outcome;
  vector[n_seen] y;
  vector[p_first + p_outcome] prior_mean;
  vector[p_first + p_outcome] prior_sd;
  real sigma_rate;
}
parameters {
  vector[p_first + p_outcome] beta;
  real<lower = 0> sigma;
  real<lower = -1, upper = 1> rho;
}
model {
  vector[p_first] first = head(beta, p_first);
  vector[n_seen] error = y - x_outcome * tail(beta, p_outcome);
  beta ~ normal(prior_mean, prior_sd);
  sigma ~ exponential(sigma_rate);
  target += log1m(square(rho));
  error ~ normal(0, sigma);
  target += normal_lcdf(x_seen * first | -rho / sigma * error, sqrt(1 - square(rho)));
  target += normal_lcdf(0 | x_unseen * first, 1);
}
