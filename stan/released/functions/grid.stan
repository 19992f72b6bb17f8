// Integrate each subject's likelihood over its frailties, on an even grid of s = log(sigma) and
// k = log(kappa - x0). Row i of grid_s and grid_k belongs to subject i. Needs frailty.stan.

/**
 * The probability that each value in a row of the grid stands for.
 *
 * The likelihood is flat or negligible beyond a grid, so its first and last values
 * also take the whole tails. The integral then holds wherever the centre goes.
 */
matrix grid_masses(data matrix grid, vector centre, real theta) {
  int N = rows(grid);
  int n = cols(grid);
  vector[N] step = grid[ : , 2] - grid[ : , 1];
  matrix[N, n] z = grid - rep_matrix(centre, n);
  matrix[N, n] log_density = to_matrix(frailty_log_density(to_vector(z), theta), N, n);
  matrix[N, n] mass = exp(log_density) .* rep_matrix(step, n);
  // Moving the edges so makes the tails and the sum between them add up to 1 (Euler-Maclaurin).
  vector[N] low = z[ : , 1] + step .* (0.5 - (log_density[ : , 2] - log_density[ : , 1]) / 24);
  vector[N] high = z[ : , n] - step .* (0.5 + (log_density[ : , n] - log_density[ : , n - 1]) / 24);
  vector[2 * N] below = frailty_probability(append_row(low, high), theta);
  mass[ : , 1] = head(below, N);
  mass[ : , n] = 1 - tail(below, N);
  // A frailty narrower than the step would otherwise gain or lose mass as it passes a value.
  return mass .* rep_matrix(inv(mass * rep_vector(1, n) + 1e-100), n);
}

/**
 * The log integral for each component (row) and subject (column).
 *
 * @param s_centre X * beta, with a column for each component
 * @param k_centre W * alpha
 */
matrix log_integrals(matrix s_centre, vector theta1, vector k_centre, real theta2,
                     data matrix grid_s, data matrix grid_k, data array[] matrix likelihood) {
  int N = rows(grid_s);
  int A = cols(grid_s);
  matrix[N, cols(grid_k)] k_mass = grid_masses(grid_k, k_centre, theta2);
  matrix[N, A] given_s;  // the components share z2, so it is integrated once
  matrix[N, cols(s_centre)] integral;
  for (i in 1:N) {
    given_s[i] = k_mass[i] * likelihood[i];
  }
  for (c in 1:cols(s_centre)) {
    vector[N] centre = s_centre[ : , c];
    integral[ : , c] = (given_s .* grid_masses(grid_s, centre, theta1[c])) * rep_vector(1, A);
  }
  return log(integral + 1e-300)';  // a hopeless component keeps a finite gradient
}
