// The probability that each value of an even grid stands for. Needs frailty.stan.
//
// Row i holds n values of a frailty, from first[i] in steps of step[i]. The likelihood is flat or
// negligible beyond a grid, so its first and last values also take the whole tails. The integral
// then holds wherever the centre goes. The tails' edges are moved a little, so that they and the
// sum between them add up to 1 (Euler-Maclaurin).

/** For any density. */
matrix any_masses(vector first, vector step, data int n, real theta/*{ takes("density") }*/) {
  int N = rows(first);
  matrix[N, n] z = append_col(first, step)
                   * append_row(rep_row_vector(1, n), linspaced_row_vector(n, 0, n - 1));
  matrix[N, n] log_density = to_matrix(frailty_log_density(to_vector(z), theta/*{ passes("density") }*/), N, n);
  matrix[N, n] mass = exp(log_density) .* rep_matrix(step, n);
  vector[N] low = z[ : , 1] + step .* (0.5 - (log_density[ : , 2] - log_density[ : , 1]) / 24);
  vector[N] high = z[ : , n] - step .* (0.5 + (log_density[ : , n] - log_density[ : , n - 1]) / 24);
  vector[2 * N] below = frailty_probability(append_row(low, high), theta/*{ passes("density") }*/);
  mass[ : , 1] = head(below, N);
  mass[ : , n] = 1 - tail(below, N);
  return mass;
}

/** The same for a normal, whose log is a quadratic in the place j, and so one matrix product. */
matrix normal_masses(vector first, vector step, data int n, real theta) {
  int N = rows(first);
  vector[N] z = first / sqrt(theta);
  vector[N] d = step / sqrt(theta);
  vector[N] low = z + 0.5 * d;
  vector[N] high = z + (n - 1.5) * d;
  row_vector[n] j = linspaced_row_vector(n, 0, n - 1);
  row_vector[n] inner = fmin(j .* (n - 1 - j), 1);
  matrix[2, n] is_edge = append_row(1 - fmin(j, 1), fmax(j - (n - 2), 0));
  matrix[N, 3] quadratic = append_col(log(d / sqrt(2 * pi())) - 0.5 * square(z),
                                      append_col(z .* d, square(d)));
  matrix[3, n] powers = append_row(inner, append_row(-j .* inner, -0.5 * square(j) .* inner));
  vector[N] moved = 1 + square(d) / 24;
  matrix[N, 2] tails = append_col(Phi(low .* moved), Phi(-high .* moved));
  return exp(append_col(quadratic, log(tails + 1e-300)) * append_row(powers, is_edge));
}

/** For the density in frailty.stan. */
matrix cell_masses(vector first, vector step, data int n, real theta/*{ takes("density") }*/) {
  matrix[rows(first), n] mass = is_normal_density(frailty_log_density(normal_probes(), 2/*{ passes("density") }*/))
                                ? normal_masses(first, step, n, theta)
                                : any_masses(first, step, n, theta/*{ passes("density") }*/);
  // A frailty narrower than the step would otherwise gain or lose mass as it passes a value.
  return mass .* rep_matrix(inv(mass * rep_vector(1, n) + 1e-100), n);
}

/** Those of a frailty about each centre. */
matrix grid_masses(data matrix grid, vector centre, real theta/*{ takes("density") }*/) {
  return cell_masses(grid[ : , 1] - centre, grid[ : , 2] - grid[ : , 1], cols(grid), theta/*{ passes("density") }*/);
}

/** Each subject's likelihood at each s, summed over h. */
matrix sum_over_h(matrix h_mass, array[] matrix likelihood) {
  int B = cols(h_mass);
  vector[num_elements(h_mass)] flat = to_vector(h_mass');  // stanli is slow to take rows
  matrix[cols(likelihood[1]), rows(h_mass)] given_s;
  for (i in 1:rows(h_mass)) {
    given_s[ : , i] = likelihood[i]' * segment(flat, (i - 1) * B + 1, B);
  }
  return given_s';
}
