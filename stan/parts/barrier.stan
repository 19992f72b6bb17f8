// h has the centre W[i] * alpha[ : , k]. The components share alpha if n_alpha is 1.
data {
  int<lower=1> Q;
  matrix[N, Q] W;  // the barrier's covariates
  int<lower=1, upper=K> n_alpha;
  int<lower=1, upper=n_alpha> n_alpha_slopes;
  vector[2] alpha_intercept_prior;  // a normal's mean and SD
  real<lower=0> alpha_sd;           // of the slopes
}
parameters {
  vector[n_alpha] alpha_intercepts;
  vector[(Q - 1) * n_alpha_slopes] alpha_slopes;
}
transformed parameters {
  matrix[Q, K] alpha = by_component(alpha_intercepts, alpha_slopes, Q, K);
}
subjects {
  matrix[N, n_alpha] h_centre = W * alpha[ : , 1:n_alpha];
}
priors {
  alpha_intercepts ~ normal(alpha_intercept_prior[1], alpha_intercept_prior[2]);
  alpha_slopes ~ normal(0, alpha_sd);
}
