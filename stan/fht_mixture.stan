// Recurrent events as first hitting times of a reflected Brownian motion.
//
// Subject i belongs to component c with probability rho[c], and then
//   s = log(sigma)      = X[i] * beta[ : , c] + frailty with variance theta1[c]
//   k = log(kappa - x0) = W[i] * alpha        + frailty with variance theta2
//
// The formulas are in docs/model.md. Model.stan_data() builds the data.
functions {
#include functions/series.stan
#include functions/series_scalar.stan
#include functions/hitting_time.stan
#include functions/gaps.stan
#include functions/frailty.stan
#include functions/integration.stan
#include functions/mixture.stan
}
data {
  // The structure. CS-C-FV sets both switches, CS-I-FV the second, CS-I neither; CS-N has K = 1.
  int<lower=1> K;
  int<lower=0, upper=1> own_slopes;
  int<lower=0, upper=1> own_variances;
  real nu;
  real<lower=nu> x0;
  real<lower=0> tolerance;

  // The priors.
  real<lower=0> alpha_sd;
  real<lower=0> beta_sd;
  real<lower=0> theta_shape;
  real<lower=0> theta_scale;
  real<lower=0> rho_concentration;

  // Subjects and their standardised covariates. Column 1 is the intercept.
  int<lower=1> N;
  int<lower=1> P;
  int<lower=1> Q;
  matrix[N, P] X;
  matrix[N, Q] W;

  // Distinct gaps, as described in functions/gaps.stan.
  int<lower=N> G;
  vector<lower=0>[G] gap_lower;
  vector<lower=0>[G] gap_upper;
  vector<lower=0, upper=1>[G] gap_exact;
  vector<lower=1>[G] gap_count;
  array[G] int<lower=1, upper=N> gap_subject;
  array[N + 1] int<lower=1, upper=G + 1> first_gap;

  // Where the frailties are integrated: M importance points, or else an A by B grid.
  int<lower=0> M;
  array[K] matrix[N, M] point_s;
  array[K] matrix[N, M] point_k;
  array[K] matrix[N, M] point_log_weight;
  int<lower=0> A;
  int<lower=0> B;
  matrix[N, A] grid_s;
  matrix[N, B] grid_k;
  vector[N] log_lik_peak;  // roughly each subject's largest; taken out so that exp() is safe

  // The method. With latent = 1, s and k are parameters, and only log_lik is integrated.
  int<lower=0, upper=1> latent;
  // These three change its speed, not its posterior.
  int<lower=0, upper=1> scalar_series;             // 1 suits CmdStan, 0 the embedded engine
  vector<lower=0, upper=1>[latent * N] k_pooling;  // 0 samples k itself, 1 its standardised frailty
  vector[latent * N] s_slope;                      // how s follows k at equal likelihood
}
transformed data {
  int S = own_slopes ? K : 1;
  int V = own_variances ? K : 1;
  array[N] int subjects = linspaced_int_array(N, 1, N);

  // Given s and k the likelihood holds no parameter, so the series run only here.
  array[K] matrix[N, M] point_log_term;
  array[N] matrix[B, A] grid_likelihood;
  if (M > 0) {
    for (c in 1:K) {
      point_log_term[c] = point_log_weight[c] - rep_matrix(log_lik_peak, M)
        + subject_log_lik(point_s[c], point_k[c], x0, nu, tolerance, gap_lower, gap_upper,
                          gap_exact, gap_count, gap_subject, first_gap);
    }
  }
  for (b in 1:B) {
    matrix[N, A] along_s = exp(-rep_matrix(log_lik_peak, A)
      + subject_log_lik(grid_s, rep_matrix(grid_k[ : , b], A), x0, nu, tolerance, gap_lower,
                        gap_upper, gap_exact, gap_count, gap_subject, first_gap));
    for (i in 1:N) {
      grid_likelihood[i, b] = along_s[i];
    }
  }
}
parameters {
  vector[Q] alpha;
  // Stan builds an ordered vector up from its first element. Negating makes that the
  // highest intercept, which has the most events and so is the firmest anchor.
  ordered[K] negated_intercept;
  vector[(P - 1) * S] slopes;
  vector<lower=0>[V] variances;
  real<lower=0> theta2;
  vector[K - 1] log_odds;  // of each component against the last

  vector[latent * N] s_raw;
  vector[latent * N] k_raw;
}
transformed parameters {
  ordered[K] intercept = -reverse(negated_intercept);
  vector[K] rho = softmax(append_row(log_odds, 0));
  vector[K] theta1;
  matrix[P, K] beta;
  for (c in 1:K) {
    theta1[c] = variances[min(c, V)];
    beta[1, c] = intercept[c];
    for (p in 2:P) {
      beta[p, c] = slopes[(min(c, S) - 1) * (P - 1) + p - 1];
    }
  }
}
model {
  matrix[N, K] s_location = X * beta;
  vector[N] k_location = W * alpha;

  alpha ~ normal(0, alpha_sd);
  intercept ~ normal(0, beta_sd);
  slopes ~ normal(0, beta_sd);
  variances ~ inv_gamma(theta_shape, theta_scale);
  theta2 ~ inv_gamma(theta_shape, theta_scale);
  target += rho_concentration * sum(log(rho));  // Dirichlet, with the Jacobian of softmax

  if (latent) {
    vector[N] k_log_scale = k_pooling * (log(theta2) / 2);
    vector[N] k = k_pooling .* k_location + exp(k_log_scale) .* k_raw;
    vector[N] s = s_raw + s_slope .* k;
    matrix[N, K] s_log_density;
    for (c in 1:K) {
      s_log_density[ : , c] = frailty_log_density(s - s_location[ : , c], theta1[c]);
    }
    target += log_mixture(s_log_density, rho);
    target += sum(frailty_log_density(k - k_location, theta2)) + sum(k_log_scale);
    target += dot_product(gap_count, gap_log_lik(s[gap_subject], k[gap_subject], x0, nu, tolerance,
                                                 gap_lower, gap_upper, gap_exact, scalar_series));
  } else {
    target += reduce_sum_static(marginal_log_lik, subjects, 250, rho, s_location, theta1,
                                k_location, theta2, point_s, point_k, point_log_term, grid_s,
                                grid_k, grid_likelihood);
  }
}
generated quantities {
  vector[N] log_lik;        // of the observed data: frailties and membership integrated out
  matrix[N, K] membership;  // Pr(component | the subject's events)
  {
    vector[N * K] joint = log_joint(rep_matrix(log_lik_peak, K)
      + log_integrals(X * beta, theta1, W * alpha, theta2, point_s, point_k, point_log_term,
                      grid_s, grid_k, grid_likelihood), rho);
    for (i in 1:N) {
      log_lik[i] = log_sum_exp(segment(joint, (i - 1) * K + 1, K));
    }
    membership = exp(to_matrix(joint, K, N)' - rep_matrix(log_lik, K));
  }
}
