// The priors that Stan does not have by name.

/**
 * The prior of a block of variances, up to a constant.
 *
 * @param prior (shape, scale, 0) for an inverse gamma, or (0, 0, sd) for a half-normal
 *              on their square roots
 */
real frailty_variance_lpdf(vector theta, data vector prior) {
  if (rows(theta) == 0) {
    return 0;
  }
  if (prior[3] > 0) {
    return normal_lpdf(sqrt(theta) | 0, prior[3]) - 0.5 * sum(log(theta));
  }
  return inv_gamma_lpdf(theta | prior[1], prior[2]);
}

/** Values scattered with own_sd about a centre that is Normal(0, centre_sd), integrated out. */
real scattered_log_density(row_vector x, real centre_sd, real own_sd) {
  return normal_lpdf(x - mean(x) | 0, own_sd)
         + normal_lpdf(mean(x) | 0, sqrt(square(centre_sd) + square(own_sd) / cols(x)));
}

/** In a sparse mixture the components stay near each other, so that empty ones can find data. */
real sparse_log_prior(matrix beta, int n_beta_slopes, vector log_odds, real beta_sd,
                      real component_sd) {
  // The weights ignore a constant added to all log odds. This holds that constant still.
  real total = normal_lpdf(log_sum_exp(log_odds) | 0, 0.1);
  for (p in 1:rows(beta)) {
    if (p == 1 || n_beta_slopes > 1) {
      total += scattered_log_density(beta[p], beta_sd, component_sd);
    } else {
      total += normal_lpdf(beta[p, 1] | 0, beta_sd);
    }
  }
  return total;
}
