// The distribution of a frailty. To try another, edit frailty_log_density alone.

/** The log density, at each z, of a frailty with variance theta. It must integrate to 1. */
vector frailty_log_density(vector z, real theta) {
  return square(z) * (-0.5 / theta) - 0.5 * log(2 * pi() * theta);
}

#include functions/tails.stan

/** Pr(frailty <= z), for the two ends of a grid. It follows any edit of the density. */
vector frailty_probability(vector z, real theta) {
  return is_normal_density(frailty_log_density(normal_probes(), 2))
         ? Phi(z / sqrt(theta))
         : probability_below(z, theta, frailty_log_density(tail_points(z, theta), theta));
}
