// Parameters that the components of a mixture may share, and the prior of the variances.

/** A value for each component, from K of them, or one that they share, or none (giving 0). */
vector for_each_component(vector values, int K) {
  if (rows(values) == K) {
    return values;
  }
  return rep_vector(sum(values), K);
}

/** Coefficients with a column per component, from intercepts and slopes that may be shared. */
matrix by_component(vector intercepts, vector slopes, int terms, int K) {
  row_vector[K] first = for_each_component(intercepts, K)';
  if (terms == 1) {
    return to_matrix(first);
  }
  if (rows(slopes) == terms - 1) {
    return append_row(first, rep_matrix(slopes, K));
  }
  return append_row(first, to_matrix(slopes, terms - 1, K));
}

/**
 * The prior of a block of variances, up to a constant.
 *
 * @param prior (shape, scale, 0) for an inverse gamma. On their square roots, (0, median, sd)
 *              for a log-normal, or (0, 0, sd) for a half-normal.
 */
real frailty_variance_lpdf(vector theta, data vector prior) {
  if (rows(theta) == 0) {
    return 0;
  }
  if (prior[3] > 0 && prior[2] > 0) {
    return lognormal_lpdf(theta | 2 * log(prior[2]), 2 * prior[3]);
  }
  if (prior[3] > 0) {
    return normal_lpdf(sqrt(theta) | 0, prior[3]) - 0.5 * sum(log(theta));
  }
  return inv_gamma_lpdf(theta | prior[1], prior[2]);
}
