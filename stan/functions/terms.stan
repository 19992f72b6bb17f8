// The terms of each subject's likelihood, given s = log(sigma) and h = log(kappa - x0).
//
// Terms are sorted by subject, and subject i's start at first_term[i]. Term g is the probability
// that a gap ended in (gap_lower[g], gap_upper[g]], or its density there if the two are equal. Its
// power gap_count[g] is how often that was seen, and is negative for a divisor. 1e100 is infinity.
// As in the paper, each gap's start is taken as known, so gap_blur is 0.

/** 1 for a gap whose time is exact, and 0 for the others. */
vector is_exact(data vector t1, data vector t2) {
  return 1 - ceil(fmin(t2 - t1, 1));
}

/** The log of each term, at its own s and h. */
vector term_log_lik(vector s, vector h, data real x0, data real nu, data real tolerance,
                    data vector gap_lower, data vector gap_upper, data vector gap_blur,
                    data int scalar_series) {
  int G = rows(s);
  // No path comes near a barrier above exp(60), and a higher one would overflow.
  vector[G] kappa = x0 + exp(fmin(h, 60));
  // No path moves at this volatility, and below it the log of an event's chance loses its digits.
  vector[G] sigma = exp(fmax(s, log(x0 - nu) - 14));
  vector[G] in_interval = gap_log_lik(gap_lower, gap_upper + 1e100 * is_exact(gap_lower, gap_upper),
                                      x0, nu, kappa, sigma, tolerance, scalar_series);
  if (min(gap_upper - gap_lower) > 0) {
    return in_interval;
  }
  vector[G] exact = is_exact(gap_lower, gap_upper);
  // A censored gap can have length 0, so it gets a stand-in time and no weight.
  return (1 - exact) .* in_interval
         + exact .* fht_log_densities(gap_lower + (1 - exact), x0, nu, kappa, sigma, tolerance);
}

#include functions/table.stan
