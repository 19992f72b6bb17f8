// Interval probabilities again, one at a time. Each picks its series and stops at its
// first negligible term: several times faster when compiled, and far slower on the
// embedded engine. Needs series.stan.
//
// Terms bounded by exp(-depth) of the leading one are left out.

/** Pr(U <= u) by images, for 0 < u <= crossover(). */
real scalar_image_probability(real u, real r, data real depth) {
  real w = inv_sqrt(2 * u);
  real total = erfc(r * w);
  for (j in 1:3) {
    if (2 * j * (j - r) > depth * u) {
      break;
    }
    total -= (-1) ^ j * (erfc((2 * j - r) * w) - erfc((2 * j + r) * w));
  }
  return total;
}

/** log Pr(u1 < U <= u2) by eigenfunctions, for crossover() <= u1 < u2. */
real scalar_eigen_log_probability(real u1, real u2, real r, data real depth) {
  real first_rate = square(pi()) / 8;
  real width = u2 - u1;
  real total = 0;
  for (n in 1:10) {
    real frequency = (n - 0.5) * pi();
    real rate = square(frequency) / 2;
    real decay = (first_rate - rate) * u1;
    if (decay < -depth) {
      break;
    }
    total -= 2 / frequency * sin(frequency * r) * exp(decay) * expm1(-rate * width);
  }
  return log(total) - first_rate * u1;
}

/** log Pr(u1 < U <= u2), for 0 < u1 < u2. */
real scalar_log_probability(real u1, real u2, real r, data real depth) {
  real early;
  if (u1 >= crossover()) {
    return scalar_eigen_log_probability(u1, u2, r, depth);
  }
  if (square(r) > 1000 * u2) {  // erfc could underflow
    return standard_log_probability([u1]', [u2]', [r]', 0.0)[1];
  }
  early = scalar_image_probability(fmin(u2, crossover()), r, depth)
          - scalar_image_probability(u1, r, depth);
  if (u2 <= crossover()) {
    return log(early);
  }
  return log(early + exp(scalar_eigen_log_probability(crossover(), u2, r, depth)));
}

/** The same values as fht_log_probabilities, one interval at a time. */
vector fht_log_probabilities_scalar(vector t1, vector t2, real x0, real nu, vector kappa,
                                    vector sigma, data real tolerance) {
  vector[rows(t1)] log_probability;
  for (g in 1:rows(t1)) {
    real width = kappa[g] - nu;
    real speed = square(sigma[g] / width);
    log_probability[g] = scalar_log_probability(speed * fmax(t1[g], 1e-100),
                                                speed * fmin(t2[g], 1e100), (x0 - nu) / width,
                                                fmin(log(100 / tolerance), 50));
  }
  return log_probability;
}
