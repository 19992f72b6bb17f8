// The finite mixture. Needs integration.stan.

/**
 * log Pr(events, component), subject after subject in one vector: stanli is slow
 * to take the rows of a matrix.
 *
 * @param log_lik A row per subject and a column per component
 * @param rho The components' weights
 */
vector log_joint(matrix log_lik, vector rho) {
  return to_vector(log_lik' + rep_matrix(log(rho), rows(log_lik)));
}

/** The total log-likelihood, with each subject's membership summed out. */
real log_mixture(matrix log_lik, vector rho) {
  int K = rows(rho);
  vector[rows(log_lik) * K] joint = log_joint(log_lik, rho);
  real total = 0;
  for (i in 1:rows(log_lik)) {
    total += log_sum_exp(segment(joint, (i - 1) * K + 1, K));
  }
  return total;
}

/** The marginal log-likelihood of subjects a to b. reduce_sum shares these out among threads. */
real marginal_log_lik(array[] int subjects, int a, int b, vector rho,
                      matrix s_location, vector theta1, vector k_location, real theta2,
                      data array[] matrix point_s, data array[] matrix point_k,
                      data array[] matrix point_log_term,
                      data matrix grid_s, data matrix grid_k, data array[] matrix grid_likelihood) {
  return log_mixture(log_integrals(s_location[a:b], theta1, k_location[a:b], theta2,
                                   point_s[ : , a:b], point_k[ : , a:b], point_log_term[ : , a:b],
                                   grid_s[a:b], grid_k[a:b], grid_likelihood[a:b]), rho);
}
