// Probabilities for a gap whose start is not known exactly, in the standard units of series.stan.
// Each integral is split at crossover(), and taken term by term so that no tail cancels.
// docs/model.md has the formulas. Needs series.stan.

/** 4 i^2 erfc(z), by its closed form. That cancels as z grows, so only its absolute error is small. */
vector twice_integrated_erfc(vector z) {
  return (1 + 2 * square(z)) .* erfc(z) - 2 / sqrt(pi()) * z .* exp(-square(z));
}

/** i^2 erfc(z) * exp(z^2), up to a constant, by a continued fraction that needs z >= 6. */
vector erfc_fraction(vector z) {
  vector[rows(z)] twice = 2 * z;
  vector[rows(z)] ratio = inv(twice);
  vector[rows(z)] product = rep_vector(1, rows(z));
  for (level in 1:13) {
    ratio = inv(twice + 2 * (14 - level) * ratio);
    if (level > 10) {
      product = product .* ratio;
    }
  }
  return product;
}

/** twice_integrated_erfc(z) * exp(shift), with a small relative error at every z. */
vector scaled_twice_integrated_erfc(vector z, vector shift) {
  vector[1] edge = [6]';
  vector[rows(z)] near = fmin(z, edge[1]);
  vector[rows(z)] far = fmax(z, edge[1]);
  return twice_integrated_erfc(near) .* exp(shift + (square(edge[1]) - square(far)))
         .* erfc_fraction(far) / erfc_fraction(edge)[1];
}

/** The integral of Pr(U <= v) from 0 to u, times exp(shift), for 0 < u <= crossover(). */
vector image_area_below(vector u, vector r, vector shift, data real tolerance) {
  vector[rows(u)] w = inv_sqrt(2 * u);
  vector[rows(u)] total = rep_vector(0, rows(u));
  for (j in 0:3) {
    for (side in 0:min(j, 1)) {  // the start itself, and then its images in pairs
      if (j == 0 || image_bound(j) > tolerance) {
        vector[rows(u)] z = (2 * j + (-1) ^ side * r) .* w;
        total += (-1) ^ (j + side) * scaled_twice_integrated_erfc(z, shift);
      }
    }
  }
  return u .* total;
}

/** The integral of Pr(U > v) from 0 to u, for 0 < u <= crossover(). */
vector image_area_above(vector u, vector r, data real tolerance) {
  vector[rows(u)] w = inv_sqrt(2 * u);
  vector[rows(u)] z = r .* w;
  vector[rows(u)] total = erf(z) + 2 * z .* (exp(-square(z)) / sqrt(pi()) - z .* erfc(z));
  for (j in 1:3) {
    if (image_bound(j) > tolerance) {
      vector[rows(u)] nearer = (2 * j - r) .* w;
      vector[rows(u)] further = (2 * j + r) .* w;
      total += (-1) ^ j * (twice_integrated_erfc(nearer) - twice_integrated_erfc(further));
    }
  }
  return u .* total;
}

/** The log of the integral of Pr(U > v) from u1 to u2, for 0 < u1 < u2. */
vector standard_log_area(vector u1, vector u2, vector r, data real tolerance) {
  int n = rows(r);
  vector[n] early_start = fmin(u1, crossover());
  vector[n] early_end = fmin(u2, crossover());
  vector[n] start = fmax(u1, crossover());
  vector[n] width = fmax(u2, crossover()) - start;
  vector[n] shift = square(pi()) / 8 * (start - crossover());
  vector[n] total = image_area_above(early_end, r, tolerance)
                    - image_area_above(early_start, r, tolerance);
  for (m in 1:10) {
    if (eigen_bound(m) > tolerance) {
      real frequency = (m - 0.5) * pi();
      real rate = square(frequency) / 2;
      total -= 2 / (frequency * rate) * sin(frequency * r) .* exp(shift - rate * start)
               .* expm1(-rate * width);
    }
  }
  return log(fmax(total, 1e-300)) - shift;
}

/**
 * log Pr(a gap is recorded as u), when the times at both its ends are rounded to the unit h.
 * That is the density's integral against a triangle of height 1 from u - h to u + h.
 */
vector standard_log_triangle(vector u, vector h, vector r, data real tolerance) {
  int n = rows(r);
  vector[n] start = fmax(u - h, crossover());
  vector[n] rising = fmax(u, crossover()) - start;
  vector[n] excess = fmax(fmax(u + h, crossover()) - start - 2 * rising, 0);
  vector[n] at_crossover = fmax(h - abs(u - crossover()), 0);  // the triangle there, times h
  vector[n] early_shift = square(r) / 2 .* (inv(fmin(u + h, crossover())) - inv(crossover()));
  vector[n] late_shift = square(pi()) / 8 * (start - crossover());
  vector[n] total = rep_vector(0, n);
  for (corner in -1:1) {
    vector[n] early = fmin(fmax(u + corner * h, 1e-100 * fmin(h, 1)), crossover());
    total += (corner == 0 ? -2 : 1) * image_area_below(early, r, early_shift, tolerance);
  }
  for (m in 1:10) {
    if (eigen_bound(m) > tolerance) {
      real frequency = (m - 0.5) * pi();
      real rate = square(frequency) / 2;
      vector[n] decay = expm1(-rate * rising);
      total += 2 / (frequency * rate) * sin(frequency * r) .* exp(late_shift - rate * start)
               .* (square(decay) + square(1 + decay) .* expm1(-rate * excess));
    }
  }
  // Cutting each series off at the crossover leaves a term there, and the two add up to this.
  return log(fmax(total + at_crossover, 1e-300) ./ h) - early_shift - late_shift;
}

/** Mend that value where u is far above h. If the density hardly changes, a Gauss rule is better. */
vector narrow_log_triangle(vector by_series, vector u, vector h, vector r, data real tolerance) {
  int n = rows(r);
  vector[3 * n] nodes = append_row(u, append_row(u - sqrt(0.4) * h, u + sqrt(0.4) * h));
  vector[3 * n] starts = append_row(r, append_row(r, r));
  vector[3 * n] log_density = standard_log_density(nodes, starts, tolerance);
  vector[n] middle = head(log_density, n);
  vector[n] before = fmin(segment(log_density, n + 1, n) - middle, 10);
  vector[n] after = fmin(tail(log_density, n) - middle, 10);
  vector[n] by_gauss = middle + log(h .* (14 + 5 * (exp(before) + exp(after))) / 24);
  vector[n] is_steep = fmin(fmax(20 * abs(after - before) - 1, 0), 1);
  return is_steep .* by_series + (1 - is_steep) .* by_gauss;
}
