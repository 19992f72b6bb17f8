// The terms of each subject's likelihood, given s = log(sigma) and h = log(kappa - x0).
//
// Terms are sorted by subject, and subject i's start at first_term[i]. Term g is the probability
// that a gap ended in (gap_lower[g], gap_upper[g]], or its density there if the two are equal. Its
// power gap_count[g] is how often that was seen, and is negative for a divisor. 1e100 is infinity.
//
// gap_blur[g] is how unsure the gap's start is. The paper takes it as known, which is a blur of 0,
// and only those terms go through gap_log_lik. A start whose time was rounded has a blur of one
// unit. A stationary first gap may have begun at any earlier time, so its blur is infinite.
#include functions/areas.stan

/** The logs of terms that all take the same formula. S is the survival function. */
vector alike_log_lik(data vector t1, data vector t2, data vector blur, data real x0, data real nu,
                     vector kappa, vector sigma, data real tolerance, data int scalar_series) {
  int n = rows(kappa);
  vector[n] result;
  if (max(t2 - t1) == 0) {
    result = fht_log_densities(t1, x0, nu, kappa, sigma, tolerance);
  } else if (max(blur) == 0) {
    result = gap_log_lik(t1, t2, x0, nu, kappa, sigma, tolerance, scalar_series);
  } else {
    vector[n] speed = square(sigma ./ (kappa - nu));  // standard time a day
    vector[n] r = (x0 - nu) ./ (kappa - nu);
    if (max(blur) > 1e99) {  // a stationary first gap: the integral of S
      result = standard_log_area(speed .* fmax(t1, 1e-100), speed .* t2, r, tolerance) - log(speed);
    } else if (max(t2) > 1e99) {  // censored after a rounded time: the mean of S over the blur
      result = standard_log_area(speed .* fmax(t1 - blur / 2, 1e-100), speed .* (t1 + blur / 2), r,
                                 tolerance) - log(speed) - log(blur);
    } else {  // between two rounded times: the density against a triangle
      vector[n] middle = speed .* (t1 + t2) / 2;
      vector[n] unit = speed .* blur;
      vector[n] by_series = standard_log_triangle(middle, unit, r, tolerance);
      if (max(t1 - 30 * blur) > 0) {  // far from 0, the series can cancel
        result = narrow_log_triangle(by_series, middle, unit, r, tolerance);
      } else {
        result = by_series;
      }
    }
  }
  return result;
}

/** 1 where x is above 0, and 0 elsewhere. */
vector is_positive(data vector x) {
  return ceil(fmin(fmax(x, 0), 1));
}

/** For each term, the place of its formula among the six of alike_log_lik. */
vector formula_of(data vector t1, data vector t2, data vector blur) {
  return is_positive(t2 - t1) + is_positive(blur) .* (1 + is_positive(1e99 - blur)
         .* (1 + is_positive(1e99 - t2) .* (1 + is_positive(t1 - 30 * blur))));
}

/** The logs of all terms, a formula at a time. */
vector sorted_log_lik(data vector formula, data vector t1, data vector t2, data vector blur,
                      data real x0, data real nu, vector kappa, vector sigma, data real tolerance,
                      data int scalar_series) {
  int G = rows(kappa);
  vector[G] result;
  for (place in 0:5) {
    // Its terms are numbers a to b in that order. stanli cannot keep the order in a variable.
    int a = 1 + rank(append_row(formula, place), G + 1);
    int b = rank(append_row(formula, place + 1), G + 1);
    if (b >= a) {
      vector[b - a + 1] own_kappa = kappa[sort_indices_asc(formula)[a:b]];
      vector[b - a + 1] own_sigma = sigma[sort_indices_asc(formula)[a:b]];
      result[sort_indices_asc(formula)[a:b]]
        = alike_log_lik(t1[sort_indices_asc(formula)[a:b]], t2[sort_indices_asc(formula)[a:b]],
                        blur[sort_indices_asc(formula)[a:b]], x0, nu, own_kappa, own_sigma,
                        tolerance, scalar_series);
    }
  }
  return result;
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
  vector[G] result;
  if (max(gap_blur) == 0 && min(gap_upper - gap_lower) > 0) {
    result = gap_log_lik(gap_lower, gap_upper, x0, nu, kappa, sigma, tolerance, scalar_series);
  } else {
    result = sorted_log_lik(formula_of(gap_lower, gap_upper, gap_blur), gap_lower, gap_upper,
                            gap_blur, x0, nu, kappa, sigma, tolerance, scalar_series);
  }
  return result;
}

#include functions/table.stan
