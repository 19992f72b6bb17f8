// s has the centre X[i] * beta[ : , k], and a subject is in component k with probability rho[k].
// There are more components than are needed, in no order. They stay near each other, so that
// empty ones can find data.
functions {
  /** Values scattered with own_sd about a centre that is Normal(0, centre_sd), integrated out. */
  real scattered_log_density(row_vector x, real centre_sd, real own_sd) {
    return normal_lpdf(x - mean(x) | 0, own_sd)
           + normal_lpdf(mean(x) | 0, sqrt(square(centre_sd) + square(own_sd) / cols(x)));
  }
}
data {
  int<lower=1> P;
  matrix[N, P] X;  // the volatility's covariates
  int<lower=1, upper=K> n_beta_slopes;
  vector[2] beta_intercept_prior;  // a normal's mean and SD
  real<lower=0> beta_sd;           // of the slopes
  real<lower=0> component_sd;
  real<lower=0> rho_concentration;
}
parameters {
  vector[(P - 1) * n_beta_slopes] beta_slopes;
  vector[K] log_odds;
  vector[K] unordered_intercepts;
}
transformed parameters {
  matrix[P, K] beta = by_component(unordered_intercepts, beta_slopes, P, K);
  vector[K] log_rho = log_softmax(log_odds);
}
subjects {
  matrix[N, K] s_centre = X * beta;
  log_weight += rep_matrix(log_rho', N);
}
priors {
  target += rho_concentration * sum(log_rho);  // Dirichlet, with the Jacobian of softmax
  // The weights ignore a constant added to all log odds. This holds that constant still.
  target += normal_lpdf(log_sum_exp(log_odds) | 0, 0.1);
  target += scattered_log_density(beta[1] - beta_intercept_prior[1], beta_intercept_prior[2],
                                  component_sd);
  if (n_beta_slopes > 1) {
    for (p in 2:P) {
      target += scattered_log_density(beta[p], beta_sd, component_sd);
    }
  } else {
    beta_slopes ~ normal(0, beta_sd);
  }
}
