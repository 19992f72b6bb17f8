// The distribution of a frailty: normal with variance theta if df is 0, and otherwise
// Student-t with scale sqrt(theta). To try another, edit frailty_log_density alone.

/** The log density of a frailty at each z. It must integrate to 1. */
vector frailty_log_density(vector z, real theta, data int df) {
  vector[rows(z)] log_density;
  if (df == 0) {
    log_density = square(z) * (-0.5 / theta) - 0.5 * log(2 * pi() * theta);
  } else {
    log_density = log1p(square(z) / (df * theta)) * (-0.5 * (df + 1))
                  - (0.5 * log(df * theta) + lbeta(0.5, 0.5 * df));
  }
  return log_density;
}

#include functions/tails.stan

/** Pr(frailty <= z), for the two ends of a grid. It follows any edit of the density. */
vector frailty_probability(vector z, real theta, data int df) {
  return is_normal_density(frailty_log_density(normal_probes(), 2, df))
         ? Phi(z / sqrt(theta))
         : probability_below(z, theta, frailty_log_density(tail_points(z, theta), theta, df));
}

// Only users' older copies of integration.stan and mixture.stan call these two, and add them up.
real frailty_log_constant(real theta, data int df) {
  return 0;
}

vector pair_log_kernel(vector s_offset, real theta1, vector k_offset, real theta2,
                       vector loading, data int df) {
  return frailty_log_density(s_offset, theta1, df)
         + frailty_log_density(k_offset - sum(loading) * s_offset, theta2, df);
}
