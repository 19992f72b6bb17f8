// The first hitting time T: how long a driftless Brownian motion with volatility
// sigma, started at x0 and reflected at kappa, takes to fall to nu.
//
// Everywhere nu < x0 <= kappa and sigma > 0. Series terms whose relative size is
// at most `tolerance` are left out. Needs series.stan.

/** The log density of T at each t > 0. */
vector fht_log_densities(vector t, real x0, real nu, vector kappa, vector sigma,
                         data real tolerance) {
  vector[rows(t)] speed = square(sigma ./ (kappa - nu));
  return standard_log_density(speed .* t, (x0 - nu) ./ (kappa - nu), tolerance) + log(speed);
}

/** log Pr(t1 < T <= t2) for each interval. t1 may be 0, and t2 infinite. */
vector fht_log_probabilities(vector t1, vector t2, real x0, real nu, vector kappa, vector sigma,
                             data real tolerance) {
  vector[rows(t1)] speed = square(sigma ./ (kappa - nu));
  vector[rows(t1)] r = (x0 - nu) ./ (kappa - nu);  // stanli fails to compile it inline
  // Finite stand-ins for 0 and infinity keep the gradient finite.
  return standard_log_probability(speed .* fmax(t1, 1e-100), speed .* fmin(t2, 1e100), r,
                                  tolerance);
}

/** Reject parameters outside the domain. It returns sigma because stanli has no void functions. */
real checked_sigma(real x0, real nu, real kappa, real sigma) {
  if (!(nu < x0 && x0 <= kappa && sigma > 0)) {
    reject("fht needs nu < x0 <= kappa and sigma > 0; found nu = ", nu, ", x0 = ", x0,
           ", kappa = ", kappa, ", sigma = ", sigma);
  }
  return sigma;
}

/** The log density of T at t. */
real fht_lpdf(real t, real x0, real nu, real kappa, real sigma, data real tolerance) {
  real volatility = checked_sigma(x0, nu, kappa, sigma);
  if (t <= 0) {
    return negative_infinity();
  }
  return fht_log_densities([t]', x0, nu, [kappa]', [volatility]', tolerance)[1];
}

/** log Pr(t1 < T <= t2). */
real fht_log_interval(real t1, real t2, real x0, real nu, real kappa, real sigma,
                      data real tolerance) {
  real volatility = checked_sigma(x0, nu, kappa, sigma);
  if (t2 <= fmax(t1, 0)) {
    return negative_infinity();
  }
  return fmin(0, fht_log_probabilities([t1]', [t2]', x0, nu, [kappa]', [volatility]',
                                       tolerance)[1]);
}

/** log Pr(T <= t). */
real fht_lcdf(real t, real x0, real nu, real kappa, real sigma, data real tolerance) {
  return fht_log_interval(0, t, x0, nu, kappa, sigma, tolerance);
}

/** log Pr(T > t), the log survival function. */
real fht_lccdf(real t, real x0, real nu, real kappa, real sigma, data real tolerance) {
  return fht_log_interval(t, positive_infinity(), x0, nu, kappa, sigma, tolerance);
}

/** One draw of T, by inverting the survival function with bisection on log t. */
real fht_rng(real x0, real nu, real kappa, real sigma, data real tolerance) {
  real log_survival = log(uniform_rng(0, 1));
  // T falls outside this bracket with probability under 1e-20.
  real low = 2 * log((x0 - nu) / sigma) - 5;
  real high = 2 * log((kappa - nu) / sigma) + 4;
  for (halving in 1:45) {
    real middle = (low + high) / 2;
    if (fht_lccdf(exp(middle) | x0, nu, kappa, sigma, tolerance) > log_survival) {
      low = middle;
    } else {
      high = middle;
    }
  }
  return exp((low + high) / 2);
}

//% if is_export
/**
 * One draw of T, about a hundred times sooner. With r = (x0 - nu) / (kappa - nu), T's Laplace
 * transform cosh((1 - r) sqrt(2 x)) / cosh(sqrt(2 x)) is a product over n. So in standard units T
 * is a sum of exponentials with rates ((n - 1/2) pi)^2 / 2, each present with probability
 * r (2 - r). This draws the first 8 that are present, and the rest as a gamma with their moments.
 */
real fht_quick_rng(real x0, real nu, real kappa, real sigma) {
  real r = fmin((x0 - nu) / (kappa - nu), 1 - 1e-15);
  real present = r * (2 - r);
  real skip_rate = -2 * log1m(r);
  real n = 0;
  real total = 0;
  for (j in 1:8) {
    n += 1 + floor(exponential_rng(skip_rate));
    total += exponential_rng(square(n - 0.5));
  }
  real rest_shape = 3 * n * present / (2 - present);
  total += gamma_rng(rest_shape, rest_shape * n / present);
  return total * 2 * square((kappa - nu) / (sigma * pi()));
}
//% endif
