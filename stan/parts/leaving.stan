// Subjects leave at hazards that depend on u, the log of their event rate over the trial's.
// Their rate is one over their mean gap, which is (x0 - nu) (2 kappa - x0 - nu) / sigma^2.
helpers {
  matrix relative_log_rate(matrix s, matrix h/*{ takes("rate") }*/) {
    return 2 * s - log((fall + 2 * exp(fmin(h, 60))) * (fall * usual_rate));
  }

  /**
   * What one cause adds to each subject's log-likelihood (row) at each of its values of u.
   *
   * @param cause Columns of: 1 if the subject left so, its link, and its cumulative hazard at u = 0
   */
  matrix cause_log_lik(matrix u, matrix cause) {
    matrix[rows(u), cols(u)] log_ratio = rep_matrix(cause[ : , 2], cols(u)) .* u;
    return rep_matrix(cause[ : , 1], cols(u)) .* log_ratio
           - rep_matrix(cause[ : , 3], cols(u)) .* exp(log_ratio);
  }

  matrix leaving_log_lik(matrix u/*{ takes("causes") }*/) {
    matrix[rows(u), cols(u)] total = rep_matrix(0, rows(u), cols(u));
    // <each cause>
    return total;
  }

  /** The same at one s and h for each subject. */
  vector leaving_at(vector s, vector h/*{ takes("leaving") }*/) {
    return to_vector(leaving_log_lik(relative_log_rate(to_matrix(s), to_matrix(h)/*{ passes("rate") }*/)/*{ passes("causes") }*/));
  }
}
rate arguments {
  data real fall;
  data real usual_rate;
}
data {
  real<lower=0> usual_rate;  // the trial's events a day
  real<lower=0> leaving_sd;
  real<lower=0> period_sd;
}
transformed data {
  real fall = x0 - nu;
}
table change {
  total += leaving_log_lik(relative_log_rate(s, h/*{ passes("rate") }*/)/*{ passes("causes") }*/);
}
each subject {
  total += leaving_at(s, h/*{ passes("leaving") }*/);
}
given frailties {
  target += sum(leaving_at(s, h/*{ passes("leaving") }*/));
}
