// Each subject's likelihood at fixed values of s and k, divided by exp(log_lik_peak).

array[N] matrix[B, A] grid_likelihood;  // a row for each k, and a column for each s
array[K] matrix[N, M] point_log_term;   // in logs, with each point's weight

for (b in 1:B) {
  matrix[N, A] along_s = exp(-rep_matrix(log_lik_peak, A)
    + log_lik_table(grid_s, rep_matrix(grid_k[ : , b], A), x0, nu, tolerance, gap_lower,
                    gap_upper, gap_exact, gap_count, gap_subject, first_gap, scalar_series));
  for (i in 1:N) {
    grid_likelihood[i, b] = along_s[i];
  }
}
if (M > 0) {
  for (c in 1:K) {
    point_log_term[c] = point_log_weight[c] - rep_matrix(log_lik_peak, M)
      + log_lik_table(point_s[c], point_k[c], x0, nu, tolerance, gap_lower, gap_upper,
                      gap_exact, gap_count, gap_subject, first_gap, scalar_series);
  }
}
