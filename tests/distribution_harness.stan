// Evaluates the distribution's functions at the given cases.
functions {
#include functions/series.stan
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
  matrix[N, 4] computed;
  for (i in 1:N) {
    computed[i] = [fht_lpdf(t[i] | 10, 3.9, kappa[i], sigma[i], tolerance),
                   fht_lcdf(t[i] | 10, 3.9, kappa[i], sigma[i], tolerance),
                   fht_lccdf(t[i] | 10, 3.9, kappa[i], sigma[i], tolerance),
                   fht_log_interval(t[i], 1.1 * t[i], 10, 3.9, kappa[i], sigma[i], tolerance)];
  }
}
parameters {
  real<lower=1, upper=2> volatility;
}
model {
  20 ~ fht(10, 3.9, 20, volatility, tolerance);
}
generated quantities {
  matrix[N, 4] logs = computed;
  vector[draws] gaps;
  for (i in 1:draws) {
    gaps[i] = fht_rng(10, 3.9, kappa[1], sigma[1], tolerance);
  }
}
