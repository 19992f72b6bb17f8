// The likelihood of the gaps, given each subject's s = log(sigma) and
// k = log(kappa - x0). Needs hitting_time.stan.
//
// Distinct gaps are sorted by subject, and subject i's start at first_gap[i].
// Gap g lies in (gap_lower[g], gap_upper[g]] and was seen gap_count[g] times.
// Those listed in `exact` were timed exactly and take the density; the rest are
// listed in `interval`.

/** The log-likelihood of one of each distinct gap. */
vector gap_log_lik(vector s, vector k, data real x0, data real nu, data real tolerance,
                   data vector gap_lower, data vector gap_upper, data array[] int gap_subject,
                   data array[] int interval, data array[] int exact) {
  int G = rows(gap_lower);
  // No path comes near a barrier above exp(60), and a higher one would overflow.
  vector[G] kappa = (x0 + exp(fmin(k, 60)))[gap_subject];
  vector[G] sigma = exp(s)[gap_subject];
  vector[G] log_lik;
  log_lik[interval] = fht_log_probabilities(gap_lower[interval], gap_upper[interval], x0, nu,
                                            kappa[interval], sigma[interval], tolerance);
  if (size(exact) > 0) {
    log_lik[exact] = fht_log_densities(gap_lower[exact], x0, nu, kappa[exact], sigma[exact],
                                       tolerance);
  }
  return log_lik;
}

/** The log-likelihood of each subject (row) at each of its values of s and k (column). */
matrix subject_log_lik(matrix s, matrix k, data real x0, data real nu, data real tolerance,
                       data vector gap_lower, data vector gap_upper, data array[] int gap_subject,
                       data array[] int interval, data array[] int exact,
                       data vector gap_count, data array[] int first_gap) {
  matrix[cols(s), rows(gap_lower)] by_gap;
  matrix[rows(s), cols(s)] by_subject;
  for (m in 1:cols(s)) {
    by_gap[m] = gap_log_lik(s[ : , m], k[ : , m], x0, nu, tolerance, gap_lower, gap_upper,
                            gap_subject, interval, exact)';
  }
  for (i in 1:rows(s)) {
    int first = first_gap[i];
    int last = first_gap[i + 1] - 1;
    by_subject[i] = (by_gap[ : , first:last] * gap_count[first:last])';
  }
  return by_subject;
}
