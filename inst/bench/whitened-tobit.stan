// A tobit posterior with a known sigma of 1. The prior and the rows seen exactly make a Gaussian,
// and `white` is the coefficients standardised under it. Only the censored rows are left.
data {
  int p;
  int n_censored;
  // The censored rows' linear predictors are `centre + loading * white`.
  vector[n_censored] centre;
  matrix[n_censored, p] loading;
}
parameters {
  vector[p] white;
}
model {
  white ~ std_normal();
  target += normal_lcdf(0 | centre + loading * white, 1);
}
