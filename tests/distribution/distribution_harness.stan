// Evaluates the distribution's functions at the given cases.
functions {
#include functions/series.stan
#include functions/series_scalar.stan
#include functions/hitting_time.stan
}
data {
  int N;
  vector[N] t;
  vector[N] kappa;
  vector[N] sigma;
  real tolerance;
  int draws;
}
transformed data {
  matrix[N, 7] computed;
  for (i in 1:N) {
    vector[3] scalar = fht_log_probabilities_scalar([0, t[i], t[i]]', [t[i], 1e300, 1.1 * t[i]]',
                                                    10, 3.9, rep_vector(kappa[i], 3),
                                                    rep_vector(sigma[i], 3), tolerance);
    computed[i] = [fht_lpdf(t[i] | 10, 3.9, kappa[i], sigma[i], tolerance),
                   fht_lcdf(t[i] | 10, 3.9, kappa[i], sigma[i], tolerance),
                   fht_lccdf(t[i] | 10, 3.9, kappa[i], sigma[i], tolerance),
                   fht_log_interval(t[i], 1.1 * t[i], 10, 3.9, kappa[i], sigma[i], tolerance),
                   scalar[1], scalar[2], scalar[3]];
  }
}
parameters {
  real<lower=1, upper=2> volatility;
}
model {
  20 ~ fht(10, 3.9, 20, volatility, tolerance);
}
generated quantities {
  matrix[N, 7] logs = computed;
  vector[draws] gaps;
  for (i in 1:draws) {
    gaps[i] = fht_rng(10, 3.9, kappa[1], sigma[1], tolerance);
  }
}
