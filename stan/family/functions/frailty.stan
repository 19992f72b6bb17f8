// The distribution of a frailty: normal with variance theta if df is 0, and otherwise
// Student-t with scale sqrt(theta). To try another, edit its density here and keep its CDF in step.

/** The log density of a frailty at each z. */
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

// Only users' older copies of integration.stan and mixture.stan call these two, and add them up.
real frailty_log_constant(real theta, data int df) {
  return 0;
}

vector pair_log_kernel(vector s_offset, real theta1, vector k_offset, real theta2,
                       vector loading, data int df) {
  return frailty_log_density(s_offset, theta1, df)
         + frailty_log_density(k_offset - sum(loading) * s_offset, theta2, df);
}
