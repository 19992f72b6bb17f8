// Each subject's likelihood at fixed values of s and k, divided by exp(log_lik_peak).

array[N] matrix[B, A] grid_likelihood;  // a row for each k, and a column for each s
array[K] matrix[N, M] point_log_term;   // in logs, with each point's weight

if (n_rough > 0) {
  for (i in 1:N) {
    grid_likelihood[i] = exp(rough_log_lik[i]);
  }
} else {
  // Each component's points, or else the grid at each k. One call keeps the compile short.
  for (j in 1:(M > 0 ? K : B)) {
    matrix[N, M + A] s = M > 0 ? point_s[j] : grid_s;
    matrix[N, M + A] k = M > 0 ? point_k[j] : rep_matrix(grid_k[ : , j], A);
    matrix[N, M + A] table = -rep_matrix(log_lik_peak, M + A)
      + log_lik_table(s, k, x0, nu, tolerance, gap_lower, gap_upper, gap_kind, gap_count,
                      gap_subject, first_gap, scalar_series);
    if (M > 0) {
      point_log_term[j] = table + point_log_weight[j];
    } else {
      for (i in 1:N) {
        grid_likelihood[i, j] = exp(table[i]);
      }
    }
  }
}
