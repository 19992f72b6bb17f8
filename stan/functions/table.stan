// Needs term_log_lik, from terms.stan.

/** The log-likelihood of each subject (row) at each of its values of s and h (column). */
matrix log_lik_table(matrix s, matrix h, data real x0, data real nu, data real tolerance,
                     data vector gap_lower, data vector gap_upper, data vector gap_blur,
                     data vector gap_count, data array[] int gap_subject,
                     data array[] int first_term, data int scalar_series) {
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
    vector[G * n] own_h = to_vector(h[gap_subject, a:b]);
    vector[G * n] terms = term_log_lik(own_s, own_h, x0, nu, tolerance,
                                       to_vector(rep_matrix(gap_lower, n)),
                                       to_vector(rep_matrix(gap_upper, n)),
                                       to_vector(rep_matrix(gap_blur, n)), scalar_series);
    by_gap[a:b] = to_matrix(terms, G, n)';
  }
  for (i in 1:rows(s)) {
    int first = first_term[i];
    int last = first_term[i + 1] - 1;
    by_subject[i] = (by_gap[ : , first:last] * gap_count[first:last])';
  }
  return by_subject;
}
