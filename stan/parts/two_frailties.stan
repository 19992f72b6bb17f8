// s and h differ from their centres by the frailties z1 and z2, with variances theta1 and theta2.
data {
  int<lower=1, upper=K> n_theta1;
  int<lower=1, upper=n_alpha> n_theta2;
  vector<lower=0>[3] theta1_prior;  // see functions/parameters.stan
  vector<lower=0>[3] theta2_prior;

  // Where the frailties are integrated: on an A by B grid,
  int<lower=0> A;
  int<lower=0> B;
  matrix[N, A] grid_s;
  matrix[N, B] grid_h;
  vector[N] log_lik_peak;  // roughly the subject's largest; taken out so that exp() is safe
  // or, in a large trial with an unedited program, at M points.
  int<lower=0> M;
  array[K] matrix[N, M] point_s;
  array[K] matrix[N, M] point_h;
  array[K] matrix[N, M] point_log_weight;
  // Never for the chains: Python's own table, in place of the series.
  int<lower=0, upper=N> n_rough;
  array[n_rough] matrix[B, A] rough_log_lik;
  // <table data>

  // With latent = 1, the frailties are parameters, and only log_lik is integrated.
  int<lower=0, upper=1> latent;
  vector<lower=0, upper=1>[latent * N] h_pooling;  // 0 samples h itself, 1 its standardised frailty
  vector[latent * N] s_slope;                      // how s follows h at equal likelihood
}
transformed data {
  array[N] int subjects = linspaced_int_array(N, 1, N);

  // Given s and h the likelihood holds no parameter, so the marginal method's series run only here.
  #include likelihood_tables.stan
}
parameters {
  vector<lower=0>[n_theta1] theta1_values;
  vector<lower=0>[n_theta2] theta2_values;
}
latent parameters {
  vector[latent * N] s_raw;  // each subject's s and h, on axes that suit the sampler
  vector[latent * N] h_raw;
}
transformed parameters {
  vector[K] theta1 = for_each_component(theta1_values, K);
  vector[K] theta2 = for_each_component(theta2_values, K);
}
priors {
  theta1_values ~ frailty_variance(theta1_prior);
  theta2_values ~ frailty_variance(theta2_prior);
}
likelihood {
  if (latent) {
    vector[N] h_log_scale = h_pooling * (log(theta2[1]) / 2);
    vector[N] h = h_pooling .* h_centre[ : , 1] + exp(h_log_scale) .* h_raw;
    vector[N] s = s_raw + s_slope .* h;
    target += sum(h_log_scale);  // the Jacobian of those axes
    target += latent_log_joint(s, h, log_weight, s_centre, theta1, h_centre, theta2, x0, nu,
                               tolerance, gap_lower, gap_upper, gap_blur, gap_count, gap_subject,
                               first_term, scalar_series/*{ passes("latent joint") }*/);
    // <given frailties>
  } else {  // each subject's log_sum_exp over the components, of the log weight and log integral
    // <tables>
    target += reduce_sum_static(marginal_log_lik, subjects, 250, subject_weight, log_weight,
                                s_centre, theta1, h_centre, theta2, point_s, point_h,
                                point_log_term, grid_s, grid_h, grid_likelihood/*{ passes("marginal") }*/);
  }
}
joint {
  // <tables>
  matrix[N, K] joint = log_weight + rep_matrix(log_lik_peak, K)
    + log_integrals(s_centre, theta1, h_centre, theta2, point_s, point_h, point_log_term, grid_s,
                    grid_h, grid_likelihood/*{ passes("marginal") }*/);
}
draw frailties {
  z1 = frailties_rng(N, theta1[k]/*{ passes("density") }*/);
  z2 = frailties_rng(N, theta2[k]/*{ passes("density") }*/);
}
