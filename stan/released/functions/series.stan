// The two series for the hitting time U in standard units: the boundary is at 0,
// the barrier at 1, the start at r, and the volatility is 1.
//
// Each series converges fast where the other cancels to noise: images up to
// crossover(), eigenfunctions after it. Times are clamped to their side of it
// and nothing branches on a parameter, which keeps the embedded engine fast.

/** The time at which one series hands over to the other. */
real crossover() {
  return 0.14;
}

/** A bound on the j-th pair of images relative to the leading term. */
real image_bound(int j) {
  return 100 * exp(-2 * j * (j - 1) / crossover());
}

/**
 * A bound on the n-th eigenfunction term relative to the first. It leaves out
 * the term's sine, which can vanish while later terms still matter.
 */
real eigen_bound(int n) {
  return square(2 * n - 1) * exp(-n * (n - 1) * square(pi()) / 2 * crossover());
}

/** erfc(x) * exp(shift), also where erfc(x) alone would underflow. */
vector scaled_erfc(vector x, vector shift) {
  real edge = 26;
  vector[rows(x)] far = fmax(x, edge);
  // Beyond the edge, erfc(x) is proportional to exp(-x^2) / fraction.
  vector[rows(x)] fraction = far + 0.5 ./ (far + 1 ./ (far + 1.5 ./ far));
  real fraction_at_edge = edge + 0.5 / (edge + 1 / (edge + 1.5 / edge));
  return erfc(fmin(x, edge)) .* exp(shift + (square(edge) - square(far)))
         .* (fraction_at_edge ./ fraction);
}

/** Pr(U <= u) * exp(shift) by images, for 0 < u <= crossover(). */
vector image_probability(vector u, vector r, vector shift, data real tolerance) {
  vector[rows(u)] w = inv_sqrt(2 * u);
  vector[rows(u)] total = scaled_erfc(r .* w, shift);
  for (j in 1:3) {
    if (image_bound(j) > tolerance) {
      total -= (-1) ^ j * (scaled_erfc((2 * j - r) .* w, shift)
                           - scaled_erfc((2 * j + r) .* w, shift));
    }
  }
  return total;
}

/** Pr(u1 < U <= u2) * exp(shift) by eigenfunctions, for crossover() <= u1 <= u2. */
vector eigen_probability(vector u1, vector u2, vector r, vector shift, data real tolerance) {
  vector[rows(r)] width = u2 - u1;
  vector[rows(r)] total = rep_vector(0, rows(r));
  for (n in 1:10) {
    if (eigen_bound(n) > tolerance) {
      real frequency = (n - 0.5) * pi();
      real rate = square(frequency) / 2;
      total -= 2 / frequency * sin(frequency * r) .* exp(shift - rate * u1)
               .* expm1(-rate * width);
    }
  }
  return total;
}

/** The log density of U by images, for 0 < u <= crossover(). */
vector image_log_density(vector u, vector r, data real tolerance) {
  vector[rows(u)] total = r;
  for (j in 1:3) {
    if (image_bound(j) > tolerance) {
      total -= (-1) ^ j * ((2 * j - r) .* exp(-2 * j * (j - r) ./ u)
                           - (2 * j + r) .* exp(-2 * j * (j + r) ./ u));
    }
  }
  return log(total) - square(r) ./ (2 * u) - 1.5 * log(u) - 0.5 * log(2 * pi());
}

/** The log density of U by eigenfunctions, for u >= crossover(). */
vector eigen_log_density(vector u, vector r, data real tolerance) {
  real first_rate = square(pi()) / 8;
  vector[rows(u)] total = rep_vector(0, rows(u));
  for (n in 1:10) {
    if (eigen_bound(n) > tolerance) {
      real frequency = (n - 0.5) * pi();
      total += frequency * sin(frequency * r) .* exp((first_rate - square(frequency) / 2) * u);
    }
  }
  return log(total) - first_rate * u;
}

/** log Pr(u1 < U <= u2), for 0 < u1 < u2: the parts on each side of the crossover, added. */
vector standard_log_probability(vector u1, vector u2, vector r, data real tolerance) {
  int n = rows(r);
  vector[n] early_end = fmin(u2, crossover());
  vector[n] late_start = fmax(u1, crossover());
  // The shifts stop the tails from underflowing. Where one is not zero, the
  // interval lies wholly on its side, and the other part is exactly zero.
  vector[n] early_shift = square(r) / 2 .* (inv(early_end) - inv(crossover()));
  vector[n] late_shift = square(pi()) / 8 * (late_start - crossover());
  vector[n] early = image_probability(early_end, r, early_shift, tolerance)
                    - image_probability(fmin(u1, crossover()), r, early_shift, tolerance);
  vector[n] late = eigen_probability(late_start, fmax(u2, crossover()), r, late_shift, tolerance);
  return log(early + late) - early_shift - late_shift;
}

/** The log density of U. On either side of the crossover, two of the three terms cancel. */
vector standard_log_density(vector u, vector r, data real tolerance) {
  return image_log_density(fmin(u, crossover()), r, tolerance)
         + eigen_log_density(fmax(u, crossover()), r, tolerance)
         - eigen_log_density(rep_vector(crossover(), rows(u)), r, tolerance);
}
