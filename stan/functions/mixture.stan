// The finite mixture.

/**
 * Sum the membership out, subject by subject.
 *
 * @param log_lik A row per subject and a column per component
 * @param rho The components' weights
 */
vector log_mixture(matrix log_lik, vector rho) {
  vector[rows(log_lik)] total = log_lik[ : , 1] + log(rho[1]);
  for (c in 2:rows(rho)) {
    vector[rows(log_lik)] term = log_lik[ : , c] + log(rho[c]);
    for (i in 1:rows(log_lik)) {
      total[i] = log_sum_exp(total[i], term[i]);
    }
  }
  return total;
}
