// The distribution of a frailty: normal with variance theta if df is 0, and otherwise
// Student-t with scale sqrt(theta). Both methods and the criteria take it from here:
// to try another, edit the density's two parts, and keep the CDF in step with them.

/** The part of a frailty's log density that varies with z. */
vector frailty_log_kernel(vector z, real theta, data int df) {
  vector[rows(z)] log_kernel;
  if (df == 0) {
    log_kernel = square(z) * (-0.5 / theta);
  } else {
    log_kernel = log1p(square(z) / (df * theta)) * (-0.5 * (df + 1));
  }
  return log_kernel;
}

/** The rest of it, kept apart so that it is added once and not at every point. */
real frailty_log_constant(real theta, data int df) {
  return df == 0 ? -0.5 * log(2 * pi() * theta) : -0.5 * log(df * theta) - lbeta(0.5, 0.5 * df);
}

/** The log density of a frailty at each z. */
vector frailty_log_density(vector z, real theta, data int df) {
  return frailty_log_kernel(z, theta, df) + frailty_log_constant(theta, df);
}

/** The standard t CDF at each t, by its finite series. Stan's own takes one t at a time. */
vector student_t_probability(vector t, data int df) {
  vector[rows(t)] angle = atan(t / sqrt(df));
  vector[rows(t)] total = 0.5 + angle * ((df % 2) / pi());
  for (n in 2:df) {
    if ((df - n) % 2 == 0) {
      real height = exp(lbeta(0.5, 0.5 * (n - 1))) / (2 * pi());
      total += height * sin(angle) .* exp((n - 2) * log(cos(angle)));
    }
  }
  return fmin(fmax(total, 0), 1);
}

/** Pr(frailty <= z). Only the two ends of a grid use it. */
vector frailty_probability(vector z, real theta, data int df) {
  vector[rows(z)] probability;
  if (df == 0) {
    probability = Phi(z / sqrt(theta));
  } else {
    probability = student_t_probability(z / sqrt(theta), df);
  }
  return probability;
}

/**
 * The joint log kernel of s and k, each given as its distance from its location.
 *
 * @param loading Holds gamma, or is empty if the frailties are independent
 */
vector pair_log_kernel(vector s_offset, real theta1, vector k_offset, real theta2,
                       vector loading, data int df) {
  vector[rows(k_offset)] z2 = k_offset;
  if (rows(loading) > 0) {
    z2 -= loading[1] * s_offset;
  }
  return frailty_log_kernel(s_offset, theta1, df) + frailty_log_kernel(z2, theta2, df);
}
