// The likelihood of the gaps, given s = log(sigma) and k = log(kappa - x0).
// It extends the paper's gaps.stan to a stationary first gap and rounded times.
// Needs hitting_time.stan and series_scalar.stan.
//
// Each subject's likelihood is a product of terms. They are sorted by subject, and subject i's
// start at first_gap[i]. Term g has the power gap_count[g], which is negative for a divisor.
// With S the survival function, gap_kind[g] says what it is:
//
//   0  S(lower) - S(upper), for a rounded or censored gap. The paper needs no other.
//   1  The density at lower, for an exact time
//   2  The integral of S from lower to upper, for a stationary first gap
//   3  The mean of S there, for a censored gap between rounded times
//   4  The density against a triangle on that base, for a gap between rounded times
//   5  The same, far from 0
#include functions/areas.stan

/** The logs of terms of kind 0, by the form of the series that suits the engine. */
vector log_intervals(data vector lower_end, data vector upper_end, vector kappa, vector sigma,
                     data real x0, data real nu, data real tolerance, data int scalar_series) {
  vector[rows(kappa)] result;
  if (scalar_series) {
    result = fht_log_probabilities_scalar(lower_end, upper_end, x0, nu, kappa, sigma, tolerance);
  } else {
    result = fht_log_probabilities(lower_end, upper_end, x0, nu, kappa, sigma, tolerance);
  }
  return result;
}

/** The logs of terms that are all of one kind. */
vector log_terms(data int kind, data vector lower_end, data vector upper_end, vector kappa,
                 vector sigma, data real x0, data real nu, data real tolerance,
                 data int scalar_series) {
  int n = rows(kappa);
  vector[n] result;
  if (kind == 0) {
    result = log_intervals(lower_end, upper_end, kappa, sigma, x0, nu, tolerance, scalar_series);
  } else if (kind == 1) {
    result = fht_log_densities(lower_end, x0, nu, kappa, sigma, tolerance);
  } else {
    vector[n] speed = square(sigma ./ (kappa - nu));  // standard time a day
    vector[n] r = (x0 - nu) ./ (kappa - nu);
    if (kind <= 3) {
      vector[n] u1 = speed .* fmax(lower_end, 1e-100);
      vector[n] u2 = speed .* upper_end;
      result = standard_log_area(u1, u2, r, tolerance) - log(speed)
               - (kind - 2) * log(upper_end - lower_end);
    } else {
      vector[n] middle = speed .* (upper_end + lower_end) / 2;
      vector[n] unit = speed .* (upper_end - lower_end) / 2;
      vector[n] by_series = standard_log_triangle(middle, unit, r, tolerance);
      if (kind == 4) {
        result = by_series;
      } else {
        result = narrow_log_triangle(by_series, middle, unit, r, tolerance);
      }
    }
  }
  return result;
}

/** The log of each term, at its own s and k. */
vector gap_log_lik(vector s, vector k, data real x0, data real nu, data real tolerance,
                   data vector gap_lower, data vector gap_upper, data vector gap_kind,
                   data int scalar_series) {
  int G = rows(s);
  // No path comes near a barrier above exp(60), and a higher one would overflow.
  vector[G] kappa = x0 + exp(fmin(k, 60));
  // No path moves at this volatility, and below it the log of an event's chance loses its digits.
  vector[G] sigma = exp(fmax(s, log(x0 - nu) - 14));
  vector[G] result;
  if (sum(gap_kind) == 0) {
    result = log_intervals(gap_lower, gap_upper, kappa, sigma, x0, nu, tolerance, scalar_series);
  } else {
    for (kind in 0:5) {
      // Its terms are numbers a to b in order of kind. stanli cannot keep that order in a variable.
      int a = 1 + rank(append_row(gap_kind, kind), G + 1);
      int b = rank(append_row(gap_kind, kind + 1), G + 1);
      if (b >= a) {
        vector[b - a + 1] own_kappa = kappa[sort_indices_asc(gap_kind)[a:b]];
        vector[b - a + 1] own_sigma = sigma[sort_indices_asc(gap_kind)[a:b]];
        result[sort_indices_asc(gap_kind)[a:b]]
          = log_terms(kind, gap_lower[sort_indices_asc(gap_kind)[a:b]],
                      gap_upper[sort_indices_asc(gap_kind)[a:b]], own_kappa, own_sigma, x0, nu,
                      tolerance, scalar_series);
      }
    }
  }
  return result;
}

#include functions/table.stan
