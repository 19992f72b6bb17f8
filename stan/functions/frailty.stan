// The distribution of a frailty. Both methods and the criteria take it from
// here: to try another, edit the density, and keep the CDF in step with it.

/** The log density of a frailty at each z. */
vector frailty_log_density(vector z, real theta) {
  return square(z) * (-0.5 / theta) - 0.5 * log(2 * pi() * theta);
}

/** Pr(frailty <= z). Only the two ends of a grid use it. */
vector frailty_probability(vector z, real theta) {
  return Phi(z / sqrt(theta));
}
