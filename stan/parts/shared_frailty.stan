// s differs from its centre by the frailty z1, with variance theta1. h has no frailty of its own.
// So h moves with the parameters, and the series run at every step.
helpers {
  /** Each subject's log-likelihood in component k, at each column of s and h. */
  matrix line_log_lik(matrix s, matrix h, int k, data real x0, data real nu, data real tolerance,
                      data vector gap_lower, data vector gap_upper, data vector gap_blur,
                      data vector gap_count, data array[] int gap_subject,
                      data array[] int first_term/*{ takes("gaps") }*/) {
    matrix[rows(s), cols(s)] result;
    for (a in 1:cols(s)) {
      result[ : , a] = subject_log_lik(s[ : , a], h[ : , a], k, x0, nu, tolerance, gap_lower,
                                       gap_upper, gap_blur, gap_count, gap_subject, first_term, 0/*{ passes("gaps") }*/);
    }
    return result;
  }
}
data {
  int<lower=1, upper=K> n_theta1;
  vector<lower=0>[3] theta1_prior;  // see functions/parameters.stan

  // The values of s at which log_lik is integrated.
  int<lower=1> A;
  matrix[N, A] grid_s;
  vector[N] log_lik_peak;  // roughly the subject's largest; taken out so that exp() is safe
  int<lower=0, upper=1> latent;  // 0 only while Python checks log_lik
}
parameters {
  vector<lower=0>[n_theta1] theta1_values;
}
latent parameters {
  vector[latent * N] s_raw;  // each subject's s
}
transformed parameters {
  vector[K] theta1 = for_each_component(theta1_values, K);
}
priors {
  theta1_values ~ frailty_variance(theta1_prior);
}
likelihood {
  if (latent) {
    matrix[N, K] joint = log_weight;
    for (k in 1:K) {
      vector[N] z1 = s_raw - s_centre[ : , k];
      joint[ : , k] += z1_log_density(z1, theta1[k]/*{ passes("z1") }*/)
        + subject_log_lik(s_raw, column_for(h_centre, k) + gamma * z1, k, x0, nu, tolerance,
                          gap_lower, gap_upper, gap_blur, gap_count, gap_subject, first_term,
                          scalar_series/*{ passes("gaps") }*/);
    }
    target += log_mixture(joint, subject_weight);
  }
}
joint {
  matrix[N, K] joint = log_weight + rep_matrix(log_lik_peak, K);
  for (k in 1:K) {
    matrix[N, A] h = rep_matrix(column_for(h_centre, k), A)
                     + gamma * (grid_s - rep_matrix(s_centre[ : , k], A));
    matrix[N, A] on_line = line_log_lik(grid_s, h, k, x0, nu, tolerance, gap_lower, gap_upper,
                                        gap_blur, gap_count, gap_subject, first_term/*{ passes("gaps") }*/)
                           - rep_matrix(log_lik_peak, A);
    joint[ : , k] += log((exp(on_line) .* z1_masses(grid_s, s_centre[ : , k], theta1[k]/*{ passes("z1") }*/))
                         * rep_vector(1, A) + 1e-300);
  }
}
draw frailties {
  z1 = frailties_rng(N, theta1[k]/*{ passes("density") }*/);
}
