// Two ways to integrate a subject's likelihood over its frailties, by reweighting
// fixed values of s = log(sigma) and k = log(kappa - x0). Row i of every matrix
// belongs to subject i. Needs frailty.stan.

/** The log density of each value in x, where x = location + frailty. */
matrix log_density_around(matrix x, vector location, real theta) {
  return frailty_log_density(x - rep_matrix(location, cols(x)), theta);
}

/** The log of each row's sum. The floor keeps a hopeless component's gradient finite. */
vector log_row_sums(matrix x) {
  return log(x * rep_vector(1, cols(x)) + 1e-300);
}

/**
 * The log integral by importance sampling.
 *
 * @param log_term Each point's log-likelihood plus its log importance weight
 */
vector log_integral_at_points(data matrix s, data matrix k, data matrix log_term,
                              vector s_location, real theta1, vector k_location, real theta2) {
  return log_row_sums(exp(log_term + log_density_around(s, s_location, theta1)
                          + log_density_around(k, k_location, theta2)));
}

/**
 * The probability that each of the evenly spaced values in x stands for.
 *
 * The likelihood is flat or negligible beyond a grid, so its first and last values
 * also take the whole tails. The integral then holds wherever the location goes.
 */
matrix grid_masses(data matrix x, vector location, real theta) {
  int n = cols(x);
  vector[rows(x)] spacing = x[ : , 2] - x[ : , 1];
  matrix[rows(x), n] mass = exp(log_density_around(x, location, theta)) .* rep_matrix(spacing, n);
  // Sheppard's correction: it makes the tails and the sum between them add up to 1.
  vector[rows(x)] stretch = 1 + square(spacing) / (24 * theta);
  vector[rows(x)] below = frailty_probability((x[ : , 1] + spacing / 2 - location) .* stretch, theta);
  vector[rows(x)] above = 1 - frailty_probability((x[ : , n] - spacing / 2 - location) .* stretch, theta);
  return append_col(append_col(below, mass[ : , 2:(n - 1)]), above);
}

/**
 * The log integral on a grid, for every component.
 *
 * @param likelihood For each subject, a row per value of k and a column per value of s
 */
matrix log_integrals_on_grid(data matrix s, data matrix k, data array[] matrix likelihood,
                             matrix s_location, vector theta1, vector k_location, real theta2) {
  matrix[rows(k), cols(k)] k_mass = grid_masses(k, k_location, theta2);
  matrix[rows(s), cols(s)] given_s;
  matrix[rows(s), rows(theta1)] log_integral;
  for (i in 1:rows(s)) {
    given_s[i] = k_mass[i] * likelihood[i];
  }
  for (c in 1:rows(theta1)) {
    log_integral[ : , c] = log_row_sums(given_s .* grid_masses(s, s_location[ : , c], theta1[c]));
  }
  return log_integral;
}

/**
 * Each subject's log-likelihood in each component, with the frailties integrated
 * out over the importance points or, if there are none, over the grid.
 */
matrix log_integrals(matrix s_location, vector theta1, vector k_location, real theta2,
                     data array[] matrix point_s, data array[] matrix point_k,
                     data array[] matrix point_log_term,
                     data matrix grid_s, data matrix grid_k, data array[] matrix grid_likelihood) {
  matrix[rows(s_location), cols(s_location)] log_integral;
  if (cols(grid_s) > 0) {
    log_integral = log_integrals_on_grid(grid_s, grid_k, grid_likelihood, s_location, theta1,
                                         k_location, theta2);
  } else {
    for (c in 1:cols(s_location)) {
      log_integral[ : , c] = log_integral_at_points(point_s[c], point_k[c], point_log_term[c],
                                                    s_location[ : , c], theta1[c], k_location,
                                                    theta2);
    }
  }
  return log_integral;
}
