// A multivariate probit whose responses share their predictors. Each latent error
// is the quantile `u` of its truncated normal given the earlier ones, so the
// likelihood is exact once `u` is integrated out.
data {
  int n;
  int p;
  int d;
  matrix[n, p] x;
  // 1 for a success and -1 for a failure.
  matrix[n, d] side;
}
parameters {
  matrix[p, d] b;
  cholesky_factor_corr[d] root;
  matrix<lower=0, upper=1>[n, d - 1] u;
}
model {
  matrix[n, d] centre = x * b;
  to_vector(b) ~ normal(0, 3);
  root ~ lkj_corr_cholesky(2);
  for (j in 1:d) {
    vector[n] mass = Phi(side[, j] .* centre[, j] / root[j, j]);
    target += sum(log(mass));
    if (j < d) {
      vector[n] error = -side[, j] .* inv_Phi(u[, j] .* mass);
      for (k in (j + 1):d) {
        centre[, k] = centre[, k] + root[k, j] * error;
      }
    }
  }
}
generated quantities {
  vector[choose(d, 2)] rho;
  {
    matrix[d, d] correlation = multiply_lower_tri_self_transpose(root);
    int at = 1;
    for (j in 1:(d - 1)) {
      for (k in (j + 1):d) {
        rho[at] = correlation[k, j];
        at += 1;
      }
    }
  }
}
