// A probit equation and a second one with correlated errors. The second
// response is binary (bivariate probit) or a number seen only where the first
// is 1 (sample selection).
functions {
  // Owen's (1956) formula for the bivariate normal distribution function.
  real pair_cdf(real h, real k, real rho) {
    real root = sqrt(1 - square(rho));
    return 0.5 * (Phi(h) + Phi(k) - (h * k < 0))
      - owens_t(h, (k / h - rho) / root) - owens_t(k, (h / k - rho) / root);
  }
}
data {
  int<lower=0, upper=1> selection;
  int n;
  int p1;
  int p2;
  matrix[n, p1] x1;
  matrix[n, p2] x2;
  vector[n] y1;
  vector[n] y2;
  vector[n] count;
  // Under selection the rows with y1 = 1 come first, and each counts once.
  int n_seen;
}
parameters {
  // The offset keeps a start at zero away from the formula's singularity.
  vector<offset=0.01>[p1] b1;
  vector<offset=0.01>[p2] b2;
  real<lower=0> sigma;
  real<lower=-1, upper=1> rho;
}
model {
  vector[n] m1 = x1 * b1;
  b1 ~ normal(0, 3);
  b2 ~ normal(0, 3);
  sigma ~ exponential(0.5);
  target += log1m(square(rho));
  if (selection) {
    vector[n_seen] error = y2[1:n_seen] - x2[1:n_seen] * b2;
    target += normal_lpdf(error | 0, sigma);
    target += normal_lcdf(m1[1:n_seen] | -rho / sigma * error, sqrt(1 - square(rho)));
    target += normal_lcdf(0 | m1[(n_seen + 1):n], 1);
  } else {
    vector[n] m2 = x2 * b2;
    for (i in 1:n) {
      real s1 = 2 * y1[i] - 1;
      real s2 = 2 * y2[i] - 1;
      target += count[i] * log(pair_cdf(s1 * m1[i], s2 * m2[i], s1 * s2 * rho));
    }
  }
}
