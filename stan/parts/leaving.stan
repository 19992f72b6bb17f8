// Subjects leave at hazards that depend on u, the log of their event rate over the trial's.
// Their rate is one over their mean gap, which is (x0 - nu) (2 kappa - x0 - nu) / sigma^2.
helpers {
  matrix relative_log_rate(matrix s, matrix h) {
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

  matrix leaving_log_lik(matrix u) {
    matrix[rows(u), cols(u)] total = rep_matrix(0, rows(u), cols(u));
    // <each cause>
    return total;
  }

  /** The same at one s and h for each subject. */
  vector leaving_at(vector s, vector h) {
    return to_vector(leaving_log_lik(relative_log_rate(to_matrix(s), to_matrix(h))));
  }

  /** Each subject's table, times the likelihood of how its follow-up ended. */
  array[] matrix with_leaving(data matrix s, data matrix h, data array[] matrix likelihood) {
    int A = cols(s);
    int B = cols(h);
    matrix[rows(s), A * B] u;
    for (a in 1:A) {
      u[ : , ((a - 1) * B + 1):(a * B)] = relative_log_rate(rep_matrix(s[ : , a], B), h);
    }
    vector[rows(s) * A * B] flat = to_vector(exp(leaving_log_lik(u))');
    array[rows(s)] matrix[B, A] joint;
    for (i in 1:rows(s)) {
      joint[i] = likelihood[i] .* to_matrix(segment(flat, (i - 1) * A * B + 1, A * B), B, A);
    }
    return joint;
  }
}
functions {
  /** On the grid or, if there is none, at the points. */
  matrix integrals(matrix s_centre, vector theta1, matrix h_centre, vector theta2,
                   data array[] matrix point_s, data array[] matrix point_h,
                   data array[] matrix point_log_term, data matrix grid_s, data matrix grid_h,
                   data array[] matrix grid_likelihood) {
    matrix[rows(s_centre), cols(s_centre)] integral;
    if (cols(grid_s) > 0) {
      integral = integrals_on_grid(grid_s, grid_h, with_leaving(grid_s, grid_h, grid_likelihood),
                                   s_centre, theta1, h_centre, theta2);
    } else {
      array[cols(s_centre)] matrix[rows(s_centre), cols(point_s[1])] log_term;
      for (k in 1:cols(s_centre)) {
        log_term[k] = point_log_term[k] + leaving_log_lik(relative_log_rate(point_s[k], point_h[k]));
      }
      integral = integrals_at_points(point_s, point_h, log_term, s_centre, theta1, h_centre,
                                     theta2);
    }
    return integral;
  }
}
arguments {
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
each subject {
  total += leaving_at(s, h);
}
given frailties {
  target += sum(leaving_at(s, h));
}
