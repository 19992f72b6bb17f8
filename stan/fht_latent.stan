// The model of fht_mixture.stan, with each subject's frailties as parameters.
//
// A gap is the time that a Brownian motion with volatility sigma, started at x0 and reflected at
// kappa, takes to fall to nu. Subject i is in component k with probability rho[k], and then
//
//   s = log(sigma)      = X[i] * beta[ : , k] + z1,   z1 ~ normal, with variance theta1[k]
//   h = log(kappa - x0) = W[i] * alpha        + z2,   z2 ~ normal, with variance theta2
//
// That is CS-C-FV. In CS-I-FV the components share their slopes, in CS-I they share theta1 too,
// and in CS-N there is only one. The model is in this file and centres.stan. The others hold:
//
//   data.stan                   The data
//   centres.stan                Each subject's centres of s and h, for every block that needs them
//% if is_export
//   simulation.stan             A trial, simulated with gap_rng
//% endif
//   functions/hitting_time.stan The hitting time's f and F, from the two files of series
//   functions/terms.stan        How recorded gaps enter the likelihood, if not all as below
//   functions/frailty.stan      The frailties' density
//   functions/masses.stan       The frailties' probability at each value of a grid
//   functions/integration.stan  The integrals over z1 and z2, which use likelihood_tables.stan
//   functions/parameters.stan   Values that components share, and the variances' prior
//
// pystanfht export format 3. Keep this line.
functions {
#include functions/series.stan
#include functions/series_scalar.stan
#include functions/hitting_time.stan

  /**
   * The log-likelihood of gaps that each ended between t1 and t2: log(F(t2) - F(t1)). For a gap of
   * t days that is the paper's F*(t), from t - 1/2 to t + 1/2. A censored gap has no t2.
   */
  vector gap_log_lik(data vector t1, data vector t2, data real x0, data real nu, vector kappa,
                     vector sigma, data real tolerance, data int scalar_series) {
    vector[rows(t1)] log_probability;
    if (scalar_series) {  // the same values, in the form that suits the engine
      log_probability = fht_log_probabilities_scalar(t1, t2, x0, nu, kappa, sigma, tolerance);
    } else {
      log_probability = fht_log_probabilities(t1, t2, x0, nu, kappa, sigma, tolerance);
    }
    return log_probability;
  }

//% if is_export
  /** A gap, drawn from that same distribution. If you edit one of the two, edit the other. */
  real gap_rng(real x0, real nu, real kappa, real sigma) {
    return fht_quick_rng(x0, nu, kappa, sigma);
  }

//% endif
#include functions/terms.stan
#include functions/frailty.stan
#include functions/masses.stan
#include functions/integration.stan
#include functions/parameters.stan
}
data {
#include data.stan

  // These two change the sampler's speed, and not the posterior.
  vector<lower=0, upper=1>[N] h_pooling;  // 0 samples h itself, and 1 its standardised frailty
  vector[N] s_slope;                      // how s follows h at equal likelihood
}
transformed data {
  // Only log_lik, whose frailties are integrated out, uses grid_likelihood and point_log_term.
#include likelihood_tables.stan
}
parameters {
  vector[Q] alpha;
  // The order tells the components apart. Stan builds an ordered vector up from its first
  // element, and negating makes that the component with the most events, the firmest anchor.
  ordered[K] negated_intercepts;
  vector[(P - 1) * n_beta_slopes] beta_slopes;
  vector<lower=0>[n_theta1] theta1_values;
  real<lower=0> theta2;
  simplex[K] rho;
  vector[N] s_raw;  // each subject's s and h, on axes that suit the sampler
  vector[N] h_raw;
}
transformed parameters {
  matrix[P, K] beta = by_component(-reverse(negated_intercepts), beta_slopes, P, K);
  vector[K] theta1 = for_each_component(theta1_values, K);
}
model {
  alpha[1] ~ normal(alpha_intercept_prior[1], alpha_intercept_prior[2]);
  tail(alpha, Q - 1) ~ normal(0, alpha_sd);
  negated_intercepts ~ normal(-beta_intercept_prior[1], beta_intercept_prior[2]);
  beta_slopes ~ normal(0, beta_sd);
  theta1_values ~ frailty_variance(theta1_prior);  // inverse gamma, in the paper
  [theta2]' ~ frailty_variance(theta2_prior);
  rho ~ dirichlet(rep_vector(rho_concentration, K));

//% if is_export
#include centres.stan
//% set s_centre, h_centre = "s_centre", "h_centre"
//% else
  // The centres are written out here, since to share them would change the draws of a seed.
//% set s_centre, h_centre = "X * beta", "(W * alpha)"
//% endif
  vector[N] h = h_pooling .* /*{ h_centre }*/ + exp(h_pooling * (log(theta2) / 2)) .* h_raw;
  vector[N] s = s_raw + s_slope .* h;
  target += sum(h_pooling) * log(theta2) / 2;  // the Jacobian of those axes

  // The frailties, with each subject's component summed out.
  matrix[N, K] z1_density;
  for (k in 1:K) {
    z1_density[ : , k] = frailty_log_density(s - /*{ s_centre }*/[ : , k], theta1[k]);
  }
  matrix[K, N] joint = rep_matrix(log(rho), N) + z1_density';
  for (i in 1:N) {
    target += log_sum_exp(joint[ : , i]);
  }
  target += frailty_log_density(h - /*{ h_centre }*/, theta2);

  // The gaps, given the frailties.
  target += dot_product(gap_count, term_log_lik(s[gap_subject], h[gap_subject], x0, nu, tolerance,
                                                gap_lower, gap_upper, gap_blur, scalar_series));
}
generated quantities {
  vector[N] log_lik;        // of each subject's gaps, for DIC and LPML
  matrix[N, K] membership;  // Pr(component | the subject's gaps)
//% if is_export
  // A simulated trial. These are empty unless the data has spells at risk.
  vector[n_spells] simulated_count;      // the events in each spell
  vector[event_room] simulated_day;      // their days since its start, a spell after the other
  matrix[n_spells, 2] simulated_levels;  // its subject's s and h
//% endif
  {
#include centres.stan
//% if is_export
#include simulation.stan
//% endif
    matrix[K, N] joint = rep_matrix(log(rho), N) + rep_matrix(log_lik_peak', K)
      + log_marginals(s_centre, theta1, h_centre, theta2, grid_s, grid_h, grid_likelihood, point_s,
                      point_h, point_log_term);
    for (i in 1:N) {
      log_lik[i] = log_sum_exp(joint[ : , i]);
    }
    membership = exp(joint' - rep_matrix(log_lik, K));
  }
}
