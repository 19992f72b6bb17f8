// Each subject's start is Normal(x0, theta3), truncated 2% of the way from nu to x0.
functions {
  /**
   * A rule for integrating over the start: J evenly spaced shifts, and beside them their weights.
   *
   * Stretching sigma, and the distances to the boundary and the barrier, by one factor leaves the
   * hitting time alone. So to start exp(shift) times as far above nu is to start at x0 with s and
   * h both lower by shift, and the series need no starting point but x0.
   */
  matrix start_rule(int J, real theta3, data real drop) {
    real relative_sd = sqrt(theta3) / drop;
    real lowest = log(fmax(1 - 4.5 * relative_sd, 0.02));
    vector[J] shift = lowest + (log1p(4.5 * relative_sd) - lowest) * linspaced_vector(J, 0, 1);
    return append_col(shift, softmax(shift - square(expm1(shift) / relative_sd) / 2));
  }
}
function log_integrals {
  /** Each subject's log-likelihood in each component, with its start integrated out too. */
  matrix log_integrals(matrix s_centre, vector theta1, matrix h_centre, vector theta2,
                       data array[] matrix point_s, data array[] matrix point_h,
                       data array[] matrix point_log_term, data matrix grid_s, data matrix grid_h,
                       data array[] matrix grid_likelihood/*{ takes("marginal") }*/) {
    matrix[rows(s_centre), cols(s_centre)] integral
      = rep_matrix(1e-300, rows(s_centre), cols(s_centre));
    for (j in 1:rows(starts)) {
      integral += starts[j, 2]
        * integrals(s_centre - starts[j, 1], theta1, h_centre - starts[j, 1], theta2, point_s,
                    point_h, point_log_term, grid_s, grid_h, grid_likelihood/*{ passes("integrals") }*/);
    }
    return log(integral);
  }
}
function latent_log_density {
  /** The log density of all subjects' s and h, with the components and starts summed out. */
  real latent_log_density(vector s, vector h, matrix log_weight, matrix s_centre, vector theta1,
                          matrix h_centre, vector theta2/*{ takes("latent density") }*/) {
    int K = cols(s_centre);
    matrix[rows(s), K * rows(starts)] joint;
    for (j in 1:rows(starts)) {
      joint[ : , ((j - 1) * K + 1):(j * K)] = log_weight + log(starts[j, 2])
        + log_densities(s + starts[j, 1], h + starts[j, 1], s_centre, theta1, h_centre, theta2/*{ passes("frailties") }*/);
    }
    return log_mixture(joint, rep_vector(1, rows(s)));
  }
}
start arguments {
  matrix starts;
}
data {
  int<lower=1> J;  // the values of the start that are integrated over
  vector<lower=0>[3] theta3_prior;
}
parameters {
  vector<lower=0>[1] start_variance;
}
transformed parameters {
  real theta3 = start_variance[1];
}
subjects {
  matrix[J, 2] starts = start_rule(J, theta3, x0 - nu);
}
priors {
  start_variance ~ frailty_variance(theta3_prior);
}
move drawn {
  for (i in 1:N) {
    int drawn_start = categorical_rng(starts[ : , 2]);
    drawn_s[i, k] -= col(starts, 1)[drawn_start];
    drawn_h[i, k] -= col(starts, 1)[drawn_start];
  }
}
