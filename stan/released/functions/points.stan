// The integrals of grid.stan by importance sampling, for normal frailties. A large trial needs
// only about 13 points a subject. An edited program runs on a grid, and never calls these.

/**
 * The log integral for each component (row) and subject (column).
 *
 * It shares its name with the form in grid.stan. stanc --O1 then inlines neither, which
 * shortens the compile.
 *
 * @param log_term Each point's log-likelihood plus its log importance weight
 */
matrix log_integrals(matrix s_centre, vector theta1, vector k_centre, real theta2,
                     data array[] matrix s, data array[] matrix k, data array[] matrix log_term) {
  int N = rows(s_centre);
  matrix[N, cols(s_centre)] integral;
  for (c in 1:cols(s_centre)) {
    vector[N] own_centre = s_centre[ : , c];
    vector[N] total = rep_vector(0, N);
    for (m in 1:cols(s[c])) {
      total += exp(col(log_term[c], m) + square(col(s[c], m) - own_centre) * (-0.5 / theta1[c])
                   + square(col(k[c], m) - k_centre) * (-0.5 / theta2));
    }
    integral[ : , c] = total / (2 * pi() * sqrt(theta1[c] * theta2));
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
 * @param centre The mean of each subject's points, as array[s or k, component]
 * @param shift Each point's distance from its centre, as array[s or k, component, point]
 * @param squares For each component and point, the columns log_term, shift_s^2 and shift_k^2
 */
real log_mixture_at_points(vector rho, data matrix X, matrix beta, vector theta1, vector k_centre,
                           real theta2, data array[,] vector centre, data array[,,] vector shift,
                           data array[,] matrix squares) {
  int N = rows(X);
  vector[N] mixture = rep_vector(1e-300, N);
  vector[N] k_mean = rep_vector(0, N);
  k_mean += k_centre;
  for (c in 1:rows(rho)) {
    vector[N] total = rep_vector(0, N);
    vector[N] s_pull = rep_vector(0, N);
    vector[N] k_pull = (k_mean - centre[2, c]) * inv(theta2);
    vector[3] factors = rep_vector(0, 3);
    s_pull += X * col(beta, c);
    s_pull = (s_pull - centre[1, c]) * inv(theta1[c]);
    factors += [1, -0.5 / theta1[c], -0.5 / theta2]';
    for (m in 1:size(squares[c])) {
      total += exp(squares[c, m] * factors + s_pull .* shift[1, c, m] + k_pull .* shift[2, c, m]);
    }
    mixture += total .* exp(square(s_pull) * (-0.5 * theta1[c]) + square(k_pull) * (-0.5 * theta2))
               * (rho[c] / (2 * pi() * sqrt(theta1[c] * theta2)));
  }
  return sum(log(mixture));
}
