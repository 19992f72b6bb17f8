// Recurrent events as first hitting times of a reflected Brownian motion.
//
// Subject i belongs to component c with log odds Z[i] * delta[ : , c], and then
//   s = log(sigma)      = X[i] * beta[ : , c]  + z1,               z1 with variance theta1[c]
//   k = log(kappa - x0) = W[i] * alpha[ : , c] + gamma * z1 + z2,  z2 with variance theta2[c]
//
// A parameter that the model lacks has size 0, and counts as 0. The paper's four models have
// constant weights rho, one alpha and theta2 for all components, and no gamma or theta3.
// The models without z2 are in fht_tied.stan.
functions {
#include functions/series.stan
#include functions/series_scalar.stan
#include functions/hitting_time.stan
#include functions/gaps.stan
#include functions/frailty.stan
#include functions/start.stan
#include functions/integration.stan
#include functions/mixture.stan
#include functions/priors.stan
}
data {
#include data.stan
}
transformed data {
  array[N] int subjects = linspaced_int_array(N, 1, N);

  // Given s and k the likelihood holds no parameter, so the marginal method's series run only here.
#include likelihood_tables.stan
}
parameters {
  vector[n_alpha] alpha_intercepts;
  vector[(Q - 1) * n_alpha_slopes] alpha_slopes;
  // Stan builds an ordered vector up from its first element. Negating makes that the
  // highest intercept, which has the most events and so is the firmest anchor.
  ordered[(1 - sparse) * K] negated_intercepts;
  vector[(P - 1) * n_beta_slopes] beta_slopes;
  vector<lower=0>[n_theta1] s_variances;
  vector<lower=0>[n_theta2] k_variances;
  vector[K - 1 + sparse] log_odds;  // against component 1, unless the mixture is sparse
  vector[(R - 1) * (K - 1)] delta_slopes;
  vector[n_gamma] loading;
  vector<lower=0>[n_theta3] start_variance;
  vector[sparse * K] unordered_intercepts;

  vector[latent * N] s_raw;
  vector[latent * N] k_raw;
}
transformed parameters {
  vector[K] beta_intercepts = append_row(-reverse(negated_intercepts), unordered_intercepts);
  vector[K] log_rho = log_softmax(append_row(rep_vector(0, 1 - sparse), log_odds));
  matrix[P, K] beta = by_component(beta_intercepts, beta_slopes, P, K);
  matrix[Q, K] alpha = by_component(alpha_intercepts, alpha_slopes, Q, K);
  matrix[R, K] delta = by_component(log_rho, append_row(rep_vector(0, R - 1), delta_slopes), R, K);
  vector[K] theta1 = for_each_component(s_variances, K);
  vector[K] theta2 = for_each_component(k_variances, K);
  real theta3 = sum(start_variance);
  real gamma = sum(loading);
}
model {
  matrix[N, K] s_location = X * beta;
  matrix[N, n_alpha] k_location = W * alpha[ : , 1:n_alpha];
  matrix[N, K] log_weight = log_weights(Z, delta);
  matrix[J, 2] starts = start_rule(J, start_variance, x0 - nu);

  alpha_intercepts ~ normal(alpha_intercept_prior[1], alpha_intercept_prior[2]);
  alpha_slopes ~ normal(0, alpha_sd);
  delta_slopes ~ normal(0, delta_sd);
  loading ~ normal(0, gamma_sd);
  s_variances ~ frailty_variance(theta1_prior);
  k_variances ~ frailty_variance(theta2_prior);
  start_variance ~ frailty_variance(theta3_prior);
  target += rho_concentration * sum(log_rho);  // Dirichlet, with the Jacobian of softmax
  if (sparse) {
    target += sparse_log_density(beta, n_beta_slopes, log_odds, beta_intercept_prior, beta_sd,
                                 component_sd);
  } else {
    beta_intercepts ~ normal(beta_intercept_prior[1], beta_intercept_prior[2]);
    beta_slopes ~ normal(0, beta_sd);
  }

  if (latent) {
    vector[N] k_log_scale = k_pooling * (log(theta2[1]) / 2);
    vector[N] k = k_pooling .* k_location[ : , 1] + exp(k_log_scale) .* k_raw;
    vector[N] s = s_raw + s_slope .* k;
    target += sum(k_log_scale)
      + latent_log_density(s, k, log_weight, s_location, theta1, k_location, theta2, loading, df,
                           starts);
    target += dot_product(gap_count, gap_log_lik(s[gap_subject], k[gap_subject], x0, nu, tolerance,
                                                 gap_lower, gap_upper, gap_kind, scalar_series));
  } else {
    target += reduce_sum_static(marginal_log_lik, subjects, 250, log_weight, s_location, theta1,
                                k_location, theta2, loading, df, starts, point_s, point_k,
                                point_log_term, grid_s, grid_k, grid_likelihood);
  }
}
generated quantities {
  vector[N] log_lik;        // of the observed data: frailties and membership integrated out
  matrix[N, K] membership;  // Pr(component | the subject's events)
  {
    matrix[N, K] s_location = X * beta;
    matrix[N, n_alpha] k_location = W * alpha[ : , 1:n_alpha];
    matrix[J, 2] starts = start_rule(J, start_variance, x0 - nu);
    matrix[N, K] joint = log_weights(Z, delta) + rep_matrix(log_lik_peak, K)
      + log_integrals(s_location, theta1, k_location, theta2, loading, df, starts,
                      point_s, point_k, point_log_term, grid_s, grid_k, grid_likelihood);
    log_lik = log_sum_exp_by_row(joint);
    membership = exp(joint - rep_matrix(log_lik, K));
  }
}
