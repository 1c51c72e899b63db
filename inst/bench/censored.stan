// Tobit and probit regression. A probit has no row seen exactly, and a known sigma of 1.
data {
  int p;
  int n_seen;
  int n_censored;
  matrix[n_seen, p] x_seen;
  vector[n_seen] y;
  // Rows known to lie above zero; those below zero come negated.
  matrix[n_censored, p] x_positive;
  vector[p] prior_sd;
  // Zero if sigma is unknown.
  real known_sigma;
  // Its log prior is minus these times log(sigma), sigma and 1 / sigma^2, which covers both an
  // exponential prior and an inverse gamma one on the square.
  vector[3] sigma_prior;
}
parameters {
  vector[p] beta;
  vector<lower = 0>[known_sigma == 0] sigma;
}
model {
  beta ~ normal(0, prior_sd);
  if (known_sigma == 0) {
    target += -[log(sigma[1]), sigma[1], inv_square(sigma[1])] * sigma_prior;
    y ~ normal(x_seen * beta, sigma[1]);
    target += normal_lcdf(x_positive * beta | 0, sigma[1]);
  } else {
    if (n_seen > 0) y ~ normal(x_seen * beta, known_sigma);
    target += normal_lcdf(x_positive * beta | 0, known_sigma);
  }
}
