// Two ways to integrate a subject's likelihood over its frailties, by reweighting
// fixed values of s = log(sigma) and k = log(kappa - x0). Row i of every matrix
// belongs to subject i. Needs frailty.stan.
//
// s_location has a column per component. k_location has that too, or one column for all.

/** Added before taking logs, so that a hopeless component has a finite gradient. */
real floor_value() {
  return 1e-300;
}

/** Column c, or the only column if the components share one. */
vector column_for(matrix x, int c) {
  return x[ : , cols(x) == 1 ? 1 : c];
}

/**
 * The integrals by importance sampling, a column per component. The frailties are normal:
 * any other distribution, and any edited program, runs on a grid.
 *
 * @param log_term Each point's log-likelihood plus its log importance weight
 */
matrix integrals_at_points(data array[] matrix s, data array[] matrix k,
                           data array[] matrix log_term, matrix s_location, vector theta1,
                           matrix k_location, vector theta2, vector loading) {
  int N = rows(s_location);
  int K = cols(s_location);
  int M = cols(s[1]);
  matrix[N, K] integral = rep_matrix(0, N, K);
  for (c in 1:K) {
    real height = inv(2 * pi() * sqrt(theta1[c] * theta2[c]));
    vector[N * M] z1 = to_vector(s[c] - rep_matrix(s_location[ : , c], M));
    vector[N * M] z2 = to_vector(k[c] - rep_matrix(column_for(k_location, c), M));
    vector[N * M] log_kernel;
    if (rows(loading) > 0) {
      z2 -= loading[1] * z1;
    }
    log_kernel = square(z1) * (-0.5 / theta1[c]) + square(z2) * (-0.5 / theta2[c]);
    // This fills column c. An indexed assignment would keep stanli from using threads.
    integral += exp(log_term[c] + to_matrix(log_kernel, N, M)) * rep_vector(1, M)
                * (height * one_hot_row_vector(K, c));
  }
  return integral;
}

/**
 * The probability that each of the evenly spaced values in a row of x stands for.
 *
 * The likelihood is flat or negligible beyond a grid, so its first and last values
 * also take the whole tails. The integral then holds wherever the location goes.
 */
matrix grid_masses(data matrix x, vector location, real theta, data int df) {
  int n = cols(x);
  int N = rows(x);
  vector[N] step = x[ : , 2] - x[ : , 1];
  matrix[N, n] z = x - rep_matrix(location, n);
  matrix[N, n] log_density = to_matrix(frailty_log_density(to_vector(z), theta, df), N, n);
  matrix[N, n] mass = exp(log_density) .* rep_matrix(step, n);
  // Moving the edges so makes the tails and the sum between them add up to 1 (Euler-Maclaurin).
  vector[N] low = z[ : , 1] + step .* (0.5 - (log_density[ : , 2] - log_density[ : , 1]) / 24);
  vector[N] high = z[ : , n] - step .* (0.5 + (log_density[ : , n] - log_density[ : , n - 1]) / 24);
  vector[2 * N] below = frailty_probability(append_row(low, high), theta, df);
  mass[ : , 1] = head(below, N);
  mass[ : , n] = 1 - tail(below, N);
  // A frailty narrower than the step would otherwise gain or lose mass as it passes a value.
  return mass .* rep_matrix(inv(mass * rep_vector(1, n) + 1e-100), n);
}

/**
 * The likelihood at each s of the grid, with an independent k integrated out.
 *
 * @param likelihood For each subject, a row per value of k and a column per value of s
 */
matrix given_s(data matrix k, data array[] matrix likelihood, vector k_location, real theta2,
               data int df) {
  matrix[rows(k), cols(k)] k_mass = grid_masses(k, k_location, theta2, df);
  matrix[rows(k), cols(likelihood[1])] integral;
  for (i in 1:rows(k)) {
    integral[i] = k_mass[i] * likelihood[i];
  }
  return integral;
}

/** The same, where k's location has a column for each s. */
matrix given_s_correlated(data matrix k, data array[] matrix likelihood, matrix k_location,
                          real theta2, data int df) {
  int A = cols(k_location);
  matrix[rows(k), A] integral;
  for (i in 1:rows(k)) {
    matrix[A, cols(k)] k_mass = grid_masses(rep_matrix(k[i], A), k_location[i]', theta2, df);
    integral[i] = ((k_mass .* likelihood[i]') * rep_vector(1, cols(k)))';
  }
  return integral;
}

/** The integrals on a grid, a column per component. */
matrix integrals_on_grid(data matrix s, data matrix k, data array[] matrix likelihood,
                         matrix s_location, vector theta1, matrix k_location, vector theta2,
                         vector loading, data int df) {
  int A = cols(s);
  matrix[rows(s), A] along_s;
  matrix[rows(s), cols(s_location)] integral;
  for (c in 1:cols(s_location)) {
    vector[rows(s)] k_centre = column_for(k_location, c);
    if (rows(loading) > 0) {
      matrix[rows(s), A] z1 = s - rep_matrix(s_location[ : , c], A);
      along_s = given_s_correlated(k, likelihood, rep_matrix(k_centre, A) + loading[1] * z1,
                                   theta2[c], df);
    } else if (c <= cols(k_location)) {  // a shared barrier is integrated once
      along_s = given_s(k, likelihood, k_centre, theta2[c], df);
    }
    integral[ : , c] = (along_s .* grid_masses(s, s_location[ : , c], theta1[c], df))
                       * rep_vector(1, A);
  }
  return integral;
}

/**
 * Each subject's log-likelihood in each component, with its start and frailties integrated
 * out: over the grid or, if there is none, over the importance points.
 */
matrix log_integrals(matrix s_location, vector theta1, matrix k_location, vector theta2,
                     vector loading, data int df, matrix starts,
                     data array[] matrix point_s, data array[] matrix point_k,
                     data array[] matrix point_log_term,
                     data matrix grid_s, data matrix grid_k, data array[] matrix grid_likelihood) {
  matrix[rows(s_location), cols(s_location)] integral
    = rep_matrix(floor_value(), rows(s_location), cols(s_location));
  for (j in 1:rows(starts)) {
    real shift = starts[j, 1];
    if (cols(grid_s) > 0) {
      integral += starts[j, 2]
        * integrals_on_grid(grid_s, grid_k, grid_likelihood, s_location - shift, theta1,
                            k_location - shift, theta2, loading, df);
    } else {
      integral += starts[j, 2]
        * integrals_at_points(point_s, point_k, point_log_term, s_location - shift, theta1,
                              k_location - shift, theta2, loading);
    }
  }
  return log(integral);
}

/** The log integral over evenly spaced values of s alone, from the log-likelihood at each. */
vector log_integral_on_line(data matrix s, matrix log_lik, data vector log_lik_peak,
                            vector s_location, real theta1, data int df) {
  matrix[rows(s), cols(s)] term = exp(log_lik - rep_matrix(log_lik_peak, cols(s)))
                                  .* grid_masses(s, s_location, theta1, df);
  return log_lik_peak + log(term * rep_vector(1, cols(s)) + floor_value());
}
