// Recurrent events as first hitting times of a reflected Brownian motion.
//
// A gap is the time that a Brownian motion with volatility sigma, started at x0 and reflected at
// kappa, takes to fall to nu. Write s = log(sigma) and h = log(kappa - x0). The model's parts say
// how those differ among subjects i and components k:
//
// <summary>
//
// The model is in this file and centres.stan, but for the frailties' density. The others hold:
//
//   data.stan                   The data
//   centres.stan                Each subject's centres of s and h, for every block that needs them
//% if is_export
//   simulation.stan             A trial, simulated with gap_rng
//% endif
//   functions/hitting_time.stan The hitting time's f and F, from the two files of series
//   functions/terms.stan        How recorded gaps enter the likelihood, if not all as below
//% if has_z1
//   functions/frailty.stan      The frailties' density
//   functions/masses.stan       The frailties' probability at each value of a grid
//% endif
//   functions/integration.stan  The integrals over them, and the sum over components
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
//% if has_z1
#include functions/frailty.stan
#include functions/masses.stan
//% endif
#include functions/integration.stan
#include functions/parameters.stan
  // <functions>
}
data {
#include data.stan
}
transformed data {
  // <transformed data>
}
parameters {
  // <parameters>
}
transformed parameters {
  // <transformed parameters>
}
model {
#include centres.stan

  // <priors>

  // <likelihood>
}
generated quantities {
  vector[N] log_lik;        // of each subject's gaps, with frailties and components integrated out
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
    // <joint>
    log_lik = log_sum_exp_by_row(joint);
    membership = exp(joint - rep_matrix(log_lik, K));
  }
}
