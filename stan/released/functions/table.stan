// Needs gap_log_lik, from gaps.stan.

/** The log-likelihood of each subject (row) at each of its values of s and k (column). */
matrix log_lik_table(matrix s, matrix k, data real x0, data real nu, data real tolerance,
                     data vector gap_lower, data vector gap_upper, data vector gap_kind,
                     data vector gap_count, data array[] int gap_subject,
                     data array[] int first_gap, data int scalar_series) {
  int G = rows(gap_lower);
  int M = cols(s);
  int at_once = 1 + 5000 %/% G;  // columns; the embedded engine is slow on short vectors
  matrix[M, G] by_gap;
  matrix[rows(s), M] by_subject;
  for (batch in 0:((M - 1) %/% at_once)) {
    int a = 1 + batch * at_once;
    int n = a + at_once > M ? M - a + 1 : at_once;
    int b = a + n - 1;
    vector[G * n] own_s = to_vector(s[gap_subject, a:b]);
    vector[G * n] own_k = to_vector(k[gap_subject, a:b]);
    vector[G * n] terms = gap_log_lik(own_s, own_k, x0, nu, tolerance,
                                      to_vector(rep_matrix(gap_lower, n)),
                                      to_vector(rep_matrix(gap_upper, n)),
                                      to_vector(rep_matrix(gap_kind, n)), scalar_series);
    by_gap[a:b] = to_matrix(terms, G, n)';
  }
  for (i in 1:rows(s)) {
    int first = first_gap[i];
    int last = first_gap[i + 1] - 1;
    by_subject[i] = (by_gap[ : , first:last] * gap_count[first:last])';
  }
  return by_subject;
}
