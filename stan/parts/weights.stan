// The components' log odds are Z[i] * delta[ : , k], so rho holds where Z is (1, 0, ...).
data {
  int<lower=2> R;
  matrix[N, R] Z;  // the weights' covariates
  real<lower=0> delta_sd;
}
parameters {
  vector[(R - 1) * (K - 1)] delta_slopes;
}
transformed parameters {
  matrix[R, K] delta = by_component(log_rho, append_row(rep_vector(0, R - 1), delta_slopes), R, K);
}
subjects {
  log_weight = Z * delta;
  log_weight -= rep_matrix(log(exp(log_weight) * rep_vector(1, K)), K);
}
priors {
  delta_slopes ~ normal(0, delta_sd);
}
