// The likelihood of the gaps, given s = log(sigma) and k = log(kappa - x0).
// Needs hitting_time.stan and series_scalar.stan.
//
// Distinct gaps are sorted by subject, and subject i's start at first_gap[i].
// Gap g lies in (gap_lower[g], gap_upper[g]] and was seen gap_count[g] times.
// Where gap_kind[g] is 1, it ended at gap_lower[g] exactly and takes the density.

/** The log-likelihood of each gap, at its own s and k. */
vector gap_log_lik(vector s, vector k, data real x0, data real nu, data real tolerance,
                   data vector gap_lower, data vector gap_upper, data vector gap_kind,
                   data int scalar_series) {
  // No path comes near a barrier above exp(60), and a higher one would overflow.
  vector[rows(k)] kappa = x0 + exp(fmin(k, 60));
  // No path moves at this volatility, and below it the log of an event's chance loses its digits.
  vector[rows(s)] sigma = exp(fmax(s, log(x0 - nu) - 14));
  vector[rows(s)] in_interval;
  if (scalar_series) {
    in_interval = fht_log_probabilities_scalar(gap_lower, gap_upper, x0, nu, kappa, sigma,
                                               tolerance);
  } else {
    in_interval = fht_log_probabilities(gap_lower, gap_upper, x0, nu, kappa, sigma, tolerance);
  }
  if (sum(gap_kind) == 0) {
    return in_interval;
  }
  // A censored gap can have length 0, so it gets a stand-in time and no weight.
  return (1 - gap_kind) .* in_interval
         + gap_kind .* fht_log_densities(gap_lower + (1 - gap_kind), x0, nu, kappa, sigma,
                                         tolerance);
}

#include functions/table.stan
