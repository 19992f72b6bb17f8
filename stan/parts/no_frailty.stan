// There are no frailties, so s and h lie at their centres.
helpers {
  /** Each subject's log-likelihood in each component. */
  matrix component_log_lik(matrix s, matrix h, data real x0, data real nu, data real tolerance,
                           data vector gap_lower, data vector gap_upper, data vector gap_blur,
                           data vector gap_count, data array[] int gap_subject,
                           data array[] int first_term, data int scalar_series/*{ takes("gaps") }*/) {
    matrix[rows(s), cols(s)] result;
    for (k in 1:cols(s)) {
      result[ : , k] = subject_log_lik(s[ : , k], column_for(h, k), k, x0, nu, tolerance, gap_lower,
                                       gap_upper, gap_blur, gap_count, gap_subject, first_term,
                                       scalar_series/*{ passes("gaps") }*/);
    }
    return result;
  }
}
likelihood {
  target += log_mixture(log_weight
    + component_log_lik(s_centre, h_centre, x0, nu, tolerance, gap_lower, gap_upper, gap_blur,
                        gap_count, gap_subject, first_term, scalar_series/*{ passes("gaps") }*/),
    subject_weight);
}
joint {
  matrix[N, K] joint = log_weight
    + component_log_lik(s_centre, h_centre, x0, nu, tolerance, gap_lower, gap_upper, gap_blur,
                        gap_count, gap_subject, first_term, 0/*{ passes("gaps") }*/);
}
