// s differs from its centre by the frailty z1, with variance theta1. h has no frailty of its own.
// So h moves with the parameters, and the series run at every step.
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
      joint[ : , k] += z1_log_density(z1, theta1[k])
        + subject_log_lik(s_raw, column_for(h_centre, k) + gamma * z1, k, x0, nu, tolerance,
                          gap_lower, gap_upper, gap_blur, gap_count, gap_subject, first_term,
                          scalar_series);
    }
    target += log_mixture(joint);
  }
}
joint {
  matrix[N, K] joint = log_weight + rep_matrix(log_lik_peak, K);
  for (k in 1:K) {
    matrix[N, A] on_line;
    for (a in 1:A) {
      vector[N] h = column_for(h_centre, k) + gamma * (grid_s[ : , a] - s_centre[ : , k]);
      on_line[ : , a] = subject_log_lik(grid_s[ : , a], h, k, x0, nu, tolerance, gap_lower,
                                        gap_upper, gap_blur, gap_count, gap_subject, first_term, 0)
                        - log_lik_peak;
    }
    joint[ : , k] += log((exp(on_line) .* z1_masses(grid_s, s_centre[ : , k], theta1[k]))
                         * rep_vector(1, A) + 1e-300);
  }
}
