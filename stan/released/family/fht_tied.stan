// The model of fht_mixture.stan without z2, so that k is tied to s:
//   s = log(sigma)      = X[i] * beta[ : , c]  + z1,  z1 with variance theta1[c]
//   k = log(kappa - x0) = W[i] * alpha[ : , c] + gamma * z1
//
// That is a shared frailty, for which s is a parameter. With n_theta1 = 0, z1 is 0 too.
// Here k moves with the parameters, so the series run at every step.
functions {
#include functions/series.stan
#include functions/series_scalar.stan
#include functions/hitting_time.stan
#include functions/gaps.stan
#include functions/frailty.stan
#include functions/integration.stan
#include functions/mixture.stan
#include functions/priors.stan
}
data {
#include data.stan
}
parameters {
  vector[n_alpha] alpha_intercepts;
  vector[(Q - 1) * n_alpha_slopes] alpha_slopes;
  ordered[K] negated_intercepts;
  vector[(P - 1) * n_beta_slopes] beta_slopes;
  vector<lower=0>[n_theta1] s_variances;
  vector[K - 1] log_odds;  // against component 1
  vector[(R - 1) * (K - 1)] delta_slopes;
  vector[n_gamma] loading;
  vector[latent * N] s_raw;
}
transformed parameters {
  vector[K] log_rho = log_softmax(append_row(0, log_odds));
  matrix[P, K] beta = by_component(-reverse(negated_intercepts), beta_slopes, P, K);
  matrix[Q, K] alpha = by_component(alpha_intercepts, alpha_slopes, Q, K);
  matrix[R, K] delta = by_component(log_rho, append_row(rep_vector(0, R - 1), delta_slopes), R, K);
  vector[K] theta1 = for_each_component(s_variances, K);
  vector[K] theta2 = rep_vector(0, K);
  real theta3 = 0;
  real gamma = sum(loading);
}
model {
  matrix[N, K] joint = log_weights(Z, delta);

  alpha_intercepts ~ normal(alpha_intercept_prior[1], alpha_intercept_prior[2]);
  alpha_slopes ~ normal(0, alpha_sd);
  negated_intercepts ~ normal(-beta_intercept_prior[1], beta_intercept_prior[2]);
  beta_slopes ~ normal(0, beta_sd);
  delta_slopes ~ normal(0, delta_sd);
  loading ~ normal(0, gamma_sd);
  s_variances ~ frailty_variance(theta1_prior);
  target += rho_concentration * sum(log_rho);  // Dirichlet, with the Jacobian of softmax

  for (c in 1:K) {
    vector[N] s = X * beta[ : , c];
    vector[N] k = W * alpha[ : , c];
    if (latent) {
      joint[ : , c] += frailty_log_density(s_raw - s, theta1[c], df);
      k += gamma * (s_raw - s);
      s = s_raw;
    }
    joint[ : , c] += sum_by_subject(gap_count .* gap_log_lik(s[gap_subject], k[gap_subject], x0, nu,
                                                             tolerance, gap_lower, gap_upper,
                                                             gap_kind, scalar_series), first_gap);
  }
  target += log_mixture(joint);
}
generated quantities {
  vector[N] log_lik;        // of the observed data: z1 and membership integrated out
  matrix[N, K] membership;  // Pr(component | the subject's events)
  {
    matrix[N, K] joint = log_weights(Z, delta);
    int n = n_theta1 > 0 ? A : 1;
    for (c in 1:K) {
      matrix[N, n] centre = rep_matrix(X * beta[ : , c], n);
      matrix[N, n] s = centre;
      matrix[N, n] on_line;
      if (n_theta1 > 0) {
        s = grid_s;
      }
      on_line = subject_log_lik(s, rep_matrix(W * alpha[ : , c], n) + gamma * (s - centre), x0, nu,
                                tolerance, gap_lower, gap_upper, gap_kind, gap_count, gap_subject,
                                first_gap);
      if (n_theta1 > 0) {
        joint[ : , c] += log_integral_on_line(grid_s, on_line, log_lik_peak, centre[ : , 1],
                                              theta1[c], df);
      } else {
        joint[ : , c] += on_line[ : , 1];
      }
    }
    log_lik = log_sum_exp_by_row(joint);
    membership = exp(joint - rep_matrix(log_lik, K));
  }
}
