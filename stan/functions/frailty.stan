// The distribution of a frailty. To try another, edit its density here and keep its CDF in step.

/** The log density, at each z, of a frailty with variance theta. */
vector frailty_log_density(vector z, real theta) {
  return square(z) * (-0.5 / theta) - 0.5 * log(2 * pi() * theta);
}

/** Pr(frailty <= z) at each z. Only the two ends of a grid use it. */
vector frailty_probability(vector z, real theta) {
  return Phi(z / sqrt(theta));
}
