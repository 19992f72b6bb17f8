// s has the centre X[i] * beta[ : , k]. The components are in the order of their intercepts.
data {
  int<lower=1> P;
  matrix[N, P] X;  // the volatility's covariates
  int<lower=1, upper=K> n_beta_slopes;
  vector[2] beta_intercept_prior;  // a normal's mean and SD
  real<lower=0> beta_sd;           // of the slopes
}
parameters {
  // Stan builds an ordered vector up from its first element. Negating makes that the
  // highest intercept, which has the most events and so is the firmest anchor.
  ordered[K] negated_intercepts;
  vector[(P - 1) * n_beta_slopes] beta_slopes;
}
transformed parameters {
  matrix[P, K] beta = by_component(-reverse(negated_intercepts), beta_slopes, P, K);
}
subjects {
  matrix[N, K] s_centre = X * beta;
}
priors {
  negated_intercepts ~ normal(-beta_intercept_prior[1], beta_intercept_prior[2]);
  beta_slopes ~ normal(0, beta_sd);
}
