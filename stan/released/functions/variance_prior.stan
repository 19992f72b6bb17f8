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
