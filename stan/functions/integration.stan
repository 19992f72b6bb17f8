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
// only about 13 points a subject. An edited program runs on a grid, and never calls these.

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
  matrix[N, cols(s_centre)] integral;
  for (k in 1:cols(s_centre)) {
    vector[N] own_centre = s_centre[ : , k];
    vector[N] total = rep_vector(0, N);
    for (m in 1:cols(s[k])) {
      total += exp(col(log_term[k], m) + square(col(s[k], m) - own_centre) * (-0.5 / theta1[k])
                   + square(col(h[k], m) - h_centre) * (-0.5 / theta2));
    }
    integral[ : , k] = total / (2 * pi() * sqrt(theta1[k] * theta2));
  }
  return log(integral + 1e-300)';
}

/**
 * The sum over subjects of log_sum_exp(log(rho) + log_integrals(...)).
 *
 * This is the sampler's inner loop, so the normal densities' squares are multiplied out, about
 * the centre of each subject's points. It calls no other function, and each vector starts from
 * rep_vector, because only then does stanc --O1 keep them in its fast memory layout.
 *
 * @param centre The mean of each subject's points, as array[s or h, component]
 * @param shift Each point's distance from its centre, as array[s or h, component, point]
 * @param squares For each component and point, the columns log_term, shift_s^2 and shift_h^2
 */
real log_mixture_at_points(vector rho, data matrix X, matrix beta, vector theta1, vector h_centre,
                           real theta2, data array[,] vector centre, data array[,,] vector shift,
                           data array[,] matrix squares) {
  int N = rows(X);
  vector[N] mixture = rep_vector(1e-300, N);
  vector[N] h_mean = rep_vector(0, N);
  h_mean += h_centre;
  for (k in 1:rows(rho)) {
    vector[N] total = rep_vector(0, N);
    vector[N] s_pull = rep_vector(0, N);
    vector[N] h_pull = (h_mean - centre[2, k]) * inv(theta2);
    vector[3] factors = rep_vector(0, 3);
    s_pull += X * col(beta, k);
    s_pull = (s_pull - centre[1, k]) * inv(theta1[k]);
    factors += [1, -0.5 / theta1[k], -0.5 / theta2]';
    for (m in 1:size(squares[k])) {
      total += exp(squares[k, m] * factors + s_pull .* shift[1, k, m] + h_pull .* shift[2, k, m]);
    }
    mixture += total .* exp(square(s_pull) * (-0.5 * theta1[k]) + square(h_pull) * (-0.5 * theta2))
               * (rho[k] / (2 * pi() * sqrt(theta1[k] * theta2)));
  }
  return sum(log(mixture));
}
