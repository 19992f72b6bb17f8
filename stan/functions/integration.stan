// Two ways to integrate a subject's likelihood over its frailties, by reweighting
// fixed values of s = log(sigma) and k = log(kappa - x0). Row i of every matrix
// belongs to subject i. Needs frailty.stan.

/** Added before taking logs, so that a hopeless component has a finite gradient. */
real floor_value() {
  return 1e-300;
}

/**
 * The log integral by importance sampling.
 *
 * @param log_term Each point's log-likelihood plus its log importance weight
 */
vector log_integral_at_points(data matrix s, data matrix k, data matrix log_term,
                              vector s_location, real theta1, vector k_location, real theta2) {
  int M = cols(s);
  vector[rows(s) * M] log_density
    = frailty_log_density(to_vector(s - rep_matrix(s_location, M)), theta1)
      + frailty_log_density(to_vector(k - rep_matrix(k_location, M)), theta2);
  matrix[rows(s), M] term = exp(log_term + to_matrix(log_density, rows(s), M));
  return log(term * rep_vector(1, M) + floor_value());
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
  // Sheppard's correction: it makes the tails and the sum between them add up to 1.
  vector[rows(x)] stretch = 1 + square(spacing) / (24 * theta);
  matrix[rows(x), n] mass;
  mass[ : , 1] = frailty_probability((x[ : , 1] + spacing / 2 - location) .* stretch, theta);
  for (j in 2:(n - 1)) {
    mass[ : , j] = exp(frailty_log_density(x[ : , j] - location, theta)) .* spacing;
  }
  mass[ : , n] = 1 - frailty_probability((x[ : , n] - spacing / 2 - location) .* stretch, theta);
  return mass;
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
    matrix[rows(s), cols(s)] s_mass = grid_masses(s, s_location[ : , c], theta1[c]);
    log_integral[ : , c] = log((given_s .* s_mass) * rep_vector(1, cols(s)) + floor_value());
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
  int K = cols(s_location);
  matrix[rows(s_location), K] log_integral = rep_matrix(0, rows(s_location), K);
  if (cols(grid_s) > 0) {
    return log_integrals_on_grid(grid_s, grid_k, grid_likelihood, s_location, theta1, k_location,
                                 theta2);
  }
  for (c in 1:K) {
    // This fills column c. An indexed assignment would keep stanli from using threads.
    log_integral += log_integral_at_points(point_s[c], point_k[c], point_log_term[c],
                                           s_location[ : , c], theta1[c], k_location, theta2)
                    * one_hot_row_vector(K, c);
  }
  return log_integral;
}
