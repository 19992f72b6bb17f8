// Integrate each subject's likelihood over its frailties, on an even grid of s = log(sigma) and
// h = log(kappa - x0). Row i of grid_s and grid_h belongs to subject i. Needs masses.stan.

/**
 * The log integral for each component (row) and subject (column).
 *
 * @param s_centre X * beta, with a column for each component
 * @param h_centre W * alpha
 */
matrix log_integrals(matrix s_centre, vector theta1, vector h_centre, real theta2,
                     data matrix grid_s, data matrix grid_h, data array[] matrix likelihood) {
  int N = rows(grid_s);
  int A = cols(grid_s);
  // The components share z2, so it is integrated once.
  matrix[N, A] given_s = sum_over_h(grid_masses(grid_h, h_centre, theta2), likelihood);
  matrix[N, cols(s_centre)] integral;
  for (k in 1:cols(s_centre)) {
    vector[N] centre = s_centre[ : , k];
    integral[ : , k] = (given_s .* grid_masses(grid_s, centre, theta1[k])) * rep_vector(1, A);
  }
  return log(integral + 1e-300)';  // a hopeless component keeps a finite gradient
}

// The same integrals by importance sampling, for normal frailties. A large trial needs
// only about 13 points a subject. An edited program runs on a grid, and never calls this.

/**
 * The log integral for each component (row) and subject (column).
 *
 * It shares its name with the form for a grid. stanc --O1 then inlines neither, which
 * shortens the compile.
 *
 * @param log_term Each point's log-likelihood plus its log importance weight
 */
matrix log_integrals(matrix s_centre, vector theta1, vector h_centre, real theta2,
                     data array[] matrix s, data array[] matrix h, data array[] matrix log_term) {
  int N = rows(s_centre);
  int M = cols(s[1]);
  matrix[N, cols(s_centre)] integral;
  for (k in 1:cols(s_centre)) {
    matrix[N, M] z1 = s[k] - rep_matrix(s_centre[ : , k], M);
    matrix[N, M] z2 = h[k] - rep_matrix(h_centre, M);
    integral[ : , k] = exp(log_term[k] + square(z1) * (-0.5 / theta1[k]) + square(z2) * (-0.5 / theta2))
                       * rep_vector(inv(2 * pi() * sqrt(theta1[k] * theta2)), M);
  }
  return log(integral + 1e-300)';
}

/** On the grid or, if there is none, at the points. */
matrix log_marginals(matrix s_centre, vector theta1, vector h_centre, real theta2,
                     data matrix grid_s, data matrix grid_h, data array[] matrix likelihood,
                     data array[] matrix point_s, data array[] matrix point_h,
                     data array[] matrix point_log_term) {
  matrix[cols(s_centre), rows(s_centre)] result;
  if (cols(grid_s) > 0) {
    result = log_integrals(s_centre, theta1, h_centre, theta2, grid_s, grid_h, likelihood);
  } else {
    result = log_integrals(s_centre, theta1, h_centre, theta2, point_s, point_h, point_log_term);
  }
  return result;
}
