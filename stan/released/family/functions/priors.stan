// The priors that Stan does not have by name.

#include functions/variance_prior.stan

/** Values scattered with own_sd about a centre that is Normal(0, centre_sd), integrated out. */
real scattered_log_density(row_vector x, real centre_sd, real own_sd) {
  return normal_lpdf(x - mean(x) | 0, own_sd)
         + normal_lpdf(mean(x) | 0, sqrt(square(centre_sd) + square(own_sd) / cols(x)));
}

/** In a sparse mixture the components stay near each other, so that empty ones can find data. */
real sparse_log_density(matrix beta, int n_beta_slopes, vector log_odds, vector intercept_prior,
                        real beta_sd, real component_sd) {
  // The weights ignore a constant added to all log odds. This holds that constant still.
  real total = normal_lpdf(log_sum_exp(log_odds) | 0, 0.1)
    + scattered_log_density(beta[1] - intercept_prior[1], intercept_prior[2], component_sd);
  for (p in 2:rows(beta)) {
    if (n_beta_slopes > 1) {
      total += scattered_log_density(beta[p], beta_sd, component_sd);
    } else {
      total += normal_lpdf(beta[p, 1] | 0, beta_sd);
    }
  }
  return total;
}

/** The same with the slopes' prior on the intercepts too. Users' copies of the program call it. */
real sparse_log_prior(matrix beta, int n_beta_slopes, vector log_odds, real beta_sd,
                      real component_sd) {
  return sparse_log_density(beta, n_beta_slopes, log_odds, [0, beta_sd]', beta_sd, component_sd);
}
